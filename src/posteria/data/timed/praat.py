"""Reading Praat's TextGrid files, in the long and the short text form.

praatio is not used, since it takes a file that is cut off for a whole one.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from posteria.base.reading import read_lines
from posteria.data.timed.tiers import Annotation, Document, Tier
from posteria.errors import PosteriaError

# To Praat only strings, and numbers that stand alone, are data. All else is a comment.
_VALUE = re.compile(r'"((?:[^"]|"")*)"|(?<![^\s=])(-?[\d.]+(?:[eE][-+]?\d+)?)(?!\S)|!.*')


INTERVALS = "IntervalTier"


@dataclass(frozen=True)
class GridTier:
    kind: str
    name: str
    start: float
    end: float
    rows: list[tuple[list[float], str]]  # an interval's two times or a point's one, and its text


def _tiers(values: Iterator[str]) -> Iterator[GridTier]:
    def take(count: int) -> list[str]:
        return [next(values, None) or "" for _ in range(count)]

    if take(4)[1] != "TextGrid":
        raise ValueError
    for _ in range(int(*take(1))):
        kind, name, start, end, size = take(5)
        rows = (take(3 if kind == INTERVALS else 2) for _ in range(int(size)))
        timed = [(list(map(float, row[:-1])), row[-1]) for row in rows]
        yield GridTier(kind, name, float(start), float(end), timed)


def _text(path: Path) -> str:
    try:
        return "\n".join(line for _, line in read_lines(path))
    except PosteriaError:
        # Praat saves in Latin-1 if that has all the letters, and its settings allow it.
        if (content := path.read_bytes()).startswith(b'File type = "ooText'):
            return content.decode("latin-1")
        raise


def read_grid(path: Path) -> list[GridTier]:
    found = (match for match in _VALUE.finditer(_text(path)) if not match[0].startswith("!"))
    try:
        return list(_tiers(m[2] or m[1].replace('""', '"') for m in found))
    except ValueError:
        raise PosteriaError(
            f'{path}: this is no whole TextGrid. Open it in Praat, and use "Save as text file".'
        ) from None


def read_textgrid(path: Path) -> Document:
    """Read the interval tiers."""
    tiers = []
    for tier in (tier for tier in read_grid(path) if tier.kind == INTERVALS):
        said = [Annotation(start, end, text.strip()) for (start, end), text in tier.rows]
        owner = tier.name.rpartition(" - ")[0]  # as in the Montreal Forced Aligner's "Ana - words"
        tiers.append(Tier(tier.name, said, owner))
    return Document(path, tiers)
