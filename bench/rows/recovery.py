"""Non-negative codes of windows of phone posteriors, over exemplars."""

import warnings

import numpy as np
import sklearn.decomposition
import spams

from contest import Contest
from inputs import Inputs, sample
from posteria.arrays import Floats
from posteria.numerics import POSTERIOR_FLOOR, normalised
from posteria.sparse.coding import Coder, CodingOptions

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
    """The difference is between the summed objectives, as a share of ours."""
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
        lambda: Coder(atoms, options).codes(frames),
        {"spams": with_spams, "scikit-learn": with_sklearn},
        lambda _, a, b: abs(_objective(coder, frames, b) / _objective(coder, frames, a) - 1),
        _SAME_OBJECTIVE,
    )


def kl_sparse(inputs: Inputs) -> Contest:
    """The peer gets the fewest iterations, of 25, 35, 50 and so on, that come within 0.1%."""
    options = CodingOptions("kl", _PENALTY)
    atoms, frames = _problem(inputs, options, 100)
    atoms, coder = np.maximum(atoms, POSTERIOR_FLOOR), Coder(atoms, options)
    least = _objective(coder, frames, coder.codes(frames))

    def updates(count: int) -> Floats:
        settings = {"solver": "mu", "beta_loss": 1, "update_H": False, "tol": 0, "l1_ratio": 1}
        return sklearn.decomposition.non_negative_factorization(
            frames, H=atoms, max_iter=count, alpha_W=_PENALTY / frames.shape[1], **settings
        )[0]

    def excess(codes: Floats) -> float:
        return abs(_objective(coder, frames, codes) / least - 1)

    counts = [round(25 * 2 ** (n / 2)) for n in range(18)]
    enough = next((n for n in counts if excess(updates(n)) <= _SAME_OBJECTIVE), counts[-1])
    return Contest(
        lambda: Coder(atoms, options).codes(frames),
        {"scikit-learn": lambda: updates(enough)},
        lambda _, ours, theirs: excess(theirs),
        _SAME_OBJECTIVE,
    )
