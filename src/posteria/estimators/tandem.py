"""Tandem features: log posteriors, decorrelated and whitened so that a GMM can model them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats
from posteria.base.numerics import floored_log, with_counts


@dataclass(frozen=True)
class Tandem:
    mean: Floats
    projection: Floats  # classes x features

    @classmethod
    def fit(cls, utterances: Iterable[Floats], dimension: int) -> "Tandem":
        """Keep the principal components of these posteriors' logarithms."""
        augmented = (with_counts(floored_log(z)).astype(float) for z in utterances)
        moments = np.asarray(sum(rows.T @ rows for rows in augmented))
        moments /= moments[0, 0]
        mean = moments[0, 1:]
        variances, directions = np.linalg.eigh(moments[1:, 1:] - np.outer(mean, mean))
        kept = np.argsort(-variances)[:dimension]
        projection = directions[:, kept] / np.sqrt(np.maximum(variances[kept], 1e-6))
        return cls(mean.astype(np.float32), projection.astype(np.float32))

    def outputs(self, posteriors: Floats) -> Floats:
        return (floored_log(posteriors) - self.mean) @ self.projection
