"""Transcripts as plain text, JSON, NIST's CTM, subtitles, Praat's TextGrid and ELAN's format."""

import json
import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path

from posteria.annotations import FORMATS, drafts
from posteria.annotations.template import Template
from posteria.annotations.tiers import Document, Media, Tier
from posteria.annotations.transcript import Alignment, Phone, Transcript, Word
from posteria.api.segmenting import Segmentation
from posteria.api.tiers import Units, by_voice, tiers_of, utterance_tiers, written_lines
from posteria.audio.grouping import Grouping
from posteria.audio.segments import Segment
from posteria.base.reading import split_blanks
from posteria.base.versions import VERSIONS
from posteria.data.sheets import as_text
from posteria.lang.punctuation import SENTENCE_END

FOR_ONE_RECORDING = {name: each.suffix for name, each in FORMATS.items() if each.write}
SUFFIXES = {"text": ".txt", "json": ".json", "ctm": ".ctm", **FOR_ONE_RECORDING}
SEGMENT_SUFFIXES = {"rttm": ".rttm", "eaf": ".eaf", "textgrid": ".TextGrid"}
JSON_VERSION = VERSIONS["transcript"]
_SEGMENT_KEYS = {"unexplained": ("start", "end"), "lines": ("text", "start", "end", "speaker")}
_CUES = Grouping(pause=0.7, seconds=6.0, letters=42)
_LONGEST_LINE_SECONDS, _SENTENCE_CUES = 15.0, Grouping(pause=2.0, seconds=8.0, letters=84)
_SENTENCE_END = re.compile(rf"{SENTENCE_END.pattern}\W*$")


def one_line(text: str) -> str:
    """Return a text as a cell of a table with tabs can hold it."""
    return text.translate({9: "\\t", 10: "\\n", 13: "\\r"})


def table_row(cells: Iterable[object]) -> str:
    """Join cells with tabs, so that a spreadsheet neither computes any nor takes it as quoted."""
    texts = (as_text(one_line("" if cell is None else str(cell))) for cell in cells)
    return "\t".join(" " * text.startswith('"') + text for text in texts)


def text_line(transcript: Transcript, units: Units) -> str:
    return f"{one_line(transcript.path)}\t{' '.join(unit.text for unit in units)}"


def json_line(transcript: Transcript) -> str:
    record = {"format": "posteria transcript", "version": JSON_VERSION, "text": transcript.text}
    record |= asdict(transcript)
    for name, keys in _SEGMENT_KEYS.items() if isinstance(transcript, Alignment) else ():
        record[name] = [{key: getattr(x, key) for key in keys} for x in getattr(transcript, name)]
    if not isinstance(transcript, Alignment):
        del record["lines"]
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


def _written_cues(transcript: Transcript) -> list[Segment]:
    """Return a subtitle for each line. A paragraph gets one for each sentence, or part of one."""
    cues = []
    for owner, voice in by_voice(transcript).items():
        starts = [word.start for word in voice.words]
        for line in written_lines(transcript, owner):
            if line.end - line.start <= _LONGEST_LINE_SECONDS:
                cues.append(line)
                continue
            sentences: list[list[Word]] = [[]]
            for word in voice.words[
                bisect_left(starts, line.start) : bisect_left(starts, line.end)
            ]:
                sentences[-1].append(word)
                sentences += [[]] if _SENTENCE_END.search(word.text) else []
            cues += [cue for own in sentences for cue in _SENTENCE_CUES.joined(own)]
    return cues


def document_of(transcript: Transcript, tiers: Sequence[Tier], folder: Path | None) -> Document:
    """Return a file for that folder, or else for the recording's own."""
    audio = Path(transcript.path).absolute()
    media = [Media([transcript.path])] * bool(transcript.path)
    return Document(
        (folder or audio.parent) / audio.stem, tiers, media, seconds=transcript.duration
    )


def _tiers(transcript: Transcript, kind: str, level: str) -> list[Tier]:
    is_written = isinstance(transcript, Alignment) and bool(transcript.lines)
    if kind == "textgrid":
        kinds = ["words", "phones", "utterance" if is_written else "confidence"]
        return tiers_of(transcript, "{owner} - {kind}", kinds)
    if FORMATS[kind].has_tiers:
        kinds = ["utterance", "words", *["phones"] * (level == "phones"), "confidence"]
        return tiers_of(transcript, "{kind}@{owner}", kinds, "channel{}")
    if is_written and level == "words":
        return [Tier("", _written_cues(transcript))]
    voices = by_voice(transcript).values()
    return [Tier("", _CUES.joined(getattr(voice, level))) for voice in voices]


def _segmentation_lines(
    found: Segmentation, kind: str, name: str, folder: Path | None
) -> Iterator[str]:
    if kind == "rttm":
        for turn in found.turns:
            times = f"{turn.start:.3f} {turn.end - turn.start:.3f}"
            yield f"SPEAKER {ctm_name(name)} 1 {times} <NA> <NA> {turn.speaker} <NA> <NA>"
    elif write := FORMATS[kind].write:
        # In a TextGrid, an interval without a text looks like a pause.
        pattern, text = ("utterance@{}", "") if kind == "eaf" else ("{} - utterance", "speech")
        tiers = [
            Tier(pattern.format(own.name), [replace(x, text=text) for x in own.annotations])
            for own in utterance_tiers(found) or [Tier("speaker1", [])]
        ]
        yield from write(document_of(found, tiers, folder))


def lines(
    transcript: Transcript,
    kind: str,
    name: str,
    level: str = "words",
    folder: Path | None = None,
    template: Template | None = None,
) -> Iterator[str]:
    """Yield a transcript's lines in one of the output formats.

    `name` is the recording's in a CTM. JSON and TextGrid hold both levels. An ELAN file
    names its audio from `folder`.
    """
    written = transcript.lines if isinstance(transcript, Alignment) else ()
    if template:
        yield from template.lines(document_of(transcript, utterance_tiers(transcript), folder))
    elif isinstance(transcript, Segmentation):
        yield from _segmentation_lines(transcript, kind, name, folder)
    elif kind == "text" and transcript.alternatives:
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
        voices = {voice: getattr(own, level) for voice, own in by_voice(transcript).items()}
        for channel in dict.fromkeys(channel for channel, _ in voices):
            own = (unit for voice, units in voices.items() if voice[0] == channel for unit in units)
            if isinstance(transcript, Alignment):  # it has five columns
                own = (Phone(unit.text, unit.start, unit.end) for unit in own)
            yield from ctm_lines(name, sorted(own, key=lambda unit: unit.start), channel)
    elif write := FORMATS[kind].write:
        document = document_of(transcript, _tiers(transcript, kind, level), folder)
        if not isinstance(transcript, Alignment):
            said = (a for t in document.tiers if t.kind == "utterance" for a in t.annotations)
            document = replace(document, drafts=frozenset(map(drafts.digest, said)))
        yield from write(document)
