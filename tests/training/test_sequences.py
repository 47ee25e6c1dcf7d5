import itertools

import numpy as np
import pytest
from scipy.special import softmax

from posteria.hmm import Topology
from posteria.training.networks.mmi import ChunkLoss, Phones
from posteria.tying.tree import Tree

FRAMES = 5


def example(topology, weight=1.0, tolerance=1.0):
    tree = Tree.monophone(["<eps>", "s", "a"], [[1], [2]], 1, topology)

    def run(*phones):
        edges = np.linspace(0, FRAMES, len(phones) + 1)
        return Phones(edges, tree.set_roots[list(phones)])

    objective = ChunkLoss.of([run(0, 1, 0), run(1, 0, 1, 0)], tree, weight, tolerance)
    logits = np.random.default_rng(0).normal(size=(FRAMES, tree.num_states))
    return objective, run(0, 1, 0), logits, np.arange(1.0, 1 + tree.num_states)


def test_the_loss_is_that_of_all_paths_counted_one_by_one():
    objective, phones, logits, priors = example(Topology(states=1), tolerance=0.4)
    likelihoods = softmax(logits, axis=1) / priors

    # Inside the runs 0 leads to 1 twice, and 1 to 0 three times. Both end in 0, and start evenly.
    moves = np.array([[1 / 4, 3 / 4], [1, 0]])

    def probability(states, loops=1):
        steps = (np.eye(2) + moves * (1 - loops * np.eye(2)))[states[:-1], states[1:]]
        return likelihoods[range(FRAMES), states].prod() * steps.prod() / 2

    anything = sum(probability(list(s), 0) for s in itertools.product((0, 1), repeat=FRAMES))
    # The phones meet at 1.67 and 3.33, so frames 1 and 3 may belong to either side.
    right = sum(probability([0, a, 1, b, 0]) for a in (0, 1) for b in (0, 1))
    loss, _ = objective.error(phones, softmax(logits, axis=1), priors)
    assert loss == pytest.approx(np.log(anything / right))


@pytest.mark.parametrize(
    "topology", ["states=1", "states=2,skips=1", "states=1,blank", "states=1,blank=silence"]
)
def test_the_error_is_the_derivative_of_the_loss(topology):
    objective, phones, logits, priors = example(Topology.parse(topology))
    loss, error = objective.error(phones, softmax(logits, axis=1), priors)
    assert loss > 0
    for place in np.ndindex(logits.shape):
        moved = logits.copy()
        moved[place] += 1e-6
        slope = (objective.error(phones, softmax(moved, axis=1), priors)[0] - loss) / 1e-6
        assert error[place] == pytest.approx(slope, abs=1e-4)


@pytest.mark.parametrize(
    "topology", ["states=1", "states=2,skips=1", "states=1,blank", "states=1,blank=silence"]
)
def test_no_network_gains_from_the_seam_between_two_utterances(topology):
    objective, phones, logits, priors = example(Topology.parse(topology), tolerance=9)
    seam, rng = (
        Phones.joined([phones, phones]).between(FRAMES / 2, 1.5 * FRAMES),
        np.random.default_rng(1),
    )
    for _ in range(300):
        sharp = softmax(20 * rng.normal(size=logits.shape), axis=1) + 1e-22
        # A path is counted once for each node of its first state that it may begin in.
        assert objective.error(seam, sharp, priors)[0] > -np.log(seam.chains.size)


def test_a_chunk_with_more_phones_than_fit_gives_no_gradient():
    objective, phones, logits, priors = example(Topology(states=3), tolerance=0.1)
    loss, error = objective.error(phones, softmax(logits, axis=1), priors)
    assert loss == 0
    assert not error.any()


def test_a_wide_tolerance_lets_no_path_leave_out_the_phones_at_a_chunks_edges():
    objective, *_ = example(Topology(states=1, frame_shift=0.1), tolerance=99)
    phones = Phones(np.arange(0.0, 50, 10), np.array([[0], [1], [0], [1]]))
    paths, allowed = objective.numerator(phones, 40)
    assert allowed.all()
    assert (paths.initial.nonzero()[0].tolist(), paths.final.nonzero()[0].tolist()) == ([0], [3])


def test_a_part_has_the_phones_that_reach_into_it():
    phones = Phones(np.array([0, 2, 3, 7, 9.0]), np.arange(4)[:, None])
    part = Phones.joined([phones, phones.lasting(18)]).between(3, 14)
    assert part.chains.ravel().tolist() == [2, 3, 0, 1]
    assert part.edges.tolist() == [0, 4, 6, 10, 12]
