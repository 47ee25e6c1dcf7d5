"""Reading every utterance once, so that what is wrong with any shows before training starts."""

import collections
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from posteria import tables
from posteria.audio.segments import parse_segment
from posteria.audio.waves import check_duration, report_doubts, wave_codec
from posteria.base.arrays import Floats
from posteria.base.digests import digest_of
from posteria.base.reading import finite_number
from posteria.base.threads import map_each
from posteria.base.writing import atomic_file
from posteria.data.datadir import DataDir
from posteria.datasets.custom.sources import CorpusSet
from posteria.errors import PosteriaError, report_skipped
from posteria.hmm import FRAME_SHIFT

log = logging.getLogger(__name__)

THREADS = min(8, os.cpu_count() or 1)
_SHORTEST_SECONDS = 0.025
_PADDING_SECONDS = 0.5  # that another encoding may add to a recording
_MOST_LATE = 0.25  # of its annotations, which may begin after its end
_NOTHING = "posteria-nothing"


@dataclass(frozen=True)
class Finding:
    seconds: float = 0.0
    size: int = 0  # the audio's rate, or the features' dimension
    fault: str = ""  # it cannot be used at all
    is_silent: bool = False
    digest: str = ""  # of its samples or features, unless it is silent
    recording_seconds: float = 0.0


@dataclass(frozen=True)
class Screened:
    data: DataDir  # what can be used, with utt2dur
    size: int  # its commonest rate or dimension
    faults: list[str]  # a line for each utterance that cannot
    digests: dict[str, str]  # by utterance


def _digest(values: Floats) -> str:
    return digest_of(values) if values.any() else ""


def has_audio(data: DataDir) -> bool:
    """Return whether a set's audio is there. A data dir that was moved often has only features."""
    entries = list(data.tables.get("wav.scp", {}).values())
    if not entries or "feats.scp" not in data.tables:
        return bool(entries)
    sample = entries[:: len(entries) // 5 + 1]
    return any(not _of_recording(entry, {"": None}, False)[""].fault for entry in sample)


def _of_recording(
    entry: str, segments: dict[str, str | None], is_utterance: bool
) -> dict[str, Finding]:
    try:
        wave = tables.read_object(entry, wave_codec(is_utterance=is_utterance))
    except PosteriaError as error:
        return dict.fromkeys(segments, Finding(fault=str(error)))
    report_doubts(entry, wave.doubts)
    findings = {}
    for utt, segment in segments.items():
        try:
            part = wave.cut(parse_segment(segment)) if segment else wave
            digest = _digest(part.samples)
            findings[utt] = Finding(part.seconds, part.rate, "", not digest, digest, wave.seconds)
        except PosteriaError as error:
            findings[utt] = Finding(fault=str(error), recording_seconds=wave.seconds)
    return findings


def _of_audio(data: DataDir) -> dict[str, Finding]:
    recordings: dict[str, dict[str, str | None]] = {}
    segments = data.tables.get("segments", {})
    for utt in data.utterances:
        if entry := data.tables["wav.scp"].get(data.key_for("wav.scp", utt) or ""):
            recordings.setdefault(entry, {})[utt] = segments.get(utt)
    parts = map_each(
        lambda item: _of_recording(*item, not segments), [*recordings.items()], THREADS
    )
    return {utt: finding for part in parts for utt, finding in part.items()}


def _of_features(data: DataDir) -> dict[str, Finding]:
    shift = finite_number("".join(data.unkeyed.get("frame_shift", []))) or FRAME_SHIFT

    def finding(entry: str) -> Finding:
        try:
            matrix = tables.read_object(entry, tables.MATRIX)
            check_duration(shift * len(matrix))
        except PosteriaError as error:
            return Finding(fault=str(error))
        if not np.isfinite(matrix).all():
            return Finding(fault="its features hold NaN or infinity. Make them again.")
        return Finding(shift * len(matrix), matrix.shape[1], digest=_digest(matrix))

    script = data.tables["feats.scp"]
    findings = dict(zip(script, map_each(finding, list(script.values()), THREADS), strict=True))
    usual = commonest(list(findings.values()))
    wrong = Finding(fault=f"the others have {usual} features per frame. Make them all alike.")
    return {utt: wrong if f.seconds and f.size != usual else f for utt, f in findings.items()}


def commonest(findings: Sequence[Finding]) -> int:
    """Return the rate or dimension that most of the speech has."""
    seconds: dict[int, float] = collections.defaultdict(float)
    for finding in findings:
        seconds[finding.size] += finding.seconds
    return max(seconds, key=seconds.__getitem__, default=0)


def _of_other_recordings(
    source: CorpusSet, findings: Mapping[str, Finding]
) -> Iterator[tuple[str, Finding]]:
    """Yield a fault for each utterance whose timed file was made for audio of another length."""
    recordings: dict[str | None, list[str]] = {}
    for utt in source.timed.keys() & findings.keys():
        recordings.setdefault(source.data.key_for("wav.scp", utt), []).append(utt)
    for recording, utts in recordings.items():
        if not (seconds := findings[utts[0]].recording_seconds):
            continue
        listed = [source.timed[utt] for utt in utts]
        noted, late = listed[0].draft_seconds, sum(t.segment.start >= seconds for t in listed)
        if noted and abs(noted - seconds) > _PADDING_SECONDS:
            cause = f"this draft was made of {noted:.1f} s"
        elif late > max(1, _MOST_LATE * len(listed)):
            cause = f"the annotations go on until {max(t.segment.end for t in listed):.1f} s"
        else:
            continue
        audio = source.data.tables["wav.scp"][str(recording)]
        fault = f"{audio} lasts {seconds:.1f} s, but {cause}. Put the right recording beside it."
        yield from ((utt, Finding(fault=fault)) for utt in utts)


def _point_at_nothing(data: DataDir, utt: str, folder: Path) -> None:
    """List an entry without frames for an utterance, which is then decoded as no words."""
    folder.mkdir(parents=True, exist_ok=True)
    if "feats.scp" in data.tables:
        data.tables["feats.scp"][utt] = path = str(folder.absolute() / "nothing.mat")
        tables.write_object(path, np.zeros((0, 0), np.float32), tables.MATRIX)
        return
    with atomic_file(path := str(folder.absolute() / "nothing.wav")) as stream:
        soundfile.write(stream, np.zeros(0), 16000, format="WAV")
    if "segments" in data.tables:
        data.tables["segments"][utt] = f"{_NOTHING} 0 -1"
    data.tables["wav.scp"][_NOTHING if "segments" in data.tables else utt] = path


def screened(source: CorpusSet, is_training: bool, folder: Path) -> Screened:
    """Read all of a set, and leave out what cannot be used.

    An utterance of dev or test that has words stays even if it cannot be read, so that they count
    as errors.
    """
    data, text = source.data, source.data.tables["text"]
    script = "feats.scp" if "feats.scp" in data.tables else "wav.scp"
    findings = _of_features(data) if script == "feats.scp" else _of_audio(data)
    findings |= dict(_of_other_recordings(source, findings))
    unlisted = Finding(fault=f"it is not in {script}, or in segments. Add it.")
    faults, dropped = {}, set()
    for utt in data.utterances:
        finding = findings.setdefault(utt, unlisted)
        if utt not in text:
            faults[utt] = "it has no transcript. Add one."
        elif finding.fault:
            faults[utt] = finding.fault
        elif is_training and not text[utt]:
            faults[utt] = "its transcript is empty. If it is all noise, write [noise]."
        elif is_training and (finding.is_silent or finding.seconds < _SHORTEST_SECONDS):
            faults[utt] = "it is digital silence, or shorter than one frame. Export it again."
        else:
            continue
        if is_training or utt not in text:
            dropped.add(utt)
        else:
            _point_at_nothing(data, utt, folder)
    lines = [f"{source.origins.get(u, f'{data.path}: {u}')}: {why}" for u, why in faults.items()]
    if faults:
        cause = f"of {data.path} cannot be used"
        fate = "are left out" if is_training else "are not decoded, so their words count as errors"
        report_skipped(faults, len(data.utterances), cause, f"The first: {lines[0]}", fate)
    data.tables["utt2dur"] = {utt: f"{findings[utt].seconds:.7g}" for utt in data.utterances}
    kept = data.subset(utt for utt in data.utterances if utt not in dropped)
    digests = {utt: finding.digest for utt, finding in findings.items()}
    return Screened(kept, commonest(list(findings.values())), lines, digests)
