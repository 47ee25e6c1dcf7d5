"""Reading text as people save it, and listing their folders."""

import io
import math
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from posteria.errors import PosteriaError

# A spk2utt line for a million utterances still fits.
MAX_LINE_LENGTH = 1 << 26
# Kaldi's and ARPA's fields end only at these. A no-break space may be part of a word.
BLANKS = " \t\n\r\f\v"
_FIELD = re.compile(f"[^{BLANKS}]+")
_NO_TEXT = re.compile(r"[\udc80-\udcff\0]|^\{\\rtf")


def decode_lines(stream: Any, name: object, *, strip: bool = True) -> Iterator[tuple[int, str]]:
    """Yield (number, stripped line) for the non-blank lines of a buffered binary stream.

    It is UTF-8, or UTF-16 with a byte-order mark, and may have any line ending.
    """
    import webencodings

    _, encoding = webencodings.decode(stream.peek(3)[:3], "utf-8")
    with io.TextIOWrapper(stream, encoding.codec_info.name, "surrogateescape") as text:
        for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_LENGTH), ""), 1):
            if len(line) == MAX_LINE_LENGTH:
                raise PosteriaError(
                    f"{name}:{number}: the line is longer than {MAX_LINE_LENGTH} characters. "
                    "Check that this is a text file."
                )
            if _NO_TEXT.search(line):
                raise PosteriaError(
                    f"{name}:{number}: this is not UTF-8 text. Save a document or a table as plain "
                    "text or CSV, in UTF-8. Convert another encoding, for example with iconv -f "
                    "WINDOWS-1252 -t UTF-8."
                )
            # Files that were joined with cat have a byte-order mark on later lines too.
            if stripped := (line := line.lstrip("\ufeff")).strip():
                yield number, stripped if strip else line.rstrip("\n")


def read_lines(path: str | Path, *, strip: bool = True) -> Iterator[tuple[int, str]]:
    """Yield (number, stripped line) for the non-blank lines of a file, which may be compressed."""
    from xopen import xopen

    with open(path, "rb") as file:
        try:
            yield from decode_lines(xopen(file, "rb", threads=0), path, strip=strip)
        except (PosteriaError, MemoryError):
            raise
        except Exception as error:  # each decompressor has a class of its own
            raise PosteriaError(
                f"{path}: the file is cut off or damaged ({error}). Get it again."
            ) from None


def split_blanks(line: str) -> list[str]:
    """Split a line at ASCII white space alone."""
    return _FIELD.findall(line)


def read_fields(path: str | Path) -> list[list[str]]:
    """Return the fields of each line that is not blank, as white space divides them."""
    return [line.split() for _, line in read_lines(path)]


def visible_files(
    root: Path, pass_over: Callable[[Path, str], None] = lambda path, reason: None
) -> Iterator[tuple[Path, list[Path]]]:
    """Yield each folder from `root` down with its files, sorted.

    What systems leave there, or what cannot be opened, goes to `pass_over` with the reason.
    """
    seen = set()

    def note_failure(error: OSError) -> None:
        pass_over(Path(error.filename), "a folder that cannot be opened")

    for folder, subfolders, names in os.walk(root, followlinks=True, onerror=note_failure):
        seen.add(os.path.realpath(folder))
        hidden = {name for name in (*subfolders, *names) if name.startswith((".", "__MACOSX"))}
        for name in sorted(hidden):
            pass_over(Path(folder, name), "hidden")
        subfolders[:] = sorted(
            name
            for name in set(subfolders) - hidden
            if os.path.realpath(Path(folder, name)) not in seen
        )
        yield Path(folder), [Path(folder, name) for name in sorted(set(names) - hidden)]


def split_key(line: str) -> tuple[str, str]:
    """Cut a non-blank line into its first field and the rest, which may be empty."""
    key, *rest = line.split(maxsplit=1)
    return key, rest[0] if rest else ""


def finite_number(text: str) -> float | None:
    """Return the number that `text` spells, or None if it spells none, or infinity or NaN."""
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) else None
