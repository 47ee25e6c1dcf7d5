"""Tying criteria: what to add up over a state's frames, and the cost of pooling those frames."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from posteria.arrays import Floats
from posteria.numerics import floored_log, with_counts


@dataclass(frozen=True)
class Criterion:
    statistics: Callable[[Floats], Floats]
    """frames x dimensions to frames x statistics. The first statistic is 1."""

    cost_per_frame: Callable[[Floats], Floats]
    """From the means of the other statistics, along the last axis."""

    def cost(self, sums: Floats) -> Floats:
        """In nats, for sums of statistics along the last axis. No frames cost nothing."""
        counts = sums[..., 0]
        return counts * self.cost_per_frame(sums[..., 1:] / np.maximum(counts, 1e-9)[..., None])


def _kl_cost(mean_logs: Floats) -> Floats:
    # With g the geometric mean of the frames z, the least mean KL(y || z) is -log sum(g), at
    # y = g / sum(g) (Grósz et al., 2017, equation 5, where y must be read as g).
    return -np.log(np.exp(mean_logs).sum(axis=-1))


def _entropy_cost(means: Floats) -> Floats:
    # The mean KL(z || y) is least at the arithmetic mean y, where it is the entropy of y less
    # that of the frames, which no split changes (Grósz et al., 2017, section 3.4).
    return -(means * np.log(np.maximum(means, 1e-30))).sum(axis=-1)


CRITERIA = {
    "kl": Criterion(lambda posteriors: with_counts(floored_log(posteriors)), _kl_cost),
    "entropy": Criterion(with_counts, _entropy_cost),
}
