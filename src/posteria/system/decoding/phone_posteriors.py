"""The posteriors of phones and of the edges of words in each frame, from a lattice."""

from dataclasses import dataclass

import numpy as np

from posteria import hmm
from posteria.base.arrays import Floats, Ints
from posteria.hmm import Topology
from posteria.keywords import posteriorgrams
from posteria.keywords.posteriorgrams import Posteriorgram
from posteria.lang.langdir import Lang
from posteria.search import compose
from posteria.search.graph import NO_STATE
from posteria.search.lattice import COLUMN, FRAME, Lattice, step_shares
from posteria.search.viterbi import SearchOptions
from posteria.system.decoding.composed import composed
from posteria.system.decoding.decoder import Decoder
from posteria.tying.tree import Tree

_BEGINS, _ENDS, _PLACES = 1, 2, 4
_PLACE_OF_MARK = {"_B": _BEGINS, "_E": _ENDS, "_S": _BEGINS | _ENDS}
# A search wants the runners-up, so the lattice is wide and its costs are flattened.
_BEAM, _SCALE = 14.0, 0.3


def _own_frames(tree: Tree) -> float:
    """Return how many of a system's frames make one of a posteriorgram."""
    return round(posteriorgrams.FRAME_SHIFT / tree.topology.frame_shift, 6)


def _joined(values: Floats, tree: Tree) -> Floats:
    """Share out the values of a system's frames among those of a posteriorgram."""
    edges = np.append(np.arange(0, len(values) - 1e-3, _own_frames(tree)), len(values))
    whole = np.minimum(edges.astype(int), len(values) - 1)
    sums = (values.cumsum(axis=0, dtype=float) - values)[whole]
    return np.diff(sums + (edges - whole)[:, None] * values[whole], axis=0).astype(np.float32)


def phone_scores(scores: Floats, tree: Tree, options: SearchOptions) -> Floats:
    """Return each phone set's best score, in nats and for a posteriorgram's frames."""
    sets = (scores[:, tree.state_phone_sets == n] for n in range(tree.num_phone_sets))
    return _joined(np.column_stack([own.max(axis=1) for own in sets]), tree) / options.lm_weight


@dataclass(frozen=True)
class _PlacedStates:
    """A tree whose states are told apart by their phone's place in its word."""

    tree: Tree

    @property
    def topology(self) -> Topology:
        return self.tree.topology

    @property
    def self_loops(self) -> Floats | None:
        return None if self.tree.self_loops is None else self.tree.self_loops.repeat(_PLACES)

    def states(self, contexts: Ints) -> Ints:
        places = np.array([_PLACE_OF_MARK.get(phone[-2:], 0) for phone in self.tree.phones])
        return _PLACES * self.tree.states(contexts) + places[contexts[:, hmm.CENTRE]]


class PhoneDecoder:
    """Decodes with a graph of its own, which keeps the edges of words. Threads may share it."""

    def __init__(self, tree: Tree, lang: Lang, options: SearchOptions) -> None:
        graph = compose.decoding_graph(composed(lang), lang.disambig, _PlacedStates(tree))
        self._tree, self._options = tree, options
        self._decoder = Decoder(graph, lang.words, _PLACES * tree.num_states, lang.has_pieces)

    def __call__(self, scores: Floats) -> tuple[Posteriorgram, list[tuple[str, int]]]:
        """Take frames x states. Also return the best words, each with a frame in it or near it."""
        tree, graph, options = self._tree, self._decoder.graph, self._options
        states, places = np.divmod(graph.states, _PLACES)
        lattice = Lattice.search(graph, own := scores[:, states], options, _BEAM)
        shares = np.zeros((len(scores), tree.num_phone_sets, _PLACES))
        if len(steps := lattice.steps):
            rows, costs = steps[:, COLUMN] != NO_STATE, lattice.costs(own, options)
            frames, columns = steps[rows, FRAME], steps[rows, COLUMN]
            cells = frames, tree.state_phone_sets[states[columns]], places[columns]
            np.add.at(shares, cells, step_shares(steps, _SCALE * costs)[rows])
        joined = _joined(shares.reshape(len(shares), -1), tree).clip(0) / _own_frames(tree)
        shares = joined.reshape(-1, *shares.shape[1:])
        spoken = np.delete(shares, tree.phone_set[tree.silence], axis=1).sum(axis=1)
        at_edges = spoken[:, [_BEGINS, _ENDS]] + spoken[:, [_BEGINS | _ENDS]]
        found = (
            phone_scores(scores, tree, options),
            shares.sum(axis=2),
            at_edges,
            spoken.sum(axis=1),
        )
        times = np.minimum(lattice.best.frames / _own_frames(tree), len(shares) - 1)
        words = self._decoder.words_in(lattice.best.labels)
        return Posteriorgram.of(*found), [(word, int(times[place].mean())) for word, place in words]
