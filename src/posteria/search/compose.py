"""Kaldi's H o C o L o G recipe (Mohri et al., 2002), for decoding and for alignment."""

from collections.abc import Callable, Sequence

import kaldifst
import numpy as np

from posteria import hmm
from posteria.arrays import Ints
from posteria.fst import Arcs, Fst
from posteria.search.graph import Graph

StatesOfContexts = Callable[[Ints], Ints]


def _loops(ilabels: Ints) -> Arcs:
    """From state 0, a loop through each row of input labels. Arcs are in the labels' order."""
    count, length = ilabels.shape
    nodes = np.zeros((count, length + 1), np.int64)
    nodes[:, 1:-1] = 1 + np.arange(count * (length - 1)).reshape(count, length - 1)
    return Arcs(
        start=0,
        final=np.append(0, np.full(count * (length - 1), np.inf)),
        source=nodes[:, :-1].ravel(),
        target=nodes[:, 1:].ravel(),
        ilabel=ilabels.ravel(),
        olabel=np.zeros(ilabels.size, int),
        weight=np.zeros(ilabels.size),
    )


def _with_hmms(
    phone_fst: Fst, disambig: Sequence[int], tied_states: StatesOfContexts
) -> tuple[Fst, Ints]:
    """H o C o phone_fst, and for each of its input labels (phone state, tied state).

    Labels that consume no frame, epsilon and the disambiguation symbols, have (-1, -1).
    """
    with_context, windows = kaldifst.compose_context(list(disambig), 3, 1, phone_fst)
    triphone_ids = np.flatnonzero([len(window) == 3 for window in windows])
    marker_ids = np.flatnonzero([len(window) == 1 for window in windows])
    triphones = np.array([windows[i] for i in triphone_ids], np.int64).reshape(-1, 3)
    length, count = hmm.STATES_PER_PHONE, len(triphones)
    position = np.tile(np.arange(length), count)
    states = tied_states(np.column_stack([np.repeat(triphones, length, axis=0), position]))
    # A label names the phone too. Tied states alone could spell two sentences the same way,
    # and such a transducer cannot be determinised.
    phone_states = hmm.phone_states(triphones[:, hmm.CENTRE]).astype(np.int64)
    pairs, labels = np.unique(phone_states << 32 | states, return_inverse=True)
    meanings = np.full((1 + len(pairs) + len(marker_ids), 2), -1, np.int32)
    meanings[1 : 1 + len(pairs)] = np.column_stack([pairs >> 32, pairs & 0xFFFFFFFF])
    # H: from state 0, a loop through the states of each triphone, and one arc for each marker.
    loops = _loops(1 + labels.reshape(count, length))
    markers = (0, len(marker_ids))
    transducer = Arcs(
        start=loops.start,
        final=loops.final,
        source=np.pad(loops.source, markers),
        target=np.pad(loops.target, markers),
        ilabel=np.append(loops.ilabel, np.arange(1 + len(pairs), len(meanings))),
        olabel=np.append(np.where(position == 0, np.repeat(triphone_ids, length), 0), marker_ids),
        weight=np.pad(loops.weight, markers),
    ).to_fst()
    kaldifst.arcsort(transducer, "olabel")
    kaldifst.arcsort(with_context, "ilabel")
    return kaldifst.compose(transducer, with_context), meanings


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
    transducer, meanings = _with_hmms(phone_fst, disambig, tied_states)
    del phone_fst
    kaldifst.determinize_star(transducer, use_log=True)
    arcs = Arcs.from_fst(transducer)
    arcs.ilabel = meanings[arcs.ilabel, 1] + 1
    transducer = arcs.to_fst()
    kaldifst.minimize_encoded(transducer)
    return Graph.from_arcs(Arcs.from_fst(transducer))


def alignment_graph(lexicon: Fst, words: Sequence[int], tied_states: StatesOfContexts) -> Graph:
    """All ways to say these words. Its labels are phone states."""
    transducer, meanings = _with_hmms(
        kaldifst.compose(lexicon, kaldifst.make_linear_acceptor(list(words))), [], tied_states
    )
    arcs = Arcs.from_fst(transducer)
    phone_states, states = meanings[arcs.ilabel].T
    arcs.ilabel, arcs.olabel = states + 1, np.maximum(phone_states, 0)
    return Graph.from_arcs(arcs)


def loop_graph(chains: Ints) -> Graph:
    """Any sequence of these chains of tied states, one a row, at no cost."""
    return Graph.from_arcs(_loops(chains + 1))
