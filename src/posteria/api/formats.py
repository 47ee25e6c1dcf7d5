"""Transcripts as plain text, JSON, NIST's CTM, subtitles, Praat's TextGrid and ELAN's format."""

import html
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path

from posteria.api.elan import eaf_lines
from posteria.base.reading import split_blanks
from posteria.base.versions import VERSIONS
from posteria.system.transcript import Phone, Transcript, Word

SUFFIXES = {
    "text": ".txt",
    "json": ".json",
    "ctm": ".ctm",
    "srt": ".srt",
    "textgrid": ".TextGrid",
    "eaf": ".eaf",
    "vtt": ".vtt",
}
FOR_ONE_RECORDING = ("srt", "vtt", "textgrid", "eaf")
JSON_VERSION = VERSIONS["transcript"]
# The most letters and seconds in a run of words, and the pause that ends it.
_CUE, _UTTERANCE = (42, 6.0, 0.7), (200, 10.0, 0.35)
_UTTERANCE_MARGIN = 0.15

Units = Sequence[Word] | Sequence[Phone]


def text_line(transcript: Transcript, units: Units) -> str:
    path = transcript.path.translate({9: "\\t", 10: "\\n", 13: "\\r"})
    return f"{path}\t{' '.join(unit.text for unit in units)}"


def json_line(transcript: Transcript) -> str:
    record = {"format": "posteria transcript", "version": JSON_VERSION, "text": transcript.text}
    line = json.dumps(record | asdict(transcript), ensure_ascii=False)
    return line.encode(errors="backslashreplace").decode()  # a path need not be UTF-8


def ctm_name(name: str) -> str:
    """Return a recording's name as a CTM can hold it."""
    return re.sub(r"\s|^;|/", "_", name)


def ctm_lines(name: str, units: Units, channel: int | None = None) -> Iterator[str]:
    """Yield a CTM line for each word or phone. The words of an enrolled phrase share its time."""
    side = f"{ctm_name(name)} {(channel or 0) + 1}"  # it counts channels from 1
    for unit in units:
        parts, confidence = split_blanks(unit.text), getattr(unit, "confidence", None)
        length = (unit.end - unit.start) / len(parts)
        ending = "" if confidence is None else f" {confidence:.4f}"
        for i, part in enumerate(parts):
            yield f"{side} {unit.start + i * length:.3f} {length:.3f} {part}{ending}"


def _by_channel(transcript: Transcript) -> dict[int | None, Transcript]:
    """Divide the words by channel. Those of one channel never overlap."""
    found = sorted({word.channel for word in transcript.words}, key=lambda channel: channel or 0)
    return {
        channel: replace(
            transcript, words=tuple(w for w in transcript.words if w.channel == channel)
        )
        for channel in found or [None]
    }


def _clock(seconds: float, point: str) -> str:
    whole, thousandths = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{point}{thousandths:03}"


def _runs(units: Units, letters: int, seconds: float, pause: float) -> list[Phone]:
    runs: list[Phone] = []
    for unit in units:
        if (
            runs
            and len(joined := f"{runs[-1].text} {unit.text}") <= letters
            and unit.start - runs[-1].end < pause
            and unit.end - runs[-1].start <= seconds
        ):
            runs[-1] = Phone(joined, runs[-1].start, unit.end)
        else:
            runs.append(Phone(unit.text, unit.start, unit.end))
    return runs


def _cues(voices: Sequence[Units], point: str) -> Iterator[tuple[str, str]]:
    """Yield the line of each subtitle's times, and its text."""
    cues = (cue for units in voices for cue in _runs(units, *_CUE))
    for cue in sorted(cues, key=lambda cue: cue.start):
        yield f"{_clock(cue.start, point)} --> {_clock(cue.end, point)}", cue.text


def srt_lines(*voices: Units) -> Iterator[str]:
    for number, (times, text) in enumerate(_cues(voices, ","), 1):
        # Players would hide <UNK> as a tag.
        yield from (str(number), times, text.translate(str.maketrans("<>", "[]")), "")


def vtt_lines(*voices: Units) -> Iterator[str]:
    yield from ("WEBVTT", "")
    for times, text in _cues(voices, "."):
        yield from (times, html.escape(text, quote=False), "")


def _without_gaps(units: Units, duration: float) -> Iterator[Phone]:
    reached = 0.0
    for unit in units:
        if unit.start > reached:
            yield Phone("", reached, unit.start)
        yield Phone(unit.text, unit.start, reached := unit.end)
    if reached < duration:
        yield Phone("", reached, duration)


def _confidences(words: Sequence[Word]) -> list[Phone]:
    return [Phone(f"{w.confidence:.2f}", w.start, w.end) for w in words if w.confidence is not None]


def _utterances(words: Sequence[Word], duration: float) -> list[Phone]:
    """Join words into utterances, which reach a little into the pauses so that no sound is cut."""
    runs = _runs(words, *_UTTERANCE)
    edges = [0, *((a.end + b.start) / 2 for a, b in itertools.pairwise(runs)), duration]
    return [
        Phone(
            run.text,
            max(before, run.start - _UTTERANCE_MARGIN),
            max(run.end, min(after, run.end + _UTTERANCE_MARGIN)),
        )
        for run, before, after in zip(runs, edges, edges[1:], strict=False)
    ]


def _elan_tiers(transcript: Transcript, level: str) -> dict[str, Sequence[Phone]]:
    tiers: dict[str, Sequence[Phone]] = {}
    for channel, voice in (voices := _by_channel(transcript)).items():
        own = {
            "utterance": _utterances(voice.words, transcript.duration),
            "words": [Phone(word.text, word.start, word.end) for word in voice.words],
            "phones": list(voice.phones) * (level == "phones"),
            "confidence": _confidences(voice.words),
        }
        owner = f"@channel{channel}" * (len(voices) > 1)
        tiers |= {
            name + owner: units for name, units in own.items() if units or name == "utterance"
        }
    return tiers


def textgrid_lines(transcript: Transcript) -> Iterator[str]:
    """Yield a TextGrid of words, phones and any confidences, with tiers for each channel."""
    duration, voices = max(transcript.duration, 0.001), _by_channel(transcript)
    tiers: dict[str, Units] = {}
    for channel, voice in voices.items():
        owner = f"channel {channel} - " if len(voices) > 1 else ""
        tiers |= {f"{owner}words": voice.words, f"{owner}phones": voice.phones}
        if marks := _confidences(voice.words):
            tiers[f"{owner}confidence"] = marks
    yield from ('File type = "ooTextFile"', 'Object class = "TextGrid"', "")
    yield from ("xmin = 0", f"xmax = {duration}", "tiers? <exists>", f"size = {len(tiers)}")
    yield "item []:"
    for number, (name, units) in enumerate(tiers.items(), 1):
        intervals = list(_without_gaps(units, duration))
        yield f"    item [{number}]:"
        head = 'class = "IntervalTier"', f'name = "{name}"', "xmin = 0", f"xmax = {duration}"
        yield from (f"        {line}" for line in (*head, f"intervals: size = {len(intervals)}"))
        for i, interval in enumerate(intervals, 1):
            text = interval.text.replace('"', '""')
            yield f"        intervals [{i}]:"
            lines = f"xmin = {interval.start}", f"xmax = {interval.end}", f'text = "{text}"'
            yield from (f"            {line}" for line in lines)


def lines(
    transcript: Transcript, kind: str, name: str, level: str = "words", folder: Path | None = None
) -> Iterator[str]:
    """Yield a transcript's lines in one of the output formats.

    `name` is the recording's in a CTM. JSON and TextGrid hold both levels. An ELAN file
    names its audio from `folder`.
    """
    voices = {channel: getattr(own, level) for channel, own in _by_channel(transcript).items()}
    if kind == "text":
        yield text_line(transcript, getattr(transcript, level))
    elif kind == "json":
        yield json_line(transcript)
    elif kind == "ctm":
        for channel, units in voices.items():
            yield from ctm_lines(name, units, channel)
    elif kind == "eaf":
        yield from eaf_lines(transcript, _elan_tiers(transcript, level), folder)
    elif kind == "textgrid":
        yield from textgrid_lines(transcript)
    else:
        yield from (srt_lines if kind == "srt" else vtt_lines)(*voices.values())
