"""The KL-HMM (Rasipuram and Magimai-Doss, 2013).

Each state holds a distribution y over the estimator's classes, and each frame is one, z.
A state's score for a frame is minus one of

    kl   KL(y || z) = sum_d y_d log(y_d / z_d)     equation 1
    rkl  KL(z || y) = sum_d z_d log(z_d / y_d)     equation 2
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from posteria.arrays import Floats, Ints
from posteria.numerics import POSTERIOR_FLOOR, floored_log, softmax, sums_by_label, with_counts

SCORES = ("kl", "rkl")


@dataclass(frozen=True)
class KlHmm:
    distributions: Floats  # states x classes
    score: str

    @classmethod
    def uniform(cls, num_states: int, num_classes: int, score: str) -> "KlHmm":
        return cls(np.full((num_states, num_classes), 1 / num_classes, np.float32), score)

    @property
    def lm_weight(self) -> float:
        return 8.0 if self.score == "kl" else 4.0

    @property
    def dimension(self) -> int:
        return self.distributions.shape[1]

    @cached_property
    def _logs(self) -> Floats:
        return floored_log(self.distributions)

    def scores(self, posteriors: Floats, states: Ints) -> Floats:
        y, log_y = self.distributions[states], self._logs[states]
        z, log_z = posteriors, floored_log(posteriors)
        if self.score == "kl":
            return log_z @ y.T - (y * log_y).sum(axis=1)
        return z @ log_y.T - (z * log_z).sum(axis=1, keepdims=True)

    def new_statistics(self) -> Floats:
        """states x (frames, then sums of log z for kl or of z for rkl)."""
        return np.zeros((len(self.distributions), 1 + self.dimension))

    def accumulate(self, statistics: Floats, posteriors: Floats, states: Ints) -> None:
        values = floored_log(posteriors) if self.score == "kl" else posteriors
        seen, sums = sums_by_label(with_counts(values), states)
        statistics[seen] += sums

    def updated(self, statistics: Floats) -> "KlHmm":
        """The M-step. A state that has no frames keeps its distribution.

        With a multiplier for sum(y) = 1, the summed kl is least at the normalised geometric mean
        of the frames, and the summed rkl at their arithmetic mean.
        """
        seen = statistics[:, 0] > 0
        means = statistics[seen, 1:] / statistics[seen, :1]
        best = np.maximum(softmax(means) if self.score == "kl" else means, POSTERIOR_FLOOR)
        distributions = self.distributions.copy()
        distributions[seen] = best / best.sum(axis=1, keepdims=True)
        return dataclasses.replace(self, distributions=distributions)
