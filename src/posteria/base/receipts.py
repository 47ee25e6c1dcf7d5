"""Telling our own unchanged outputs from files that somebody else made or corrected.

A folder that we write in gets a hidden list of receipts: for each file, the digest of what was
written, and by whom. Only a file that still matches a receipt is ever overwritten or deleted. Any
other is moved to a backup folder first. Losing a receipt therefore costs a backup, never a file.
"""

import itertools
import logging
import os
import re
import shutil
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from posteria.base import versions
from posteria.errors import some

log = logging.getLogger(__name__)

RECEIPTS, BACKUP = ".posteria-receipts", ".backup"
ANYONE = "*"
"""As a writer: one of the tools and steps that build on each other's files in a work dir."""
EXPORT, ENROLL, TRAIN = "export", "enroll", "train"
"""The writers of finished models, which ANYONE does not stand for."""
_LINE = re.compile(r"""(?m)^(\w+) (['"].*['"]) '([^']*)'$""")


def digest(path: Path) -> str:
    import hashlib  # not above, because table tools never need it

    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def _receipt(name: Path, content: str, writer: str) -> bytes:
    """Return a line of the list. For ANYONE it is the start of a line."""
    ending = "" if writer == ANYONE else f"{writer or Path(sys.argv[0]).name!a}\n"
    return f"{content} {str(name)!a} {ending}".encode()


def _listed(folder: Path) -> bytes:
    try:
        lines = (folder / RECEIPTS).read_bytes()
    except OSError:
        return b""
    versions.check_heading(lines[:80].decode(errors="replace"), folder / RECEIPTS)
    return lines


def record(root: Path, path: Path, content: str, writer: str = "") -> None:
    """Note in a folder that a file below it, with this digest, is that writer's.

    By default the writer is the running tool.
    """
    line = _receipt(path.relative_to(root), content, "" if writer == ANYONE else writer)
    if line not in (lines := _listed(root)):
        heading = b"" if lines else f"{versions.heading('receipts')}\n".encode()
        # Appending needs no lock among jobs.
        with suppress(PermissionError), open(root / RECEIPTS, "ab") as file:
            file.write(heading + line)


def is_own(root: Path, path: Path, writer: str = "") -> bool:
    """Return whether a folder's receipts show a file to be exactly as that writer left it."""
    if not (lines := _listed(root)) or not path.is_file():
        return False
    name, content = path.relative_to(root), digest(path)
    if writer == ANYONE and any(
        _receipt(name, content, w) in lines for w in (EXPORT, ENROLL, TRAIN)
    ):
        return False
    return _receipt(name, content, writer) in lines


def listed(folder: Path) -> dict[str, dict[str, list[str]]]:
    """Return the writers in a folder's receipts, by the name of each file and then its digest."""
    import ast

    found: dict[str, dict[str, list[str]]] = {}
    for content, name, writer in _LINE.findall(_listed(folder).decode(errors="replace")):
        with suppress(SyntaxError, ValueError):
            found.setdefault(ast.literal_eval(name), {}).setdefault(content, []).append(writer)
    return found


def has_written(folder: Path, writer: str) -> bool:
    """Return whether that writer has ever put a file in the folder."""
    return f" {writer!a}\n".encode() in _listed(folder)


def back_up(root: Path, paths: Sequence[Path], *, copy: bool = False) -> Path:
    """Move files below `root` to the first of .backup, .backup.2... that has room for them all."""
    names = [path.relative_to(root) for path in paths]
    folders = (root / (f"{BACKUP}.{n}" if n > 1 else BACKUP) for n in itertools.count(1))
    folder = next(
        folder
        for folder in folders
        if not folder.is_file() and not any(os.path.lexists(folder / name) for name in names)
    )
    for path, name in zip(paths, names, strict=True):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if copy:
            shutil.copy2(path, folder / name)
        else:
            path.rename(folder / name)
    return folder


def set_aside(root: Path, paths: Sequence[Path], is_model: bool = False) -> None:
    """Move files that may be a user's work to a backup, and say so."""
    if paths and is_model:
        log.warning("kept a backup of the earlier model in %s", back_up(root, paths))
    elif paths:
        log.warning(
            "kept a backup of %s in %s, since %s not this command's own unchanged output",
            some(path.relative_to(root) for path in paths),
            back_up(root, paths),
            "it was" if len(paths) == 1 else "they were",
        )


def discard(paths: Iterable[Path], writer: str = "") -> None:
    """Delete those of these files that are the writer's own, and move the others to a backup."""
    others: dict[Path, list[Path]] = {}
    for path in filter(os.path.lexists, paths):
        if is_own(path.parent, path, writer):
            path.unlink()
        else:
            others.setdefault(path.parent, []).append(path)
    for folder, files in others.items():
        set_aside(folder, files)


def discard_folder(path: Path) -> None:
    """Delete a folder that holds only our unchanged outputs, and move any other to a backup."""
    if not os.path.lexists(path):
        return
    files = (file for file in path.rglob("*") if not file.is_dir() and file.name != RECEIPTS)
    if path.is_dir() and not path.is_symlink() and all(is_own(path, f, ANYONE) for f in files):
        shutil.rmtree(path)
    else:
        set_aside(path.parent, [path])
