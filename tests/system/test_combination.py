import dataclasses

import numpy as np
import pytest
from scipy.stats import norm

from posteria.errors import PosteriaError
from posteria.estimators.gmm import Gmm
from posteria.features.frontend import FrontEnd
from posteria.lexical.hybrid import Hybrid
from posteria.system.combination import combined
from posteria.system.pipeline import Pipeline
from posteria.system.system import System
from posteria.tying.tree import Tree

TREE, COUNTS = Tree.monophone(["<eps>", "a"], [[1]], 1), np.array([49.0, 29, 19])
OBSERVER, MEANS = Pipeline(FrontEnd(None, 1, "none", False, 0)), np.array([[-1.0], [0], [2]])
GMM = System(OBSERVER, Gmm(np.arange(4), np.ones(3), MEANS, np.ones((3, 1))), TREE, COUNTS)
HYBRID = System(OBSERVER, Hybrid(COUNTS + 1), TREE, COUNTS)


@pytest.mark.parametrize("rule", ["sum", "log"])
def test_scores_follow_the_definition_after_saving(rule, tmp_path):
    rng, priors = np.random.default_rng(0), np.array([0.5, 0.3, 0.2])
    x, z = rng.normal(size=(20, 1)), rng.dirichlet(np.ones(3), 20)
    flattened = np.sqrt(norm.pdf(x, MEANS.T))
    first, second = flattened / (flattened @ priors)[:, None], z / priors
    expected = 0.3 * first + 0.7 * second if rule == "sum" else first**0.3 * second**0.7
    combined(GMM, HYBRID, rule, 0.3).save(tmp_path)
    scores = System.load(tmp_path).scores(np.hstack([x, z], dtype=np.float32))
    np.testing.assert_allclose(scores, np.log(expected), atol=1e-4)


def test_other_trees_are_refused():
    other = dataclasses.replace(HYBRID, tree=Tree.monophone(["<eps>", "b"], [[1]], 1))
    with pytest.raises(PosteriaError, match="different trees"):
        combined(GMM, other, "sum", 0.5)
