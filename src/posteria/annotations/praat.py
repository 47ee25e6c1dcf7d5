"""Reading Praat's TextGrid files in all their text forms and the binary one, and writing them.

praatio is not used, since it takes a file that is cut off for a whole one.
"""

import functools
import io
import re
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from posteria.annotations import drafts
from posteria.annotations.tiers import Document, Tier
from posteria.audio.decoders import praat_delay
from posteria.audio.segments import Segment
from posteria.base.reading import read_lines
from posteria.errors import PosteriaError

# To Praat only strings, and numbers that stand alone, are data. All else is a comment.
_VALUE = re.compile(r'"((?:[^"]|"")*)"|(?<![^\s=])(-?[\d.]+(?:[eE][-+]?\d+)?)(?!\S)|!.*')
_BINARY, _CHRONOLOGICAL = b"ooBinaryFile\x08TextGrid", "Praat chronological TextGrid text file"

INTERVALS = "IntervalTier"


@dataclass(frozen=True)
class GridTier:
    kind: str
    name: str
    start: float
    end: float
    rows: list[tuple[list[float], str]]  # an interval's two times or a point's one, and its text


Take = Callable[[str], list[Any]]
"""Reads a value for each letter: a class's name, a string, a time, a count or a flag."""


def _row(take: Take, kind: str) -> tuple[list[float], str]:
    *times, text = take("tts" if kind == INTERVALS else "ts")
    return times, text


def _tiers(take: Take) -> list[GridTier]:
    tiers = []
    for _ in range(take("ttfc")[3]):
        kind, name, start, end, size = take("nsttc")
        tiers.append(GridTier(kind, name, start, end, [_row(take, kind) for _ in range(size)]))
    return tiers


def _of_text(text: str) -> list[GridTier]:
    found = (match for match in _VALUE.finditer(text) if not match[0].startswith("!"))
    values = (m[2] or m[1].replace('""', '"') for m in found)

    def take(kinds: str) -> list[Any]:
        types = ({"t": float, "c": int}.get(kind, str) for kind in kinds)
        return [k != "f" and each(next(values)) for k, each in zip(kinds, types, strict=True)]

    if take("s") != [_CHRONOLOGICAL]:
        if take("n") != ["TextGrid"]:
            raise ValueError
        return _tiers(take)
    tiers = {n + 1: GridTier(*take("nstt"), rows=[]) for n in range(take("ttc")[2])}  # type: ignore[misc]
    for tier in (tiers[int(number)] for number in values):
        tier.rows.append(_row(take, tier.kind))
    return list(tiers.values())


def _of_binary(stream: io.BytesIO) -> list[GridTier]:
    def number(form: str) -> Any:
        return struct.unpack(f">{form}", stream.read(struct.calcsize(f">{form}")))[0]

    def value(kind: str) -> Any:
        if kind not in "ns":
            return number({"t": "d", "c": "i", "f": "?"}[kind])
        if (size := number("B" if kind == "n" else "H")) != 0xFFFF:
            return number(f"{size}s").decode("latin-1")
        units = []
        for _ in range(number("H")):  # a pair of surrogates counts as one
            units.append(number("2s"))
            units += [number("2s")] if 0xD8 <= units[-1][0] <= 0xDB else []
        return b"".join(units).decode("utf-16-be")

    return _tiers(lambda kinds: list(map(value, kinds)))


@functools.cache
def _trigraphs() -> dict[str, str]:
    _, table = Path(__file__).with_name("trigraphs.txt").read_text("utf-8").split("\n", 1)
    return {entry[:2]: entry[2:] for entry in table.split()}


def shown(text: str) -> str:
    """Return a text as Praat shows it, with a letter for each of its backslash trigraphs."""

    def letter(match: re.Match[str]) -> str:
        return match[1][0] if match[1][1] == " " else _trigraphs().get(match[1], match[0])

    return re.sub(r"\\([^\\\s][^\\])", letter, text)


def _text(path: Path) -> str:
    try:
        return "\n".join(line for _, line in read_lines(path))
    except PosteriaError:
        # Praat saves in Latin-1 if that has all the letters, and its settings allow it.
        if (content := path.read_bytes()).startswith((b'File type = "ooText', b'"Praat chron')):
            return content.decode("latin-1")
        raise


def read_grid(path: Path) -> list[GridTier]:
    try:
        if (content := path.read_bytes()).startswith(_BINARY):
            return _of_binary(io.BytesIO(content[len(_BINARY) :]))
        return _of_text(_text(path))
    except (ValueError, KeyError, StopIteration, struct.error):
        raise PosteriaError(
            f'{path}: this is no whole TextGrid. Open it in Praat, and use "Save as text file".'
        ) from None


def read_textgrid(path: Path) -> Document:
    """Read the interval tiers."""
    tiers, noted = [], frozenset[str]()
    for tier in (tier for tier in read_grid(path) if tier.kind == INTERVALS):
        if tier.name == drafts.NAME:
            noted = drafts.listed(" ".join(text for _, text in tier.rows), path)
            continue
        said = [Segment(start, end, shown(text).strip()) for (start, end), text in tier.rows]
        name = shown(tier.name)
        owner = name.rpartition(" - ")[0]  # as in the Montreal Forced Aligner's "Ana - words"
        tiers.append(Tier(name, said, owner))
    return Document(path, tiers, drafts=noted)


def _without_gaps(
    units: Sequence[Segment], duration: float, delay: float
) -> Iterator[tuple[list[float], str]]:
    reached = 0.0
    for unit in units:
        start, end = (round(time + delay, 4) if delay else time for time in (unit.start, unit.end))
        if end > (start := max(start, reached)):
            yield from [([reached, start], "")] * (start > reached)
            yield [start, reached := end], unit.text
    if reached < duration:
        yield [reached, duration], ""


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def write_textgrid(document: Document, before: Sequence[GridTier] = ()) -> Iterator[str]:
    """Yield a TextGrid in the times at which Praat shows its recording, below any other tiers."""
    delay = praat_delay(document.media[0].paths[0]) if document.media else 0
    duration = round((document.seconds or 0) + max(0, delay), 4)
    start = min([0] * bool(document.tiers) + [tier.start for tier in before], default=0)
    end = max([duration, 0.001, *(tier.end for tier in before)])
    own = (
        GridTier(INTERVALS, t.name, 0, end, [*_without_gaps(t.annotations, end, delay)])
        for t in document.tiers
    )
    every = [*before, *own]
    yield from ('File type = "ooTextFile"', 'Object class = "TextGrid"', "")
    yield from (f"xmin = {start}", f"xmax = {end}", "tiers? <exists>", f"size = {len(every)}")
    yield "item []:"
    for number, tier in enumerate(every, 1):
        is_intervals = tier.kind == INTERVALS
        items = "intervals" if is_intervals else "points"
        fields = ("xmin", "xmax", "text") if is_intervals else ("number", "mark")
        yield f"    item [{number}]:"
        head = f"class = {_quoted(tier.kind)}", f"name = {_quoted(tier.name)}"
        sizes = f"xmin = {tier.start}", f"xmax = {tier.end}", f"{items}: size = {len(tier.rows)}"
        yield from (f"        {line}" for line in (*head, *sizes))
        for i, (times, text) in enumerate(tier.rows, 1):
            yield f"        {items} [{i}]:"
            for name, value in zip(fields, (*times, _quoted(text)), strict=True):
                yield f"            {name} = {value}"
