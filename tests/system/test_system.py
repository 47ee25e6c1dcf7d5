import numpy as np
import pytest
import scipy.stats

from posteria.estimators.gmm import Gmm
from posteria.estimators.tandem import Tandem
from posteria.features.frontend import FrontEnd
from posteria.lexical.klhmm import KlHmm
from posteria.system.pipeline import Pipeline, PosteriorOptions
from posteria.system.system import System
from posteria.tying.tree import Tree

TREE = Tree.monophone(["<eps>", "SIL"], [[1]], 1)
MEANS = np.array([[-1.0], [0], [2]])
GMM = System(
    Pipeline(FrontEnd({"kind": "mfcc"}, 1, "none", False, 0)),
    Gmm(np.arange(4), np.ones(3), MEANS, np.ones((3, 1))),
    TREE,
    np.array([9.0, 29, 59]),
)
FRAMES = np.linspace(-2, 3, 7, dtype=np.float32)[:, None]


@pytest.mark.parametrize(
    ("options", "priors"),
    [(PosteriorOptions(), [1, 1, 1]), (PosteriorOptions("counted", 0.5), [0.1, 0.3, 0.6])],
)
def test_a_gmms_posteriors_follow_bayes_rule(options, priors):
    joint = scipy.stats.norm.pdf(FRAMES, MEANS.T) ** options.score_scale * priors
    (estimator,) = GMM.as_estimator(options).estimators
    np.testing.assert_allclose(
        estimator.outputs(FRAMES), joint / joint.sum(axis=1, keepdims=True), atol=1e-5
    )


def test_a_hierarchy_survives_saving(tmp_path):
    system, rng = GMM, np.random.default_rng(0)
    for score in ("rkl", "tied"):
        model = KlHmm(rng.dirichlet(np.ones(3), 3), score, np.array([0.5, 0.3, 0.2]))
        system = System(system.as_estimator(PosteriorOptions()), model, TREE, GMM.counts)
    system.save(tmp_path)

    def scores(system):
        first, second = system.pipeline.estimators
        return system.scores(second.outputs(first.outputs(FRAMES)))

    loaded = System.load(tmp_path)
    assert loaded.pipeline.front_end == GMM.pipeline.front_end
    np.testing.assert_array_equal(scores(loaded), scores(system))


def test_tandem_features_are_the_whitened_principal_components():
    posteriors = np.random.default_rng(0).dirichlet([5, 2, 1, 1], 500)
    features = Tandem.fit(np.split(posteriors, 5), 2).outputs(posteriors)
    left, _, _ = np.linalg.svd(
        np.log(posteriors) - np.log(posteriors).mean(axis=0), full_matrices=False
    )
    np.testing.assert_allclose(np.abs(features), np.abs(left[:, :2]) * 500**0.5, atol=1e-3)
