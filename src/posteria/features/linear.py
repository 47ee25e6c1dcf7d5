"""Estimating linear maps of features: LDA, and MLLT and fMLLR (Gales, 1998 and 1999).

A map has a row for each output. One with an offset has that as its last column, as in Kaldi.
"""

from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats
from posteria.base.compiled import compiled

_ROW_SWEEPS = 20
_BLOCK_FRAMES = 256


def transformed(features: Floats, matrix: Floats) -> Floats:
    width = features.shape[1]
    outputs = features @ matrix[:, :width].T
    return outputs + matrix[:, width] if matrix.shape[1] > width else outputs


def lda(class_sums: Floats, scatter: Floats, dimension: int) -> Floats:
    """Return the directions that part the classes best, scaled to variance 1 within a class.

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


@compiled(fastmath=True)
def _pair_products(rows: Floats, products: Floats) -> None:
    """Compute the product of each row with itself and each later one."""
    pair = 0
    for i in range(len(rows)):
        for j in range(i, len(rows)):
            for t in range(rows.shape[1]):
                products[pair, t] = rows[i, t] * rows[j, t]
            pair += 1


@compiled(fastmath=True, error_model="numpy")
def _times(vector: Floats, matrix: Floats, product: Floats) -> None:
    """Compute vector @ matrix, where a short vector ends in zeros."""
    for k in range(len(product)):
        product[k] = 0
    for j in range(len(vector)):
        for k in range(len(product)):
            product[k] += vector[j] * matrix[j, k]


@compiled(fastmath=True, error_model="numpy")
def _sweep(matrix: Floats, inverse: Floats, solvers: Floats, bases: Floats, frames: float) -> None:
    """Make each row in turn the best one given the others, and keep the inverse up to date."""
    size, width = matrix.shape
    cofactors, step, change = np.empty(size), np.empty(size), np.empty(size)
    direction = np.empty(width)
    for i in range(size):
        # The determinant is linear in row i, along that column of the inverse.
        for j in range(size):
            cofactors[j] = inverse[j, i]
        _times(cofactors, solvers[i], direction)
        a = b = 0.0
        for j in range(size):
            a, b = a + direction[j] * cofactors[j], b + bases[i, j] * cofactors[j]
        length = (np.sqrt(b * b + 4 * a * frames) - b) / (2 * a)
        for j in range(size):
            step[j] = bases[i, j] + length * direction[j] - matrix[i, j]
        for j in range(width):
            matrix[i, j] = bases[i, j] + length * direction[j]
        _times(step, inverse, change)
        for j in range(size):
            factor = cofactors[j] / (1 + change[i])
            for k in range(size):
                inverse[j, k] -= factor * change[k]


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
        """Set up the objective in which each mapped frame comes from the Gaussian in its row."""
        precisions = (weights[:, None] / variances).astype(inputs.dtype)
        upper, width = np.triu_indices(inputs.shape[1]), inputs.shape[1]
        sums = np.zeros((len(upper[0]), precisions.shape[1]))
        for start in range(0, len(inputs), _BLOCK_FRAMES):
            block = inputs[start : start + _BLOCK_FRAMES].T.copy()
            products = np.empty((len(sums), block.shape[1]), inputs.dtype)
            _pair_products(block, products)
            sums += products @ precisions[start : start + _BLOCK_FRAMES]
        quadratic = np.empty((width, width, precisions.shape[1]))
        quadratic[upper] = quadratic[upper[::-1]] = sums
        return cls(float(weights.sum()), (precisions * means).T @ inputs, quadratic.T)

    def __add__(self, other: "Objective") -> "Objective":
        return Objective(
            self.frames + other.frames, self.linear + other.linear, self.quadratic + other.quadratic
        )

    def best_map(self, smoothing: float = 1.0) -> Floats:
        """Find the best map, one row at a time.

        A prior on the identity is worth `smoothing` frames.
        """
        size, width = self.linear.shape
        matrix, inverse = np.eye(size, width), np.eye(size)
        prior = smoothing / self.frames * np.einsum("ijj->ij", self.quadratic) + 1e-6
        solvers = np.linalg.inv(self.quadratic + prior[:, :, None] * np.eye(width))
        bases = np.einsum("ijk,ik->ij", solvers, self.linear + prior * matrix)
        for _ in range(_ROW_SWEEPS):
            _sweep(matrix, inverse, np.ascontiguousarray(solvers), bases, self.frames)
        return matrix


def fmllr_objective(
    features: Floats, means: Floats, variances: Floats, weights: Floats
) -> Objective:
    """Return the objective of a map with an offset, which moves frames to Gaussians that stay."""
    extended = np.pad(features, ((0, 0), (0, 1)), constant_values=1)
    return Objective.of(extended, means, variances, weights)


def mllt_objective(
    features: Floats, means: Floats, variances: Floats, weights: Floats
) -> Objective:
    """Return the objective of a map of frames and means, to suit diagonal variances."""
    residuals = (features - means).astype(features.dtype)
    return Objective.of(residuals, np.zeros_like(residuals), variances, weights)
