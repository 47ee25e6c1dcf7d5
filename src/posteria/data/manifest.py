"""A corpus that the user lists in a table, saved by a script or by a spreadsheet."""

import contextlib
import csv
import logging
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from posteria.errors import PosteriaError, some
from posteria.files import read_lines

log = logging.getLogger(__name__)

MANIFEST = "manifest.tsv"
AUDIO_SUFFIXES = (".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".sph", ".aif", ".aiff", ".au")
_SYNONYMS = {"path": "audio", "sentence": "text", "client_id": "speaker"}
_SWALLOWED_ROW = re.compile(rf"\n.*({'|'.join(map(re.escape, AUDIO_SUFFIXES))})\b", re.IGNORECASE)


@dataclass(frozen=True)
class Entry:
    where: str  # file and line, for messages
    audio: Path
    cells: dict[str, str]  # by column; empty where the line or the table has none

    def name(self, column: str) -> str:
        """A cell in a form that can be a key."""
        return "_".join(self.cells[column].split())

    @property
    def speaker(self) -> str:
        """Each condition is normalised by itself, so it counts as another speaker."""
        return "-".join(self.name(c) for c in ("speaker", "condition") if self.cells.get(c))

    @property
    def id(self) -> str:
        """The speaker, then the audio's path as it is listed."""
        stem = str(Path(self.cells["audio"]).with_suffix(""))
        return "-".join([self.speaker, *re.findall(r"[^\s/\\]+", stem)])


def beside_manifest(corpus: str, name: str) -> Path:
    return (Path(corpus).parent if Path(corpus).is_file() else Path(corpus)) / name


def _tab_rows(lines: Sequence[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
    """Spreadsheets quote a cell with quotes, tabs or line breaks. Common Voice quotes nothing.

    So quotes are text if they break the rules, or would take in both a tab and a line break.
    """
    first = 0
    while first < len(lines):
        number, line = lines[first]
        cells, length = line.split("\t"), 1
        rest = (f"{lines[i][1]}\n" for i in range(first, len(lines)))
        reader = csv.reader(rest, delimiter="\t", strict=True)
        with contextlib.suppress(csv.Error):
            unquoted = next(reader)
            if not any("\t" in cell and "\n" in cell for cell in unquoted):
                cells, length = unquoted, reader.line_num
        yield number, cells
        first += length


def _column(name: str) -> str:
    name = name.strip(' "').lower()
    return _SYNONYMS.get(name, name)


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """(line number, cells) from the header on, which is the first line that names a column."""
    lines = list(read_lines(path, strip=False))
    named = (
        i
        for i, (_, line) in enumerate(lines)
        if len(names := re.split("[\t,;]", line)) > 1 and "audio" in map(_column, names)
    )
    lines = lines[next(named, 0) :] or [(1, "")]
    separator = max("\t,;", key=lines[0][1].count)
    if separator == "\t":
        yield from _tab_rows(lines)
        return
    reader = csv.reader(
        (f"{line}\n" for _, line in lines), delimiter=separator, strict=True, skipinitialspace=True
    )
    first = 0
    try:
        for cells in reader:
            # A quoted cell may span lines, but one that takes in the next file has lost its end.
            if any(_SWALLOWED_ROW.search(cell) for cell in cells):
                raise csv.Error("a quote is not closed")
            yield lines[first][0], cells
            first = reader.line_num
    except csv.Error as error:
        raise PosteriaError(
            f"{path}:{lines[first][0]}: {error}. Put the whole cell in quotes, and double those "
            "inside it."
        ) from None


def read_entries(path: Path, required: Sequence[str], optional: Sequence[str]) -> Iterator[Entry]:
    """Audio paths start from the table's folder, or from clips/ in it. They are not checked."""
    rows = _rows(path)
    number, header = next(rows)
    columns, known = list(map(_column, header)), [*required, *optional]
    if any(columns.count(name) != 1 for name in {*required, *{*optional} & {*columns}}):
        raise PosteriaError(
            f"{path}:{number}: the header has {some(header, 9)}. It must name each of "
            f"{', '.join(required).replace('audio', 'path')} once, and may name "
            f"{', '.join(optional)}."
        )
    if unused := [name for name in columns if name and name not in known]:
        log.info("%s: not using the columns %s", path, some(unused))
    for number, row in rows:
        where, values = f"{path}:{number}", [cell.strip() for cell in row]
        if any(values[len(columns) :]):
            raise PosteriaError(
                f"{where}: it has more cells than the header. Quote any that holds the separator."
            )
        if any(values):
            cells = dict.fromkeys(known, "") | dict(zip(columns, values, strict=False))
            listed = cells["audio"]
            places = (
                path.parent / folder / name
                for name in (listed, listed.replace("\\", "/"))
                for folder in ("", "clips")
            )
            yield Entry(where, next(filter(os.path.isfile, places), path.parent / listed), cells)


def read_manifest(corpus: str, title: str, optional: Sequence[str]) -> Iterator[Entry]:
    """Of a licensed corpus. `corpus` is the table, or the folder that holds it."""
    required = ("audio", "speaker", "text")
    path = Path(corpus) if Path(corpus).is_file() else Path(corpus, MANIFEST)
    if not corpus or not path.is_file():
        raise PosteriaError(
            f"{path}: no such file. {title} is licensed and its layout is not public, so list it "
            f"there, with the columns {', '.join([*required, *optional])}, and give the folder "
            "with --corpus. See docs/recipes.md."
        )
    for entry in read_entries(path, required, optional):
        if empty := [name for name in required if not entry.cells[name]]:
            raise PosteriaError(
                f"{entry.where}: it has no {empty[0]}. Complete or remove the line."
            )
        if not entry.audio.is_file():
            raise PosteriaError(f"{entry.where}: there is no {entry.audio}. Correct the path.")
        yield entry
