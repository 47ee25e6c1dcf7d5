"""Giving a hybrid or a KL-HMM other priors, so that the two can be compared on equal terms."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.errors import PosteriaError
from posteria.lexical.hybrid import Hybrid
from posteria.lexical.klhmm import KlHmm


@dataclass(frozen=True)
class OverPriors:
    """Scores by minus KL(y || z / p ** scale). For a y with one class, that is the hybrid."""

    model: KlHmm
    scale: float

    @property
    def lm_weight(self) -> float:
        return self.model.lm_weight

    @property
    def dimension(self) -> int:
        return self.model.dimension

    @cached_property
    def _offsets(self) -> Floats:
        return (self.scale * self.model.distributions @ np.log(self.model.priors)).astype(
            np.float32
        )

    def scores(self, posteriors: Floats, states: Ints) -> Floats:
        return self.model.scores(posteriors, states) - self._offsets[states]


def with_prior_scale(scorer: object, scale: float) -> Hybrid | OverPriors:
    """Return the same model, dividing posteriors by their priors to that power."""
    if isinstance(scorer, Hybrid):
        return dataclasses.replace(scorer, prior_scale=scale)
    if isinstance(model := getattr(scorer, "model", scorer), KlHmm) and model.score == "kl":
        return OverPriors(model, scale)
    raise PosteriaError("--prior-scale is for a hybrid, or a KL-HMM with the score kl. Name one.")
