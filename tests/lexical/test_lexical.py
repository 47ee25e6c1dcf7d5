import numpy as np
import pytest
import scipy.optimize
import scipy.special
from scipy.stats import entropy

from posteria.lexical.hybrid import Hybrid
from posteria.lexical.klhmm import KlHmm
from posteria.lexical.priors import with_prior_scale

RNG = np.random.default_rng(0)
FRAMES = RNG.dirichlet([0.5, 0.3, 0.3, 0.2], 60).clip(1e-6).astype(np.float32)
FRAMES /= FRAMES.sum(axis=1, keepdims=True)
STATES = np.arange(60) % 2
PRIORS = np.array([0.4, 0.3, 0.2, 0.1])
COSTS = {
    "kl": lambda y, z: entropy(y, z, axis=-1),
    "rkl": lambda y, z: entropy(z, y, axis=-1),
    "skl": lambda y, z: (entropy(y, z, axis=-1) + entropy(z, y, axis=-1)) / 2,
    "sp": lambda y, z: -np.log((y * z).sum(axis=-1)),
    "tied": lambda y, z: -np.log((y * z / PRIORS).sum(axis=-1)),
}


def test_a_score_by_hand():
    # KL([1/2, 1/2] || [1/4, 3/4]) = ln(4/3) / 2
    scores = KlHmm(np.array([[0.5, 0.5]]), "kl", np.ones(2) / 2).scores(
        np.array([[0.25, 0.75]]), np.array([0])
    )
    assert scores.item() == pytest.approx(-np.log(4 / 3) / 2)


@pytest.mark.parametrize("score", COSTS)
def test_scores_against_scipy(score):
    y = RNG.dirichlet(np.ones(4), 3)
    expected = -COSTS[score](y[None, [2, 0]], FRAMES[:, None])
    np.testing.assert_allclose(
        KlHmm(y, score, PRIORS).scores(FRAMES, np.array([2, 0])), expected, atol=1e-5
    )


@pytest.mark.parametrize("score", COSTS)
def test_the_m_step_agrees_with_a_numerical_optimiser(score):
    model = KlHmm.uniform(3, PRIORS, score)
    # The scalar products have no closed form: their update is a step of EM.
    for _ in range(1500 if score in ("sp", "tied") else 1):
        statistics = model.new_statistics()
        for part in (slice(25), slice(25, None)):
            model.accumulate(statistics, FRAMES[part], STATES[part])
        model = model.updated(statistics)
    found = model.distributions
    for state in (0, 1):
        frames = FRAMES[state == STATES].astype(float)
        best = scipy.optimize.minimize(
            lambda x, z=frames: COSTS[score](scipy.special.softmax(x), z).sum(), np.zeros(4)
        )
        np.testing.assert_allclose(found[state], scipy.special.softmax(best.x), atol=1e-4)
    assert found[2].tolist() == [0.25] * 4


@pytest.mark.parametrize("score", COSTS)
def test_exact_zeros_stay_finite(score):
    model, frames = KlHmm.uniform(2, np.ones(2) / 2, score), np.eye(2, dtype=np.float32)
    model.accumulate(statistics := model.new_statistics(), frames, np.arange(2))
    scores = model.updated(statistics).scores(frames, np.arange(2))
    assert np.isfinite(scores).all()
    assert scores.argmax(axis=1).tolist() == [0, 1]


def test_hybrid_divides_by_priors_and_does_not_favour_unseen_classes():
    scores = Hybrid(np.array([30.0, 10, 0])).scores(np.array([[0.375, 0.5, 0.125]]), np.arange(3))
    np.testing.assert_allclose(np.exp(scores), [[0.5, 2, 0.125]], rtol=1e-6)


def test_with_the_same_priors_a_klhmm_of_single_classes_is_the_hybrid():
    states = np.array([3, 0, 1])
    for scale in (0, 0.5, 1):
        models = KlHmm(np.eye(4), "kl", PRIORS), Hybrid(PRIORS)
        one, other = (with_prior_scale(model, scale).scores(FRAMES, states) for model in models)
        np.testing.assert_allclose(one, np.log(FRAMES / PRIORS**scale)[:, states], atol=1e-4)
        np.testing.assert_allclose(one, other, atol=1e-4)
