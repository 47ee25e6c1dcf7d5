"""Finding what is said in recordings: in a text file for each, or in one file for all."""

import functools
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from posteria.annotations import is_timed
from posteria.base.reading import read_lines, split_key
from posteria.errors import PosteriaError, some

TEXT_SUFFIXES = (".lab", ".txt")
# TIMIT's sentences follow their first and last sample. Even a short one has thousands.
_SAMPLE_RANGE = re.compile(r"(\d+) +[1-9]\d{3,} +(.*[^\W\d].*)")
_HTK_LABEL = re.compile(r"\d+\s+\d{5,}\s+(\S.*)")


def read_transcript(path: Path) -> str:
    """Read a transcript, without the times of an HTK label file or of TIMIT."""
    lines = [line for _, line in read_lines(path)]
    if len(lines) == 1 and (timit := _SAMPLE_RANGE.fullmatch(lines[0])):
        labels_beside = (path.with_suffix(suffix) for suffix in (".phn", ".PHN", ".wrd", ".WRD"))
        if timit[1] == "0" or any(map(Path.is_file, labels_beside)):
            return timit[2]
    labels = [match[1] for match in map(_HTK_LABEL.fullmatch, lines) if match]
    has_times = path.suffix.lower() == ".lab" and len(labels) == len(lines)
    return " ".join(labels) if has_times else "\n".join(lines)


def is_plain_text(path: Path) -> bool:
    return path.suffix.lower() in TEXT_SUFFIXES and not is_timed(path)


def text_files(files: Iterable[Path]) -> dict[str, Path]:
    """Return the transcripts among some files by their stems. A .txt file wins over a .lab."""
    texts = filter(is_plain_text, files)
    return {path.stem: path for path in sorted(texts, key=lambda path: path.suffix.lower())}


def _listed(path: Path) -> dict[str, str]:
    """Read lines of a name and its words. A tab may end the name, which can then hold spaces."""
    texts: dict[str, str] = {}
    for number, line in read_lines(path, strip=False):
        name, words = line.split("\t", 1) if "\t" in line.lstrip() else split_key(line)
        if texts.setdefault(name.strip(), words) != words:
            raise PosteriaError(f'{path}:{number}: "{name}" already has another text. Keep one.')
    return texts


def files_for(
    recordings: Sequence[str],
    root: Path,
    folder: Path,
    by_stem: Callable[[Iterable[Path]], Mapping[str, Path]],
) -> dict[str, Path | None]:
    """Find each recording's file in a folder that is laid out as `root` is.

    `root` is the only recording, or the folder that holds them. `by_stem` picks from a subfolder.
    """
    files_in, found = functools.cache(lambda own: by_stem(own.glob("*"))), {}
    for recording in recordings:
        files = files_in(folder / (below := _below(recording, root)).parent)
        found[recording] = files.get(below.stem) or files.get(below.name)
    return found


def _below(recording: str, root: Path) -> Path:
    return Path(os.path.relpath(recording, root if root.is_dir() else root.parent))


def texts_for(recordings: Sequence[str], root: Path, source: Path) -> list[str]:
    """Find the text of each recording.

    `root` is the only recording, or the folder that holds them.
    """
    if not root.is_dir() and not source.is_dir():
        return [read_transcript(source)]
    listed = {} if source.is_dir() else _listed(source)
    files = files_for(recordings, root, source, text_files) if source.is_dir() else {}

    def find(recording: str) -> str | None:
        if path := files.get(recording):
            return read_transcript(path)
        bare = (below := _below(recording, root)).with_suffix("")
        names = recording, below, bare, "-".join(bare.parts), below.name, below.stem
        return next((listed[name] for name in map(str, names) if name in listed), None)

    texts = dict(zip(recordings, map(find, recordings), strict=True))
    if missing := [recording for recording, text in texts.items() if text is None]:
        remedy = (
            "a .txt file of the same name" if source.is_dir() else "a line: its name, its words"
        )
        raise PosteriaError(f"{source}: it has no text for {some(missing)}. Give each {remedy}.")
    return [text or "" for text in texts.values()]
