"""A corpus that the user lists in a table, because its own layout is not public."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from posteria.errors import PosteriaError, some
from posteria.files import read_lines

MANIFEST = "manifest.tsv"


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


def _cells(line: str, separator: str) -> list[str]:
    """Tab-separated cells are taken as they are. Only the other two kinds know quotes."""
    cells = line.split("\t") if separator == "\t" else next(csv.reader([line], delimiter=separator))
    return [cell.strip() for cell in cells]


def read_manifest(corpus: str, title: str, optional: Sequence[str]) -> Iterator[Entry]:
    """`corpus` is the table, or the folder that holds it. Audio paths start from that folder."""
    required = ("audio", "speaker", "text")
    path = Path(corpus) if Path(corpus).is_file() else Path(corpus, MANIFEST)
    if not corpus or not path.is_file():
        raise PosteriaError(
            f"{path}: no such file. {title} is licensed and its layout is not public, so list it "
            f"there, with the columns {', '.join([*required, *optional])}, and give the folder "
            "with --corpus. See docs/recipes.md."
        )
    lines = read_lines(path)
    number, header = next(lines, (1, ""))
    separator = max("\t,;", key=header.count)
    columns = [name.lower() for name in _cells(header, separator)]
    if not {*required} <= {*columns} <= {*required, *optional} or len({*columns}) < len(columns):
        raise PosteriaError(
            f"{path}:{number}: the header has {some(columns, 9)}. It must name each of "
            f"{', '.join(required)} once, and may name {', '.join(optional)}."
        )
    for number, line in lines:
        where, values = f"{path}:{number}", _cells(line, separator)
        if len(values) > len(columns):
            raise PosteriaError(f"{where}: it has more cells than the header. Remove the extra.")
        cells = dict.fromkeys([*required, *optional], "") | dict(zip(columns, values, strict=False))
        if empty := [name for name in required if not cells[name]]:
            raise PosteriaError(f"{where}: it has no {empty[0]}. Complete or remove the line.")
        if not (audio := path.parent / cells["audio"]).is_file():
            raise PosteriaError(f"{where}: there is no {audio}. Correct the path.")
        yield Entry(where, audio, cells)
