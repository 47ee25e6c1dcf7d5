"""Reading text as people save it, and writing files that appear whole or not at all."""

import bz2
import codecs
import gzip
import io
import lzma
import math
import os
import re
import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from posteria import receipts
from posteria.errors import PosteriaError, some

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
    """The white-space separated fields of each non-blank line."""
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
    """The number that `text` spells, or None if it spells none, or infinity or NaN."""
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}.partial")


@contextmanager
def _named(path: Path, partial: Path) -> Iterator[None]:
    """Make a failure to write the partial file name the file that the user asked for."""
    try:
        yield
    except OSError as error:
        if error.filename in (None, str(partial)):
            error.filename = str(path)
        raise


def _is_same(old: Path, new: Path | None) -> bool:
    return new is not None and old.is_file() and receipts.digest(old) == receipts.digest(new)


def _publish(
    root: Path,
    files: Mapping[Path, Path],
    stale: Sequence[Path],
    writer: str | None,
    backs_up_same: bool = False,
) -> None:
    """Remove the stale files, then move each finished file to its target, in order.

    What is in the way and is not the writer's own goes to a backup, or stays if it is the same
    and `backs_up_same` is not set.
    """
    kept = set()
    if writer is not None:
        digests = {target: receipts.digest(source) for target, source in files.items()}
        present = filter(os.path.lexists, dict.fromkeys([*stale, *files]))
        foreign = [path for path in present if not receipts.is_own(root, path, writer)]
        kept = {p for p in foreign if not backs_up_same and _is_same(p, files.get(p))}
        receipts.set_aside(root, [path for path in foreign if path not in kept])
    for path in set(stale) - kept:
        path.unlink(missing_ok=True)
    for target, source in files.items():
        if target not in kept:
            target.parent.mkdir(exist_ok=True, parents=True)
            if writer is not None:
                receipts.record(root, target, digests[target], writer)
            source.replace(target)


@contextmanager
def atomic_file(path: str | Path, writer: str | None = "") -> Iterator[IO[bytes]]:
    """Open a file that takes its name only when the block ends without an error.

    An earlier file is backed up unless it is the unchanged output of `writer`, which is by default
    the running tool. None replaces whatever is there, as suits scratch files and Kaldi's tables.
    """
    path = Path(path)
    if path.exists() and not path.is_file():
        # A device or a named pipe must be written to, not replaced.
        with open(path, "wb") as stream:
            yield stream
        return
    target = path.resolve()
    partial = _partial(target)
    try:
        with _named(path, partial):
            with open(partial, "wb", buffering=1 << 18) as stream:
                yield stream
            _publish(target.parent, {target: partial}, (), writer)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def new_dir(path: Path) -> Iterator[Path]:
    """Give a scratch directory that becomes `path`, which must not exist, when the block ends."""
    (partial := _partial(path.absolute())).mkdir(parents=True)
    try:
        yield partial
        partial.rename(path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def check_folder(path: Path, markers: Sequence[str], writer: str = "") -> None:
    """Refuse to write in a folder that holds something else than such an output."""
    held = sorted(file.name for file in path.glob("[!.]*"))
    if held and not {*markers} & {*held} and not receipts.has_written(path, writer):
        raise PosteriaError(
            f"{path} holds {some(held)}, which would be lost among the new files. "
            "Name another folder."
        )


def _matching(folder: Path, patterns: Iterable[str]) -> list[Path]:
    """Return the files in a folder that match, but none that is reached through a link."""
    found, real = {file for pattern in patterns for file in folder.glob(pattern)}, folder.resolve()
    files = (file for file in found if not file.is_dir())
    return sorted(f for f in files if f.parent.resolve() == real / f.parent.relative_to(folder))


@contextmanager
def atomic_dir(
    path: Path,
    *markers: str,
    writer: str = "folder",
    outdates: Sequence[str] = (),
    parts: Sequence[str] = (),
) -> Iterator[Path]:
    """Give an empty directory, whose files move into `path` when the block ends without an error.

    `markers` are the files that show such a folder to be whole. They go first and come back last.
    Files that match a pattern in `outdates` would be taken for part of the new output, so they go
    too, as do the writer's own in the subfolders that `parts` names. All others stay. An earlier
    output of somebody else's is backed up whole, so that it can still be used.
    """
    check_folder(path, markers, writer)
    is_new = not path.exists()
    (staging := _partial(path / "new")).mkdir(parents=True)
    try:
        yield staging
        made = (file.relative_to(staging) for _, found in visible_files(staging) for file in found)
        files = {path / n: staging / n for n in sorted(made, key=lambda n: str(n) in markers)}
        # Through a link, the files of another folder would be replaced.
        links = [path / new.name for new in staging.iterdir() if new.is_dir()]
        receipts.set_aside(path, sorted(filter(Path.is_symlink, links)))
        is_others = any(
            not (receipts.is_own(path, old, writer) or _is_same(old, files.get(old)))
            for old in filter(Path.exists, map(path.joinpath, markers))
        )
        swept = [
            file
            for part in parts
            for file in _matching(path, [f"{part}/**/*"])
            if receipts.is_own(path, file, writer) or (is_others and not (staging / part).exists())
        ]
        stale = [file for file in (*_matching(path, outdates), *swept) if file not in files]
        _publish(path, files, [*map(path.joinpath, markers), *stale], writer, is_others)
        for folder in sorted({file.parent for file in swept}, reverse=True):
            with suppress(OSError):  # unless it is empty now
                folder.rmdir()
        is_new = False
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                path.rmdir()


def copy_files(source: Path, target: Path) -> Path:
    """Copy what is visible in a folder. Unlike `shutil.copytree`, this leaves it writable."""
    for folder, files in visible_files(source):
        (copy := target / folder.relative_to(source)).mkdir(parents=True, exist_ok=True)
        for file in files:
            shutil.copyfile(file, copy / file.name)
    return target


def write_together(
    contents: Mapping[Path, Iterable[object]], writer: str | None = "", stale: Sequence[Path] = ()
) -> None:
    """Write files of UTF-8 lines in one folder, and clear away the stale ones there.

    None takes its name until all are whole, and the first does so last.
    """
    partials = {path: _partial(path) for path in reversed(list(contents))}
    try:
        for path, partial in partials.items():
            with _named(path, partial), open(partial, "wb", buffering=1 << 18) as stream:
                stream.writelines(f"{line}\n".encode() for line in contents[path])
        _publish(path.parent, partials, stale, writer)
    finally:
        for partial in partials.values():
            partial.unlink(missing_ok=True)


def write_lines(path: str | Path, lines: Iterable[object], writer: str | None = "") -> None:
    """Write UTF-8 lines with `atomic_file`."""
    with atomic_file(path, writer) as stream:
        stream.writelines(f"{line}\n".encode() for line in lines)
