"""Reading text as people save it, and listing their folders."""

import bz2
import codecs
import gzip
import io
import lzma
import math
import os
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from posteria.errors import PosteriaError

# A spk2utt line for a million utterances still fits.
MAX_LINE_LENGTH = 1 << 26
# Kaldi's and ARPA's fields end only at these. A no-break space may be part of a word.
BLANKS = " \t\n\r\f\v"
_FIELD = re.compile(f"[^{BLANKS}]+")
_SAVE_AS_TEXT = "Save it as plain text or CSV, in UTF-8."
_NO_TEXT = {
    b"PK\3\4": (
        "a ZIP archive or an office document",
        "Unpack it, or save it as CSV or plain text.",
    ),
    b"\xd0\xcf\x11\xe0": ("an old Excel or Word file", _SAVE_AS_TEXT),
    b"{\\rtf": ("rich text", _SAVE_AS_TEXT),
    b"%PDF-": ("a PDF", _SAVE_AS_TEXT),
    b"PAR1\x15": ("a Parquet table", "Export its audio as files, and list them in a CSV."),
    b"mmap lm ": ("a binary model of KenLM", "Give the ARPA file that it was built from."),
    b"Trie Language Model": ("a binary model of Sphinx", "Convert it with sphinx_lm_convert."),
    b"\xd6\xfd\xb2\x7e": ("a compiled FST", "Give the text that it was made from."),
    b"\x1f\x9d": ("a file from Unix compress", "Unpack it with gzip -d."),
    b"\x28\xb5\x2f\xfd": ("a Zstandard file", "Unpack it with zstd -d."),
}
_UNDECODED = re.compile("[\udc80-\udcff\0]")


def _decompressed(stream: Any) -> Any:
    head = stream.peek(10)
    if head.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=stream)
    if head.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(stream)
    return bz2.BZ2File(stream) if re.match(rb"BZh\d1AY&SY", head) else stream


def _encoding(head: bytes, name: object) -> str:
    """Tell the encoding from a file's first bytes, or say what to do with what is no text."""
    for opening, (kind, remedy) in _NO_TEXT.items():
        if head.startswith(opening):
            raise PosteriaError(f"{name}: this is {kind}, and not plain text. {remedy}")
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if re.match(rb"([^\0]\0){4}", head):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){4}", head) else "utf-8-sig"


def decode_lines(stream: Any, name: object, *, strip: bool = True) -> Iterator[tuple[int, str]]:
    """Yield (number, stripped line) for the non-blank lines of a buffered binary stream.

    Takes UTF-8, UTF-16 or UTF-32 with any line ending, plain or compressed by gzip, bzip2 or xz.
    """
    number = 0
    try:
        stream = _decompressed(stream)
        with io.TextIOWrapper(stream, _encoding(stream.peek(32), name), "surrogateescape") as text:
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
    except (EOFError, zlib.error, lzma.LZMAError, UnicodeError, OSError) as error:
        if getattr(error, "errno", None):  # the disk's fault, where gzip's and bzip2's have none
            raise
        raise PosteriaError(
            f"{name}:{number + 1}: the file is cut off or damaged ({error}). Get it again."
        ) from None


def read_lines(path: str | Path, *, strip: bool = True) -> Iterator[tuple[int, str]]:
    """Yield (number, stripped line) for the non-blank lines of a file."""
    with open(path, "rb") as stream:
        yield from decode_lines(stream, path, strip=strip)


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
