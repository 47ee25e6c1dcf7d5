"""Keeping each utterance's results from one pass to the next."""

import pickle
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Generic, Protocol, TypeVar


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


V = TypeVar("V", bound=Sized)


def _disk_room(folder: Path) -> int:
    """Return the bytes that a cache may take on a disk, most of which is left for results.

    And a file is quicker than computing again only while the system can keep it in idle memory.
    """
    import psutil

    return min(shutil.disk_usage(folder).free // 4, psutil.virtual_memory().total // 2)


class _Overflow:
    """Stores values in a file that has no name, and so goes with the process however that ends."""

    def __init__(self, near: Path) -> None:
        self._places: dict[str, tuple[int, int]] = {}  # (size, offset)
        self._end = self._room = 0
        self._lock = threading.Lock()
        with suppress(OSError):
            folder = next(path for path in near.absolute().parents if path.is_dir())
            self._file: IO[bytes] = tempfile.TemporaryFile(buffering=0, dir=folder)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._room = _disk_room(folder)

    def get(self, key: str) -> Any:
        if key not in self._places:
            return None
        size, offset = self._places[key]
        with self._lock:
            self._file.seek(offset)
            content = self._file.read(size)
        return pickle.loads(content)

    def offer(self, key: str, value: Sized) -> None:
        """Store a value if there is room. A disk that fills up costs time, and is no error."""
        if self._end + value.nbytes > self._room:
            return
        content = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        with self._lock, suppress(OSError):
            offset, self._end = self._file.seek(self._end), self._end + len(content)
            if self._file.write(content) == len(content):
                self._places[key] = len(content), offset


class Cache(Generic[V]):
    """Keeps a function's results until they fill `max_bytes`, and computes the others each time.

    With `overflow_near`, as many of the others as it sensibly can go to the disk of that path.
    """

    def __init__(
        self, function: Callable[[str], V], max_bytes: int, overflow_near: Path | None = None
    ) -> None:
        self._function, self._room = function, max_bytes
        self._kept: dict[str, V] = {}
        self._overflow = _Overflow(overflow_near) if overflow_near else None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        """Send the cache to a job empty and without its disk, since a job makes only one pass."""
        return Cache, (self._function, self._room + sum(v.nbytes for v in self._kept.values()))

    def __call__(self, key: str) -> V:
        value = self._kept.get(key)
        if value is None and self._overflow:
            value = self._overflow.get(key)
        if value is None:
            self._keep(key, value := self._function(key))
        return value

    def _keep(self, key: str, value: V) -> None:
        with self._lock:
            if value.nbytes <= self._room:
                self._kept[key] = value
                self._room -= value.nbytes
                return
        if self._overflow:
            self._overflow.offer(key, value)
