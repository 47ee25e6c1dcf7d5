import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import entropy

from posteria.lexical.distances import DISTANCES, distances
from posteria.search.dtw import mean_costs


def path_costs(costs, t=0, j=0, weight=2):
    """The weighted sum along every path from (t, j) to the far corner."""
    if t < costs.shape[0] and j < costs.shape[1]:
        here = weight * costs[t, j]
        if (t + 1, j + 1) == costs.shape:
            yield here
        for step in ((t + 1, j, 1), (t, j + 1, 1), (t + 1, j + 1, 2)):
            yield from (here + rest for rest in path_costs(costs, *step))


@pytest.mark.parametrize("frames", [1, 2, 5])
def test_dtw_finds_the_best_of_all_paths(frames):
    costs, starts = (
        np.random.default_rng(frames).normal(size=(frames, 12)),
        np.array([0, 1, 4, 10, 12]),
    )
    expected = [
        min(path_costs(costs[:, a:b])) / (frames + b - a) for a, b in itertools.pairwise(starts)
    ]
    np.testing.assert_allclose(mean_costs(costs, starts), expected)


@pytest.mark.parametrize("kind", DISTANCES)
def test_distances_follow_their_definitions(kind):
    z, y = np.split(np.random.default_rng(0).dirichlet(np.ones(5), 7), [3])
    definitions = {
        "kl": lambda z, y: entropy(y, z),
        "rkl": entropy,
        "skl": lambda z, y: (entropy(y, z) + entropy(z, y)) / 2,
        "sp": lambda z, y: -np.log(z @ y),
        "bhattacharyya": lambda z, y: -np.log(np.sqrt(z * y).sum()),
        "cosine": "cosine",
    }
    np.testing.assert_allclose(distances(z, y, kind), cdist(z, y, definitions[kind]), atol=1e-9)
