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

from posteria.base import events, versions
from posteria.base.digests import file_digest
from posteria.errors import some

RECEIPTS, BACKUP = ".posteria-receipts", ".backup"
ANYONE = "*"
"""As a writer: one of the tools and steps that build on each other's files in a work dir."""
EXPORT, ENROLL, TRAIN = MODEL_WRITERS = "export", "enroll", "train"
"""The writers of finished models, which ANYONE does not stand for."""

_LINE = re.compile(r"""(?m)^(\w+) (['"].*['"]) '([^']*)'$""")


class Receipts:
    """The receipts of one folder. A writer of "" is the running tool."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / RECEIPTS
        self._by_name: dict[str, set[tuple[str, str]]] = {}
        with suppress(OSError):
            versions.check_heading(text := self._path.read_text("ascii", "replace"), self._path)
            for digest, name, writer in _LINE.findall(text):
                self._by_name.setdefault(name, set()).add((digest, writer))

    def _name(self, path: Path) -> str:
        return ascii(path.relative_to(self._folder).as_posix())

    def writers(self, path: Path | None = None, digest: str = "") -> set[str]:
        """Return who has written in the folder, or that file, or that file with this digest."""
        found = [self._by_name.get(self._name(path), ())] if path else self._by_name.values()
        return {writer for own, writer in itertools.chain(*found) if digest in ("", own)}

    def is_own(self, path: Path, writer: str) -> bool:
        """Return whether a file, or all in a folder, is exactly as that writer left it."""
        if path.is_dir() and not path.is_symlink():
            own, files = Receipts(path), (f for f in path.rglob("*") if not f.is_dir())
            return all(own.is_own(file, writer) for file in files if file.name != RECEIPTS)
        found = self.writers(path, file_digest(path)) if path.is_file() else set()
        if writer == ANYONE:
            return bool(found) and found.isdisjoint(MODEL_WRITERS)
        return (writer or Path(sys.argv[0]).name) in found

    def add(self, path: Path, digest: str, writer: str) -> None:
        writer = writer.strip(ANYONE) or Path(sys.argv[0]).name
        if writer not in self.writers(path, digest):
            heading = "" if self._by_name else f"{versions.heading('receipts')}\n"
            self._by_name.setdefault(self._name(path), set()).add((digest, writer))
            # Appending needs no lock among jobs.
            with suppress(PermissionError), open(self._path, "a", newline="\n") as file:
                file.write(f"{heading}{digest} {self._name(path)} {writer!a}\n")


def backup_folder(root: Path, paths: Sequence[Path]) -> Path:
    """Return the first of .backup, .backup.2... that has room for these files below `root`."""
    folders = (root / (f"{BACKUP}.{n}" if n > 1 else BACKUP) for n in itertools.count(1))
    return next(
        folder
        for folder in folders
        if not folder.is_file()
        and not any(os.path.lexists(folder / path.relative_to(root)) for path in paths)
    )


def back_up(root: Path, paths: Sequence[Path], what: str = "") -> None:
    """Move files below `root` to a backup, and say so. `what` names them all together."""
    if paths:
        folder, names = backup_folder(root, paths), [path.relative_to(root) for path in paths]
        for path, name in zip(paths, names, strict=True):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            path.rename(folder / name)
        cause = "" if what else ", as it is not this command's own unchanged output"
        text = f"kept a backup of {what or some(names)} in {folder}{cause}"
        logging.getLogger(__name__).warning("%s", text, extra={"event": events.BACKUP})


def discard(paths: Iterable[Path], writer: str) -> None:
    """Delete those of these files that are the writer's own, and move the others to a backup."""
    for folder, files in itertools.groupby(filter(os.path.lexists, paths), lambda p: p.parent):
        receipts, found = Receipts(folder), list(files)
        back_up(folder, [path for path in found if not receipts.is_own(path, writer)])
        for path in filter(os.path.lexists, found):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
