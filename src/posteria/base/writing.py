"""Writing files and folders that appear whole or not at all, and never in place of a user's own."""

import filecmp
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from posteria.base.digests import file_digest
from posteria.base.reading import visible_files
from posteria.base.receipts import MODEL_WRITERS, Receipts, back_up
from posteria.errors import PosteriaError, some


def _partial(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}.partial")


@contextmanager
def _scratch_file(path: Path) -> Iterator[IO[bytes]]:
    """Open a file beside `path`. A failure to write it names the file that the user asked for."""
    try:
        with open(_partial(path), "wb", buffering=1 << 18) as stream:
            yield stream
    except OSError as error:
        if error.filename in (None, str(_partial(path))):
            error.filename = str(path)
        raise
    finally:
        _partial(path).unlink(missing_ok=True)


@contextmanager
def scratch_dir(path: Path) -> Iterator[Path]:
    """Give a hidden directory beside `path`, which goes when the block ends."""
    (folder := _partial(path.absolute())).mkdir(parents=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _is_same(old: Path, new: Path | None) -> bool:
    return new is not None and old.is_file() and filecmp.cmp(old, new, shallow=False)


def _publish(
    root: Path, files: Mapping[Path, Path], stale: Sequence[Path], writer: str | None
) -> None:
    """Remove the stale files, then move each finished file to its target, in order.

    What is in the way and is not the writer's own goes to a backup, or stays if it is the same.
    """
    kept, receipts = set(), None if writer is None else Receipts(root)
    if receipts:
        present = filter(os.path.lexists, dict.fromkeys([*stale, *files]))
        others = [path for path in present if not receipts.is_own(path, writer or "")]
        kept = {path for path in others if _is_same(path, files.get(path))}
        back_up(root, [path for path in others if path not in kept])
    for path in set(stale) - kept:
        path.unlink(missing_ok=True)
    for target in (target for target in files if target not in kept):
        target.parent.mkdir(exist_ok=True, parents=True)
        if receipts:
            receipts.add(target, file_digest(files[target]), writer or "")
        files[target].replace(target)


@contextmanager
def atomic_file(path: str | Path, writer: str | None = "") -> Iterator[IO[bytes]]:
    """Open a file that takes its name only when the block ends without an error.

    An earlier file is backed up unless it is the unchanged output of `writer`, which is by default
    the running tool. None replaces whatever is there, as suits scratch files and Kaldi's tables.
    """
    if os.path.exists(path) and not os.path.isfile(path):
        # A device or a named pipe must be written to, not replaced.
        with open(path, "wb") as stream:
            yield stream
        return
    with _scratch_file(target := Path(path).resolve()) as stream:
        yield stream
        stream.close()
        _publish(target.parent, {target: _partial(target)}, (), writer)


def write_lines(path: str | Path, lines: Iterable[object], writer: str | None = "") -> None:
    """Write UTF-8 lines with `atomic_file`."""
    with atomic_file(path, writer) as stream:
        stream.writelines(f"{line}\n".encode() for line in lines)


def write_together(
    contents: Mapping[Path, Iterable[object]], writer: str | None = "", stale: Sequence[Path] = ()
) -> None:
    """Write files of UTF-8 lines in one folder, and clear away the stale ones there.

    None takes its name until all are whole, and the first does so last.
    """
    with ExitStack() as stack:
        for path, lines in contents.items():
            with stack.enter_context(_scratch_file(path)) as stream:
                stream.writelines(f"{line}\n".encode() for line in lines)
        _publish(path.parent, {p: _partial(p) for p in reversed([*contents])}, stale, writer)


def check_folder(path: Path, markers: Sequence[str], writer: str) -> None:
    """Refuse to write in a folder that holds something else than such an output."""
    held = sorted(file.name for file in path.glob("[!.]*"))
    if held and not {*markers} & {*held} and writer not in Receipts(path).writers():
        raise PosteriaError(
            f"{path} holds {some(held)}, which would be lost among the new files. "
            "Name another folder."
        )


@contextmanager
def atomic_dir(
    path: Path, *markers: str, writer: str = "folder", outdates: Sequence[str] = ()
) -> Iterator[Path]:
    """Give an empty directory, whose files move into `path` when the block ends without an error.

    `markers` are the files that show such a folder to be whole. They go first and come back last.
    Files that match a pattern in `outdates` would be taken for part of the new output, so they go
    too. All others stay. An earlier model, or any output of somebody else's, is backed up whole,
    so that it can still be used, unless the new one is the same.
    """
    check_folder(path, markers, writer)
    with scratch_dir(path / "new" if path.exists() else path) as new:
        yield new
        made = (file.relative_to(new) for _, found in visible_files(new) for file in found)
        files = {path / name: new / name for name in sorted(made, key=lambda n: str(n) in markers)}
        # Through a link, the files of another folder would be replaced.
        folders = {
            *(f.name for f in new.glob("*/")),
            *(p.split("/")[0] for p in outdates if "/" in p),
        }
        back_up(path, sorted(filter(Path.is_symlink, map(path.joinpath, folders))))
        marks = list(filter(Path.exists, map(path.joinpath, markers)))
        matches = {file for pattern in outdates for file in path.glob(pattern) if not file.is_dir()}
        stale, receipts = [*marks, *sorted(matches.difference(files, marks))], Receipts(path)
        is_others = not all(receipts.is_own(f, writer) or _is_same(f, files.get(f)) for f in marks)
        old = list(filter(os.path.lexists, dict.fromkeys([*stale, *files])))
        is_model = bool(marks) and writer in MODEL_WRITERS
        if (is_others or is_model) and not all(_is_same(file, files.get(file)) for file in old):
            back_up(path, old, "the earlier model" if is_model else "the earlier files")
        _publish(path, files, stale, writer)


def copy_matching(source: Path, patterns: Iterable[str], target: Path) -> Path:
    """Copy those files of a folder that match, and nothing that merely lies among them."""
    for path in {path for pattern in patterns for path in source.glob(pattern)}:
        if path.is_file() and not path.name.startswith("."):
            (copy := target / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
    return target
