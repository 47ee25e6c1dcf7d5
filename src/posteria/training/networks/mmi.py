"""The one MMI loss, and its graphs for lattice-free MMI on chunks (Povey et al., 2016).

A chunk's numerator has its phones in their order, each within a few frames of where it was aligned.
The denominator is a bigram of tied states, as in Xiong et al. (2017), so it has one node for each
and needs no composition. The numerator's transitions take their probabilities from it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from posteria import hmm
from posteria.base.arrays import Floats, Ints
from posteria.hmm import Topology
from posteria.search.forward_backward import Hmm, forward_backward
from posteria.tying.tree import Tree

_EDGE_SECONDS = 0.15


def mmi_error(
    numerator: Hmm,
    denominator: Hmm,
    likelihoods: Floats,
    posteriors: Floats,
    weight: float,
    allowed: Floats | bool = True,
) -> tuple[float, Floats] | None:
    """Return -log p(numerator) + weight * log p(denominator), and its derivative by the logits.

    That is weight * (the denominator's occupancies) + (1 - weight) * posteriors, less the
    numerator's occupancies, so a weight below 1 mixes in cross-entropy. `allowed` masks frames x
    the numerator's nodes. None means that no path of the numerator fits.
    """
    states, by_node = numerator.state, np.arange(len(numerator.state), dtype=np.int32)
    own = likelihoods[:, states] * allowed
    log_right, shares = forward_backward(replace(numerator, state=by_node), own)
    if log_right == -np.inf:
        return None
    log_any, error = forward_backward(denominator, likelihoods)
    error = (weight * error).astype(posteriors.dtype) + (1 - weight) * posteriors
    is_state = states[:, None] == np.arange(posteriors.shape[1])
    error -= shares.astype(error.dtype).round(7) @ is_state.astype(error.dtype)  # no denormals
    return weight * log_any - log_right, error


@dataclass(frozen=True)
class Phones:
    """A run of phones with their times, in any unit."""

    edges: Floats  # one more than there are phones
    chains: Ints  # phones x positions: their tied states

    @classmethod
    def of_alignment(cls, alignment: Ints, source: Topology, tree: Tree) -> "Phones":
        """Take those of an alignment in any topology, with times in its frames."""
        starts, count = source.phone_starts(alignment), tree.topology.positions
        contexts = source.contexts(alignment)[starts].repeat(count, axis=0)
        contexts[:, hmm.POSITION] = np.arange(len(contexts)) % count
        edges = np.append(starts, len(alignment)).astype(float)
        return cls(edges, tree.states(contexts).reshape(-1, count))

    @classmethod
    def joined(cls, runs: Sequence["Phones"]) -> "Phones":
        lengths = np.concatenate([np.diff(run.edges) for run in runs])
        return cls(np.append(0, lengths.cumsum()), np.concatenate([run.chains for run in runs]))

    def lasting(self, length: float) -> "Phones":
        return Phones(self.edges * (length / self.edges[-1]), self.chains)

    def between(self, start: float, end: float) -> "Phones":
        """Return those that reach into this time, counted from its start."""
        first = self.edges.searchsorted(start, "right") - 1
        stop = self.edges[:-1].searchsorted(end)
        return Phones(self.edges[first : stop + 1] - start, self.chains[first:stop])

    def states_at(self, times: Floats) -> Ints:
        """Return the tied states at these times, if each phone's share its time equally."""
        places = np.interp(times, self.edges, np.arange(len(self.edges)) * self.chains.shape[1])
        return self.chains.ravel()[np.minimum(places.astype(int), self.chains.size - 1)]


@dataclass(frozen=True)
class ChunkLoss:
    """The numerator and the denominator of lattice-free MMI."""

    topology: Topology
    bigram: Floats  # tied states x tied states: the probability of moving on. To stay costs nothing
    denominator: Hmm
    weight: float  # of the denominator
    tolerance: float  # in frames
    edge_tolerance: float  # at a chunk's ends. With much, a path could leave out its phones

    @classmethod
    def of(cls, runs: Iterable[Phones], tree: Tree, weight: float, tolerance: float) -> "ChunkLoss":
        """Count the denominator's bigram in the training set."""
        counts = np.zeros((tree.num_states, tree.num_states), np.float32)
        firsts, lasts = np.zeros((2, tree.num_states), np.float32)
        last_required = np.flatnonzero(np.isinf(tree.topology.passing_costs))[-1]
        for run in runs:
            firsts[run.chains[0, 0]] += 1
            lasts[run.chains[-1, last_required:]] += 1
            source, target = tree.topology.moves(len(run.chains))
            np.add.at(counts, (run.chains.ravel()[source], run.chains.ravel()[target]), 1)
        # In a chunk any utterance may follow any other. If the denominator lacked a path of the
        # numerator, the network could lower the loss without end by taking it.
        counts += np.outer(lasts, firsts) / firsts.sum()
        bigram = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        loops = bigram + np.eye(len(counts))
        source, target = (index.astype(np.int32) for index in loops.nonzero())
        states, shares = np.arange(len(counts), dtype=np.int32), np.ones(len(counts))
        denominator = Hmm(
            states, shares / len(shares), shares, source, target, loops[source, target]
        )
        at_edges = min(tolerance, _EDGE_SECONDS / tree.topology.frame_shift)
        return cls(tree.topology, bigram, denominator, weight, tolerance, at_edges)

    def numerator(self, phones: Phones, frames: int) -> tuple[Hmm, Floats]:
        """Return the paths through a chunk's phones, and a mask of frames x the nodes allowed."""
        states, count = phones.chains.ravel(), self.topology.positions
        source, target = self.topology.moves(len(phones.chains))
        nodes, middles = np.arange(len(states), dtype=np.int32), np.arange(frames)[:, None] + 0.5
        early, late = phones.edges[:-1] - self.tolerance, phones.edges[1:] + self.tolerance
        allowed = ((early <= middles) & (middles <= late)).repeat(count, axis=1)
        weights = np.append(self.bigram[states[source], states[target]], np.ones(len(nodes)))
        may_begin = phones.edges[:-1] <= self.edge_tolerance + 0.5
        may_end = phones.edges[1:] >= frames - 0.5 - self.edge_tolerance
        ends = may_begin.repeat(count) / len(self.bigram), may_end.repeat(count).astype(float)
        moves = np.append(source, nodes), np.append(target, nodes)
        return Hmm(states, *ends, *moves, weights), allowed

    def error(self, phones: Phones, posteriors: Floats, priors: Floats) -> tuple[float, Floats]:
        """Return a chunk's `mmi_error`. If no path of the numerator fits, the chunk is left out."""
        paths, allowed = self.numerator(phones, len(posteriors))
        likelihoods = posteriors.astype(float) / priors
        found = mmi_error(paths, self.denominator, likelihoods, posteriors, self.weight, allowed)
        return found or (0.0, np.zeros_like(posteriors))
