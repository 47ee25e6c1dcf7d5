"""From a cost for each frame at which a match could end, to hits with scores."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled

LEAST_SCORE = 1e-4


def least_nearby(costs: Floats, reach: int) -> Floats:
    least = costs.copy()
    for step in range(1, reach + 1):
        np.minimum(least[step:], costs[:-step], out=least[step:])
        np.minimum(least[:-step], costs[step:], out=least[:-step])
    return least


class Matches(NamedTuple):
    """For each frame, the best match that ends with it."""

    costs: Floats
    lengths: Ints  # in frames

    @classmethod
    def best_of(cls, several: Sequence["Matches"]) -> "Matches":
        best, *others = several
        for other in others:
            best = cls(*map(np.where, [other.costs < best.costs] * 2, other, best))
        return best

    @classmethod
    def mean_of(cls, several: Sequence["Matches"], reach: int) -> "Matches":
        """Average the best example's cost and the mean of all, which may end so far apart."""
        if len(several) == 1:
            return several[0]
        mean = sum(least_nearby(each.costs, reach) for each in several) / len(several)
        best = cls.best_of(several)
        return cls((mean + best.costs) / 2, best.lengths)


@compiled()
def _apart(ends: Ints, lengths: Ints) -> Ints:
    """Return a mask of the matches that overlap none that is kept before them."""
    is_taken, is_kept = np.zeros(len(lengths), np.bool_), np.zeros(len(ends), np.bool_)
    for i in range(len(ends)):
        own = is_taken[ends[i] + 1 - lengths[ends[i]] : ends[i] + 1]
        if not own.any():
            own[:] = is_kept[i] = True
    return is_kept


def best_spans(matches: Matches, limit: float) -> tuple[Ints, Ints, Floats]:
    """Return the first frame, the end and the cost of the best matches that do not overlap."""
    ends = np.flatnonzero(matches.costs <= limit)[::-1]  # of equals, the latest wins
    ends = ends[matches.costs[ends].argsort(kind="stable")]
    ends = ends[_apart(ends, matches.lengths)]
    return ends + 1 - matches.lengths[ends], ends + 1, matches.costs[ends]


@dataclass(frozen=True)
class Calibration:
    """Turns costs into scores from 0 to 1, which mean the same for all queries.

    The numbers of each kind of query are a logistic regression on dev sets, as docs/search.md says.
    """

    offset: float  # the log odds that a match without any cost is right
    slope: float

    def scores(self, costs: Floats) -> Floats:
        return 1 / (1 + np.exp(self.slope * costs - self.offset))

    def cost_at(self, score: float) -> float:
        """Return the cost that has this score. Far below any hit, all frames would match."""
        score = min(max(score, LEAST_SCORE), 1 - LEAST_SCORE)
        return (self.offset - math.log(score / (1 - score))) / self.slope
