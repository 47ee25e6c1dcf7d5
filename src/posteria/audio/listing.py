"""Finding the audio in a user's folder, and accounting for every other file in it."""

import logging
import os
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from posteria.base.reading import visible_files
from posteria.base.receipts import BACKUP, RECEIPTS
from posteria.errors import some

log = logging.getLogger(__name__)

# From the best source to the worst, for a recording that is there in several forms.
AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".sph", ".aif", ".aiff", ".aifc", ".au", ".caf", ".w64", ".rf64"),
    *(".ogg", ".oga", ".opus", ".mp3", ".mp2", ".m4a", ".m4b", ".aac", ".wma", ".amr", ".awb"),
    *(".mka", ".weba", ".3ga", ".mp4", ".m4v", ".mov", ".webm", ".mkv", ".3gp", ".avi", ".wmv"),
    *(".mpg", ".mpeg", ".mts"),
)


class Listing:
    """Walks a folder from the root down, yielding each subfolder with its visible files."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._passed: dict[str, list[Path]] = {}

    def __iter__(self) -> Iterator[tuple[Path, list[Path]]]:
        return visible_files(self._root, self.pass_over)

    def pass_over(self, path: Path, reason: str) -> None:
        if path.name != RECEIPTS and not path.name.startswith(BACKUP):
            self._passed.setdefault(reason, []).append(path)

    def audio_among(self, paths: Iterable[Path], companions: Collection[str] = ()) -> list[Path]:
        """Return the audio files. The others are passed over, but for those with such suffixes."""
        found = []
        for path in paths:
            if path.suffix.lower() in AUDIO_SUFFIXES:
                found.append(path)
            elif path.suffix.lower() not in companions:
                self.pass_over(path, "without the suffix of audio that we read")
        return found

    def report(self) -> None:
        """Log how many files were passed over, and why."""
        reasons = [
            f"{len(paths)} {reason}: {some((os.path.relpath(p, self._root) for p in paths), 3)}"
            for reason, paths in self._passed.items()
        ]
        if total := sum(map(len, self._passed.values())):
            files = "1 file" if total == 1 else f"{total} files"
            log.warning("%s: passed over %s. %s", self._root, files, "; ".join(reasons))
