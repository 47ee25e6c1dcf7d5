"""Kaldi's H o C o L o G recipe (Mohri et al., 2002), for decoding and for alignment."""

from collections.abc import Callable, Sequence

import kaldifst
import numpy as np

from posteria import hmm
from posteria.base.arrays import Ints
from posteria.fst import Arcs, Fst
from posteria.search.graph import Graph

StatesOfContexts = Callable[[Ints], Ints]


def _spelled_out(arcs: Arcs, chains: Ints) -> Arcs:
    """Put a chain of arcs in the place of each arc, with the input labels in row `ilabel`.

    A row that ends in 0 stands for its first label alone.
    """
    labels = chains[arcs.ilabel]
    long, links = np.flatnonzero(labels[:, -1]), chains.shape[1] - 1
    added = len(arcs.final) + np.arange(len(long) * links).reshape(len(long), links)
    target, nothing = arcs.target.copy(), np.zeros(added.size, np.int32)
    target[long] = added[:, 0]
    return Arcs(
        start=arcs.start,
        final=np.append(arcs.final, np.full(added.size, np.inf, np.float32)),
        source=np.append(arcs.source, added),
        target=np.append(target, np.column_stack([added[:, 1:], arcs.target[long]])),
        ilabel=np.append(labels[:, 0], labels[long, 1:]),
        olabel=np.append(arcs.olabel, nothing),
        weight=np.append(arcs.weight, nothing),
    )


def _with_hmms(
    phone_fst: Fst, disambig: Sequence[int], tied_states: StatesOfContexts
) -> tuple[Arcs, Ints]:
    """H o C o phone_fst, and for each of its input labels (phone state, tied state).

    Labels that consume no frame, epsilon and the disambiguation symbols, have (-1, -1).
    """
    with_context, windows = kaldifst.compose_context(list(disambig), 3, 1, phone_fst)
    sizes = np.array([len(window) for window in windows])
    triphones = np.array([w for w in windows if len(w) == 3], np.int64).reshape(-1, 3)
    length, count, markers = hmm.STATES_PER_PHONE, len(triphones), int((sizes == 1).sum())
    position = np.arange(count * length) % length
    states = tied_states(np.column_stack([triphones.repeat(length, axis=0), position]))
    # A label names the phone too. Tied states alone could spell two sentences the same way,
    # and such a transducer cannot be determinised.
    phone_states = hmm.phone_states(triphones[:, hmm.CENTRE]).astype(np.int64)
    pairs, labels = np.unique(phone_states << 32 | states, return_inverse=True)
    meanings = np.full((1 + len(pairs) + markers, 2), -1, np.int32)
    meanings[1 : 1 + len(pairs)] = np.column_stack([pairs >> 32, pairs & 0xFFFFFFFF])
    # H only names each triphone's states, so there is nothing to match.
    chains = np.zeros((len(windows), length), np.int32)
    chains[sizes == 3] = 1 + labels.reshape(count, length)
    chains[sizes == 1, 0] = np.arange(1 + len(pairs), len(meanings))
    return _spelled_out(Arcs.from_fst(with_context), chains), meanings


def decoding_graph(
    lexicon: Fst, grammar: Fst, disambig: Sequence[int], tied_states: StatesOfContexts
) -> Graph | None:
    """A graph whose labels are words. None if the lexicon can say no sentence of the grammar."""
    kaldifst.arcsort(grammar, "ilabel")
    phone_fst = kaldifst.compose(lexicon, grammar)
    if phone_fst.num_states == 0:
        return None
    kaldifst.determinize_star(phone_fst, use_log=True)
    kaldifst.minimize_encoded(phone_fst)
    arcs, meanings = _with_hmms(phone_fst, disambig, tied_states)
    transducer = arcs.to_fst()
    del phone_fst, arcs
    kaldifst.determinize_star(transducer, use_log=True)
    arcs = Arcs.from_fst(transducer)
    arcs.ilabel = meanings[arcs.ilabel, 1] + 1
    transducer = arcs.to_fst()
    kaldifst.minimize_encoded(transducer)
    return Graph.from_arcs(Arcs.from_fst(transducer))


def alignment_graph(lexicon: Fst, words: Sequence[int], tied_states: StatesOfContexts) -> Graph:
    """All ways to say these words. Its labels are phone states."""
    arcs, meanings = _with_hmms(
        kaldifst.compose(lexicon, kaldifst.make_linear_acceptor(list(words))), [], tied_states
    )
    phone_states, states = meanings[arcs.ilabel].T
    arcs.ilabel, arcs.olabel = states + 1, np.maximum(phone_states, 0)
    return Graph.from_arcs(arcs)


def loop_graph(chains: Ints) -> Graph:
    """Any sequence of these chains of tied states, one a row, at no cost."""
    loops = Arcs.from_rows(0, np.zeros(1), [(0, 0, row, 0, 0.0) for row in range(len(chains))])
    return Graph.from_arcs(_spelled_out(loops, chains + 1))
