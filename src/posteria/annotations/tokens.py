"""The one step between text as it was written and as tokens, in both directions.

Going forward, a transcript's conventions are masked and the rest is normalised. Each token then
remembers the part of the line that it stands for, so that results come back as written.
"""

import functools
import itertools
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from posteria.annotations.conventions import MASK, TAGS, Conventions, unmasked
from posteria.annotations.transcript import Alignment, Missing, Word
from posteria.audio.segments import Segment
from posteria.data.spelling import LETTER_APOSTROPHES
from posteria.data.transcripts import SPOKEN_SYMBOLS

Text = str | Sequence[Segment]
"""All that is said in a recording, or one speaker's utterances with their times."""

_LOOK_AHEAD = 12


@dataclass(frozen=True)
class Line:
    """A line or an annotation in both forms."""

    segment: Segment  # with its text as written, and any speaker and times
    tokens: Sequence[str]
    written: Sequence[str]  # for each token, with its capitals and any punctuation on it


@functools.cache
def _key(character: str) -> str:
    """Return what normalising and respelling leave of a character."""
    if character in f"{LETTER_APOSTROPHES}\u0640":
        return ""
    plain = unicodedata.normalize("NFKD", character).casefold().replace("\u0131", "i")
    return "".join(
        c for c in plain if c.isalnum() or c in SPOKEN_SYMBOLS or unicodedata.category(c) == "Sc"
    )


def _keys(masked: str) -> Iterator[tuple[str, int, int]]:
    """Yield each letter that is said, with the part of the line that it comes from."""
    runs = {run.start(): run for run in MASK.finditer(masked)}
    for place, character in enumerate(masked):
        text, end = (
            (TAGS[character], runs[place].end()) if place in runs else (character, place + 1)
        )
        yield from ((key, place, end) for c in text for key in _key(c))


def written_forms(text: str, masked: str, words: Sequence[str]) -> list[str]:
    """Return the part of a line that each of its tokens stands for."""
    keys = list(_keys(masked))
    letters, reached, spans = "".join(key for key, _, _ in keys), 0, list[tuple[int, int] | None]()
    for word in words:
        found = []
        for key in "".join(map(_key, word)):
            if (at := letters.find(key, reached, reached + _LOOK_AHEAD)) >= 0:
                found.append(keys[at])
                reached = at + 1
        spans.append((found[0][1], found[-1][2]) if found else None)
    starts = iter([*(span[0] for span in spans if span), len(text)][1:])
    shown, end = [], 0
    for word, span in zip(words, spans, strict=True):
        if span is None:
            shown.append(word)
            continue
        start = max(end, masked.rfind(" ", end, span[0]) + 1)
        blank = masked.find(" ", span[1], following := next(starts))
        end = following if blank < 0 else blank
        shown.append(text[start:end].strip() or word)
    return shown


def tokenised(
    texts: Sequence[Text],
    to_tokens: Callable[[Sequence[str]], Sequence[Sequence[str]]],
    conventions: Conventions | None = None,
) -> list[list[Line]]:
    """Return the lines of each text. A speaker's name holds until the next.

    `to_tokens` is given what is said in all lines at once. By default each text tells its own
    conventions.
    """
    rows = list[tuple[int, Segment, str]]()
    for number, text in enumerate(texts):
        plain = [Segment(text=row) for row in text.splitlines()] if isinstance(text, str) else text
        ordered, speaker = sorted(plain, key=lambda each: each.start), None
        own = conventions or Conventions.of(each.text for each in ordered)
        for each in ordered:
            line, speaker = " ".join(each.text.split()), own.speaker_of(each.text) or speaker
            rows.append((number, Segment(each.start, each.end, line, speaker), own.masked(line)))
    lines = [list[Line]() for _ in texts]
    sentences = to_tokens([unmasked(masked) for *_, masked in rows])
    for (number, each, masked), tokens in zip(rows, sentences, strict=True):
        lines[number].append(Line(each, tokens, written_forms(each.text, masked, tokens)))
    return lines


def as_written(alignment: Alignment, lines: Sequence[Line]) -> Alignment:
    """Give an alignment of these lines' tokens the spelling, speakers and lines of their text."""
    found, lost = iter(alignment.words), {word.index for word in alignment.missing}
    words, missing, timed = list[Word](), list[Missing](), list[Segment]()
    places, counts = itertools.count(), Counter[str | None]()
    for line in lines:
        first, speaker = len(words), line.segment.speaker
        for text in line.written:
            if next(places) in lost:
                missing.append(Missing(text, counts[speaker], speaker))
            else:
                words.append(replace(next(found), text=text, speaker=speaker))
            counts[speaker] += 1
        if words[first:]:
            timed.append(replace(line.segment, start=words[first].start, end=words[-1].end))
    return replace(alignment, words=tuple(words), missing=tuple(missing), lines=tuple(timed))
