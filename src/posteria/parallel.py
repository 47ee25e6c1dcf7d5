"""Work on many utterances within one process: threads, and a cache of bounded size."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, Protocol, TypeVar

from threadpoolctl import threadpool_limits


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


T = TypeVar("T")
R = TypeVar("R")
V = TypeVar("V", bound=Sized)


def map_shards(function: Callable[[Sequence[T]], R], items: Sequence[T], threads: int) -> list[R]:
    """Deal the items into one shard per thread, and give each shard's result, in a fixed order."""
    shards = [items[i::threads] for i in range(min(threads, len(items)))]
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, shards))


class Cache(Generic[V]):
    """Keeps a function's results until they fill `max_bytes`, and computes the others each time."""

    def __init__(self, function: Callable[[str], V], max_bytes: int) -> None:
        self._function, self._room = function, max_bytes
        self._kept: dict[str, V] = {}
        self._lock = threading.Lock()

    def __call__(self, key: str) -> V:
        if (value := self._kept.get(key)) is None:
            value = self._function(key)
            with self._lock:
                if value.nbytes <= self._room:
                    self._kept[key] = value
                    self._room -= value.nbytes
        return value
