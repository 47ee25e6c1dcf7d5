"""Deltas, and mean and variance normalisation, as Kaldi defines them."""

import functools
from collections.abc import Iterable

import numpy as np

from posteria.base.arrays import Floats
from posteria.base.numerics import windows
from posteria.errors import PosteriaError
from posteria.hmm import FRAME_SHIFT

# Kaldi's floor is 1e-20. This one leaves a constant dimension at 0 despite rounding.
_VARIANCE_FLOOR = 1e-6
# From this much speech on, a speaker's own statistics stand alone.
_SECONDS_FOR_MEAN, _SECONDS_FOR_VARIANCE = 2, 10


@functools.cache
def _delta_filters(order: int, window: int) -> Floats:
    """Return one filter for each order of delta, so that edges repeat frames and not deltas."""
    slope = np.arange(-window, window + 1)
    slope = slope / (slope @ slope)
    filters, kernel = np.zeros((order + 1, 2 * order * window + 1), np.float32), np.ones(1)
    for i in range(order + 1):
        filters[i] = np.pad(kernel, (order - i) * window)
        kernel = np.convolve(kernel, slope)
    return filters


def add_deltas(features: Floats, order: int = 2, window: int = 2) -> Floats:
    """Append regression coefficients up to `order`, each over `window` frames either side."""
    filters, (frames, width) = _delta_filters(order, window), features.shape
    shifted = windows(features, order * window, order * window).swapaxes(0, 1).copy()
    filtered = (filters @ shifted.reshape(len(shifted), -1)).reshape(order + 1, frames, width)
    return np.hstack(list(filtered))


@functools.cache
def cosines(bins: int, count: int, is_htk: bool = False) -> Floats:
    """Return the first columns of the orthonormal cosine transform, as bins x cepstra.

    HTK scales the first like the others.
    """
    matrix = np.cos(np.pi / bins * np.outer(np.arange(bins) + 0.5, np.arange(count)))
    if not is_htk:
        matrix[:, 0] /= np.sqrt(2)
    return np.sqrt(2 / bins) * matrix


def cmvn_stats(features: Floats) -> Floats:
    """Return Kaldi's CMVN statistics: [[sums..., count], [sums of squares..., 0]].

    They add up over utterances.
    """
    sums = features.sum(axis=0, dtype=float), np.einsum("ij,ij->j", features, features, dtype=float)
    return np.column_stack([sums, [len(features), 0]])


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
    centred = np.subtract(features, mean, dtype=np.float32)
    if norm_vars:
        centred /= np.sqrt(np.maximum(mean_square - mean**2, _VARIANCE_FLOOR), dtype=np.float32)
    return centred


def typical_speaker(speakers: Iterable[Floats], dimension: int) -> Floats:
    """Return [the mean of all frames, the variance within speakers] from speakers' statistics."""
    stats = np.array([s for s in speakers if s.shape == (2, dimension + 1) and s[0, -1] >= 1])
    if len(stats) == 0 or not np.isfinite(stats).all():
        raise PosteriaError(
            f"these statistics hold NaN or do not fit {dimension} features. Compute them again."
        )
    sums, squares, counts = stats[:, 0, :-1], stats[:, 1, :-1], stats[:, 0, -1:]
    return np.array([sums.sum(axis=0), (squares - sums**2 / counts).sum(axis=0)]) / counts.sum()


def topped_up(
    stats: Floats,
    typical: Floats,
    *,
    first_is_level: bool,
    frame_shift: float = FRAME_SHIFT,
    all_are_levels: bool = False,
) -> Floats:
    """Fill up the statistics of a speaker with little speech from a typical speaker's.

    The mean of one word is mostly that word, and removing it would remove what is to be recognised.
    """
    enough = np.round(np.array([[_SECONDS_FOR_MEAN], [_SECONDS_FOR_VARIANCE]]) / frame_shift)
    if stats.shape != (2, typical.shape[1] + 1) or not 1 <= stats[0, -1] < enough[1, 0]:
        return stats
    count = stats[0, -1]
    own_mean, own_square = stats[:, :-1] / count
    own = np.array([own_mean, np.maximum(own_square - own_mean**2, 0)])
    shares = np.minimum(1, count / enough)
    mean, variance = shares * own + (1 - shares) * typical
    if first_is_level or all_are_levels:
        # No recording level is typical, and the mean level depends on the share of silence. In a
        # short clip the speech lies one deviation above the mean, and in running speech half of
        # one. So the former is put there, less and less as the speaker's own frames take over.
        height = (1 + shares[1, 0]) / 2
        level = own[0] + np.sqrt(own[1]) - height * np.sqrt(variance)
        if first_is_level:
            mean[0] = level[0]
        else:
            mean += (level - mean).mean()
    return np.array([[*mean, 1], [*(variance + mean**2), 0]])
