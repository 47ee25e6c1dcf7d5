"""Scoring a keyword search: average precision, and NIST's term-weighted value."""

import collections
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints

_BETA = 999.9  # what a false alarm in every second costs, beside missing everything


@dataclass(frozen=True)
class Ranking:
    """One query's hits, best first."""

    scores: Floats
    is_right: Ints
    said: int  # how often the query is said

    @classmethod
    def of(
        cls, hits: Iterable[tuple[Hashable, float]], counts: Mapping[Hashable, int]
    ) -> "Ranking":
        """Take each hit's annotation and score, and how often each annotation has the query.

        An annotation makes only that many hits right.
        """
        ranked, left = sorted(hits, key=lambda hit: -hit[1]), collections.Counter(counts)
        is_right = np.zeros(len(ranked), bool)
        for i, (place, _) in enumerate(ranked):
            is_right[i] = left[place] > 0
            left[place] -= 1
        return cls(np.array([score for _, score in ranked]), is_right, sum(counts.values()))

    @property
    def average_precision(self) -> float:
        """Hits with equal scores share the precision after the last of them."""
        ranks = np.searchsorted(-self.scores, -self.scores, "right")
        return float((self.is_right.cumsum()[ranks - 1] / ranks)[self.is_right].sum() / self.said)

    def counts(self, threshold: float) -> tuple[int, int]:
        """Return the right and the wrong hits with at least that score."""
        kept = self.is_right[self.scores >= threshold]
        return int(kept.sum()), int((~kept).sum())


def term_weighted_value(rankings: Sequence[Ranking], seconds: float, threshold: float) -> float:
    """Return that of queries which are all said, in audio of that length."""
    right, wrong = np.array([each.counts(threshold) for each in rankings]).T
    said = np.array([each.said for each in rankings])
    return float(np.mean(right / said - _BETA * wrong / (seconds - said)))
