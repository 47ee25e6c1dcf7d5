"""Non-negative codes of windows of phone posteriors, over exemplars."""

import functools
import warnings
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import sklearn.decomposition
import spams

from contest import Contest
from inputs import Inputs, sample
from posteria.base.arrays import Floats
from posteria.base.numerics import POSTERIOR_FLOOR, normalised
from posteria.sparse.coding import Coder, CodingOptions

T = TypeVar("T")

_ATOMS, _CONTEXT, _PENALTY = 1000, 5, 0.1
_SAME_OBJECTIVE = 1e-3


def _problem(inputs: Inputs, options: CodingOptions, num_frames: int) -> tuple[Floats, Floats]:
    """(atoms, frames)."""
    train, dev = (
        [options.stacked(z, _CONTEXT) for z in inputs.posteriors(name, step, "phones")]
        for name, step in (("train", 10), ("dev", 6))
    )
    return sample(train, _ATOMS), np.concatenate(dev)[:num_frames]


def _objective(coder: Coder, frames: Floats, codes: Floats) -> float:
    return float(coder.errors(frames, codes).sum() + coder.options.penalty * codes.sum())


def lasso(inputs: Inputs) -> Contest:
    """All work in double precision. The difference is between the summed objectives, over ours."""
    options = CodingOptions("lasso", _PENALTY, roots=True)
    atoms, frames = _problem(inputs, options, 500)
    atoms = normalised(atoms, "l2")
    coder, doubles = Coder(atoms, options), (frames.astype(float), atoms.astype(float))
    warnings.simplefilter("ignore")  # scikit-learn's, of nearly equal atoms

    def with_spams() -> Floats:
        # In single precision, its LARS stops far from the optimum on such similar atoms.
        settings = {"lambda1": _PENALTY, "mode": 2, "pos": True, "numThreads": inputs.threads}
        return spams.lasso(doubles[0].T, D=doubles[1].T, **settings).toarray().T

    def with_sklearn() -> Floats:
        settings = {"algorithm": "lasso_lars", "alpha": _PENALTY, "positive": True}
        return sklearn.decomposition.sparse_encode(*doubles, **settings)

    return Contest(
        lambda: Coder(doubles[1], options).codes(doubles[0]),
        {"spams": with_spams, "scikit-learn": with_sklearn},
        lambda _, a, b: abs(_objective(coder, frames, b) / _objective(coder, frames, a) - 1),
        _SAME_OBJECTIVE,
    )


def _kl_contest(inputs: Inputs, prune: float) -> Contest:
    """Each side gets the cheapest of its settings that comes within 0.1% of the optimum.

    The objective is always that of the unpruned frames and atoms. The peer gains nothing by
    pruning: zeros cost it as much as any value, and sparse matrices far more.
    """
    options = CodingOptions("kl", _PENALTY, prune=0)
    atoms, frames = _problem(inputs, options, 100)
    atoms, coder = np.maximum(atoms, POSTERIOR_FLOOR), Coder(atoms, options)
    least = _objective(coder, frames, coder.codes(frames))

    # With fixed atoms, the peer adds its own L1 penalty once more in every iteration. So it gets
    # the penalty as one more dimension, in which each atom is that much and each frame is 0.
    wide_atoms = np.pad(atoms, [(0, 0), (0, 1)], constant_values=_PENALTY)
    wide_frames = np.pad(frames, [(0, 0), (0, 1)])

    def updates(count: int) -> Floats:
        settings = {"solver": "mu", "beta_loss": 1, "update_H": False, "tol": 0, "max_iter": count}
        return sklearn.decomposition.non_negative_factorization(
            wide_frames, H=wide_atoms, **settings
        )[0]

    def excess(codes: Floats) -> float:
        return abs(_objective(coder, frames, codes) / least - 1)

    def ours(settings: CodingOptions) -> Floats:
        return Coder(settings.stacked(atoms, 0), settings).codes(settings.stacked(frames, 0))

    def cheapest(solve: Callable[[T], Floats], settings: list[T]) -> Callable[[], Floats]:
        enough = (each for each in settings if excess(solve(each)) <= _SAME_OBJECTIVE)
        return functools.partial(solve, next(enough, settings[-1]))

    choices = [
        CodingOptions("kl", _PENALTY, tolerance=tolerance, prune=prune)
        for tolerance in (0.1, 0.03, 0.01, 0.003, 0.001)
    ]
    return Contest(
        cheapest(ours, choices),
        {"scikit-learn": cheapest(updates, [round(100 * 2 ** (n / 4)) for n in range(16)])},
        lambda _, *sides: max(map(excess, sides)),
        _SAME_OBJECTIVE,
    )


def kl_sparse(inputs: Inputs) -> Contest:
    return _kl_contest(inputs, CodingOptions("kl").prune)


def kl_sparse_unpruned(inputs: Inputs) -> Contest:
    return _kl_contest(inputs, 0)
