import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from posteria.features import linear


def gaussians(size, frames, seed=0):
    """(frames, and the mean and variance that each was drawn from)."""
    rng = np.random.default_rng(seed)
    which = rng.integers(30, size=frames)
    means, variances = rng.normal(0, 2, (30, size))[which], rng.uniform(0.1, 3, (30, size))[which]
    return rng.normal(means, np.sqrt(variances)), means, variances


def test_fmllr_recovers_a_known_affine_map():
    clean, means, variances = gaussians(6, 20_000)
    rng = np.random.default_rng(1)
    truth = np.eye(6, 7) + rng.normal(0, 0.25, (6, 7))
    heard = np.linalg.solve(truth[:, :6], (clean - truth[:, 6]).T).T
    halves = (
        linear.fmllr_objective(heard[i::2], means[i::2], variances[i::2], np.ones(10_000))
        for i in (0, 1)
    )
    found = (next(halves) + next(halves)).best_map()
    np.testing.assert_allclose(found, truth, atol=0.03)
    np.testing.assert_allclose(linear.transformed(heard, found), clean, atol=0.3)


@pytest.mark.parametrize("kind", ["fmllr", "mllt"])
def test_a_general_optimiser_finds_no_better_map(kind):
    clean, means, variances = gaussians(3, 300)
    mixing, weights = np.eye(3) + 0.3 * np.tri(3, k=-1), np.linspace(0.1, 1, 300)
    x, centres = clean @ mixing, means @ mixing if kind == "mllt" else means
    found = getattr(linear, f"{kind}_objective")(x, centres, variances, weights).best_map(0)

    def cost(values):
        matrix = values.reshape(found.shape)
        targets = centres @ matrix.T if kind == "mllt" else centres
        squares = ((linear.transformed(x, matrix) - targets) ** 2 / variances).sum(axis=1)
        return weights @ (squares / 2 - np.linalg.slogdet(matrix[:, :3])[1]) / 300

    best = minimize(cost, np.eye(*found.shape).ravel())
    assert cost(found) == pytest.approx(best.fun, abs=1e-4)
    assert cost(found) < cost(np.eye(*found.shape)) - 0.01


def test_smoothing_keeps_a_few_frames_near_the_identity():
    x, means, variances = gaussians(8, 5)
    x[:, 0] = 0
    objective = linear.fmllr_objective(x, means, variances, np.ones(5))
    assert np.isfinite(objective.best_map(1)).all()
    np.testing.assert_allclose(objective.best_map(1e6)[1:, 1:], np.eye(7, 8), atol=1e-3)


def test_lda_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    labels = rng.integers(5, size=2000)
    x = (rng.normal(size=(5, 7))[labels] + rng.normal(size=(2000, 7))) @ rng.normal(size=(7, 7))
    sums = np.array([[(labels == c).sum(), *x[labels == c].sum(axis=0)] for c in range(6)])
    ours = x @ linear.lda(sums, x.T @ x, 3).T
    theirs = LinearDiscriminantAnalysis(n_components=3).fit_transform(x, labels)
    np.testing.assert_allclose(np.abs(ours - ours.mean(axis=0)), np.abs(theirs), atol=0.02)
