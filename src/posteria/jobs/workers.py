"""Work on many utterances: in threads, or in a cluster's jobs."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from posteria.base.threads import map_each

T = TypeVar("T")
R = TypeVar("R")

_cluster: Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]] | None = None


def spread_over(cmd: str, folder: Path) -> None:
    """From now on `map_shards` and `map_spread` use that job runner. Empty means threads."""
    global _cluster
    if cmd:
        from posteria.jobs.remote import Cluster

        _cluster = Cluster(cmd, folder)


def _deal(items: Sequence[T], hands: int) -> list[Sequence[T]]:
    return [items[i::hands] for i in range(min(hands, len(items)))]


def map_shards(
    function: Callable[[Sequence[T]], R], items: Sequence[T], workers: int
) -> Iterator[R]:
    """Deal the items into one shard per worker, and give each shard's result, in a fixed order.

    The function may run in another process, so all that it finds must be in its result. Those of
    jobs are read one at a time, since a hundred may not fit in memory together.
    """
    shards = _deal(items, workers)
    return _cluster(function, shards) if _cluster else iter(map_each(function, shards, workers))


def map_spread(function: Callable[[T], R], items: Sequence[T], workers: int) -> list[R]:
    """Each item's result, in order. As with `map_shards`, it may run elsewhere."""
    if not _cluster:
        return map_each(function, items, workers)
    shards = list(map_shards(lambda shard: list(map(function, shard)), items, workers))
    return [shards[i % workers][i // workers] for i in range(len(items))]
