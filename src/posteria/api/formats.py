"""Transcripts as plain text, JSON, NIST's CTM, SubRip subtitles and Praat's TextGrid."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

from posteria.base.reading import split_blanks
from posteria.base.versions import VERSIONS
from posteria.system.transcript import Phone, Transcript, Word

SUFFIXES = {"text": ".txt", "json": ".json", "ctm": ".ctm", "srt": ".srt", "textgrid": ".TextGrid"}
JSON_VERSION = VERSIONS["transcript"]
_CUE_LETTERS, _CUE_SECONDS, _CUE_PAUSE = 42, 6.0, 0.7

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


def _clock(seconds: float) -> str:
    whole, thousandths = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02},{thousandths:03}"


def _cues(units: Units) -> list[Phone]:
    cues: list[Phone] = []
    for unit in units:
        # Players would hide <UNK> as a tag.
        text = unit.text.translate(str.maketrans("<>", "[]"))
        if (
            cues
            and len(joined := f"{cues[-1].text} {text}") <= _CUE_LETTERS
            and unit.start - cues[-1].end < _CUE_PAUSE
            and unit.end - cues[-1].start <= _CUE_SECONDS
        ):
            cues[-1] = Phone(joined, cues[-1].start, unit.end)
        else:
            cues.append(Phone(text, unit.start, unit.end))
    return cues


def srt_lines(*voices: Units) -> Iterator[str]:
    cues = sorted((cue for units in voices for cue in _cues(units)), key=lambda cue: cue.start)
    for number, cue in enumerate(cues, 1):
        yield from (str(number), f"{_clock(cue.start)} --> {_clock(cue.end)}", cue.text, "")


def _without_gaps(units: Units, duration: float) -> Iterator[Phone]:
    reached = 0.0
    for unit in units:
        if unit.start > reached:
            yield Phone("", reached, unit.start)
        yield Phone(unit.text, unit.start, reached := unit.end)
    if reached < duration:
        yield Phone("", reached, duration)


def textgrid_lines(transcript: Transcript) -> Iterator[str]:
    """Yield a TextGrid of words, phones and any confidences, with tiers for each channel."""
    duration, voices = max(transcript.duration, 0.001), _by_channel(transcript)
    tiers: dict[str, Units] = {}
    for channel, voice in voices.items():
        owner = f"channel {channel} - " if len(voices) > 1 else ""
        tiers |= {f"{owner}words": voice.words, f"{owner}phones": voice.phones}
        rated = (word for word in voice.words if word.confidence is not None)
        if marks := [Phone(f"{w.confidence:.2f}", w.start, w.end) for w in rated]:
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


def lines(transcript: Transcript, kind: str, name: str, level: str = "words") -> Iterator[str]:
    """Yield a transcript's lines in one of the output formats.

    `name` is the recording's in a CTM. JSON and TextGrid hold both levels.
    """
    voices = {channel: getattr(own, level) for channel, own in _by_channel(transcript).items()}
    if kind == "text":
        yield text_line(transcript, getattr(transcript, level))
    elif kind == "json":
        yield json_line(transcript)
    elif kind == "ctm":
        for channel, units in voices.items():
            yield from ctm_lines(name, units, channel)
    else:
        yield from srt_lines(*voices.values()) if kind == "srt" else textgrid_lines(transcript)
