"""A corpus that the user lists in a table, saved by a script or by a spreadsheet."""

import logging
import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from posteria.audio.listing import AUDIO_SUFFIXES
from posteria.audio.segments import NAMED_CHANNELS, Segment, clock_seconds, parse_channel
from posteria.base.events import decide
from posteria.data import sheets
from posteria.errors import PosteriaError, located, some

log = logging.getLogger(__name__)

MANIFEST = "manifest.tsv"
SUFFIXES = (".tsv", ".csv", ".xlsx", ".jsonl", ".json")
SEGMENT_COLUMNS = ("start", "end", "duration", "channel")
# Each column's names, in groups. A later group counts only if a header has none of an earlier.
_NAMES = {
    "audio": (
        "audio path",
        "audio_filepath audio_file file_name filename audio_path wav_filename file_path filepath",
        "wav file recording",
    ),
    "text": ("text sentence", "transcription transcript", "normalized_text utterance"),
    "speaker": ("speaker client_id", "speaker_id speaker_name spk_id spk"),
    "start": ("start start_time begin begin_time offset onset",),
    "end": ("end end_time stop stop_time",),
}
_UNIT = re.compile(
    r"(start|begin|offset|onset|end|stop|duration)(?:_?time)?[_(\[]+(s|ms|secs?|msec|seconds)\W*"
)
_TIME = re.compile(
    r"(?:(?:(\d{1,4}):)?(\d{1,4}):)?(\d{1,12}(?:[.,]\d*)?(?:[eE][-+]?\d\d?)?|\.\d+)", re.ASCII
)
_AUDIO_FOLDERS = ("", "clips", "audios", "wavs", "audio", "wav")


@dataclass(frozen=True)
class Entry:
    where: str  # file and line, for messages
    audio: Path
    cells: dict[str, str]  # by column; empty where the line or the table has none
    segment: Segment | None = None  # if it is only a part of that audio. Its recording has no name

    def name(self, column: str) -> str:
        """Return a cell in a form that can be a key."""
        return "_".join(self.cells[column].split())

    @property
    def speaker(self) -> str:
        """The speaker's key.

        Each condition is normalised by itself, so it counts as another speaker.
        """
        return "-".join(self.name(c) for c in ("speaker", "condition") if self.cells.get(c))

    @property
    def id(self) -> str:
        """The utterance's key: the speaker, then the audio's path as it is listed."""
        stem = str(Path(self.cells["audio"]).with_suffix(""))
        return "-".join([self.speaker, *re.findall(r"[^\s/\\]+", stem)]) + self.part_name

    @property
    def part_name(self) -> str:
        """An ending for a key, which tells a recording's parts apart and sorts them by time."""
        if (part := self.segment) is None or not (part.start or part.has_end):
            return "" if part is None else f"-{part.channel}"
        channel = "" if part.channel is None else f"-{part.channel}"
        end = round(1000 * part.end) if part.has_end else 0
        return f"{channel}-{round(1000 * part.start):08}-{end:08}"


def beside_manifest(corpus: str, name: str) -> Path:
    return (Path(corpus).parent if Path(corpus).is_file() else Path(corpus)) / name


def _plain(name: str) -> str:
    """Return a column's name in lower case, without spaces or a unit of time."""
    name = re.sub(r"[\s-]+", "_", name.strip(' "\t').lower())
    return timed[1] if (timed := _UNIT.fullmatch(name)) else name


def column_names(header: Sequence[str]) -> list[str]:
    """Return the name that we have for each column, such as "text" for "sentence"."""
    columns = list(map(_plain, header))
    for column, groups in _NAMES.items():
        names = next((g.split() for g in groups if set(g.split()) & set(columns)), [])
        columns = [column if name in names else name for name in columns]
    return columns


def _is_header(cells: list[str]) -> bool:
    """Return whether a row names the table's columns.

    A name such as "file" may also be a word of a title, so it needs another beside it.
    """
    columns = column_names(cells)
    is_plain = len(cells) > 1 and {"audio", "path"} & set(map(_plain, cells))
    return bool(is_plain) or {"audio", "text"} <= set(columns)


def _lj_header(rows: Sequence[sheets.Row]) -> list[str]:
    """Name the columns of id|text, id|text|normalised text and id|speaker|text."""
    if len(rows[0][1]) < 3:
        return ["audio", "text"]
    pairs = [cells[1:3] for _, cells in rows if len(cells) > 2]
    if all(len(second.split()) == 1 for second, _ in pairs) and 2 * sum(
        second.lower().strip(".!?") == third.lower().strip(".!?") for second, third in pairs
    ) < len(pairs):
        return ["audio", "speaker", "text"]
    for _, cells in rows:
        cells[1:] = [next(filter(str.strip, reversed(cells[1:])), "")]
    return ["audio", "text"]


def _seconds(cell: str, heading: str) -> float:
    if not _TIME.fullmatch(cell):
        raise PosteriaError(
            f'its {heading.strip()} "{cell}" is not a time. Write seconds, as in 83.5, or 1:23.5.'
        )
    seconds = clock_seconds(cell)
    return seconds / 1000 if re.search(r"[\W_]ms(ec)?\b", heading.lower()) else seconds


def _segment(cells: dict[str, str], headings: dict[str, str]) -> Segment | None:
    """Return the part of the audio that a row names, if it names one.

    A duration counts only after a start. Alone, it merely describes the file.
    """
    given = [name for name in ("start", "end") if cells[name]]
    given += ["duration"] * (given == ["start"] and bool(cells["duration"]))
    times = {name: _seconds(cells[name], headings[name]) for name in given if cells[name] != "-1"}
    start = times.get("start", 0.0)
    end = start + times["duration"] if "duration" in times else times.get("end")
    if end is not None and end <= start:
        raise PosteriaError(f"it ends at {end:g} s, and starts at {start:g}. Correct the times.")
    channel = parse_channel(cells["channel"]) if cells["channel"] else None
    segment = Segment(start, end or math.inf, channel=channel)
    return None if segment == Segment() else segment


def _counts_from_zero(rows: Sequence[sheets.Row], column: int) -> bool:
    """Return whether a column holds channels as we count them.

    Other programs count channels from 1, or mean a broadcaster by the word.
    """
    names = {"".join(cells[column : column + 1]).strip().lower() for _, cells in rows} - {""}
    return names <= {*NAMED_CHANNELS} or ("0" in names and all(map(str.isdecimal, names)))


def _audio(table: Path, listed: str) -> Path:
    names = [listed, listed.replace("\\", "/")]
    if Path(listed).suffix.lower() not in AUDIO_SUFFIXES:
        names += [names[1] + suffix for suffix in AUDIO_SUFFIXES]
    places = (table.parent / f / name for name in names for f in (*_AUDIO_FOLDERS, table.stem))
    return next(filter(os.path.isfile, places), table.parent / listed)


def lists_speech(path: Path) -> bool:
    """Return whether a table has columns for audio and its text."""
    try:
        header = sheets.read_rows(path, _is_header)[0][1]
    except PosteriaError:
        return True  # so that reading it says what is wrong
    return {"audio", "text"} <= set(column_names(header)) or sheets.has_bars(path)


def read_entries(path: Path, required: Sequence[str], optional: Sequence[str]) -> Iterator[Entry]:
    """Yield a table's lines. With SEGMENT_COLUMNS among the optional, they may be parts of files.

    Audio paths start from the table's folder, or from clips/ or the like. They are not checked.
    """
    (number, header), *rows = table = sheets.read_rows(path, _is_header)
    if not _is_header(header) and sheets.has_bars(path):
        header, rows = _lj_header(table), table
    columns, known = column_names(header), [*required, *optional]
    if any(columns.count(name) != 1 for name in {*required, *{*optional} & {*columns}}):
        is_json = sheets.is_json(path)
        needed = ", ".join(required).replace("audio", "audio_filepath" if is_json else "path")
        raise PosteriaError(
            f"{path}:{number}: {'its objects have' if is_json else 'the header has'} "
            f"{some(header, 9)}. {'They' if is_json else 'It'} must name each of {needed} once, "
            f"and may name {', '.join(optional)}."
        )
    if "channel" in columns and not _counts_from_zero(rows, columns.index("channel")):
        log.warning("%s: not using its channels, which do not count from 0 or from A", path)
        columns[columns.index("channel")] = ""
    if unused := [name for name in columns if name and name not in known]:
        decide("unused columns", "%s: not using the columns %s", path, some(unused), columns=unused)
    headings, has_times = dict(zip(columns, header, strict=True)), {*SEGMENT_COLUMNS} <= {*known}
    for number, row in rows:
        where, values = f"{path}:{number}", [cell.strip() for cell in row]
        if any(values[len(columns) :]):
            remedy = "Quote any that holds the separator"
            raise PosteriaError(
                f"{where}: it has more cells than the header. "
                f"{'Give every column a name' if sheets.is_workbook(path) else remedy}."
            )
        if any(values):
            cells = dict.fromkeys(known, "") | dict(zip(columns, values, strict=False))
            with located(where):
                segment = _segment(cells, headings) if has_times else None
            yield Entry(where, _audio(path, cells["audio"]), cells, segment)


def read_manifest(corpus: str, title: str, optional: Sequence[str]) -> Iterator[Entry]:
    """Read a licensed corpus's manifest. `corpus` is the table, or the folder that holds it."""
    required = ("audio", "speaker", "text")
    choices = [Path(corpus), *(Path(corpus, MANIFEST).with_suffix(suffix) for suffix in SUFFIXES)]
    path = next(filter(Path.is_file, choices), choices[1])
    if not corpus or not path.is_file():
        raise PosteriaError(
            f"{path}: no such file. {title} is licensed and its layout is not public, so list it "
            f"there, with the columns {', '.join([*required, *optional])}, and give the folder "
            "with --corpus. See docs/recipes.md."
        )
    for entry in read_entries(path, required, [*optional, *SEGMENT_COLUMNS]):
        if empty := [name for name in required if not entry.cells[name]]:
            raise PosteriaError(
                f"{entry.where}: it has no {empty[0]}. Complete or remove the line."
            )
        if not entry.audio.is_file():
            raise PosteriaError(f"{entry.where}: there is no {entry.audio}. Correct the path.")
        yield entry
