import numpy as np
import pytest
import scipy.optimize
import scipy.special
from scipy.stats import entropy

from posteria.lexical.hybrid import Hybrid
from posteria.lexical.klhmm import KlHmm

RNG = np.random.default_rng(0)
FRAMES = RNG.dirichlet([2, 1, 0.7, 0.5], 60).astype(np.float32)
STATES = np.arange(60) % 2
COSTS = {"kl": lambda y, z: entropy(y, z, axis=-1), "rkl": lambda y, z: entropy(z, y, axis=-1)}


def test_a_score_by_hand():
    # KL([1/2, 1/2] || [1/4, 3/4]) = ln(4/3) / 2
    scores = KlHmm(np.array([[0.5, 0.5]]), "kl").scores(np.array([[0.25, 0.75]]), np.array([0]))
    assert scores.item() == pytest.approx(-np.log(4 / 3) / 2)


@pytest.mark.parametrize("score", COSTS)
def test_scores_against_scipy(score):
    y = RNG.dirichlet(np.ones(4), 3)
    expected = -COSTS[score](y[None, [2, 0]], FRAMES[:, None])
    np.testing.assert_allclose(
        KlHmm(y, score).scores(FRAMES, np.array([2, 0])), expected, atol=1e-5
    )


@pytest.mark.parametrize("score", COSTS)
def test_the_m_step_agrees_with_a_numerical_optimiser(score):
    model = KlHmm.uniform(3, 4, score)
    statistics = model.new_statistics()
    for part in (slice(25), slice(25, None)):
        model.accumulate(statistics, FRAMES[part], STATES[part])
    found = model.updated(statistics).distributions
    for state in (0, 1):
        frames = FRAMES[state == STATES].astype(float)
        best = scipy.optimize.minimize(
            lambda x, z=frames: COSTS[score](scipy.special.softmax(x), z).sum(), np.zeros(4)
        )
        np.testing.assert_allclose(found[state], scipy.special.softmax(best.x), atol=1e-4)
    assert found[2].tolist() == [0.25] * 4


@pytest.mark.parametrize("score", COSTS)
def test_exact_zeros_stay_finite(score):
    model, frames = KlHmm.uniform(2, 2, score), np.eye(2, dtype=np.float32)
    model.accumulate(statistics := model.new_statistics(), frames, np.arange(2))
    scores = model.updated(statistics).scores(frames, np.arange(2))
    assert np.isfinite(scores).all()
    assert scores.argmax(axis=1).tolist() == [0, 1]


def test_hybrid_divides_by_priors_and_does_not_favour_unseen_classes():
    scores = Hybrid(np.array([30.0, 10, 0])).scores(np.array([[0.375, 0.5, 0.125]]), np.arange(3))
    np.testing.assert_allclose(np.exp(scores), [[0.5, 2, 0.125]], rtol=1e-6)
