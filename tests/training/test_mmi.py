import dataclasses
import itertools

import numpy as np
import pytest

from posteria import hmm
from posteria.estimators.mlp import Mlp
from posteria.search import compose
from posteria.search.forward_backward import Hmm, forward_backward
from posteria.training.networks.flat_start import FlatStartLoss, MmiOptions
from posteria.training.trees import monophone_tree


@pytest.mark.parametrize(
    "options", [MmiOptions(), MmiOptions(loop_weight=1, prior_scale=0)], ids=["ours", "the paper's"]
)
def test_the_gradient_agrees_with_finite_differences(toy_lang, options):
    rng, tree = np.random.default_rng(0), monophone_tree(toy_lang)
    words = [toy_lang.word_ids[word] for word in ("ba", "a")]
    transcript = Hmm.from_graph(compose.alignment_graph(toy_lang.lexicon_fst, words, tree))
    loop = Hmm.from_graph(compose.loop_graph(tree.set_roots, tree.topology))
    objective = FlatStartLoss(loop, options, rng.dirichlet(np.ones(tree.num_states)))
    mlp = Mlp.random(np.zeros(2), np.ones(2), [-1, 0, 1], [4, tree.num_states], rng)
    parameters, features = rng.normal(size=len(mlp.parameters)) / 2, rng.normal(size=(16, 2))

    def loss(values, gradient):
        changed = dataclasses.replace(mlp, parameters=values)
        return objective.gradient(changed, features, transcript, 1.0, gradient)[0]

    loss(parameters, gradient := np.zeros_like(parameters))
    spare, steps = gradient.copy(), 1e-6 * np.eye(len(parameters))
    numerical = [(loss(parameters + s, spare) - loss(parameters - s, spare)) / 2e-6 for s in steps]
    np.testing.assert_allclose(gradient, numerical, atol=1e-6)
    assert np.abs(gradient).max() > 0.1
    assert objective.gradient(mlp, features[:8], transcript, 1.0, spare) is None


def test_the_phone_loop_holds_every_sequence_of_phones_once():
    loop = Hmm.from_graph(compose.loop_graph(np.arange(6).reshape(2, 3), hmm.DEFAULT))
    # Seven frames hold one phone or two, and their states' boundaries fall in the six gaps.
    paths = sum(2**n * len(list(itertools.combinations(range(6), 3 * n - 1))) for n in (1, 2))
    assert np.exp(forward_backward(loop, np.ones((7, 6)))[0]) == pytest.approx(paths)
