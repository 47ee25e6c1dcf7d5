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

    def scores(self, posteriors: Floats, states: Ints) -> Floats:
        # A class that never occurred gets the prior 1: dividing by a tiny one would make it win.
        priors = np.where(self.counts > 0, self.counts / self.counts.sum(), 1)
        log_priors = (self.prior_scale * np.log(priors[states])).astype(np.float32)
        return floored_log(posteriors[:, states]) - log_priors
