"""Reading text as people save it, and writing files that appear whole or not at all."""

import codecs
import gzip
import io
import math
import os
import re
import shutil
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from posteria.errors import PosteriaError

# A spk2utt line for a million utterances still fits.
MAX_LINE_LENGTH = 1 << 26
_UNDECODED = re.compile("[\udc80-\udcff\0]")


def decode_lines(stream: Any, name: object, *, strip: bool = True) -> Iterator[tuple[int, str]]:
    """Yield (number, stripped line) for the non-blank lines of a buffered binary stream.

    Takes UTF-8, or UTF-16 with a byte-order mark, with any line ending, gzipped or not.
    """
    number = 0
    try:
        if stream.peek(2)[:2] == b"\x1f\x8b":
            stream = gzip.GzipFile(fileobj=stream)
        utf16 = stream.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        with io.TextIOWrapper(
            stream, "utf-16" if utf16 else "utf-8-sig", "surrogateescape"
        ) as text:
            while line := text.readline(MAX_LINE_LENGTH):
                number += 1
                if len(line) == MAX_LINE_LENGTH:
                    raise PosteriaError(
                        f"{name}:{number}: the line is longer than {MAX_LINE_LENGTH} characters. "
                        "Check that this is a text file."
                    )
                if _UNDECODED.search(line):
                    raise PosteriaError(
                        f"{name}:{number}: this is not UTF-8 text. If it is in another encoding, "
                        "convert it, for example with iconv -f WINDOWS-1252 -t UTF-8."
                    )
                # Files that were joined with cat have a byte-order mark on later lines too.
                if stripped := (line := line.lstrip("\ufeff")).strip():
                    yield number, stripped if strip else line.rstrip("\n")
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        raise PosteriaError(
            f"{name}:{number + 1}: the file is cut off or damaged ({error}). Get it again."
        ) from None


def read_lines(path: str | Path, *, strip: bool = True) -> Iterator[tuple[int, str]]:
    """Yield (number, stripped line) for the non-blank lines of a file."""
    with open(path, "rb") as stream:
        yield from decode_lines(stream, path, strip=strip)


def read_fields(path: str | Path) -> list[list[str]]:
    """The white-space separated fields of each non-blank line."""
    return [line.split() for _, line in read_lines(path)]


def visible_files(root: Path) -> Iterator[tuple[Path, list[Path]]]:
    """Each folder from `root` down with its files, sorted. What systems leave there is skipped."""
    seen = set()
    for folder, subfolders, names in os.walk(root, followlinks=True):
        seen.add(os.path.realpath(folder))
        subfolders[:] = sorted(
            name
            for name in subfolders
            if not name.startswith((".", "__MACOSX"))
            and os.path.realpath(Path(folder, name)) not in seen
        )
        yield Path(folder), [Path(folder, name) for name in sorted(names) if name[0] != "."]


def split_key(line: str) -> tuple[str, str]:
    """Cut a non-blank line into its first field and the rest, which may be empty."""
    key, *rest = line.split(maxsplit=1)
    return key, rest[0] if rest else ""


def finite_number(text: str) -> float | None:
    """The number that `text` spells, or None if it spells none, or infinity or NaN."""
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}.partial")


@contextmanager
def atomic_file(path: str | Path) -> Iterator[IO[bytes]]:
    """Open a file that takes its name only when the block ends without an error."""
    path = Path(path)
    if path.exists() and not path.is_file():
        # A device or a named pipe must be written to, not replaced.
        with open(path, "wb") as stream:
            yield stream
        return
    target = path.resolve()
    partial = _partial(target)
    try:
        with open(partial, "wb", buffering=1 << 18) as stream:
            yield stream
        partial.replace(target)
    except OSError as error:
        if error.filename in (None, str(partial)):
            error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def atomic_dir(path: Path, marker: str = "") -> Iterator[Path]:
    """Give an empty directory that replaces `path` when the block ends without an error.

    A folder with anything in it is replaced only if it holds the file `marker`.
    """
    if path.exists() and any(path.iterdir()) and not (path / marker).is_file():
        raise PosteriaError(f"{path} holds other files, which would be lost. Name another folder.")
    target = path.resolve()
    partial, old = _partial(target), _partial(target.with_name(f"{target.name}.old"))
    partial.mkdir(parents=True)
    try:
        yield partial
        if target.exists():
            target.rename(old)
        partial.rename(target)
    finally:
        for folder in (partial, old):
            shutil.rmtree(folder, ignore_errors=True)


def write_together(contents: Mapping[Path, Iterable[object]]) -> None:
    """Write files of UTF-8 lines. None takes its name until all are whole, and the first last."""
    with ExitStack() as stack:
        for path, lines in contents.items():
            stream = stack.enter_context(atomic_file(path))
            stream.writelines(f"{line}\n".encode() for line in lines)
            stream.flush()


def write_lines(path: str | Path, lines: Iterable[object]) -> None:
    """Write UTF-8 lines atomically."""
    write_together({Path(path): lines})
