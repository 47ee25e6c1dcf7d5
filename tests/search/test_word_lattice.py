import math

import numpy as np
import pytest

from graphs import NUM_STATES, brute_force, random_arcs
from posteria import fst, tables
from posteria.errors import PosteriaError
from posteria.search import word_lattice
from posteria.search.determinising import END
from posteria.search.graph import Graph
from posteria.search.lattice import LABEL, SOURCE, TARGET, Lattice
from posteria.search.viterbi import SearchOptions
from posteria.search.word_lattice import WordLattice
from posteria.system.decoding.lattice_table import LATTICE

OPTIONS = SearchOptions(2.0, 0.4, math.inf)


def searched(arcs, scores, beam):
    graph = Graph.from_arcs(arcs)
    own = scores[:, graph.states]
    return WordLattice.of(
        Lattice.search(graph, own, OPTIONS, beam), own, graph.states, OPTIONS, beam
    )


def cases(count, beam):
    """Lattices of random graphs, with their scores and the least cost of each sentence."""
    rng = np.random.default_rng(1)
    while count:
        arcs, scores = random_arcs(rng), rng.normal(0, 3, (rng.integers(2, 6), NUM_STATES))
        best = {}
        for cost, passes in brute_force(arcs, -scores / 2, OPTIONS.insertion_penalty):
            words = tuple(label for label, _ in passes)
            best[words] = min(cost, best.get(words, math.inf))
        if len(best) > 2:
            count -= 1
            yield searched(arcs, scores, beam), scores, best


def walked(lattice, node=None):
    """(words, graph cost, summed scores, states) of every path."""
    if node == 0:
        yield (), 0.0, 0.0, []
    for i in np.flatnonzero(lattice.arcs[:, SOURCE] == (lattice.start if node is None else node)):
        *_, label, _, first, stop = lattice.arcs[i].tolist()
        for words, weight, heard, states in walked(lattice, lattice.arcs[i, TARGET]):
            own = (*[label] * bool(label), *words), weight + lattice.weights[i]
            yield *own, heard + lattice.acoustic[i], [*lattice.states[first:stop], *states]


def costs_in(lattice):
    paths = list(walked(lattice))
    costs = {words: weight + 0.4 * len(words) - heard / 2 for words, weight, heard, _ in paths}
    assert len(costs) == len(paths)
    return costs


def test_each_sentence_is_there_once_with_its_best_costs_and_states():
    for lattice, scores, best in cases(40, 99):
        assert costs_in(lattice) == pytest.approx(best, abs=0.01)
        for _, _, heard, states in walked(lattice):
            assert scores[np.arange(len(scores)), states].sum() == pytest.approx(heard, abs=1e-4)
        listed = {tuple(arcs[:, LABEL]): cost for cost, arcs in lattice.paths(OPTIONS)}
        least = min(best.values())
        assert listed == pytest.approx({s: cost - least for s, cost in best.items()}, abs=0.01)
        assert list(listed.values()) == sorted(listed.values())


def test_a_beam_keeps_all_sentences_in_it_and_drops_others():
    dropped = 0
    for lattice, _, best in cases(40, 1.5):
        found, limit = costs_in(lattice), min(best.values()) + 1.499
        near = {words: cost for words, cost in best.items() if cost < limit}
        assert {words: found[words] for words in near} == pytest.approx(near, abs=0.01)
        dropped += len(best) - len(found)
    assert dropped > 100


def test_too_many_arcs_narrow_the_beam_but_keep_the_best(monkeypatch):
    usual, sizes = sum(len(lattice.arcs) for lattice, *_ in cases(10, 99)), 0
    monkeypatch.setattr(word_lattice, "_ARCS_PER_FRAME", 1)
    for lattice, _, best in cases(10, 99):
        sizes += len(lattice.arcs)
        assert min(costs_in(lattice).values()) == pytest.approx(min(best.values()), abs=1e-4)
    assert sizes < usual / 2


def test_of_homophones_that_of_the_search_leads():
    rows = [(0, 1, 1, word, 0.5) for word in (3, 1, 2)]
    lattice = searched(fst.Arcs.from_rows(0, np.array([np.inf, 0]), rows), np.zeros((2, 1)), 5)
    costs = costs_in(lattice)
    assert 0.001 < costs[1,] - costs[3,] == costs[2,] - costs[3,] < 0.01


def test_rescoring_adds_a_cost_that_depends_on_the_last_word():
    def bigram(last, word):
        return None if last == word == 2 else (word, (last or 5) + 0.1 * word)

    for lattice, _, _ in cases(15, 99):
        expected = {
            words: cost - sum(5 if i == 0 else words[i - 1] for i in range(len(words) + 1))
            for words, cost in costs_in(lattice).items()
            if "2, 2" not in str(words)
        }
        expected = {words: cost - 0.1 * (sum(words) + END) for words, cost in expected.items()}
        assert costs_in(lattice.rescored(bigram, -1)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("form", ["ark", "ark,t"])
def test_tables_agree_with_kaldis_reading_and_writing(form, kaldi, tmp_path):
    ours = {f"u{i}": lattice for i, (lattice, *_) in enumerate(cases(10, 99))}
    tables.convert(ours.items(), f"{form}:{tmp_path}/a", LATTICE, lambda _, lattice: lattice)
    kaldi(f"lattice-copy ark:a {form}:b", tmp_path)
    back = tables.lookup(f"ark:{tmp_path}/b", LATTICE)
    assert back.keys() == ours.keys()
    for key, lattice in ours.items():
        assert costs_in(back[key]) == pytest.approx(costs_in(lattice), abs=1e-3)
        assert {p[0]: p[3] for p in walked(back[key])} == {p[0]: p[3] for p in walked(lattice)}


def test_kaldis_own_lattices_have_the_best_paths_that_it_finds(kaldi, reference):
    path = reference / "an4/exp/decode_test/lat.1.gz"
    best = kaldi(f"gunzip <{path} | lattice-best-path --acoustic-scale=0.1 ark:- ark,t:-", ".")
    ours = {u: own.best_labels(SearchOptions(10)) for u, own in tables.read(f"ark:{path}", LATTICE)}
    same = [list(map(int, ids)) == list(ours[u]) for u, *ids in map(str.split, best.splitlines())]
    assert len(same) == len(ours)
    assert np.mean(same) > 0.85  # O and OH tie


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u \n0 1 5 1,2,3\n1 0 5 1,2,3\n1\n\n", "cycle"),
        ("u \n0 1 5 5 1,2\n\n", "no compact lattice"),
        ("u [ 1 2 ]\n", "no compact lattice"),
    ],
)
def test_anything_else_is_refused(text, message, tmp_path):
    (tmp_path / "a").write_text(text)
    with pytest.raises(PosteriaError, match=f'key "u".*{message}'):
        tables.lookup(f"ark:{tmp_path}/a", LATTICE)
