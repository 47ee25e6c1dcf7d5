import numpy as np
import pytest
import scipy.optimize
import scipy.special
import scipy.stats

from posteria.estimators.gmm import Gmm

RNG = np.random.default_rng(0)
MODEL = Gmm(
    np.array([0, 2, 3]),
    np.array([0.3, 0.7, 1]),
    RNG.normal(size=(3, 2)),
    RNG.uniform(0.5, 2, (3, 2)),
)
FRAMES, STATES = (
    RNG.normal(size=(300, 2)).astype(np.float32),
    RNG.integers(2, size=300).astype(np.int32),
)


def log_joint(weights, means, variances):
    """frames x Gaussians."""
    return np.log(weights) + scipy.stats.norm.logpdf(
        FRAMES[:, None], means, np.sqrt(variances)
    ).sum(axis=2)


def statistics_of(model, frames=FRAMES, states=STATES):
    statistics = model.new_statistics()
    model.accumulate(statistics, frames, states)
    return statistics


def test_scores_against_scipy():
    joint = log_joint(MODEL.weights, MODEL.means, MODEL.variances)
    expected = np.column_stack([joint[:, 2], scipy.special.logsumexp(joint[:, :2], axis=1)])
    np.testing.assert_allclose(MODEL.scores(FRAMES, np.array([1, 0])), expected, atol=1e-4)


def test_the_m_step_agrees_with_a_numerical_optimiser():
    joint = log_joint(MODEL.weights, MODEL.means, MODEL.variances)
    shares = scipy.special.softmax(np.where(STATES[:, None] == [0, 0, 1], joint, -np.inf), axis=1)

    def unpack(x):
        return (
            [*scipy.special.softmax([x[0], 0]), 1],
            x[1:7].reshape(3, 2),
            np.exp(x[7:]).reshape(3, 2),
        )

    best = scipy.optimize.minimize(lambda x: -(shares * log_joint(*unpack(x))).sum(), np.zeros(13))
    updated = MODEL.updated(statistics_of(MODEL))
    for found, expected in zip(
        (updated.weights, updated.means, updated.variances), unpack(best.x), strict=True
    ):
        np.testing.assert_allclose(found, expected, atol=1e-4)


def test_statistics_add_up():
    halves = statistics_of(MODEL, FRAMES[:100], STATES[:100]) + statistics_of(
        MODEL, FRAMES[100:], STATES[100:]
    )
    np.testing.assert_allclose(halves, statistics_of(MODEL))


def test_splitting_then_em_finds_two_modes_and_never_loses_likelihood():
    rng = np.random.default_rng(1)
    frames = np.append(rng.normal(-2, 0.5, 600), rng.normal(2, 0.5, 200))[:, None].astype(
        np.float32
    )
    states, model = np.zeros(800, np.int32), Gmm.blank(1, 1)
    statistics = statistics_of(model, frames, states)
    model, likelihoods = model.updated(statistics).mixed_up(statistics, 2, rng), []
    for _ in range(150):
        model = model.updated(statistics_of(model, frames, states))
        likelihoods.append(model.scores(frames, np.array([0])).mean())
    assert np.diff(likelihoods).min() > -1e-5
    assert sorted(model.means[:, 0]) == pytest.approx([-2, 2], abs=0.1)
    assert sorted(model.weights) == pytest.approx([0.25, 0.75], abs=0.01)


def test_unseen_states_and_constant_features():
    frames, blank = np.column_stack([FRAMES[:, 0], np.full(300, 5)]), Gmm.blank(3, 2)
    statistics = statistics_of(blank, frames)
    model = blank.updated(statistics).mixed_up(statistics, 1000, RNG)
    assert np.diff(model.first).tolist() == [*(np.bincount(STATES) // 20), 1]
    np.testing.assert_allclose(model.means[-1], frames.mean(axis=0), atol=1e-6)
    assert np.isfinite(model.scores(frames, np.arange(3))).all()
