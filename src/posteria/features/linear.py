"""Estimating linear maps of features: LDA, and MLLT and fMLLR (Gales, 1998 and 1999).

A map has a row for each output. One with an offset has that as its last column, as in Kaldi.
"""

from dataclasses import dataclass

import numpy as np

from posteria.arrays import Floats

_ROW_SWEEPS = 20


def transformed(features: Floats, matrix: Floats) -> Floats:
    width = features.shape[1]
    outputs = features @ matrix[:, :width].T
    return outputs + matrix[:, width] if matrix.shape[1] > width else outputs


def lda(class_sums: Floats, scatter: Floats, dimension: int) -> Floats:
    """The directions that part the classes best, scaled to variance 1 within a class.

    A row of `class_sums` is a class's frames, then their sum. `scatter` is the sum of all x x'.
    """
    from scipy.linalg import eigh

    seen = class_sums[class_sums[:, 0] > 0]
    counts, sums, frames = seen[:, :1], seen[:, 1:], seen[:, 0].sum()
    mean, explained = sums.sum(axis=0) / frames, (sums / counts).T @ sums / frames
    within = scatter / frames - explained
    # Features that repeat each other, or never change, would make this singular.
    within += np.eye(len(mean)) * (1e-6 * within.diagonal().mean() + 1e-10)
    _, directions = eigh(explained - np.outer(mean, mean), within)
    return directions[:, ::-1][:, :dimension].T


@dataclass(frozen=True)
class Objective:
    """The log-likelihood of frames under a map with rows w and the square part A:

    frames log |det A| + the sum over rows of (w . linear - w . quadratic . w / 2)
    """

    frames: float
    linear: Floats  # outputs x inputs
    quadratic: Floats  # outputs x inputs x inputs

    @classmethod
    def of(cls, inputs: Floats, means: Floats, variances: Floats, weights: Floats) -> "Objective":
        """Each mapped frame should come from the diagonal Gaussian in the same row."""
        precisions = (weights[:, None] / variances).astype(inputs.dtype)
        quadratic = [(inputs * column[:, None]).T @ inputs for column in precisions.T]
        return cls(
            float(weights.sum()), (precisions * means).T @ inputs, np.array(quadratic, float)
        )

    def __add__(self, other: "Objective") -> "Objective":
        return Objective(
            self.frames + other.frames, self.linear + other.linear, self.quadratic + other.quadratic
        )

    def best_map(self, smoothing: float = 1.0) -> Floats:
        """Optimise each row in turn, under a prior on the identity worth `smoothing` frames."""
        size, width = self.linear.shape
        matrix, inverse = np.eye(size, width), np.eye(size)
        prior = smoothing / self.frames * np.einsum("ijj->ij", self.quadratic) + 1e-6
        solvers = np.linalg.inv(self.quadratic + prior[:, :, None] * np.eye(width))
        bases = np.einsum("ijk,ik->ij", solvers, self.linear + prior * matrix)
        for i in list(range(size)) * _ROW_SWEEPS:
            # The determinant is linear in row i, along that column of the inverse.
            cofactors = inverse[:, i].copy()
            direction = solvers[i, :, :size] @ cofactors
            a, b = direction[:size] @ cofactors, bases[i, :size] @ cofactors
            row = bases[i] + direction * (np.sqrt(b * b + 4 * a * self.frames) - b) / (2 * a)
            change = (row - matrix[i])[:size] @ inverse
            inverse -= np.outer(cofactors, change / (1 + change[i]))
            matrix[i] = row
        return matrix


def fmllr_objective(
    features: Floats, means: Floats, variances: Floats, weights: Floats
) -> Objective:
    """For a map with an offset, which moves the frames to Gaussians that stay."""
    extended = np.pad(features, ((0, 0), (0, 1)), constant_values=1)
    return Objective.of(extended, means, variances, weights)


def mllt_objective(
    features: Floats, means: Floats, variances: Floats, weights: Floats
) -> Objective:
    """For a map of both the frames and the means, after which diagonal variances fit better."""
    residuals = (features - means).astype(features.dtype)
    return Objective.of(residuals, np.zeros_like(residuals), variances, weights)
