import dataclasses
import itertools

import numpy as np
import pytest
import scipy.optimize
import scipy.special
from scipy.stats import entropy, norm

from posteria.errors import PosteriaError
from posteria.tying import builder
from posteria.tying.criteria import CRITERIA
from posteria.tying.tree import Tree

RNG = np.random.default_rng(0)
# Phone 1 is silence, 2 and 3 sound alike, and so do 4 and 5. Phone 6 never occurs.
ROOTS = Tree.monophone([str(p) for p in range(7)], [[p] for p in range(1, 7)], 1)
SEEN = np.array(list(itertools.product(range(1, 6), range(1, 6), range(1, 6), range(3))))
KL = CRITERIA["kl"]


def kl_cost(sums):
    return KL.cost(sums, np.ones(4))


def least_divergence(frames, reverse):
    def total(x):
        y = scipy.special.softmax(x)
        return (entropy(frames, y, axis=1) if reverse else entropy(y, frames, axis=1)).sum()

    return scipy.optimize.minimize(total, np.zeros(frames.shape[1])).fun


@pytest.mark.parametrize(("name", "reverse"), [("kl", False), ("entropy", True)])
def test_a_gain_is_the_fall_in_the_least_divergence(name, reverse):
    left, right = RNG.dirichlet([3, 1, 1], 20), RNG.dirichlet([1, 1, 3], 30)
    groups, criterion = (np.vstack([left, right]), left, right), CRITERIA[name]
    sums = [criterion.statistics(frames).sum(axis=0) for frames in groups]
    found = [criterion.cost(row, sums[0]) for row in sums]
    expected = [least_divergence(frames, reverse) for frames in groups]
    assert np.dot(found, [1, -1, -1]) == pytest.approx(np.dot(expected, [1, -1, -1]), abs=1e-4)


def test_the_gaussian_gain_is_the_rise_in_log_likelihood():
    left, right = RNG.normal(0, 1, (20, 3)), RNG.normal(1, 2, (30, 3))
    groups, criterion = (np.vstack([left, right]), left, right), CRITERIA["gaussian"]
    sums = [criterion.statistics(frames).sum(axis=0) for frames in groups]
    found = [criterion.cost(row, sums[0]) for row in sums]
    expected = [-norm.logpdf(x, x.mean(axis=0), x.std(axis=0)).sum() for x in groups]
    assert np.dot(found, [1, -1, -1]) == pytest.approx(np.dot(expected, [1, -1, -1]))


def planted():
    """Phone 2 begins differently after 4 or 5, and phone 4 ends a little differently before 2."""
    logits = np.array([[4.0, 0, 0], [0, 4, 0], [0, 3.8, 0], [0, 0, 4], [0, 0, 3.8]])[SEEN[:, 1] - 1]
    left, centre, right, position = SEEN.T
    logits[(centre == 2) & (position == 0) & (left >= 4), 2] += 3
    logits[(centre == 4) & (position == 2) & (right == 2), 1] += 1
    logits[(centre == 1) & (left == 2), 1] += 4
    return builder.ContextStatistics(
        SEEN, 10 * KL.statistics(scipy.special.softmax(logits, axis=1)).astype(float)
    )


def grown(statistics, **limits):
    questions = builder.derive_questions(ROOTS, statistics, kl_cost)
    limits = {"max_states": 100, "min_frames": 1, "unsplit_phones": [1]} | limits
    return builder.grow(ROOTS, statistics, kl_cost, questions, **limits)


def test_questions_group_phones_that_sound_alike():
    questions = builder.derive_questions(ROOTS, planted(), kl_cost)
    assert all(group in questions for group in ([2, 3], [4, 5], [1], [2]))
    assert [2, 4] not in questions


def test_planted_splits_are_found_in_order_and_no_others():
    tree = grown(planted())
    assert (tree.split_state.tolist(), tree.split_column.tolist()) == ([3, 11], [0, 2])
    after = tree.states(np.array([[left, 2, 3, 0] for left in range(6)]))
    assert len(set(after[:4])) == len(set(after[4:])) == 1
    assert after[0] != after[4]


def test_limits():
    assert grown(planted(), max_states=19).split_state.tolist() == [3]
    assert grown(planted(), min_frames=60).num_states > 18
    tree = grown(planted(), min_frames=60)
    assert 10 * np.unique(tree.states(SEEN), return_counts=True)[1].min() >= 60


def test_lookup_agrees_with_replaying_the_splits_and_covers_unseen_triphones():
    statistics = builder.ContextStatistics(
        SEEN, KL.statistics(RNG.dirichlet(np.ones(3), len(SEEN))).astype(float)
    )
    tree = grown(statistics)
    every = np.array(list(itertools.product(range(1, 7), range(1, 7), range(1, 7), range(3))))
    expected = 3 * (every[:, 1] - 1) + every[:, 3]
    for i, state in enumerate(tree.split_state):
        if i == 30:
            assert tree.truncated(48).states(every).tolist() == expected.tolist()
        expected[(expected == state) & tree.split_phones[i, every[:, tree.split_column[i]]]] = (
            18 + i
        )
    assert tree.states(every).tolist() == expected.tolist()
    assert set(expected) == set(range(100))


def split_tree():
    """Phone C's middle state is split by its left phone, and that half by its right phone."""
    roots = Tree.monophone(["<eps>", "SIL", "A", "C", "B"], [[1], [2], [3], [4]], 1)
    members = np.array([[0, 0, 1, 0, 0], [0, 1, 0, 0, 0]], bool)
    return dataclasses.replace(
        roots, split_state=np.array([7, 12]), split_column=np.array([0, 2]), split_phones=members
    )


def test_a_split_state_belongs_to_the_phone_of_its_root():
    assert split_tree().state_phone_sets.tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3, 2, 2]


def test_a_tree_keeps_its_states_when_phones_are_renumbered_or_left_out():
    tree, old_ids = split_tree(), np.array([0, 3, 2, 1])
    other = tree.for_phones(["<eps>", "C", "A", "SIL"])
    contexts = np.array(list(itertools.product(range(4), range(1, 4), range(4), range(3))))
    same = np.column_stack([old_ids[contexts[:, :3]], contexts[:, 3]])
    assert other.states(contexts).tolist() == tree.states(same).tolist()
    assert 13 in other.states(contexts)
    assert other.num_states == tree.num_states
    with pytest.raises(PosteriaError, match='not trained with the phone "D"'):
        tree.for_phones(["<eps>", "SIL", "D"])
