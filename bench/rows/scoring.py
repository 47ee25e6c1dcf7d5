"""KL scores of 2,000 states, beside the bare matrix product that they need."""

import numpy as np
import scipy.special

from contest import Contest
from inputs import Inputs, sample
from posteria.base.arrays import Floats
from posteria.base.numerics import POSTERIOR_FLOOR, floored_log
from posteria.lexical.klhmm import KlHmm

_STATES = 2000


def klhmm(inputs: Inputs) -> Contest:
    utterances = inputs.posteriors("dev")
    y = np.maximum(sample(utterances, _STATES), POSTERIOR_FLOOR)
    model, states = KlHmm(y, "kl", y.mean(axis=0)), np.arange(_STATES)
    logs, transposed = list(map(floored_log, utterances)), y.T.copy()
    entropies = scipy.special.entr(y).sum(axis=1)

    def difference(_: str, ours: list[Floats], products: list[Floats]) -> float:
        return float(np.abs(np.array(ours) - (np.array(products) + entropies)).max())

    return Contest(
        lambda: [model.scores(z, states)[0].copy() for z in utterances],
        {"sgemm": lambda: [(log_z @ transposed)[0].copy() for log_z in logs]},
        difference,
        1e-3,
    )
