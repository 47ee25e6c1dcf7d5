"""Giving an alignment's words back as they were written, in their lines."""

import functools
import itertools
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from posteria.annotations.conventions import MASK, TAGS, Conventions
from posteria.audio.segments import Segment
from posteria.data.spelling import LETTER_APOSTROPHES
from posteria.system.transcript import Alignment, Missing, Word

Text = str | Sequence[Segment]
"""All that is said in a recording, or one speaker's utterances with their times."""

_LOOK_AHEAD = 12


@dataclass(frozen=True)
class WrittenLine:
    text: str
    masked: str  # as Conventions.masked gives it
    spoken: str
    speaker: str | None
    span: Segment | None


def lines_of(text: Text, conventions: Conventions | None = None) -> list[WrittenLine]:
    """Return a text's lines or annotations. A speaker's name holds until the next."""
    if isinstance(text, str):
        rows: list[tuple[str, Segment | None]] = [(line, None) for line in text.splitlines()]
    else:
        ordered = sorted(text, key=lambda each: each.start)
        rows = [(each.text, Segment(each.start, each.end)) for each in ordered]
    own, speaker, lines = conventions or Conventions.of(row for row, _ in rows), None, []
    for row, span in rows:
        line, speaker = " ".join(row.split()), own.speaker_of(row) or speaker
        lines.append(WrittenLine(line, own.masked(line), own.spoken(line), speaker, span))
    return lines


@functools.cache
def _key(character: str) -> str:
    """Return what normalising and respelling leave of a character."""
    if character in f"{LETTER_APOSTROPHES}\u0640":
        return ""
    plain = unicodedata.normalize("NFKD", character).casefold().replace("\u0131", "i")
    return "".join(
        c for c in plain if c.isalnum() or c in "%&+@" or unicodedata.category(c) == "Sc"
    )


def _keys(masked: str) -> Iterator[tuple[str, int, int]]:
    """Yield each letter that is said, with the part of the line that it comes from."""
    runs = {run.start(): run for run in MASK.finditer(masked)}
    for place, character in enumerate(masked):
        text, end = (
            (TAGS[character], runs[place].end()) if place in runs else (character, place + 1)
        )
        yield from ((key, place, end) for c in text for key in _key(c))


def spellings(line: WrittenLine, words: Sequence[str]) -> list[str]:
    """Return the part of a line that each of its words stands for, with any punctuation on it."""
    keys = list(_keys(line.masked))
    letters, reached, spans = "".join(key for key, _, _ in keys), 0, list[tuple[int, int] | None]()
    for word in words:
        found = []
        for key in "".join(map(_key, word)):
            if (at := letters.find(key, reached, reached + _LOOK_AHEAD)) >= 0:
                found.append(keys[at])
                reached = at + 1
        spans.append((found[0][1], found[-1][2]) if found else None)
    starts = iter([*(span[0] for span in spans if span), len(line.text)][1:])
    shown, end = [], 0
    for word, span in zip(words, spans, strict=True):
        if span is None:
            shown.append(word)
            continue
        start = max(end, line.masked.rfind(" ", end, span[0]) + 1)
        blank = line.masked.find(" ", span[1], following := next(starts))
        end = following if blank < 0 else blank
        shown.append(line.text[start:end].strip() or word)
    return shown


def as_written(
    alignment: Alignment, lines: Sequence[WrittenLine], sentences: Sequence[Sequence[str]]
) -> Alignment:
    """Give an alignment of these sentences the spelling, speakers and lines of their text."""
    found, lost = iter(alignment.words), {word.index for word in alignment.missing}
    words, missing, timed = list[Word](), list[Missing](), list[Segment]()
    places, counts = itertools.count(), Counter[str | None]()
    for line, sentence in zip(lines, sentences, strict=True):
        first, speaker = len(words), line.speaker
        for text in spellings(line, sentence):
            if next(places) in lost:
                missing.append(Missing(text, counts[speaker], speaker))
            else:
                words.append(replace(next(found), text=text, speaker=speaker))
            counts[speaker] += 1
        if words[first:]:
            timed.append(Segment(words[first].start, words[-1].end, line.text, speaker))
    return replace(alignment, words=tuple(words), missing=tuple(missing), lines=tuple(timed))
