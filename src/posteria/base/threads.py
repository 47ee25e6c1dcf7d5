"""Running a function on many items in threads, each with one thread of BLAS."""

import functools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

T = TypeVar("T")
R = TypeVar("R")


@functools.cache
def warm_up_blas(threads: int) -> None:
    """Make one wide matrix product in each of OpenBLAS's work buffers.

    Until that has happened, narrow ones run at a third of the speed on some machines. It looks as
    if the kernel prefetches from pages of the buffer that have never been touched.
    """
    wide, together = np.ones((800, 800), np.float32), threading.Barrier(threads)

    def multiply(_: int) -> None:
        together.wait()  # only products that overlap in time take different buffers
        wide[: 32 if threads == 1 else 400] @ wide

    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        list(pool.map(multiply, range(threads)))


def map_each(function: Callable[[T], R], items: Sequence[T], threads: int) -> list[R]:
    """Apply a function to each item in threads of this process, and return the results in order."""
    warm_up_blas(threads)
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


def map_meanwhile(function: Callable[[T], R], items: Iterable[T], ahead: int = 1) -> Iterator[R]:
    """Apply a function to each item in another thread, while this one makes that many more."""
    due, pool = deque[Future[R]](), ThreadPoolExecutor(1)
    try:
        for item in items:
            due.append(pool.submit(function, item))
            while due and (len(due) > ahead or due[0].done()):
                yield due.popleft().result()
        yield from (each.result() for each in due)
    finally:
        pool.shutdown(cancel_futures=True)
