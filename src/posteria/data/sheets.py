"""Tables as scripts and spreadsheets save them: rows of cells, each after its line's number."""

import contextlib
import csv
import datetime
import json
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from posteria.audio.listing import AUDIO_SUFFIXES
from posteria.base.reading import finite_number, read_lines
from posteria.errors import PosteriaError

Row = tuple[int, list[str]]

_SEPARATORS = "\t,;|"
_SWALLOWED_ROW = re.compile(rf"\n.*({'|'.join(map(re.escape, AUDIO_SUFFIXES))})\b", re.IGNORECASE)


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in (".xlsx", ".xlsm")


def _text(value: object) -> str:
    """Return a cell's value as a table of text would have it. A time becomes seconds."""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, dict):  # Hugging Face's audio column
        value = value.get("path")
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value).encode(errors="replace").decode()


def workbook_rows(path: Path, is_header: Callable[[list[str]], bool] = any) -> list[Row]:
    """Return the rows of the first sheet that has a header, or else of the first sheet."""
    import openpyxl

    with open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            sheets = []
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs note too few rows
                rows = (list(map(_text, row)) for row in sheet.iter_rows(values_only=True))
                sheets.append([row for row in enumerate(rows, 1) if any(row[1])])
        except MemoryError:
            raise
        except Exception as error:  # it passes on those of zipfile and of its XML parser
            raise PosteriaError(
                f"{path}: this is not an Excel workbook, or it is damaged or has a password "
                f"({error}). Save it again as .xlsx or as CSV."
            ) from None
    headed = (rows for rows in sheets if any(is_header(cells) for _, cells in rows))
    return next(headed, sheets[0] if sheets else [])


def _json_rows(path: Path, lines: Sequence[tuple[int, str]]) -> list[Row]:
    """Read rows from JSON lines or from one list of objects. The header has all their keys."""
    is_list = lines[0][1].lstrip().startswith("[")
    records: list[tuple[int, Any]] = []
    for number, text in [(0, "\n".join(line for _, line in lines))] if is_list else lines:
        try:
            value = json.loads(text)
        except (ValueError, RecursionError) as error:
            number = number or lines[getattr(error, "lineno", 1) - 1][0]
            raise PosteriaError(
                f"{path}:{number}: this is not JSON ({getattr(error, 'msg', error)}). Write one "
                "object on each line, with double quotes around its keys and its text."
            ) from None
        records += enumerate(value, 1) if is_list else [(number, value)]
    for number, record in records:
        if not isinstance(record, dict):
            raise PosteriaError(
                f"{path}:{number}: expected an object, with audio_filepath and text."
            )
    keys = list(dict.fromkeys(key for _, record in records for key in record))
    return [(lines[0][0], keys), *((n, [_text(r.get(key)) for key in keys]) for n, r in records)]


def _lenient_rows(lines: Sequence[tuple[int, str]], separator: str) -> Iterator[Row]:
    """Divide lines into cells, taking a quote as text unless it encloses a whole cell.

    Spreadsheets quote a cell with quotes, tabs or line breaks. Common Voice quotes nothing.

    So quotes are text if they break the rules, or would take in both a separator and a line break.
    """
    first = 0
    while first < len(lines):
        number, line = lines[first]
        cells, length = line.split(separator), 1
        rest = (f"{lines[i][1]}\n" for i in range(first, len(lines)))
        reader = csv.reader(rest, delimiter=separator, strict=True)
        with contextlib.suppress(csv.Error):
            unquoted = next(reader)
            if not any(separator in cell and "\n" in cell for cell in unquoted):
                cells, length = unquoted, reader.line_num
        yield number, cells
        first += length


def _quoted_rows(path: Path, lines: Sequence[tuple[int, str]], separator: str) -> Iterator[Row]:
    """Divide lines into cells by the strict rules of CSV.

    Text is full of commas and semicolons, so with those the quotes must be right.
    """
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


def is_json(path: Path) -> bool:
    """Return whether a text file starts as JSON does."""
    if is_workbook(path):
        return False
    return bool(re.match(r"\{|\[\s*(\{|$)", next(read_lines(path), (0, ""))[1]))


def read_rows(path: Path, is_header: Callable[[list[str]], bool]) -> list[Row]:
    """Return the rows from the header on, or all if none is a header. There is at least one."""
    if is_workbook(path):
        rows = workbook_rows(path, is_header)
        return rows[next((i for i, row in enumerate(rows) if is_header(row[1])), 0) :] or [(1, [])]
    lines = list(read_lines(path, strip=False)) or [(1, "")]
    if is_json(path):
        return _json_rows(path, lines)
    cut = (re.split(f"[{_SEPARATORS}]", line) for _, line in lines)
    if (first := next((i for i, cells in enumerate(cut) if is_header(cells)), None)) is not None:
        lines = lines[first:]
        separator = max(_SEPARATORS, key=lines[0][1].count)
    elif has_bars(path):  # as in LJSpeech, which quotes nothing
        return [(number, line.split("|")) for number, line in lines]
    else:
        separator = max(_SEPARATORS[:3], key=lines[0][1].count)
    if separator in "\t|":
        return list(_lenient_rows(lines, separator))
    return list(_quoted_rows(path, lines, separator))


def has_bars(path: Path) -> bool:
    """Return whether the first cell of a text file ends in |."""
    return not is_workbook(path) and bool(
        re.match(r"[^\t,;|]+\|", next(read_lines(path), (0, ""))[1])
    )


def as_text(cell: str) -> str:
    """Put a space before a cell that a spreadsheet would take for a formula."""
    is_formula = cell.startswith(("-", "+", "=", "@")) and finite_number(cell) is None
    return f" {cell}" if is_formula else cell
