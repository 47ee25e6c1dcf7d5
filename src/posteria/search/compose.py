"""Kaldi's H o C o L o G recipe (Mohri et al., 2002), for decoding and for alignment."""

from collections.abc import Sequence

import kaldifst
import numpy as np

from posteria import hmm
from posteria.base.arrays import Ints
from posteria.fst import Arcs, Fst
from posteria.hmm import TiedStates, Topology
from posteria.search.graph import Graph


def _spelled_out(arcs: Arcs, chains: Ints, topology: Topology) -> Arcs:
    """Put a chain of arcs in the place of each arc, with the input labels in row `ilabel`.

    A row that ends in 0 stands for its first label alone. A state that the topology lets a phone
    leave out gets a free arc beside its own.
    """
    labels, costs = chains[arcs.ilabel], topology.passing_costs[1:]
    long, links = np.flatnonzero(labels[:, -1]), chains.shape[1] - 1
    added = len(arcs.final) + np.arange(len(long) * links).reshape(len(long), links)
    nodes, target = np.column_stack([added, arcs.target[long]]), arcs.target.copy()
    target[long] = nodes[:, 0]
    is_optional = np.isfinite(costs)
    passed = added[:, is_optional].ravel()
    return Arcs(
        start=arcs.start,
        final=np.append(arcs.final, np.full(added.size, np.inf, np.float32)),
        source=np.concatenate([arcs.source, added.ravel(), passed]),
        target=np.concatenate([target, nodes[:, 1:].ravel(), nodes[:, 1:][:, is_optional].ravel()]),
        ilabel=np.concatenate([labels[:, 0], labels[long, 1:].ravel(), np.zeros_like(passed)]),
        olabel=np.append(arcs.olabel, np.zeros(added.size + len(passed), np.int32)),
        weight=np.concatenate(
            [arcs.weight, np.zeros(added.size), np.tile(costs[is_optional], len(long))]
        ),
    )


def _with_hmms(phone_fst: Fst, disambig: Sequence[int], model: TiedStates) -> tuple[Arcs, Ints]:
    """Return H o C o phone_fst, and for each of its input labels (phone state, tied state).

    Labels that consume no frame, epsilon and the disambiguation symbols, have (-1, -1).
    """
    with_context, windows = kaldifst.compose_context(list(disambig), 3, 1, phone_fst)
    sizes = np.array([len(window) for window in windows])
    triphones = np.array([w for w in windows if len(w) == 3], np.int64).reshape(-1, 3)
    length, count, markers = model.topology.positions, len(triphones), int((sizes == 1).sum())
    position = np.arange(count * length) % length
    states = model.states(np.column_stack([triphones.repeat(length, axis=0), position]))
    # A label names the phone too. Tied states alone could spell two sentences the same way,
    # and such a transducer cannot be determinised.
    phone_states = model.topology.phone_states(triphones[:, hmm.CENTRE]).astype(np.int64)
    pairs, labels = np.unique(phone_states << 32 | states, return_inverse=True)
    meanings = np.full((1 + len(pairs) + markers, 2), -1, np.int32)
    meanings[1 : 1 + len(pairs)] = np.column_stack([pairs >> 32, pairs & 0xFFFFFFFF])
    # H only names each triphone's states, so there is nothing to match.
    chains = np.zeros((len(windows), length), np.int32)
    chains[sizes == 3] = 1 + labels.reshape(count, length)
    chains[sizes == 1, 0] = np.arange(1 + len(pairs), len(meanings))
    return _spelled_out(Arcs.from_fst(with_context), chains, model.topology), meanings


def _graph(arcs: Arcs, model: TiedStates) -> Graph:
    graph = Graph.from_arcs(arcs)
    if model.self_loops is None:
        return graph
    return graph.with_self_loops(model.self_loops, model.topology.transitions)


def lexicon_and_grammar(lexicon: Fst, grammar: Fst) -> Fst | None:
    """Build L o G, which no system changes, or None if the lexicon can say no sentence."""
    kaldifst.arcsort(grammar, "ilabel")
    phone_fst = kaldifst.compose(lexicon, grammar)
    if phone_fst.num_states == 0:
        return None
    kaldifst.determinize_star(phone_fst, use_log=True)
    kaldifst.minimize_encoded(phone_fst)
    return phone_fst


def decoding_graph(phone_fst: Fst, disambig: Sequence[int], model: TiedStates) -> Graph:
    """Build a graph whose labels are words, from L o G."""
    arcs, meanings = _with_hmms(phone_fst, disambig, model)
    transducer = arcs.to_fst()
    del phone_fst, arcs
    kaldifst.determinize_star(transducer, use_log=True)
    arcs = Arcs.from_fst(transducer)
    arcs.ilabel = meanings[arcs.ilabel, 1] + 1
    transducer = arcs.to_fst()
    kaldifst.minimize_encoded(transducer)
    return _graph(Arcs.from_fst(transducer), model)


def alignment_graph(
    lexicon: Fst, words: Sequence[int], model: TiedStates, filler: tuple[int, float] | None = None
) -> Graph:
    """Build a graph of all ways to say these words. Its labels are phone states.

    A filler is a word with its cost, and may stand any number of times around each of them.
    """
    text = kaldifst.make_linear_acceptor(list(words))
    for place in range(len(words) + 1) if filler else ():
        assert filler
        text.add_arc(place, kaldifst.StdArc(filler[0], filler[0], filler[1], place))
    arcs, meanings = _with_hmms(kaldifst.compose(lexicon, text), [], model)
    phone_states, states = meanings[arcs.ilabel].T
    arcs.ilabel, arcs.olabel = states + 1, np.maximum(phone_states, 0)
    return _graph(arcs, model)


def text_graph(lexicon: Fst, text: Fst, model: TiedStates, has_context: bool) -> Graph:
    """Build a graph of a small transducer of words, with its output labels.

    Every free arc of the text is repeated for each context that reaches it. So this is far smaller
    for a model whose states do not depend on a phone's neighbours.
    """
    phone_fst, length = kaldifst.compose(lexicon, text), model.topology.positions
    if has_context:
        arcs, meanings = _with_hmms(phone_fst, [], model)
        arcs.ilabel = meanings[arcs.ilabel, 1] + 1
        return _graph(arcs, model)
    arcs = Arcs.from_fst(phone_fst)
    contexts = np.zeros((length * (arcs.ilabel.max() + 1), 4), np.int64)
    contexts[:, hmm.CENTRE], contexts[:, hmm.POSITION] = np.divmod(np.arange(len(contexts)), length)
    chains = model.states(contexts).reshape(-1, length) + 1
    chains[0] = 0
    return _graph(_spelled_out(arcs, chains, model.topology), model)


def loop_graph(chains: Ints, topology: Topology) -> Graph:
    """Build a graph of any sequence of these chains of tied states, one a row, at no cost."""
    loops = Arcs.from_rows(0, np.zeros(1), [(0, 0, row, 0, 0.0) for row in range(len(chains))])
    return Graph.from_arcs(_spelled_out(loops, chains + 1, topology))
