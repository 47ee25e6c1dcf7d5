"""Spoken examples: clips, or stretches of recordings."""

import functools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from posteria.api.analysers import FrameAnalyser, analyser_of
from posteria.api.model import Model
from posteria.archive import finding
from posteria.archive.index import ArchiveIndex
from posteria.archive.parts import END, RECORDING, START
from posteria.audio import pauses
from posteria.audio.excerpts import excerpts
from posteria.audio.recordings import Audio, Recording, audio_files
from posteria.audio.segments import Segment, clock_seconds
from posteria.audio.waves import Wave, resample
from posteria.base.arrays import Floats
from posteria.errors import PosteriaError
from posteria.features.pretrained import hub

Example = Audio | tuple[str | os.PathLike[str], float, float]
"""A clip, a folder of clips, or a stretch: (file, start, end), or as text "file@start-end"."""

_TIME = r"(?:\d+:){0,2}\d*[.,]?\d+"
_STRETCH = re.compile(rf"(?s)(.+)@\s*({_TIME})\s*[-\u2013]\s*({_TIME})\s*")
_CONTEXT_SECONDS, _LONGEST_SECONDS, _MOST_EXAMPLES = 8, 15, 100
_LEAST_FRAMES, _LEAST_RANGE_DB = 8, 2.5  # even a word that is cut tightly has more
_LEAST_PAUSE, _MARGIN = 0.2, 0.08  # seconds


def _each(examples: Sequence[Example]) -> Iterator[tuple[str, Example]]:
    """Yield each clip or stretch after its name."""
    for example in examples:
        if isinstance(example, tuple):
            yield "example" if len(example) == 2 else "{}@{:g}-{:g}".format(*example), example
        elif os.path.isdir(name := os.fspath(example)):
            yield from ((str(path), path) for path in audio_files(Path(name)))
        elif not os.path.exists(name) and (found := _STRETCH.fullmatch(name)):
            yield name, (found[1], clock_seconds(found[2]), clock_seconds(found[3]))
        else:
            yield name, name


def _audio_of(name: str, example: Example) -> tuple[Wave, Segment]:
    """Return some audio, and the span of it in which the example is said."""
    if isinstance(example, tuple) and len(example) == 3:
        path, start, end = example
        if not 0 <= start < end <= start + _LONGEST_SECONDS:
            raise PosteriaError(
                f"{name}: give a start, and an end at most {_LONGEST_SECONDS} s later."
            )
        first = max(0, start - _CONTEXT_SECONDS)
        [wave] = excerpts(os.fspath(path), [Segment(first, end + _CONTEXT_SECONDS)])
        if not len(wave.samples) or first + wave.seconds <= (start + end) / 2:
            raise PosteriaError(f"{name}: the recording ends before that. Give times in seconds.")
        span = Segment(start - first, min(end - first, wave.seconds))
    else:
        if (recording := Recording(example)).seconds > _LONGEST_SECONDS:
            raise PosteriaError(
                f"{name}: it lasts {recording.seconds:.0f} s, and an example may take "
                f"{_LONGEST_SECONDS}. Name the stretch with the word, as in talk.wav@61.2-61.9."
            )
        [(span, wave)] = recording.clips_of([Segment(0, recording.seconds + 1)])
    powers = pauses.frame_powers(wave.mono()[:, None], pauses.hop(wave.rate))[:, 0]
    levels = pauses.levels(pauses.raised(powers)) if len(powers) > _LEAST_FRAMES else np.zeros(1)
    own = levels[round(span.start * pauses.RATE) : round(span.end * pauses.RATE)]
    if own.max(initial=-np.inf) < levels.min() + _LEAST_RANGE_DB:
        raise PosteriaError(
            f"{name}: the example is silent, or steady noise. Give one with a word."
        )
    return wave, _without_pauses(span, powers)


def _without_pauses(span: Segment, powers: Floats) -> Segment:
    """Cut off any silence at its ends that is too long to be a weak consonant."""
    own = powers[round(span.start * pauses.RATE) : round(span.end * pauses.RATE)]
    first, last = np.flatnonzero(pauses.speaking(own, 1 / pauses.RATE))[[0, -1]]
    before, after = (n / pauses.RATE for n in (first, len(own) - 1 - last))
    before, after = ((x - _MARGIN) * (x > _LEAST_PAUSE) for x in (before, after))
    return Segment(span.start + before, span.end - after)


def _at_hub_rate(wave: Wave) -> Floats:
    return resample(wave.mono(), wave.rate, hub.RATE)


def _some_speech(index: ArchiveIndex) -> Floats:
    """Return the first seconds of speech in the archive, or less if its recordings are away."""
    entries = {entry.digest: entry for entry in index.entries}
    held, wanted = [np.zeros(0, np.float32)], _CONTEXT_SECONDS * hub.RATE
    for part, own in index.parts():
        for row in part.utterances:
            if (digest := part.recordings[int(row[RECORDING])]) in own:
                path, state = entries[digest].located(index.folder)
                if state == "present":
                    held += map(_at_hub_rate, excerpts(path, [Segment(row[START], row[END])]))
                if sum(map(len, held)) >= wanted:
                    return np.concatenate(held)[:wanted]
    return np.concatenate(held)


def _amid(speech: Floats, wave: Wave, span: Segment) -> tuple[Wave, Segment]:
    """Put an example between two short pauses in other speech. An encoder hears it worse alone."""
    start, stop = (round(seconds * hub.RATE) for seconds in (span.start, span.end))
    word = _at_hub_rate(wave)[start:stop]
    pause = np.random.default_rng(0).normal(0, 0.01 * word.std(), round(_LEAST_PAUSE * hub.RATE))
    scale = word.std() / max(speech.std(), 1e-3) if len(speech) else 1
    before, after = np.array_split(scale * speech, 2)
    samples = np.concatenate([before, pause, word, pause, after], dtype=np.float32)
    first = (len(before) + len(pause)) / hub.RATE
    return Wave(samples[:, None], hub.RATE), Segment(first, first + len(word) / hub.RATE)


def spoken_query(
    index: ArchiveIndex,
    examples: Sequence[Example],
    model: Model | str | os.PathLike[str] | None,
    threads: int,
) -> finding.Query:
    """Make one query of several examples of a word, with the index's own model or with that."""
    if len(named := list(_each(examples))) > _MOST_EXAMPLES:
        raise PosteriaError(f"{len(named)} examples are too many. Give at most {_MOST_EXAMPLES}.")
    heard = [(name, *_audio_of(name, example)) for name, example in named]
    analyser, patterns = analyser_of(model or index.model()), list[Any]()
    index.check_made_with(analyser.source(index.folder), "index the recordings again with this one")
    speech = functools.cache(lambda: _some_speech(index))
    for name, wave, span in heard:
        if analyser.has_encoder and wave.seconds - (span.end - span.start) < _CONTEXT_SECONDS / 2:
            wave, span = _amid(speech(), wave, span)
        patterns.append(analyser.example(wave, span, threads))
        if patterns[-1] is None:
            raise PosteriaError(f"{name}: no speech is heard in the example. Give one with a word.")
    title = " + ".join(name for name, _ in named)
    if isinstance(analyser, FrameAnalyser):
        return finding.frame_query(index, title, patterns)
    return finding.phone_query(index, title, patterns)
