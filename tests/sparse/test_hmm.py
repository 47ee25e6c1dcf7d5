import numpy as np
import pytest
from scipy import optimize, stats

from posteria.base.numerics import normalised
from posteria.sparse.coding import Coder, CodingOptions
from posteria.sparse.dictionary import Dictionary
from posteria.sparse.hmm import NO_DICTIONARY, SparseHmm

RNG = np.random.default_rng(0)
GROUPS = {label: normalised(RNG.dirichlet(np.ones(12) / 3, 3), "l2") for label in "ab"}
DICTIONARY = Dictionary.from_groups(GROUPS)
POSTERIORS = RNG.dirichlet(np.ones(4) / 2, 6).astype(np.float32)


def model(coding, variances=(0.02, 0.05), weights=(3.0, 7.0)):
    labels = np.array([1, 0, 1, NO_DICTIONARY])
    return SparseHmm(DICTIONARY, coding, labels, 4, np.array(variances), np.array(weights), 1.0)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("solver", ["lasso", "group", "chilasso"])
def test_a_score_is_the_log_density_of_the_frame_and_its_code(solver, signed):
    coding = CodingOptions(solver, signed=signed)
    frames = DICTIONARY.stacked(POSTERIORS, coding)
    scores = model(coding).scores(POSTERIORS, np.arange(4))
    joint = Coder(DICTIONARY.atoms, coding, DICTIONARY.starts).codes(frames)
    for state, label, variance, weight in ((1, 0, 0.02, 3), (0, 1, 0.05, 7), (2, 1, 0.05, 7)):
        atoms = list(DICTIONARY.groups.values())[label]
        own = (
            Coder(atoms, coding).codes(frames) if solver == "lasso" else np.hsplit(joint, 2)[label]
        )
        prior = (stats.laplace if signed else stats.expon)(scale=1 / weight)
        noise = stats.norm(own @ atoms, variance**0.5)
        assert own.any()
        expected = noise.logpdf(frames).sum(axis=1) + prior.logpdf(own).sum(axis=1)
        np.testing.assert_allclose(scores[:, state], expected, atol=1e-3)
    assert (scores[:, 3] < scores[:, :3].min(axis=1)).all()


def test_the_estimates_maximise_the_summed_score():
    coding = CodingOptions()
    frames = DICTIONARY.stacked(POSTERIORS, coding)
    errors, norms = model(coding).fits(frames, np.arange(2)).sum(axis=1)
    # Each label has these frames many times over, so that its own statistics stand alone.
    sums = 1e4 * np.column_stack([[6, 6], errors, norms])
    found = model(coding).with_estimates(sums, sharing=0)

    def cost(logs):
        scores = model(coding, np.exp(logs[:2]), np.exp(logs[2:])).scores(POSTERIORS, np.arange(2))
        return -scores.sum(dtype=float)

    best = optimize.minimize(cost, [-3, -3, 1, 1], method="Powell")
    np.testing.assert_allclose([*found.variances, *found.weights], np.exp(best.x), rtol=0.02)
    shared = model(coding).with_estimates(sums, sharing=1)
    np.testing.assert_allclose(shared.variances, found.variances.mean(), rtol=1e-3)


def test_a_frame_that_no_atom_codes_still_has_posteriors():
    codes = np.array([[1, 0, 2, 0, -1, 0], [0] * 6], np.float32)
    assert DICTIONARY.posteriors(codes).tolist() == [[0.75, 0.25], [0.5, 0.5]]


def test_posteriors_are_pruned_before_their_roots_are_taken():
    coding = CodingOptions(prune=0.05, roots=True)
    frames = coding.stacked(np.array([[0.64, 0.36], [0.04, 0.81]]), 1)
    np.testing.assert_allclose(frames, [[0.8, 0.6, 0.8, 0.6, 0, 0.9], [0.8, 0.6, 0, 0.9, 0, 0.9]])


def test_only_the_kl_solver_prunes_unasked():
    z = np.array([[0.9989, 0.001, 0.0001]])
    assert CodingOptions("kl").stacked(z, 0).tolist() == [[0.9989, 0.001, 0]]
    for coding in (CodingOptions("lasso"), CodingOptions("kl", prune=0)):
        assert coding.stacked(z, 0).tolist() == z.tolist()


def test_higher_roots_have_length_one():
    frames = CodingOptions(roots=True, degree=4).stacked(np.array([[81 / 337, 256 / 337]]), 0)
    np.testing.assert_allclose(frames, [[0.6, 0.8]], rtol=1e-6)


def test_a_frame_that_is_pruned_away_has_an_empty_code():
    coding = CodingOptions("kl", prune=0.3)
    frames = DICTIONARY.stacked(np.full((2, 4), 0.25, np.float32), coding)
    assert not Coder(DICTIONARY.atoms, coding).codes(frames).any()
