import itertools
import math
import shutil

import kaldi_decoder
import kaldifst
import numpy as np
import pytest

from graphs import NUM_STATES, brute_force, random_arcs
from posteria import fst, hmm
from posteria.errors import PosteriaError
from posteria.lang.langdir import Lang
from posteria.search import compose, viterbi
from posteria.search.forward_backward import Hmm, forward_backward
from posteria.search.graph import Graph
from posteria.search.lattice import Lattice, confidences
from posteria.search.viterbi import SearchOptions, best_path
from posteria.system.decoding.composed import composed


def test_viterbi_agrees_with_brute_force():
    rng, compared = np.random.default_rng(0), 0
    for _ in range(150):
        arcs, scores = random_arcs(rng), rng.normal(0, 3, (rng.integers(5), NUM_STATES))
        options = SearchOptions(2.0, rng.normal(), math.inf)
        graph = Graph.from_arcs(arcs)
        found = best_path(graph, scores[:, graph.states], options)
        paths = brute_force(arcs, -scores / 2, options.insertion_penalty)
        assert found.complete == bool(paths)
        if paths:
            least = min(cost for cost, _ in paths)
            assert found.cost == pytest.approx(least, abs=1e-4)
            assert list(zip(found.labels, found.frames, strict=True)) in [
                p for c, p in paths if c < least + 1e-4
            ]
            compared += 1
    assert compared > 80


def test_label_posteriors_agree_with_brute_force():
    rng, compared = np.random.default_rng(5), 0
    for _ in range(60):
        arcs, scores = random_arcs(rng), rng.normal(0, 3, (3, NUM_STATES))
        options, graph = SearchOptions(2.0, rng.normal(), 500.0), Graph.from_arcs(arcs)
        if paths := brute_force(arcs, -scores / 2, options.insertion_penalty):
            expected, found = np.zeros((2, 3, 4))
            for cost, passes in paths:
                for label, frame in passes:
                    expected[label, frame] += math.exp(-cost)
            scores = scores[:, graph.states]
            lattice = Lattice.search(graph, scores, options, 500.0)
            *at, shares = lattice.label_posteriors(scores, options)
            np.add.at(found, tuple(at), shares)
            total = sum(math.exp(-cost) for cost, _ in paths)
            np.testing.assert_allclose(found, expected / total, atol=1e-5)
            compared += 1
    assert compared > 30


def test_a_whole_lattice_gives_the_best_path_for_other_scores_and_weights():
    rng, compared = np.random.default_rng(6), 0
    for _ in range(80):
        arcs, (scores, others) = (
            random_arcs(rng),
            rng.normal(0, 3, (2, rng.integers(4), NUM_STATES)),
        )
        graph, setting = Graph.from_arcs(arcs), SearchOptions(rng.uniform(1, 4), rng.normal())
        lattice = Lattice.search(graph, scores[:, graph.states], SearchOptions(2, 0, 500), 500)
        [found] = lattice.best_labels(others[:, graph.states], [setting])
        if paths := brute_force(arcs, -others / setting.lm_weight, setting.insertion_penalty):
            limit = min(cost for cost, _ in paths) + 1e-4
            assert found.tolist() in [[label for label, _ in p] for c, p in paths if c < limit]
            compared += 1
    assert compared > 40


def test_a_narrow_lattice_holds_just_the_labels_of_the_paths_in_its_beam():
    rng, pruned = np.random.default_rng(7), 0
    for _ in range(60):
        arcs, scores = random_arcs(rng), rng.normal(0, 3, (3, NUM_STATES))
        graph, options = Graph.from_arcs(arcs), SearchOptions(2.0, rng.normal(), 500.0)
        if paths := brute_force(arcs, -scores / 2, options.insertion_penalty):
            limit, scores = min(cost for cost, _ in paths) + 1.5, scores[:, graph.states]
            lattice = Lattice.search(graph, scores, options, 1.5)
            found = set(zip(*lattice.label_posteriors(scores, options)[:2], strict=True))
            assert found == {each for cost, passes in paths if cost < limit for each in passes}
            pruned += found != {each for _, passes in paths for each in passes}
    assert pruned > 10


def test_a_lattice_that_outgrows_its_memory_still_has_a_whole_path(monkeypatch):
    monkeypatch.setattr(viterbi, "_MAX_TRACED", 8)
    monkeypatch.setattr("posteria.search.lattice._STEPS_PER_FRAME", 0)
    rng = np.random.default_rng(8)
    for _ in range(30):
        graph, options = Graph.from_arcs(random_arcs(rng)), SearchOptions(2.0, 0.0, 50.0)
        scores = rng.normal(0, 3, (40, len(graph.states)))
        lattice = Lattice.search(graph, scores, options)
        [labels] = lattice.best_labels(scores, [options])
        assert len(labels) or not len(lattice.best.labels)
        frames = lattice.steps[:, 3]
        assert set(frames) == (set(range(41)) if lattice.best.cost < math.inf else set())


def test_a_pass_counts_for_the_nearest_equal_word():
    passes = np.array([7, 7, 7, 8, 7]), np.array([9, 14, 38, 11, 200]), np.full(5, 0.25)
    assert confidences(np.array([7, 7]), np.array([10, 40]), passes, 50).tolist() == [0.5, 0.25]


def test_forward_backward_agrees_with_brute_force():
    rng, compared = np.random.default_rng(3), 0
    for _ in range(40):
        arcs, costs = random_arcs(rng), rng.normal(0, 2, (3, NUM_STATES))

        def total(costs, arcs=arcs):
            return sum(math.exp(-cost) for cost, _ in brute_force(arcs, costs, 0))

        log_total, occupancies = forward_backward(
            Hmm.from_graph(Graph.from_arcs(arcs)), np.exp(-costs)
        )
        assert math.exp(log_total) == pytest.approx(total(costs), rel=1e-5)
        if total(costs):
            compared += 1
            for t, state in np.ndindex(costs.shape):
                forbidden = costs.copy()
                forbidden[t, state] = np.inf
                assert occupancies[t, state] == pytest.approx(
                    1 - total(forbidden) / total(costs), abs=1e-5
                )
    assert compared > 20


def test_viterbi_agrees_with_kaldi_decoder():
    rng = np.random.default_rng(1)
    for _ in range(10):
        arcs = random_arcs(rng, 40, 200)
        arcs.weight = np.abs(arcs.weight)
        graph, scores = (
            Graph.from_arcs(arcs),
            rng.normal(0, 3, (300, NUM_STATES)).astype(np.float32),
        )
        decoder = kaldi_decoder.FasterDecoder(
            transducer := graph.to_arcs().to_fst(), kaldi_decoder.FasterDecoderOptions(beam=1000)
        )
        decoder.decode(kaldi_decoder.DecodableCtc(scores))
        _, _, labels, weight = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])
        found = best_path(graph, scores[:, graph.states], SearchOptions(1.0, beam=1000))
        assert found.cost == pytest.approx(weight.value1 + weight.value2, abs=0.01)
        assert found.labels.tolist() == labels
        assert transducer.num_states == len(graph.final)


def test_pruning_drops_a_slow_starter():
    # Word 1 costs 0 + 9 and word 2 costs 5 + 0.
    arcs = fst.Arcs.from_rows(0, np.array([np.inf, 0, 0]), [(0, 1, 1, 1, 0), (0, 2, 2, 2, 0)])
    graph, scores = Graph.from_arcs(arcs), -np.array([[0.0, 5], [9, 0]])
    for settings, word in [({"beam": 6}, 2), ({"beam": 4}, 1), ({"beam": 6, "max_active": 1}, 1)]:
        assert best_path(graph, scores, SearchOptions(1.0, **settings)).labels.tolist() == [word]
    with pytest.raises(PosteriaError, match="NaN"):
        best_path(graph, scores * np.nan, SearchOptions())


def test_quickselect():
    rng = np.random.default_rng(0)
    for size in range(1, 40):
        values, k = rng.integers(10, size=size).astype(float), rng.integers(size)
        assert viterbi._kth_smallest(values.copy(), k) == np.sort(values)[k]


def test_history_outgrows_its_first_buffer():
    # 600 one-state words, all alive in every frame.
    rows = [row for w in range(1, 601) for row in ((0, w, w, w, 0.0), (w, 0, 0, 0, -0.1))]
    graph = Graph.from_arcs(fst.Arcs.from_rows(0, np.append(0, np.full(600, np.inf)), rows))
    scores = np.random.default_rng(0).random((20, 600))
    assert (
        best_path(graph, scores, SearchOptions(1.0)).labels.tolist()
        == (scores.argmax(axis=1) + 1).tolist()
    )


def hashed_states(contexts):
    """A tying under which every part of the context matters."""
    return (contexts @ [7, 31, 101, 13] % 47).astype(np.int32)


class Hashed:
    def __init__(self, text):
        self.topology, self.states = hmm.Topology.parse(text), hashed_states
        loops = np.random.default_rng(0).uniform(0.1, 0.9, 47)
        self.self_loops = loops if self.topology.transitions else None


# For each, a number of frames that brute force can manage.
TOPOLOGIES = {
    "": 10,
    "states=1": 5,
    "states=2,transitions=0.5": 7,
    "states=1,blank": 5,
    "states=3,skips=0.2,transitions=1": 4,
}


def segmentations(phones, scores, model):
    """(cost, each frame's context) for every way to share the frames among the phones' states."""
    topology, padded = model.topology, [0, *phones, 0]
    passing = [None, *[topology.skips or None] * (topology.states - 1), *[1] * topology.blank]
    slots = [(*padded[i : i + 3], p) for i in range(len(phones)) for p in range(len(passing))]
    for taken in itertools.product(*([True] + [False] * bool(passing[s[3]]) for s in slots)):
        if sum(taken) > len(scores):
            continue
        contexts = np.array(list(itertools.compress(slots, taken)))
        tied = hashed_states(contexts)
        skipped = sum(-math.log(passing[s[3]]) for s, t in zip(slots, taken, strict=True) if not t)
        stay = np.full(len(tied), 0.5) if model.self_loops is None else model.self_loops[tied]
        for cuts in itertools.combinations(range(1, len(scores)), len(tied) - 1):
            lengths = np.diff([0, *cuts, len(scores)])
            # Geometric durations, relative to those with a probability of 1/2.
            lasting = -np.log(stay ** (lengths - 1) * (1 - stay) * 2.0**lengths).sum()
            heard = -scores[np.arange(len(scores)), np.repeat(tied, lengths)].sum()
            yield (
                heard + skipped + topology.transitions * lasting,
                contexts.repeat(lengths, 0).tolist(),
            )


SAID = {
    "a": ["A_S"],
    "ab": ["A_B B_E"],
    "ba": ["B_B A_E", "B_B C_E"],
    "be": ["B_S"],
    "bee": ["B_S"],
}


def best_alignment(lang, words, scores, model):
    """Over all pronunciations, silences and segmentations. Each choice of silence costs ln 2."""
    slots = [["", "SIL"]] + [slot for word in words for slot in (SAID[word], ["", "SIL"])]
    spellings = (
        [lang.phones.index(p) for p in " ".join(c).split()] for c in itertools.product(*slots)
    )
    found = (
        s
        for phones in spellings
        if 0 < len(phones) <= len(scores)
        for s in segmentations(phones, scores, model)
    )
    cost, alignment = min(found, default=(math.inf, None))
    return cost + math.log(2) * (len(words) + 1), alignment


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("sentence", ["ba", "a ba", "be a", "a a a", "", "ab ba a"])
def test_alignment_agrees_with_brute_force(toy_lang, sentence, topology):
    words, model = sentence.split(), Hashed(topology)
    scores = np.random.default_rng(2).normal(0, 3, (TOPOLOGIES[topology] if topology else 13, 47))
    graph = compose.alignment_graph(
        toy_lang.lexicon_fst, [toy_lang.word_ids[w] for w in words], model
    )
    found = viterbi.align(graph, scores[:, graph.states], 1.0, model.topology)
    contexts = None if found is None else model.topology.contexts(found).tolist()
    assert contexts == best_alignment(toy_lang, words, scores, model)[1]


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_forward_backward_sums_the_same_paths(toy_lang, topology):
    model, scores = (
        Hashed(topology),
        np.random.default_rng(3).normal(0, 1, (TOPOLOGIES[topology], 47)),
    )
    graph = compose.alignment_graph(toy_lang.lexicon_fst, [toy_lang.word_ids["a"]], model)
    spellings = (f"{before} A_S {after}".split() for before in ("", "SIL") for after in ("", "SIL"))
    paths = (segmentations(list(map(toy_lang.phones.index, s)), scores, model) for s in spellings)
    total = sum(math.exp(-cost) / 4 for each in paths for cost, _ in each)
    log_total, _ = forward_backward(Hmm.from_graph(graph), np.exp(scores))
    assert log_total == pytest.approx(math.log(total), abs=1e-4)


def language_cost(words):
    """The toy bigram. As in any back-off WFST, a seen pair may also back off."""
    unigrams = {"</s>": 0.7, "a": 0.6, "ab": 0.9, "ba": 0.8, "be": 1.0, "bee": 0.75}
    back_offs = {"<s>": 0.3, "a": 0.2, "ab": 0.4, "bee": 0.1}
    bigrams = {("<s>", "ab"): 0.2, ("a", "be"): 0.3, ("ab", "</s>"): 0.25, ("bee", "a"): 0.5}
    pairs = itertools.pairwise(["<s>", *words, "</s>"])
    return math.log(10) * sum(
        min(bigrams.get((a, b), 99), back_offs.get(a, 0) + unigrams[b]) for a, b in pairs
    )


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_decoding_agrees_with_brute_force_over_sentences(toy_lang, topology):
    model, options = Hashed(topology), SearchOptions(1.0, -1.0, math.inf)
    graph = compose.decoding_graph(composed(toy_lang), toy_lang.disambig, model)
    frames = TOPOLOGIES[topology]
    longest = frames // int(np.isinf(model.topology.passing_costs).sum())
    frames, longest = (frames, longest) if longest <= 3 else (3, 3)
    sentences = [words for n in range(longest + 1) for words in itertools.product(SAID, repeat=n)]
    winners = set()
    for seed in range(8):
        scores = np.random.default_rng(seed).normal(0, 4, (frames, 47))
        cost, words = min(
            (best_alignment(toy_lang, s, scores, model)[0] + language_cost(s) - len(s), s)
            for s in sentences
        )
        found = best_path(graph, scores[:, graph.states], options)
        lattice = Lattice.search(graph, scores[:, graph.states], options)
        assert lattice.best_labels(scores[:, graph.states], [options])[0].tolist() == list(
            found.labels
        )
        assert tuple(toy_lang.words[label] for label in found.labels) == words
        assert found.cost == pytest.approx(cost, abs=0.01)
        winners.add(words)
    assert len(winners) > 3


def test_contexts_of_an_alignment():
    # Phone 2 twice, then phone 5.
    expected = [[0, 2, 2, 0], [0, 2, 2, 1], [0, 2, 2, 1], [0, 2, 2, 2]]
    expected += [[2, 2, 5, s] for s in range(3)] + [[2, 5, 0, s] for s in range(3)]
    assert hmm.DEFAULT.contexts(np.array([6, 7, 7, 8, 6, 7, 8, 15, 16, 17])).tolist() == expected


def test_a_cache_gives_the_same_graph_until_the_grammar_changes(toy_lang, tmp_path, monkeypatch):
    lang, cache = Lang(shutil.copytree(toy_lang.path, tmp_path / "lang")), tmp_path / "cache"

    def graph(cache):
        return vars(compose.decoding_graph(composed(lang, cache), lang.disambig, Hashed("")))

    first = graph(cache)
    with monkeypatch.context() as patch:
        patch.delattr(kaldifst, "compose")
        patch.delattr(fst, "read")
        np.testing.assert_equal(graph(cache), first)
    fst.write(lang.path / "G.fst", kaldifst.make_linear_acceptor([lang.word_ids["ab"]]))
    np.testing.assert_equal(second := graph(cache), graph(None))
    assert len(second["target"]) < len(first["target"])
    assert len(list(cache.iterdir())) == 1
    (lang.path / "G.fst").unlink()
    with pytest.raises(PosteriaError, match="it has no G"):
        graph(cache)
