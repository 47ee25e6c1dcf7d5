"""Matching an example against an encoder's frames by subsequence dynamic time warping.

The archive keeps one bit of each unit: whether it is above the speaker's mean.
"""

import math

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled
from posteria.base.numerics import normalised
from posteria.keywords.spans import Calibration, Matches

FRAME_SHIFT = 0.04
CALIBRATION = Calibration(16.05, 25.6)
_WARPING = 0.02  # the cost of a step that does not move on by one frame in both
_NO_MATCH = 10  # the cost where an example does not fit in
_BLOCK = 2048  # frames that are unpacked at a time


def signs(centred: Floats) -> Ints:
    return np.packbits(centred > 0, axis=1)


def distances(example: Floats, packed: Ints) -> Floats:
    """Return one minus the cosine, as the example's frames x those of the archive."""
    units = example.shape[1]
    scaled = normalised(example, "l2") / np.float32(math.sqrt(units))
    products = np.empty((len(example), len(packed)), np.float32)
    for first in range(0, len(packed), _BLOCK):
        bits = np.unpackbits(packed[first : first + _BLOCK], axis=1, count=units)
        products[:, first : first + _BLOCK] = scaled @ bits.T.astype(np.float32)
    products *= -2
    products += 1 + scaled.sum(axis=1, keepdims=True)
    return products


@compiled()
def _warp(local: Floats, costs: Floats, lengths: Ints) -> None:
    """Fill in the least sum of a path through all rows that ends in each column, and its columns.

    A step takes one row and one or two columns, or two rows and one column. Each row counts once.
    """
    count = local.shape[1]
    sums, spans = np.full((3, count), np.inf, np.float32), np.zeros((3, count), np.int32)
    sums[0], spans[0], sums[2] = local[0], 1, 0
    for j in range(1, len(local)):
        now, one, two = j % 3, (j - 1) % 3, (j - 2) % 3
        sums[now, 0], spans[now, 0] = np.inf, 1
        for t in range(1, count):
            best, span = sums[one, t - 1] + local[j, t], spans[one, t - 1] + 1
            quick = sums[two, t - 1] + local[j - 1, t] + local[j, t] + np.float32(_WARPING)
            if quick < best:
                best, span = quick, spans[two, t - 1] + 1
            if t > 1:
                both = np.float32(0.5) * (local[j, t - 1] + local[j, t]) + np.float32(_WARPING)
                if sums[one, t - 2] + both < best:
                    best, span = sums[one, t - 2] + both, spans[one, t - 2] + 2
            sums[now, t], spans[now, t] = best, span
    costs[:], lengths[:] = sums[(len(local) - 1) % 3], spans[(len(local) - 1) % 3]


def warped(local: Floats) -> Matches:
    """Return the best match that ends in each column of the distances, by its mean distance."""
    costs, lengths = np.empty(local.shape[1], np.float32), np.empty(local.shape[1], np.int32)
    _warp(local, costs, lengths)
    return Matches(np.minimum(costs / len(local), _NO_MATCH), lengths)


def matches(example: Floats, packed: Ints, breaks: Ints) -> Matches:
    """Search the frames between each break and the next."""
    stretches = (warped(distances(example, own)) for own in np.split(packed, breaks[1:-1]))
    return Matches(*map(np.concatenate, zip(*stretches, strict=True)))
