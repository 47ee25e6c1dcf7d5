"""Probabilistic lexical models (Rasipuram and Magimai-Doss, 2013).

Each state holds a distribution y over the estimator's classes, and each frame is one, z.
With p the classes' priors, a state's score for a frame is minus one of

    kl    KL(y || z) = sum_d y_d log(y_d / z_d)     equation 1
    rkl   KL(z || y) = sum_d z_d log(z_d / y_d)     equation 2
    skl   the mean of those two                     equation 3
    sp    -log sum_d y_d z_d                        equation 11, the scalar product
    tied  -log sum_d y_d z_d / p_d                  equation 10, tied posteriors
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import POSTERIOR_FLOOR, floored_log, softmax, sums_by_label, with_counts
from posteria.lexical.distances import Logs, closeness

# Each score with its rough scale, as an LM weight.
SCORES = {"kl": 8.0, "rkl": 4.0, "skl": 5.66, "sp": 4.0, "tied": 4.0}
_NEWTON_STEPS = 12


def _symmetric_centroids(means: Floats, mean_logs: Floats) -> Floats:
    """Return for each row the y that minimises the summed skl.

    With a and g the frames' arithmetic and geometric means, a zero derivative gives
    log(y / g) - a / y + c = 0, so y = a / omega(log(a / g) + c), where omega is Wright's function.
    Newton's method finds the multiplier c at which y sums to 1.
    """
    from scipy.special import wrightomega

    means = np.maximum(means, POSTERIOR_FLOOR)
    log_ratios, c = np.log(means) - mean_logs, np.zeros((len(means), 1))
    for _ in range(_NEWTON_STEPS):
        omega = wrightomega(log_ratios + c)
        y = means / omega
        total = y.sum(axis=1, keepdims=True)
        if np.abs(total - 1).max(initial=0) < 1e-7:
            break
        c += np.log(total) * total / (y / (1 + omega)).sum(axis=1, keepdims=True)
    return y


@dataclass(frozen=True)
class KlHmm:
    distributions: Floats  # states x classes
    score: str
    priors: Floats  # by class
    scale: float = 1.0  # on its LM weight, for an estimator that gives fewer frames

    @classmethod
    def uniform(cls, num_states: int, priors: Floats, score: str) -> "KlHmm":
        flat = np.full((num_states, len(priors)), 1 / len(priors), np.float32)
        return cls(flat, score, np.maximum(priors, POSTERIOR_FLOOR).astype(np.float32))

    @property
    def lm_weight(self) -> float:
        return self.scale * SCORES[self.score]

    @property
    def dimension(self) -> int:
        return self.distributions.shape[1]

    @cached_property
    def _logs(self) -> Logs:
        return Logs.taken(self.distributions)

    def _evidence(self, posteriors: Floats) -> Floats:
        """Return what y multiplies in the two scalar products."""
        floored = np.maximum(posteriors, POSTERIOR_FLOOR)
        return floored / self.priors if self.score == "tied" else floored

    def scores(self, posteriors: Floats, states: Ints) -> Floats:
        everything = np.array_equal(states, np.arange(len(self.distributions)))
        rows = slice(None) if everything else states  # a slice copies nothing
        if self.score in ("sp", "tied"):
            return closeness(self._evidence(posteriors), self.distributions[rows], "sp")
        return closeness(posteriors, self.distributions[rows], self.score, self._logs.of(rows))

    def new_statistics(self) -> Floats:
        """Return zeros for each state's frames and the sums that `accumulate` takes from them."""
        return np.zeros((len(self.distributions), 1 + self.dimension * (1 + (self.score == "skl"))))

    def accumulate(self, statistics: Floats, posteriors: Floats, states: Ints) -> None:
        if self.score in ("sp", "tied"):
            # y is a set of mixture weights, so each class takes its share of the frame.
            shares = self.distributions[states] * self._evidence(posteriors)
            values = [shares / shares.sum(axis=1, keepdims=True)]
        else:
            values = [] if self.score == "kl" else [posteriors]
            values += [] if self.score == "rkl" else [floored_log(posteriors)]
        seen, sums = sums_by_label(with_counts(*values), states)
        statistics[seen] += sums

    def updated(self, statistics: Floats) -> "KlHmm":
        """Return the model after an M-step. A state that has no frames keeps its distribution.

        With a multiplier for sum(y) = 1, the summed kl is least at the normalised geometric mean
        of the frames, and the summed rkl at their arithmetic mean. For sp and tied, the mean of
        the shares is one step of EM.
        """
        seen = statistics[:, 0] > 0
        best = statistics[seen, 1:] / statistics[seen, :1]
        if self.score == "kl":
            best = softmax(best)
        elif self.score == "skl":
            best = _symmetric_centroids(*np.split(best, 2, axis=1))
        best = np.maximum(best, POSTERIOR_FLOOR)
        distributions = self.distributions.copy()
        distributions[seen] = best / best.sum(axis=1, keepdims=True)
        return dataclasses.replace(self, distributions=distributions)
