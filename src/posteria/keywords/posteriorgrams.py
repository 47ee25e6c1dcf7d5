"""Phone posteriors in the form that is searched: a byte for each likely phone of each frame."""

from typing import NamedTuple

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled

FRAME_SHIFT = 0.02
"""Seconds, whatever a system's own frames are. Those of its first pass may differ from them."""
STEPS = 16
"""The stored steps in a cost of one nat."""
CEILING = 9 * STEPS
"""The cost of any phone that is not stored for a frame."""
_MOST_PHONES = 12  # that are stored for a frame
_ACOUSTIC_CEILING, _LATTICE_FLOOR = 12, 1e-3
# Where the lattice has only silence, a phone is taken to be at a word's edge this often.
_EDGE_PRIOR, _EDGE_PRIOR_WEIGHT = 0.15, 0.02
_LOG_ODDS_STEPS = 16
_EDGE_FLOOR, _EDGE_WEIGHT = 0.003, 1.5


def acoustic_costs(scores: Floats) -> Floats:
    """Turn frames x phones of log-likelihoods into what each costs more than its frame's best."""
    return np.minimum(scores.max(axis=1, keepdims=True) - scores, _ACOUSTIC_CEILING)


class Posteriorgram(NamedTuple):
    costs: Ints  # frames x phones, as bytes. The best of each frame has 0
    edges: Ints  # frames x 2, as bytes: the log odds that its phone begins and ends a word

    @classmethod
    def of(
        cls, scores: Floats, posteriors: Floats, at_edges: Floats, spoken: Floats
    ) -> "Posteriorgram":
        """Take the geometric mean of the acoustic model's view and a lattice's.

        The lattice knows the language, and the scores have what it has pruned. `spoken` is each
        frame's posterior of not being silence, and `at_edges` its shares in a word's first and last
        phone.
        """
        costs = (acoustic_costs(scores) - np.log(posteriors + _LATTICE_FLOOR)) / 2
        steps = np.minimum(STEPS * (costs - costs.min(axis=1, keepdims=True)), CEILING).round()
        np.put_along_axis(steps, steps.argsort(axis=1)[:, _MOST_PHONES:], CEILING, axis=1)
        shares = (at_edges + _EDGE_PRIOR * _EDGE_PRIOR_WEIGHT) / (
            spoken[:, None] + _EDGE_PRIOR_WEIGHT
        )
        odds = (128 + _LOG_ODDS_STEPS * np.log(shares / (1 - shares))).round().clip(0, 255)
        return cls(steps.astype(np.uint8), odds.astype(np.uint8))


def _edge_costs(sign: int, weight: float) -> Ints:
    shares = 1 / (1 + np.exp(sign * (128 - np.arange(256)) / _LOG_ODDS_STEPS))
    return (-STEPS * weight * np.log(shares + _EDGE_FLOOR * (1 - shares))).round().astype(np.int32)


EITHER, AT_EDGE, INSIDE = range(3)
EDGE_COSTS = np.array([_edge_costs(1, 0), _edge_costs(1, _EDGE_WEIGHT), _edge_costs(-1, 1)])
"""By what a query wants on one side of a phone, and by a byte of `Posteriorgram.edges`."""


@compiled(boundscheck=True)
def _put(target: Ints, places: Ints, values: Ints) -> None:
    """Assign as NumPy would, but without holding the GIL."""
    for i in range(len(places)):
        target[places[i]] = values[i]


class Postings(NamedTuple):
    """The frames in which one phone is stored, and its costs there."""

    frames: Ints
    costs: Ints

    @classmethod
    def of(cls, column: Ints) -> "Postings":
        frames = np.flatnonzero(column < CEILING)
        return cls(frames.astype(np.uint32), column[frames])

    def in_all(self, frames: int) -> Ints:
        """Return the phone's cost in each of that many frames."""
        costs = np.full(frames, CEILING, np.uint8)
        _put(costs, self.frames, self.costs)
        return costs
