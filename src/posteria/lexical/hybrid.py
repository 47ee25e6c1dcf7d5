"""The deterministic lexical model: state i is the estimator's class i."""

from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import floored_log


@dataclass(frozen=True)
class Hybrid:
    """Scores states by scaled log-likelihoods, log P(i | x) - log P(i) (Rasipuram, 2013, eq. 7)."""

    counts: Floats  # training frames of each class
    prior_scale: float = 1.0  # factor on log P(i)
    lm_weight: float = 8.0  # lower for an estimator that was trained on sequences

    @property
    def dimension(self) -> int:
        return len(self.counts)

    @property
    def priors(self) -> Floats:
        """A class that never occurred gets 1: dividing by a tiny prior would make it win."""
        return np.where(self.counts > 0, self.counts / self.counts.sum(), 1)

    def scores(self, posteriors: Floats, states: Ints) -> Floats:
        log_priors = (self.prior_scale * np.log(self.priors[states])).astype(np.float32)
        return floored_log(posteriors[:, states]) - log_priors
