"""Reading text with tabs between times and words: ELAN's export, and Audacity's labels.

A row of ELAN's has a tier, a participant, a beginning, an end, a duration and the text. All but the
text are optional, and each time may stand in several forms. With a column for each tier, a first
row names the columns.
"""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from posteria.annotations.tiers import Document, Tier
from posteria.audio.listing import AUDIO_SUFFIXES
from posteria.audio.segments import Segment, clock_seconds
from posteria.base.reading import read_lines
from posteria.errors import PosteriaError

_FORMS: dict[str, Callable[[str], float]] = {
    r"\d{1,4}:\d\d:\d\d[.,]\d+": clock_seconds,
    r"\d{1,9}[.,]\d+": clock_seconds,
    r"\d{1,12}": lambda cell: int(cell) / 1000,
}
_TIME = re.compile("|".join([*_FORMS, r"\d+:\d\d:\d\d[:;]\d\d"]))  # the last counts a film's frames
_HEADING = re.compile(r"Begin Time|End Time|Duration")
_NO_TIERS = ("File", "File path")
_SAMPLE_ROWS = 5

Row = Sequence[str]


def _rows(path: Path) -> Iterator[tuple[int, Row]]:
    for number, line in read_lines(path, strip=False):
        if not line.startswith(('"#', "#", "\\\t")):  # the media, and Audacity's frequencies
            yield number, [cell.strip() for cell in line.split("\t")]


def _is_heading(row: Row) -> bool:
    return any(cell.startswith("Begin Time") for cell in row)


def _is_timed(row: Row) -> bool:
    return any(all(map(_TIME.fullmatch, pair)) for pair in itertools.pairwise(row))


def is_tabbed(path: Path) -> bool:
    """Return whether a file begins as such a one does."""
    try:
        rows = [row for _, row in itertools.islice(_rows(path), _SAMPLE_ROWS)]
    except (PosteriaError, OSError):  # whoever reads it as text will say why
        return False
    is_manifest = any(cell.lower().endswith(AUDIO_SUFFIXES) for row in rows for cell in row)
    if not rows or len(rows[0]) < 3 or is_manifest:
        return False
    return _is_heading(rows[0]) or (
        _is_timed(rows[0]) and 2 * sum(map(_is_timed, rows)) > len(rows)
    )


def _times(columns: Sequence[Row], path: Path) -> list[tuple[float, float]]:
    """Return each row's beginning and end, from the first two columns of one form that can be."""
    for form, seconds in _FORMS.items():
        own = (column for column in columns if all(re.fullmatch(form, cell) for cell in column))
        for starts, ends in itertools.pairwise(own):
            spans = list(zip(map(seconds, starts), map(seconds, ends), strict=True))
            if all(a <= b for a, b in spans) and (len(set(starts)) > 1 or len(set(ends)) == 1):
                return spans
    raise PosteriaError(
        f"{path}: it lacks a beginning and an end for each row, in seconds or milliseconds. Export "
        "it again with both, or give the ELAN file itself."
    )


def read_tabbed(path: Path) -> Document:
    numbered = list(_rows(path))
    names = numbered.pop(0)[1] if _is_heading(numbered[0][1]) else []
    if broken := [number for number, row in numbered if not _is_timed(row)]:
        raise PosteriaError(
            f"{path}:{broken[0]}: expected a beginning and an end, between tabs. Correct the line, "
            "or export the file again with both."
        )
    if not numbered:
        return Document(path, [])
    columns = list(itertools.zip_longest(*(row for _, row in numbered), fillvalue=""))
    timed = [n for n, column in enumerate(columns) if all(map(_TIME.fullmatch, column))]
    timed = [n for n in timed if _HEADING.match("".join(names[n : n + 1]))] if names else timed
    timed = timed if names else timed[: len(timed) - (timed[-1:] == [len(columns) - 1])]
    spans, blank = _times([columns[n] for n in timed], path), ("",) * len(numbered)
    if names:
        named = (each for each in zip(names, columns, strict=False) if each[0] not in _NO_TIERS)
        cells = [((name,) * len(blank), blank, c) for name, c in named if not _HEADING.match(name)]
    else:
        tiers, owners, *_ = *columns[: timed[0]], blank, blank
        cells = [(tiers, owners, columns[timed[-1] + 1])]
    said: dict[tuple[str, str], list[Segment]] = {}
    for own in cells:
        for span, tier, owner, text in zip(spans, *own, strict=True):
            said.setdefault((tier, owner), []).append(Segment(*span, text))
    return Document(
        path,
        [Tier(name, sorted(own, key=lambda x: x.start), who) for (name, who), own in said.items()],
    )
