"""Sums over all paths of a graph, where Viterbi takes the best one."""

from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled
from posteria.search.graph import NO_STATE, Graph


@dataclass(frozen=True)
class Hmm:
    """A graph as probabilities between the nodes that consume frames, self-loops included."""

    state: Ints  # by node: its tied state
    initial: Floats
    final: Floats
    source: Ints  # by transition, like the next two
    target: Ints
    probability: Floats

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    @classmethod
    def from_graph(cls, graph: Graph) -> "Hmm":
        """Convert a search graph, whose free arcs must form no cycle."""
        import scipy.sparse  # slow to import

        size, is_free = len(graph.final), graph.column == NO_STATE
        arcs = scipy.sparse.csr_array(
            (np.exp(-graph.weight.astype(float)), graph.target, graph.first_arc), (size, size)
        )
        free_arcs = arcs @ scipy.sparse.diags_array(is_free.astype(float))
        # reach[m, n] sums the ways from m to n that consume nothing: I + F + F^2 + ...
        reach = further = scipy.sparse.eye_array(size, format="csr")
        while (further := further @ free_arcs).count_nonzero():
            reach = reach + further
        nodes = np.flatnonzero(~is_free)
        steps = (reach @ arcs)[:, nodes]
        moves = (steps[nodes] + scipy.sparse.eye_array(len(nodes))).tocoo()
        per_frame = np.exp(-graph.frame_weight_of(graph.column[nodes]).astype(float))
        final = (reach @ np.exp(-graph.final.astype(float)))[nodes]
        initial = steps[[graph.start]].toarray()[0] * per_frame
        source, target = (index.astype(np.int32) for index in moves.coords)
        state = graph.states[graph.column[nodes]]
        return cls(state, initial, final, source, target, moves.data * per_frame[target])


@compiled(fastmath={"contract", "reassoc"}, error_model="numpy")
def _forward_backward(
    state: Ints,
    initial: Floats,
    final: Floats,
    source: Ints,
    target: Ints,
    probability: Floats,
    likelihoods: Floats,
    occupancies: Floats,
) -> float:
    """Fill in the occupancies. Each frame's forward and backward values are scaled to sum to 1."""
    frames, size = len(likelihoods), len(state)
    alphas, log_total = np.zeros((frames, size)), 0.0
    for t in range(frames):
        alpha, total = alphas[t], 0.0
        if t == 0:
            for n in range(size):
                alpha[n] = initial[n]
        else:
            before = alphas[t - 1]
            for i in range(len(source)):
                alpha[target[i]] += before[source[i]] * probability[i]
        for n in range(size):
            alpha[n] *= likelihoods[t, state[n]]
            total += alpha[n]
        if not total > 0:
            return -np.inf
        for n in range(size):
            # Cutting off what could not matter avoids denormal numbers, which are slow.
            alpha[n] = alpha[n] / total if alpha[n] > 1e-250 * total else 0.0
        log_total += np.log(total)
    beta, weighted = final.copy(), np.empty(size)
    for t in range(frames - 1, -1, -1):
        alpha, total = alphas[t], 0.0
        for n in range(size):
            total += alpha[n] * beta[n]
        if not total > 0:
            return -np.inf
        if t == frames - 1:
            log_total += np.log(total)
        for n in range(size):
            # Dividing by the same total keeps beta at most 1 / alpha, so it cannot overflow.
            scaled = beta[n] / total if alpha[n] > 0 and beta[n] > 1e-30 * total else 0.0
            occupancies[t, state[n]] += alpha[n] * scaled
            weighted[n], beta[n] = scaled * likelihoods[t, state[n]], 0.0
        for i in range(len(source)):
            beta[source[i]] += weighted[target[i]] * probability[i]
    return log_total


def forward_backward(hmm: Hmm, likelihoods: Floats) -> tuple[float, Floats]:
    """Return the log of the sum over paths, and its share in each of frames x tied states.

    `likelihoods` is frames x all tied states. The log is minus infinity if there is no path.
    """
    occupancies = np.zeros(likelihoods.shape)
    if len(likelihoods) == 0:
        return -np.inf, occupancies
    # numba checks each signed index for being negative, which slows the inner loops.
    ends = hmm.source.astype(np.uint32), hmm.target.astype(np.uint32)
    arrays = hmm.state, hmm.initial, hmm.final, *ends, hmm.probability
    return _forward_backward(*arrays, likelihoods, occupancies), occupancies
