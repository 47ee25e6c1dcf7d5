"""What ELAN runs: it sends parameters on the standard input, and reads our lines and tiers."""

import atexit
import locale
import os
import sys
import threading
import time
import xml.etree.ElementTree as ET
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from posteria import api
from posteria.annotations import avatech, drafts
from posteria.annotations.tiers import Tier
from posteria.api.extension import TASKS, model_of
from posteria.api.filling import drafts_within
from posteria.api.model import Model, TranscribeOptions
from posteria.api.segmenting import segmentation, who_speaks
from posteria.api.tiers import tiers_of, utterance_tiers
from posteria.audio.recordings import Clip, Recording, Tracker
from posteria.audio.segments import Segment
from posteria.base import console
from posteria.base.reading import finite_number
from posteria.base.writing import write_lines
from posteria.errors import PosteriaError
from posteria.features.pretrained.detector import DEFAULT, Detector, find_detector

_MOST_THREADS, _SECONDS_BETWEEN_LOOKS = 4, 0.25
_FIRST_SHARE, _FOUND_SHARE, _LAST_SHARE = 0.05, 0.2, 0.9  # of the progress bar
_FINDING = "Finding the speech"


def _report(share: float, message: str) -> None:
    print(f"PROGRESS: {share:.2f} {message}", flush=True)


def _end_with_caller() -> None:
    """To cancel, ELAN ends only the process that it started, which on Windows is a shell."""

    def watch() -> None:
        while caller.is_running():
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        os._exit(1)

    if caller := console.caller()[1]:
        threading.Thread(target=watch, daemon=True).start()


def _parameters(sent: bytes) -> dict[str, str]:
    try:
        text = sent.decode()
    except UnicodeDecodeError:  # before Java 18, it is the system's encoding whatever it declares
        text = sent.decode(locale.getencoding(), "replace")
    try:
        return {each.get("name", ""): each.text or "" for each in ET.fromstring(text)}
    except ET.ParseError:
        raise PosteriaError("only ELAN runs this. Install it there with posteria elan.") from None


def _tracker(message: str, first: float, last: float) -> Tracker:
    """Return what moves the bar between those shares. Each channel starts again, but it may not."""

    def tracked(clips: Iterable[Clip], recording: Recording) -> Iterator[Clip]:
        shown = 0.0
        for clip in clips:
            share = first + (last - first) * clip[0].start / recording.seconds
            if share >= shown + 0.01:
                _report(shown := share, message)
            yield clip

    return tracked


def _segmented_tiers(model: Model, audio: Path, options: TranscribeOptions) -> list[Tier]:
    finder, recording = model._detector or Detector(find_detector(DEFAULT)), Recording(audio)
    tracked = _tracker(_FINDING, _FIRST_SHARE, _LAST_SHARE)
    speaking = who_speaks(recording, finder, options.speakers, options.num_threads, None, tracked)
    tiers = utterance_tiers(segmentation(recording, speaking))
    return [replace(own, name=f"utterance@{own.name}") for own in tiers]


def _transcribed_tiers(model: Model, audio: Path, options: TranscribeOptions) -> list[Tier]:
    cut = model._cutter(options, "", _tracker(_FINDING, _FIRST_SHARE, _FOUND_SHARE))
    tracked = _tracker("Transcribing", _FOUND_SHARE, _LAST_SHARE)
    [found] = model._transcribed([audio], options, lambda _, own: tracked(cut(own), own), True)
    tiers = tiers_of(found, "{kind}@{owner}", ["utterance", "words"], "channel{}")
    said = [each for tier in tiers if tier.kind == "utterance" for each in tier.annotations]
    return tiers + _listing(said)


def _filled_tiers(model: Model, audio: Path, options: TranscribeOptions, path: str) -> list[Tier]:
    """A recognizer cannot change a tier, so this gives a copy."""
    if not path:
        raise PosteriaError("no tier is chosen. Choose the one whose empty annotations to fill.")
    tier = avatech.read_tier(Path(path))
    if not (empty := [each for each in tier.annotations if not each.text.strip()]):
        raise PosteriaError("no annotation of that tier is empty. Mark the utterances first.")
    tracked = _tracker("Transcribing", _FIRST_SHARE, _LAST_SHARE)
    texts = drafts_within(model, audio, empty, options, tracked)
    drafted = {each: replace(each, text=text) for each, text in zip(empty, texts, strict=True)}
    kind, at, owner = tier.name.partition("@")
    copy = Tier(f"{kind}_filled{at}{owner}", [drafted.get(x, x) for x in tier.annotations])
    return [copy, *_listing([each for each in drafted.values() if each.text])]


def _listing(said: list[Segment]) -> list[Tier]:
    """Return the tier by which training knows the drafts that nobody has corrected."""
    if not said:
        return []
    listing = replace(said[0], text=drafts.listing(set(map(drafts.digest, said))))
    return [Tier(drafts.RECOGNIZER_TIER, [listing])]


def _new_tiers(given: Mapping[str, str]) -> list[Tier]:
    task, audio = given.get("task") or TASKS[0], Path(given.get("audio", ""))
    if task not in TASKS:
        raise PosteriaError(f'there is no task "{task}". Choose from {", ".join(TASKS)}.')
    if not audio.is_file():
        raise PosteriaError(f'found no recording "{audio}". Link one to this file, and choose it.')
    speakers = round(finite_number(given.get("speakers", "")) or 0)
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    folder = model_of(Path())
    if not folder.is_dir():
        raise PosteriaError(
            f"the model {folder} has gone. Put it back, or run posteria elan again."
        )
    _report(0.02, "Opening the model")
    model, options = api.load(folder), TranscribeOptions(speakers=speakers, num_threads=threads)
    _report(0.04, "Reading the recording")
    if task == "segment":
        return _segmented_tiers(model, audio, options)
    if task == "fill":
        return _filled_tiers(model, audio, options, given.get("tier", ""))
    return _transcribed_tiers(model, audio, options)


def _failed() -> None:
    print("RESULT: FAILED.", flush=True)


def recognise_for_elan() -> None:
    atexit.register(_failed)  # after any message, since ELAN reads no further
    _end_with_caller()
    given = _parameters(sys.stdin.buffer.read())
    if not (output := given.get("output")) or not Path(output).parent.is_dir():
        raise PosteriaError("the new tiers need a file. Choose one, such as tiers.xml.")
    if Path(output).suffix.lower() == ".eaf" or output == given.get("audio"):
        raise PosteriaError(f"{output} would be replaced. Choose a new file, such as tiers.xml.")
    tiers = _new_tiers(given)
    if not any(tier.annotations for tier in tiers):
        raise PosteriaError("found no speech. Check that the right recording is chosen.")
    write_lines(output, avatech.tier_lines(tiers), "elan")
    atexit.unregister(_failed)
    print("RESULT: DONE.", flush=True)
