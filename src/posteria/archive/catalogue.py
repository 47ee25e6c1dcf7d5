"""The list of an index's recordings, which knows each by its content wherever it is moved."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from posteria.base.digests import file_digest, sampled_digest
from posteria.base.paths import relative


class Place(NamedTuple):
    """A file or folder, both as seen from the index and absolutely, since either may move."""

    relative: str
    absolute: str

    @classmethod
    def of(cls, path: str | Path, index: Path) -> "Place":
        return cls(relative(path, index), os.path.abspath(path))

    def candidates(self, index: Path) -> Iterator[str]:
        yield os.path.abspath(index / self.relative)
        yield self.absolute


class Catalogued(NamedTuple):
    """A recording. Parts know it by `digest`, which is that of the whole file."""

    relative: str
    absolute: str
    size: int
    modified: int  # in nanoseconds
    sampled: str
    digest: str

    @classmethod
    def of(cls, path: str, index: Path, earlier: "Catalogued | None") -> "Catalogued":
        """Describe a file. It is read only if its size or time differs from the earlier entry's."""
        status = os.stat(path)
        stamp = status.st_size, status.st_mtime_ns
        if earlier and stamp == (earlier.size, earlier.modified):
            return cls(*Place.of(path, index), *stamp, earlier.sampled, earlier.digest)
        return cls(*Place.of(path, index), *stamp, sampled_digest(path), file_digest(path))

    def _is_at(self, path: str) -> bool:
        status = os.stat(path)
        return status.st_size == self.size and (
            status.st_mtime_ns == self.modified or sampled_digest(path) == self.sampled
        )

    def located(self, index: Path) -> tuple[str, str]:
        """Return its path, and "present", "changed" or "missing"."""
        paths = list(filter(os.path.isfile, Place(*self[:2]).candidates(index)))
        if path := next(filter(self._is_at, paths), None):
            return path, "present"
        return (paths[0], "changed") if paths else (self.absolute, "missing")
