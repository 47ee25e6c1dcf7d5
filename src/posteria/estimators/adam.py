"""Adam with decoupled weight decay, and its learning-rate schedule."""

import math

import numpy as np
from numba import njit

from posteria.arrays import Floats

_BETA1, _BETA2 = 0.9, 0.999
_WARM_UP_SHARE = 0.04


def rate_factor(done: float) -> float:
    """At this share of training: a short linear rise to 1, then a straight fall to 0."""
    return min(done / _WARM_UP_SHARE, (1 - done) / (1 - _WARM_UP_SHARE))


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _step(
    parameters: Floats,
    gradients: Floats,
    means: Floats,
    squares: Floats,
    start: int,
    stop: int,
    size: float,
    keep: float,
) -> None:
    # Views, so that the compiler sees indices from zero and vectorises the loops.
    p, g, m, v = (
        parameters[start:stop],
        gradients[0, start:stop],
        means[start:stop],
        squares[start:stop],
    )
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


class Adam:
    """Updates `parameters` in place from the sum of the rows of `gradients`, one for each shard."""

    def __init__(self, parameters: Floats, num_shards: int, weight_decay: float) -> None:
        self.gradients = np.zeros((num_shards, len(parameters)), np.float32)
        self._parameters, self._weight_decay = parameters, weight_decay
        self._means, self._squares = np.zeros_like(parameters), np.zeros_like(parameters)

    def update(self, shard: int, step: int, rate: float) -> None:
        """Update one shard's part of the parameters. Steps count from 1."""
        start, stop = (i * len(self._parameters) // len(self.gradients) for i in (shard, shard + 1))
        size = rate * math.sqrt(1 - _BETA2**step) / (1 - _BETA1**step)
        keep = 1 - rate * self._weight_decay
        _step(self._parameters, self.gradients, self._means, self._squares, start, stop, size, keep)
