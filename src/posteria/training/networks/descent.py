"""Gradient descent over threads: Adam with decoupled weight decay, on a linear schedule."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Self, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from posteria.base.arrays import Floats
from posteria.base.compiled import compiled
from posteria.base.progress import Progress
from posteria.base.threads import warm_up_blas
from posteria.errors import PosteriaError

T = TypeVar("T")

_BETA1, _BETA2 = 0.9, 0.999
_WARM_UP_SHARE = 0.04


def rate_factor(done: float) -> float:
    """Return the learning rate's factor at this share of training: a short rise, then a fall."""
    return max(0.0, min(done / _WARM_UP_SHARE, (1 - done) / (1 - _WARM_UP_SHARE)))


@compiled(fastmath=True, error_model="numpy")
def _adam(
    parameters: Floats,
    gradients: Floats,
    moments: Floats,
    start: int,
    stop: int,
    size: float,
    keep: float,
) -> None:
    # Views, so that the compiler sees indices from zero and vectorises the loops.
    p, g = parameters[start:stop], gradients[0, start:stop]
    m, v = moments[0, start:stop], moments[1, start:stop]
    for shard in range(1, len(gradients)):
        other = gradients[shard, start:stop]
        for i in range(len(p)):
            g[i] += other[i]
    for i in range(len(p)):
        # The tiny terms keep the moments of a dead unit from turning denormal, which is slow.
        m[i] += np.float32(1 - _BETA1) * (g[i] - m[i]) + np.float32(1e-25)
        v[i] += np.float32(1 - _BETA2) * (g[i] * g[i] - v[i]) + np.float32(1e-25)
        p[i] = np.float32(keep) * p[i] - np.float32(size) * m[i] / (
            np.sqrt(v[i]) + np.float32(1e-8)
        )


class Descent:
    """An optimiser that updates `parameters` in place, on a schedule that lasts `total_frames`."""

    def __init__(
        self,
        parameters: Floats,
        total_frames: float,
        peak_rate: float,
        weight_decay: float,
        threads: int,
        title: str = "MLP",
    ) -> None:
        self._title = title
        self._parameters, self._total = parameters, total_frames
        self._peak_rate, self._weight_decay, self._threads = peak_rate, weight_decay, threads
        self._gradients = np.zeros((threads, len(parameters)), np.float32)
        _, self._moments, self._counts = self.first_state(parameters)

    @staticmethod
    def first_state(parameters: Floats) -> list[Floats]:
        """Return the parameters, their two moments, and the numbers of steps and frames so far."""
        return [parameters, np.zeros((2, len(parameters)), np.float32), np.zeros(2)]

    @property
    def state(self) -> list[Floats]:
        """The arrays that a step changes, which a checkpoint must save."""
        return [self._parameters, self._moments, self._counts]

    def __enter__(self) -> Self:
        warm_up_blas(self._threads)
        self._stack = ExitStack()
        self._stack.enter_context(threadpool_limits(1))
        self._pool = self._stack.enter_context(ThreadPoolExecutor(self._threads))
        self._progress = self._stack.enter_context(Progress(self._title, self._total))
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def _on_all_shards(self, task: Callable[[int], T]) -> list[T]:
        others = [self._pool.submit(task, shard) for shard in range(1, self._threads)]
        return [task(0), *(future.result() for future in others)]

    def step(self, shard_gradient: Callable[[int, Floats], float], num_frames: int) -> float:
        """Make one update, and return its loss.

        Each thread calls shard_gradient(shard, gradient to fill), which returns its part.
        """
        loss = sum(self._on_all_shards(lambda shard: shard_gradient(shard, self._gradients[shard])))
        if math.isnan(loss):
            raise PosteriaError("training has diverged. Lower --learning-rate.")
        self._counts += 1, num_frames
        steps, frames = map(int, self._counts)
        rate = self._peak_rate * rate_factor((frames - num_frames / 2) / self._total)
        size = rate * math.sqrt(1 - _BETA2**steps) / (1 - _BETA1**steps)

        def update(shard: int) -> None:
            start, stop = (i * len(self._parameters) // self._threads for i in (shard, shard + 1))
            keep = 1 - rate * self._weight_decay
            _adam(self._parameters, self._gradients, self._moments, start, stop, size, keep)

        self._on_all_shards(update)
        self._progress.show(frames)
        return loss
