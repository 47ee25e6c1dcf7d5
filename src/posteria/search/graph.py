"""The graph that the search walks: a WFST whose nodes, rather than its arcs, consume frames."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints, within
from posteria.fst import Arcs

NO_STATE = -1


@dataclass(frozen=True)
class Graph:
    """A search graph, as arrays.

    A node with a state consumes one frame on entry, and one more each time that it is kept.

    The arcs of node n are first_arc[n] to first_arc[n + 1]. Those from first_free_arc[n] on lead
    to nodes with NO_STATE, and consume nothing.
    """

    start: int
    states: Ints  # the tied states that occur; a column of the scores for each
    column: Ints  # by node: an index into `states`, or NO_STATE
    final: Floats  # by node
    first_arc: Ints
    first_free_arc: Ints
    target: Ints  # by arc, like the next two
    label: Ints  # 0 for none
    weight: Floats
    # By column: the cost of each frame in that state. Empty unless transitions are trained.
    frame_weight: Floats = dataclasses.field(default_factory=lambda: np.zeros(0, np.float32))

    @property
    def nbytes(self) -> int:
        return sum(
            getattr(getattr(self, field.name), "nbytes", 0) for field in dataclasses.fields(self)
        )

    @property
    def arcs(self) -> tuple[Ints, Ints, Ints, Ints, Floats]:
        """The five arrays of arcs. numba looks at the sign of every index, unless it has none."""
        first, free, target = self.first_arc, self.first_free_arc, self.target
        return first.view("u4"), free.view("u4"), target.view("u4"), self.label, self.weight

    def is_sound(self, num_states: int, num_labels: int) -> bool:
        """Return whether it can be searched. The search checks no index, and no cycle."""
        nodes, arcs, first, free = (
            len(self.column),
            len(self.target),
            self.first_arc,
            self.first_free_arc,
        )
        indices = (
            (self.states, len(self.states), 0, num_states),
            (self.column, nodes, NO_STATE, len(self.states)),
            (first, nodes + 1, 0, arcs + 1),
            (free, nodes, 0, arcs + 1),
            (self.target, arcs, 0, nodes),
            (self.label, arcs, 0, num_labels),
        )
        frame_weights = len(self.states) * bool(len(self.frame_weight))
        costs = (self.final, nodes), (self.weight, arcs), (self.frame_weight, frame_weights)
        if not (
            all(
                x.dtype == np.int32 and x.shape == (n,) and within(x, a, b)
                for x, n, a, b in indices
            )
            and all(
                x.dtype == np.float32 and x.shape == (n,) and (x > -1e6).all() for x, n in costs
            )
            and type(self.start) is int
            and 0 <= self.start < nodes
            and (first[0], first[-1]) == (0, arcs)
            and ((first[:-1] <= free) & (free <= first[1:])).all()
        ):
            return False
        source = np.repeat(np.arange(nodes), np.diff(first))
        is_free = np.arange(arcs) >= free[source]
        if (is_free != (self.column[self.target] == NO_STATE)).any():
            return False
        # Drop the free arcs that lead to no other, until only those on or before a cycle are left.
        left, before = np.flatnonzero(is_free), -1
        while len(left) != before:
            has_arc = np.bincount(source[left], minlength=nodes) > 0
            before, left = len(left), left[has_arc[self.target[left]]]
        return not (self.label[left].any() or (self.weight[left] < 0).any())

    @classmethod
    def from_arcs(cls, arcs: Arcs) -> "Graph":
        """Convert a transducer without self-loops whose input labels are tied states plus one."""
        num_nodes, stride = len(arcs.final), int(arcs.ilabel.max(initial=0)) + 1
        # The ways into each node. The start is entered once without a label.
        entries = np.append(
            arcs.target.astype(np.int64) * stride + arcs.ilabel, arcs.start * stride
        )
        entries, entry_of_arc = np.unique(entries, return_inverse=True)
        node, ilabel = np.divmod(entries, stride)
        # A node with several ways in becomes free, and gains a node before it for each state.
        added = (np.bincount(node)[node] > 1) & (ilabel > 0)
        node_of_entry = np.where(added, num_nodes + np.cumsum(added) - 1, node)
        num_added = int(added.sum())
        state = np.full(num_nodes + num_added, NO_STATE)
        state[node_of_entry] = ilabel - 1
        source = np.concatenate([arcs.source, node_of_entry[added]])
        target = np.concatenate([node_of_entry[entry_of_arc[:-1]], node[added]])
        is_free = state[target] == NO_STATE
        order = np.argsort(2 * source + is_free, kind="stable")
        first_arc = np.append(0, np.cumsum(np.bincount(source, minlength=len(state))))
        states = np.flatnonzero(np.bincount(ilabel)[1:])
        return cls(
            start=int(arcs.start),
            states=states.astype(np.int32),
            column=np.where(state == NO_STATE, NO_STATE, np.searchsorted(states, state)).astype(
                np.int32
            ),
            final=np.append(arcs.final, np.full(num_added, np.inf)).astype(np.float32),
            first_arc=first_arc.astype(np.int32),
            first_free_arc=(
                first_arc[1:] - np.bincount(source[is_free], minlength=len(state))
            ).astype(np.int32),
            target=target[order].astype(np.int32),
            label=np.append(arcs.olabel, np.zeros(num_added, np.int32))[order].astype(np.int32),
            weight=np.append(arcs.weight, np.zeros(num_added, np.float32))[order].astype(
                np.float32
            ),
        )

    def with_self_loops(self, probabilities: Floats, scale: float) -> "Graph":
        """Return it with the costs of staying in each tied state with that probability, not 1/2.

        To stay d frames has the probability a^d (1 - a) / a. So each frame pays for one factor a,
        and the arc that enters the state pays for the rest.
        """
        stay = probabilities[self.states]
        entry = np.append(scale * np.log(stay / (1 - stay)), 0)  # the last is for NO_STATE
        weight = (self.weight + entry[self.column[self.target]]).astype(np.float32)
        frame_weight = (-scale * np.log(2 * stay)).astype(np.float32)
        return dataclasses.replace(self, weight=weight, frame_weight=frame_weight)

    def frame_weight_of(self, columns: Ints) -> Floats:
        """Return the graph's cost of a frame in each of these columns, and 0 for NO_STATE."""
        if len(self.frame_weight) == 0:
            return np.zeros(len(columns), np.float32)
        return np.append(self.frame_weight, np.float32(0))[columns]

    def to_arcs(self) -> Arcs:
        """Return the paths as a transducer with self-loops, which Kaldi's decoders can search."""
        ilabel = np.where(self.column == NO_STATE, 0, np.append(self.states, 0)[self.column] + 1)
        loops = np.flatnonzero(ilabel)
        source = np.repeat(np.arange(len(ilabel)), np.diff(self.first_arc))
        target = np.append(self.target, loops)
        olabel, weight = (np.pad(values, (0, len(loops))) for values in (self.label, self.weight))
        weight += self.frame_weight_of(self.column[target])
        return Arcs(
            self.start, self.final, np.append(source, loops), target, ilabel[target], olabel, weight
        )
