"""Tying criteria: what to add up over a state's frames, and the cost of pooling those frames."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats
from posteria.base.numerics import floored_log, with_counts

# A share of the variance of all frames.
_VARIANCE_FLOOR = 0.01


@dataclass(frozen=True)
class Criterion:
    statistics: Callable[[Floats], Floats]
    """frames x dimensions to frames x statistics. The first statistic is 1."""

    cost_per_frame: Callable[[Floats, Floats], Floats]
    """From the means of the other statistics along the last axis, and their means overall."""

    def cost(self, sums: Floats, overall: Floats) -> Floats:
        """Return the cost in nats of sums of statistics along the last axis.

        `overall` sums all frames.
        """
        return sums[..., 0] * self.cost_per_frame(_means(sums), _means(overall))


def _means(sums: Floats) -> Floats:
    return sums[..., 1:] / np.maximum(sums[..., :1], 1e-9)


def _kl_cost(mean_logs: Floats, overall: Floats) -> Floats:
    # With g the geometric mean of the frames z, the least mean KL(y || z) is -log sum(g), at
    # y = g / sum(g) (Grósz et al., 2017, equation 5, where y must be read as g).
    return -np.log(np.exp(mean_logs).sum(axis=-1))


def _entropy_cost(means: Floats, overall: Floats) -> Floats:
    # The mean KL(z || y) is least at the arithmetic mean y, where it is the entropy of y less
    # that of the frames, which no split changes (Grósz et al., 2017, section 3.4).
    return -(means * np.log(np.maximum(means, 1e-30))).sum(axis=-1)


def _variances(moments: Floats) -> Floats:
    means, squares = np.split(moments, 2, axis=-1)
    return squares - means**2


def _gaussian_cost(moments: Floats, overall: Floats) -> Floats:
    # Minus the log-likelihood under one diagonal Gaussian, less a constant (Grósz et al., 2017,
    # equation 1). Without the floor, a dimension that is constant in a state would gain endlessly.
    floor = np.maximum(_VARIANCE_FLOOR * _variances(overall), 1e-20)
    return np.log(np.maximum(_variances(moments), floor)).sum(axis=-1) / 2


CRITERIA = {
    "kl": Criterion(lambda posteriors: with_counts(floored_log(posteriors)), _kl_cost),
    "entropy": Criterion(with_counts, _entropy_cost),
    "gaussian": Criterion(lambda values: with_counts(values, values**2), _gaussian_cost),
}
