"""Tandem features: log posteriors, decorrelated and whitened so that a GMM can model them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats
from posteria.base.numerics import floored_log, with_counts


def _logs(posteriors: Floats, softening: float) -> Floats:
    return np.log(np.sqrt(posteriors) + softening) if softening else floored_log(posteriors)


@dataclass(frozen=True)
class Tandem:
    mean: Floats
    projection: Floats  # classes x features
    softening: float = 0.0  # added to the posteriors' roots, so that unlikely classes are alike

    @classmethod
    def fit(
        cls, utterances: Iterable[Floats], dimension: int, softening: float = 0, power: float = 1
    ) -> "Tandem":
        """Keep the principal components of these posteriors' logarithms.

        Each is divided by that power of its deviation.
        """
        augmented = (with_counts(_logs(z, softening)).astype(float) for z in utterances)
        moments = np.asarray(sum(rows.T @ rows for rows in augmented))
        moments /= moments[0, 0]
        mean = moments[0, 1:]
        variances, directions = np.linalg.eigh(moments[1:, 1:] - np.outer(mean, mean))
        kept = np.argsort(-variances)[:dimension]
        projection = directions[:, kept] / np.sqrt(np.maximum(variances[kept], 1e-6)) ** power
        return cls(mean.astype(np.float32), projection.astype(np.float32), softening)

    def outputs(self, posteriors: Floats) -> Floats:
        return (_logs(posteriors, self.softening) - self.mean) @ self.projection
