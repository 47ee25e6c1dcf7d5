"""Writing files and folders that appear whole or not at all, and never in place of a user's own."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from posteria.base import receipts
from posteria.base.reading import visible_files
from posteria.errors import PosteriaError, some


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
    backs_up_own: bool = False,
) -> None:
    """Remove the stale files, then move each finished file to its target, in order.

    What is in the way and is not the writer's own goes to a backup, or stays if it is the same
    and `backs_up_same` is not set. With `backs_up_own`, the writer's own goes there too.
    """
    kept = set()
    if writer is not None:
        digests = {target: receipts.digest(source) for target, source in files.items()}
        present = filter(os.path.lexists, dict.fromkeys([*stale, *files]))
        foreign = [
            path for path in present if backs_up_own or not receipts.is_own(root, path, writer)
        ]
        kept = {p for p in foreign if not backs_up_same and _is_same(p, files.get(p))}
        receipts.set_aside(root, [path for path in foreign if path not in kept], backs_up_own)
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
    keeps_earlier: bool = False,
) -> Iterator[Path]:
    """Give an empty directory, whose files move into `path` when the block ends without an error.

    `markers` are the files that show such a folder to be whole. They go first and come back last.
    Files that match a pattern in `outdates` would be taken for part of the new output, so they go
    too, as do the writer's own in the subfolders that `parts` names. All others stay. An earlier
    output of somebody else's is backed up whole, so that it can still be used. With
    `keeps_earlier`, so is the writer's own, unless the new one is the same.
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
        if keeps_earlier and any(map(Path.exists, map(path.joinpath, markers))):
            is_others = is_others or not all(_is_same(old, new) for old, new in files.items())
        swept = [
            file
            for part in parts
            for file in _matching(path, [f"{part}/**/*"])
            if receipts.is_own(path, file, writer) or (is_others and not (staging / part).exists())
        ]
        stale = [file for file in (*_matching(path, outdates), *swept) if file not in files]
        _publish(
            path,
            files,
            [*map(path.joinpath, markers), *stale],
            writer,
            is_others,
            keeps_earlier and is_others,
        )
        for folder in sorted({file.parent for file in swept}, reverse=True):
            with suppress(OSError):  # unless it is empty now
                folder.rmdir()
        is_new = False
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                path.rmdir()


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
