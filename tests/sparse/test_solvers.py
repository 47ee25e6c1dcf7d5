import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import kl_div
from sklearn.linear_model import Lasso

from posteria.base.numerics import normalised
from posteria.errors import PosteriaError
from posteria.sparse.coding import Coder, CodingOptions
from posteria.sparse.groups import solve_windows
from posteria.sparse.kl import mixture_weights


def posteriors(rng, count, size, peak=0.2):
    return np.maximum(rng.dirichlet(np.full(size, peak), count), 1e-8).astype(np.float32)


def awkward_atoms(rng, count, size):
    """Overcomplete, with a repeat, a near repeat, and one that is the mean of two others."""
    atoms = posteriors(rng, count, size)
    atoms[1], atoms[2], atoms[3] = atoms[0], atoms[0] * 0.9999 + 1e-5, (atoms[4] + atoms[5]) / 2
    return atoms


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("penalty", [0.002, 0.1])
@pytest.mark.parametrize("size", [5, 30])
def test_the_lasso_reaches_scikit_learns_objective(signed, penalty, size):
    rng = np.random.default_rng(size)
    atoms, frames = normalised(awkward_atoms(rng, 60, size), "l2"), posteriors(rng, 20, size)
    coder = Coder(atoms, CodingOptions("lasso", penalty, signed=signed, tolerance=1e-6))
    codes = coder.codes(frames)
    peer = Lasso(penalty / size, fit_intercept=False, positive=not signed, tol=1e-7, max_iter=10**6)
    theirs = peer.fit(atoms.T.astype(float), frames.T.astype(float)).coef_

    def objective(codes):
        return ((frames - codes @ atoms) ** 2).sum(axis=1) / 2 + penalty * abs(codes).sum(axis=1)

    assert objective(codes) == pytest.approx(objective(theirs), abs=1e-6)
    assert coder.errors(frames, codes) + penalty * abs(codes).sum(axis=1) == pytest.approx(
        objective(codes), abs=1e-6
    )
    assert signed or codes.min() == 0


@pytest.mark.parametrize(("norm", "penalty"), [("l1", 0), ("l1", 0.8), ("l2", 0.8)])
@pytest.mark.parametrize("peak", [0.02, 1])
def test_kl_recovery_matches_a_convex_optimiser(norm, penalty, peak):
    rng = np.random.default_rng(1)
    atoms, frames = normalised(awkward_atoms(rng, 40, 12), norm), posteriors(rng, 6, 12, peak)
    frames[0, :5] = 0
    coder = Coder(atoms, CodingOptions("kl", penalty))
    codes, x = coder.codes(frames), cp.Variable((6, 40), nonneg=True)
    least = (
        cp.Problem(
            cp.Minimize(
                cp.sum(x @ atoms - cp.multiply(frames, cp.log(x @ atoms))) + penalty * cp.sum(x)
            )
        ).solve()
        + (kl_div(frames, 1.0) - 1).sum()
    )
    divergences = kl_div(frames, codes @ atoms).sum(axis=1)
    assert divergences.sum() + penalty * codes.sum() == pytest.approx(least, abs=1e-4)
    assert coder.errors(frames, codes) == pytest.approx(divergences, abs=1e-5)
    assert codes.min() == 0
    assert (codes > 0).sum(axis=1).max() <= 13


@pytest.mark.parametrize("seed", range(8))
def test_kl_recovery_is_optimal_on_very_sharp_posteriors(seed):
    rng = np.random.default_rng(seed)
    atoms, frames = posteriors(rng, 30 * seed + 2, 50, 0.01), posteriors(rng, 200, 50, 0.03)
    codes = Coder(atoms, CodingOptions("kl", 0)).codes(frames).astype(float)
    assert ((frames / (codes @ atoms)) @ atoms.T).max() < 1.001
    assert codes.sum(axis=1) == pytest.approx(1, abs=1e-3)


def test_kl_recovery_is_optimal_where_pruning_leaves_three_classes():
    """Most of the atoms that a frame starts from then depend on the others."""
    columns = [
        [508, 471, 383, 314, 285, 252, 232, 212, 207, 202, 202, 194],
        [3.5, 4.04, 0.533, 3.5, 8.94, 17.2, 14.2, 0.582, 13, 6.58, 9.62, 4.15],
        [0.135, 0.149, 0.0345, 67.9, 0.0458, 0.186, 0.6, 0.797, 0.986, 101, 14.8, 14],
    ]
    atoms, rng = np.array(columns, np.float32).T.copy() / 1000, np.random.default_rng(0)
    frames = ([0.968, 0.0035, 0.024] * rng.uniform(0.5, 1.5, (200, 3))).astype(np.float32)
    weights = mixture_weights(atoms, frames, 0.01)
    assert weights.min() == 0
    assert ((frames / (weights @ atoms)) @ atoms.T).max() < 1.02


def test_with_atoms_that_sum_to_one_the_penalty_only_scales_the_code():
    rng = np.random.default_rng(2)
    atoms, frames = posteriors(rng, 10, 20), posteriors(rng, 5, 20)
    free, held = (Coder(atoms, CodingOptions("kl", p)).codes(frames) for p in (0, 0.8))
    assert 1.8 * held == pytest.approx(free, abs=1e-3)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("solver", "window", "penalty"), [("group", 1, 0), ("chilasso", 3, 0.02)])
def test_the_group_solvers_match_a_convex_optimiser(solver, window, penalty, weighted, signed):
    rng, starts = np.random.default_rng(3), np.array([0, 6, 7, 15, 20, 30])
    atoms, frames = normalised(awkward_atoms(rng, 30, 14), "l2"), posteriors(rng, 7, 14)
    options = CodingOptions(solver, 0.02, 0.15, 3, signed, 1e-5, weighted=weighted)
    norms = np.array([np.linalg.svd(atoms[a:b])[1][0] for a, b in itertools.pairwise(starts)])
    weights = itertools.cycle(norms / norms.mean() if weighted else [1])
    codes, x = Coder(atoms, options, starts).codes(frames), cp.Variable((7, 30), nonneg=not signed)
    blocks = [
        x[t : t + window, a:b] for t in range(0, 7, window) for a, b in itertools.pairwise(starts)
    ]
    objective = (
        cp.sum_squares(frames - x @ atoms) / 2
        + penalty * cp.sum(cp.abs(x))
        + 0.15 * sum(next(weights) * np.sqrt(b.shape[0]) * cp.norm(b, "fro") for b in blocks)
    )
    least = cp.Problem(cp.Minimize(objective)).solve()
    x.value = codes.astype(float)
    assert objective.value == pytest.approx(least, abs=1e-5)
    assert 0 < sum(not block.value.any() for block in blocks) < len(blocks)


@pytest.mark.parametrize("solver", ["group", "chilasso"])
def test_a_group_enters_when_its_penalty_falls_by_its_slack(solver):
    rng, starts = np.random.default_rng(3), np.arange(0, 31, 5)
    atoms, frames = normalised(posteriors(rng, 30, 14), "l2"), posteriors(rng, 5, 14)
    coder = Coder(atoms, CodingOptions(solver, 0.01, 0.15, 3, tolerance=1e-6), starts)
    slacks, shape = coder.slacks(frames, coder.codes(frames)), coder._groups[:3]
    assert (slacks[-1] < 1e-3).any()
    assert (slacks[-1] > 0.05).any()
    for group in np.flatnonzero(slacks[-1] > 0.05):
        for margin, enters in ((0.02, False), (-0.02, True)):
            limits, codes = np.full(6, 0.15), np.zeros((5, 30), atoms.dtype)
            limits[group] *= 1 - slacks[-1, group] + margin
            solve_windows(coder.gram, frames @ atoms.T, *shape, limits, False, 1e-6, codes)
            assert codes[-shape[1] + (solver == "chilasso") :, 5 * group :][:, :5].any() == enters


@pytest.mark.parametrize("solver", ["kl", "lasso", "chilasso"])
def test_planted_codes_are_recovered(solver):
    rng, planted = np.random.default_rng(4), np.zeros((10, 120), np.float32)
    atoms = normalised(posteriors(rng, 120, 60), "l2")
    for row in planted:
        row[40 + rng.choice(10, 3, replace=False)] = rng.uniform(0.2, 1, 3)
    options = CodingOptions(solver, 1e-3, 1e-3, tolerance=1e-5)
    codes = Coder(atoms, options, np.arange(0, 121, 10)).codes(planted @ atoms)
    assert codes == pytest.approx(planted, abs=0.01)


@pytest.mark.parametrize("solver", ["kl", "lasso", "group", "chilasso"])
def test_no_frames_and_frames_of_zeros(solver):
    coder = Coder(np.eye(3, dtype=np.float32), CodingOptions(solver))
    assert coder.codes(np.zeros((0, 3))).shape == (0, 3)
    assert not coder.codes(np.zeros((2, 3))).any()


def test_the_kl_solver_refuses_negative_atoms():
    with pytest.raises(PosteriaError, match="negative"):
        Coder(-np.eye(2, dtype=np.float32), CodingOptions("kl")).codes(np.eye(2))
