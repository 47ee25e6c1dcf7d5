"""A linear readout of class labels, by ridge regression, and its map to probabilities."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import softmax

Examples = Iterable[tuple[Floats, Ints]]
"""Runs of states, whose last column is 1, with the class of each."""

# Enough for the products to run at full speed, and for single precision to add few of them up.
_BLOCK_FRAMES = 2048


@dataclass(frozen=True)
class Gram:
    """The sums that ridge regression needs of its frames. They add up over blocks and jobs."""

    products: Floats  # of the states with themselves: the upper triangle, in Fortran's order
    class_sums: Floats  # classes x states

    @classmethod
    def of(cls, examples: Examples, width: int, num_classes: int) -> "Gram":
        from scipy.linalg.blas import ssyrk
        from scipy.sparse import csr_array

        products = np.zeros((width, width), np.float32, order="F")
        sums = np.zeros((num_classes, width))
        waiting: list[tuple[Floats, Ints]] = []

        def add_waiting() -> None:
            states, classes = (np.concatenate(parts) for parts in zip(*waiting, strict=True))
            ssyrk(1, states.T, beta=1, c=products, overwrite_c=True)
            rows = np.arange(len(classes))
            labels = csr_array((states[:, -1], (classes, rows)), (num_classes, len(rows)))
            sums[:] += labels @ states
            waiting.clear()

        for example in examples:
            waiting.append(example)
            if sum(len(classes) for _, classes in waiting) >= _BLOCK_FRAMES:
                add_waiting()
        if waiting:
            add_waiting()
        return cls(products, sums)

    def add(self, other: "Gram") -> None:
        """Add other sums to these in place, since the products may take gigabytes."""
        self.products[:] += other.products
        self.class_sums[:] += other.class_sums

    @property
    def counts(self) -> Floats:
        return self.class_sums[:, -1]

    def weights(self, ridge: float) -> Floats | None:
        """Solve for the readout's weights, states x classes.

        They give the least mean squared error + ridge x squared weights, the constant's aside. None
        means that the ridge is too small for single precision.
        """
        from scipy.linalg import LinAlgError, cho_factor, cho_solve

        matrix, neurons = self.products.copy(order="F"), np.arange(len(self.products) - 1)
        matrix[neurons, neurons] += ridge * self.counts.sum()
        try:
            factor = cho_factor(matrix, overwrite_a=True, check_finite=False)
        except LinAlgError:
            return None
        return cho_solve(factor, self.class_sums.T.astype(np.float32), check_finite=False)


def squared_error(weights: Floats, examples: Examples) -> float:
    """Return a readout's mean squared error over the frames of some examples."""
    total, frames = 0.0, 0
    for states, classes in examples:
        errors = states @ weights
        errors[np.arange(len(classes)), classes] -= 1
        total, frames = total + float(np.vdot(errors, errors)), frames + len(classes)
    return total / frames


def _evidence(readouts: Floats, priors: Floats) -> list[Floats]:
    """Return the terms of each class's logit.

    A readout is roughly a probability where it is large, and noise around 0 elsewhere, with a
    deviation that goes as the root of the prior. So asinh, a logarithm that turns linear at that
    noise, takes the place of clipping.
    """
    relative, log_priors = readouts / np.sqrt(priors), np.log(priors)
    compressed = np.arcsinh(4 * relative)
    return [readouts, relative, compressed, compressed * log_priors, log_priors]


@dataclass(frozen=True)
class Readout:
    weights: Floats
    priors: Floats
    calibration: Floats  # a factor for each term of `_evidence`

    @classmethod
    def calibrated(cls, weights: Floats, counts: Floats, held_out: Examples) -> "Readout":
        """Make the readout with the least cross-entropy on held-out frames."""
        from scipy.optimize import minimize

        priors = ((counts + 1) / (counts + 1).sum()).astype(np.float32)
        readouts, labels = zip(*((states @ weights, c) for states, c in held_out), strict=True)
        classes = np.concatenate(labels)
        terms = np.array(np.broadcast_arrays(*_evidence(np.concatenate(readouts), priors)))
        rows, flat = np.arange(len(classes)), terms.reshape(len(terms), -1)
        # The terms are nearly parallel. Whitened, they need few steps.
        spread = np.cov(terms[:, rows, classes]) + 1e-4 * np.eye(len(terms))
        whitener = np.linalg.inv(np.linalg.cholesky(spread)).T

        def cost(point: Floats) -> tuple[float, Floats]:
            errors = softmax(((whitener @ point).astype(np.float32) @ flat).reshape(len(rows), -1))
            loss = -np.log(errors[rows, classes]).mean(dtype=float)
            errors[rows, classes] -= 1
            return float(loss), whitener.T @ (flat @ errors.ravel()) / len(rows)

        start = np.zeros(len(terms))
        best = minimize(cost, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-5})
        return cls(weights, priors, (whitener @ best.x).astype(np.float32))

    def posteriors(self, states: Floats) -> Floats:
        terms = _evidence(states @ self.weights, self.priors)
        return softmax(np.asarray(sum(map(np.multiply, self.calibration, terms))))
