"""Deltas, splicing, and mean and variance normalisation, as Kaldi defines them."""

from collections.abc import Iterable

import numpy as np

from posteria.arrays import Floats
from posteria.errors import PosteriaError

# Kaldi's floor is 1e-20. This one leaves a constant dimension at 0 despite rounding.
_VARIANCE_FLOOR = 1e-6


def _windows(features: Floats, left: int, right: int) -> Floats:
    """frames x (left + 1 + right) x dimensions. The first and last frames repeat."""
    rows = np.arange(len(features))[:, None] + np.arange(-left, right + 1)
    return features[rows.clip(0, max(0, len(features) - 1))]


def splice(features: Floats, left: int, right: int) -> Floats:
    """Put each frame's neighbours beside it, earliest first."""
    width = (left + 1 + right) * features.shape[1]
    return _windows(features, left, right).reshape(len(features), width)


def add_deltas(features: Floats, order: int = 2, window: int = 2) -> Floats:
    """Append regression coefficients up to `order`, each over `window` frames either side."""
    slope = np.arange(-window, window + 1)
    slope = slope / (slope @ slope)
    # Each order is one filter on the features, so edges repeat frames and not their deltas.
    filters, kernel = np.zeros((order + 1, 2 * order * window + 1), np.float32), np.ones(1)
    for i in range(order + 1):
        filters[i] = np.pad(kernel, (order - i) * window)
        kernel = np.convolve(kernel, slope)
    filtered = filters @ _windows(features, order * window, order * window)
    return filtered.reshape(len(features), (order + 1) * features.shape[1])


def cmvn_stats(features: Floats) -> Floats:
    """Kaldi's layout: [[sums..., count], [sums of squares..., 0]]. They add up over utterances."""
    values = features.astype(np.float64)
    return np.array([[*values.sum(axis=0), len(values)], [*(values**2).sum(axis=0), 0]])


def summed_cmvn_stats(utterances: Iterable[Floats]) -> Floats:
    nonempty = (features for features in utterances if len(features))
    total = cmvn_stats(next(nonempty, np.zeros((0, 0))))
    for features in nonempty:
        _check_stats(total, features)
        total += cmvn_stats(features)
    return total


def _check_stats(stats: Floats, features: Floats) -> None:
    if stats.shape != (2, features.shape[1] + 1) or not stats[0, -1] >= 1:
        raise PosteriaError(
            f"CMVN statistics of size {stats.shape[0]} x {stats.shape[1]} are empty or do not fit "
            f"{features.shape[1]} features. Compute them again, from features of one kind."
        )


def apply_cmvn(features: Floats, stats: Floats, norm_vars: bool) -> Floats:
    if len(features) == 0:
        return features
    _check_stats(stats, features)
    mean, mean_square = stats[:, :-1] / stats[0, -1]
    centred = features - mean
    if norm_vars:
        centred /= np.sqrt(np.maximum(mean_square - mean**2, _VARIANCE_FLOOR))
    return centred.astype(np.float32)
