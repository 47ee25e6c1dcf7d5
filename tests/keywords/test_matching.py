"""The two searches against brute force."""

import functools
import math

import numpy as np
import pytest

from posteria.hmm import Topology
from posteria.keywords import frames
from posteria.keywords.examples import PhoneExample
from posteria.keywords.phones import PhonePattern
from posteria.keywords.posteriorgrams import CEILING, EDGE_COSTS, STEPS, Posteriorgram
from posteria.keywords.spans import Matches, best_spans
from posteria.search.viterbi import SearchOptions
from posteria.system.decoding.phone_posteriors import phone_scores
from posteria.tying.tree import Tree

DELETION = 8 * STEPS


def cheapest(phones, wanted, costs, edges, first, end):
    """Over all ways to lay the phones on frames from `first` on, of which the last is `end`."""

    @functools.cache
    def onward(j, t):
        if j == len(phones) or t > end:
            return math.inf
        best = EDGE_COSTS[wanted[j, 0], edges[t, 0]] + DELETION + onward(j + 1, t)
        for stop in range(t + 1, end + 2):
            own = EDGE_COSTS[wanted[j, 0], edges[t, 0]] + costs[phones[j], t:stop].sum()
            if stop > end:
                ending = EDGE_COSTS[wanted[-1, 1], edges[end, 1]]
                best = min(best, own + DELETION * (len(phones) - 1 - j) + ending)
            own += EDGE_COSTS[wanted[j, 1], edges[stop - 1, 1]]
            for after in range(stop, end + 1):
                best = min(best, own + costs[0, stop:after].sum() + onward(j + 1, after))
        return best

    return min(onward(0, t) for t in range(first, end + 1)) / STEPS


@pytest.mark.parametrize("seed", range(12))
def test_a_pattern_costs_what_its_best_layout_does(seed):
    rng = np.random.default_rng(seed)
    costs = (rng.integers(0, CEILING, (4, 16)) * (rng.random((4, 16)) < 0.6)).astype(np.uint8)
    edges, breaks = rng.integers(90, 170, (16, 2)).astype(np.uint8), np.array([0, 7, 16])
    words = [list(rng.integers(1, 4, rng.integers(1, 4))) for _ in range(1 + seed % 2)]
    pattern = PhonePattern.of_words(words, (seed % 3 == 0, seed % 4 == 0))
    phones = [phone for word in words for phone in word]
    given = phones, pattern.wanted, costs.astype(int), edges
    expected = np.array([cheapest(*given, 7 * (end >= 7), end) for end in range(16)])
    for limit in (500, np.median(expected), expected.min()):
        found = pattern.matches(costs.__getitem__, 0, edges, breaks, limit)
        is_near = expected <= limit
        np.testing.assert_array_equal(found.costs[is_near], expected[is_near])
        assert (found.costs[~is_near] > limit).all()
        assert (found.lengths <= np.r_[1:8, 1:10]).all()


def spoken(text):
    """A sure posteriorgram of two frames for each of a, b and c."""
    letters = [(c, i == 0, i == len(w) - 1) for w in text.split() for i, c in enumerate(w)]
    posteriors = np.eye(4)[[" abc".index(c) for c, _, _ in letters]].repeat(2, axis=0)
    at_edges = np.array([sides for _, *sides in letters], float).repeat(2, axis=0)
    return Posteriorgram.of(20 * posteriors, posteriors, at_edges, np.ones(len(posteriors)))


@pytest.mark.parametrize(
    ("is_open", "starts"),
    [((0, 0), [0]), ((1, 0), [0, 6]), ((0, 1), [0, 10]), ((1, 1), [0, 6, 10, 18])],
)
def test_a_word_is_told_from_a_suffix_a_prefix_and_any_part(is_open, starts):
    costs, edges = spoken("ab cab abc cabc")
    pattern, breaks = PhonePattern.of_words([[1, 2]], is_open), np.array([0, len(costs)])
    firsts, stops, _ = best_spans(pattern.matches(costs.T.__getitem__, 0, edges, breaks, 3), 3)
    assert sorted(zip(firsts, stops, strict=True)) == [(start, start + 4) for start in starts]


def test_an_example_is_found_at_another_speed_and_silence_is_none():
    costs, edges = spoken("cb abc ba")
    scores = 20 * np.eye(4)[[0, 0, 1, 1, 1, 2, 2, 2, 3, 3, 3, 0]]
    found = PhoneExample.of(scores, [0], 1).matches(costs.T, 0, edges, np.array([0, 14]), 50)
    firsts, stops, _ = best_spans(found, 50)
    assert (firsts[0], stops[0]) == (4, 10)
    assert PhoneExample.of(scores[:2], [0], 1) is None


def test_warping_finds_the_least_of_all_paths():
    local = np.random.default_rng(0).random((6, 12)).astype(np.float32)

    def back(j, t):
        """(sum, columns) of each path that has taken the rows up to j when it is in column t."""
        if j < 0 or t < 0:
            return [(0, 0)] * (j == -1 and t >= 0)
        if j == 0:
            return [(local[0, t], 1)]
        steps = [(1, 1, local[j, t]), (2, 1, local[j - 1 : j + 1, t].sum() + 0.02)]
        steps += [(1, 2, local[j, t - 1 : t + 1].mean() + 0.02)] if t else []
        return [(s + own, n + b) for a, b, own in steps for s, n in back(j - a, t - b)]

    found = frames.warped(local)
    for t in range(3, 12):
        least, length = min(back(5, t))
        assert (found.costs[t], found.lengths[t]) == (pytest.approx(least / 6), length)


def test_distances_are_cosines_to_the_signs():
    example, archive = np.random.default_rng(0).normal(size=(2, 5, 21)).astype(np.float32)
    cosines = example @ np.sign(archive).T / np.linalg.norm(example, axis=1)[:, None] / 21**0.5
    found = frames.distances(example, frames.signs(archive))
    np.testing.assert_allclose(found, 1 - cosines, atol=1e-5)


def test_several_examples_favour_a_place_that_all_match():
    one, two = np.full((2, 30), 9, np.float32)
    one[[5, 20]], two[22] = (0, 1), 2
    mean = Matches.mean_of([Matches(each, np.full(30, 3)) for each in (one, two)], 2)
    assert best_spans(mean, 5)[1].tolist() == [21, 6]


@pytest.mark.parametrize("milliseconds", [10, 15, 20, 30])
def test_a_posteriorgram_has_frames_of_20_ms_at_any_rate(milliseconds):
    topology = Topology(states=1, frame_shift=milliseconds / 1000)
    tree = Tree.monophone(["<eps>", "a", "b"], [[1], [2]], 1, topology)
    scores = np.random.default_rng(0).normal(size=(12, 2)).astype(np.float32)
    expected = scores.repeat(milliseconds, axis=0).reshape(-1, 20, 2).sum(axis=1) / milliseconds
    found = phone_scores(scores, tree, SearchOptions(lm_weight=2))
    np.testing.assert_allclose(found, expected / 2, atol=1e-4)
