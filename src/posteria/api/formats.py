"""Transcripts as plain text, JSON, NIST's CTM, subtitles, Praat's TextGrid and ELAN's format."""

import html
import json
import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path

from posteria.api.elan import eaf_lines
from posteria.api.praat import textgrid_lines
from posteria.api.tiers import Units, by_voice, runs_of_words, tiers_of, written_lines
from posteria.base.reading import split_blanks
from posteria.base.versions import VERSIONS
from posteria.system.transcript import Alignment, Phone, Transcript, Word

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
_CUE = 42, 6.0, 0.7  # the most letters and seconds in a subtitle, and the pause that ends it
_LONGEST_LINE_SECONDS, _SENTENCE_CUE = 15.0, (84, 8.0, 2.0)
_SENTENCE_END = re.compile(r"[.!?\u061f\u0964\u3002]\W*$")


def one_line(text: str) -> str:
    """Return a text as a cell of a table with tabs can hold it."""
    return text.translate({9: "\\t", 10: "\\n", 13: "\\r"})


def text_line(transcript: Transcript, units: Units) -> str:
    return f"{one_line(transcript.path)}\t{' '.join(unit.text for unit in units)}"


def json_line(transcript: Transcript) -> str:
    record = {"format": "posteria transcript", "version": JSON_VERSION, "text": transcript.text}
    record |= asdict(transcript)
    if not transcript.alternatives:
        del record["alternatives"]
    line = json.dumps(record, ensure_ascii=False)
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


def _clock(seconds: float, point: str) -> str:
    whole, thousandths = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{point}{thousandths:03}"


def _cues(voices: Iterable[Units]) -> list[Phone]:
    return [cue for units in voices for cue in runs_of_words(units, *_CUE)]


def _written_cues(transcript: Transcript) -> list[Phone]:
    """Return a subtitle for each line. A paragraph gets one for each sentence, or part of one."""
    cues = []
    for (_, speaker), voice in by_voice(transcript).items():
        starts = [word.start for word in voice.words]
        for line in written_lines(transcript, speaker):
            if line.end - line.start <= _LONGEST_LINE_SECONDS:
                cues.append(Phone(line.text, line.start, line.end))
                continue
            sentences: list[list[Word]] = [[]]
            for word in voice.words[
                bisect_left(starts, line.start) : bisect_left(starts, line.end)
            ]:
                sentences[-1].append(word)
                sentences += [[]] if _SENTENCE_END.search(word.text) else []
            cues += [cue for own in sentences for cue in runs_of_words(own, *_SENTENCE_CUE)]
    return cues


def _timed(cues: Units, point: str) -> Iterator[tuple[str, str]]:
    """Yield the line of each subtitle's times, and its text."""
    for cue in sorted(cues, key=lambda cue: cue.start):
        yield f"{_clock(cue.start, point)} --> {_clock(cue.end, point)}", cue.text


def srt_lines(cues: Units) -> Iterator[str]:
    for number, (times, text) in enumerate(_timed(cues, ","), 1):
        # Players would hide <UNK> as a tag.
        yield from (str(number), times, text.translate(str.maketrans("<>", "[]")), "")


def vtt_lines(cues: Units) -> Iterator[str]:
    yield from ("WEBVTT", "")
    for times, text in _timed(cues, "."):
        yield from (times, html.escape(text, quote=False), "")


def lines(
    transcript: Transcript, kind: str, name: str, level: str = "words", folder: Path | None = None
) -> Iterator[str]:
    """Yield a transcript's lines in one of the output formats.

    `name` is the recording's in a CTM. JSON and TextGrid hold both levels. An ELAN file
    names its audio from `folder`.
    """
    voices = {voice: getattr(own, level) for voice, own in by_voice(transcript).items()}
    written = transcript.lines if isinstance(transcript, Alignment) else ()
    if kind == "text" and transcript.alternatives:
        for each in transcript.alternatives:
            numbers = f"{each.start:.2f}\t{each.end:.2f}\t{each.rank}\t{each.cost:.3f}"
            yield f"{one_line(transcript.path)}\t{numbers}\t{each.text}"
    elif kind == "text" and written and level == "words":
        yield from (text_line(transcript, [line]) for line in written)
    elif kind == "text":
        yield text_line(transcript, getattr(transcript, level))
    elif kind == "json":
        yield json_line(transcript)
    elif kind == "ctm":
        for channel in dict.fromkeys(channel for channel, _ in voices):
            own = (unit for voice, units in voices.items() if voice[0] == channel for unit in units)
            if isinstance(transcript, Alignment):  # it has five columns
                own = (Phone(unit.text, unit.start, unit.end) for unit in own)
            yield from ctm_lines(name, sorted(own, key=lambda unit: unit.start), channel)
    elif kind == "eaf":
        kinds = ["utterance", "words", *["phones"] * (level == "phones"), "confidence"]
        tiers = tiers_of(transcript, "{kind}@{owner}", kinds, "channel{}")
        yield from eaf_lines(transcript, tiers, folder)
    elif kind == "textgrid":
        kinds = ["words", "phones", "utterance" if written else "confidence"]
        yield from textgrid_lines(tiers_of(transcript, "{owner} - {kind}", kinds), transcript)
    else:
        cues = _written_cues(transcript) if written and level == "words" else _cues(voices.values())
        yield from (srt_lines if kind == "srt" else vtt_lines)(cues)
