"""Lattices of words, as Kaldi's compact ones: each sequence of words once, with its best states."""

import heapq
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled
from posteria.errors import PosteriaError
from posteria.search.determinising import END, determinised
from posteria.search.graph import NO_STATE
from posteria.search.lattice import (
    COLUMN,
    FRAME,
    LABEL,
    SOURCE,
    TARGET,
    Lattice,
    cheapest_labels,
    step_shares,
)
from posteria.search.viterbi import SearchOptions

FIRST, STOP = 4, 5  # the further columns of an arc: where its states lie
_ARCS_PER_FRAME = 100  # with more, a narrower beam is tried
_LEAD = 0.005

Scoring = Callable[[Any, int], tuple[Hashable, float] | None]
"""From a language model's state and a label to its next state and the cost. It starts in None."""


@compiled()
def _onward(steps: Ints, costs: Floats) -> Floats:
    """Return the least cost from each node to the end."""
    onward = np.full(steps[-1, SOURCE] + 1, np.inf)
    onward[0] = 0.0
    for s in range(len(steps)):
        onward[steps[s, SOURCE]] = min(
            onward[steps[s, SOURCE]], costs[s] + onward[steps[s, TARGET]]
        )
    return onward


def _numbers_from_end(sources: Ints, targets: Ints, start: int) -> dict[int, int]:
    """Number the nodes between the start and END so that every arc leads to a lower one."""
    following: dict[int, list[int]] = {}
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        following.setdefault(source, []).append(target)
    numbers, is_done, stack = {END: 0}, {END: True, start: False}, [start]
    left = {node: iter(targets) for node, targets in following.items()}
    while stack:
        for target in left.get(stack[-1], ()):
            if target not in is_done:
                is_done[target] = False
                stack.append(target)
                break
            if not is_done[target]:
                raise PosteriaError("this lattice has a cycle. Write it again.")
        else:
            is_done[node := stack.pop()] = True
            if any(target in numbers for target in following.get(node, ())):
                numbers[node] = len(numbers)
    return numbers


@dataclass(frozen=True)
class WordLattice:
    """Arcs in the order of a `Lattice`'s steps. Those to node 0 hold the final weights."""

    arcs: Ints  # rows of (source, target, label, frame of the label, first, stop)
    weights: Floats  # by arc: the graph's cost
    acoustic: Floats  # by arc: the sum of its frames' scores
    states: Ints  # from first to stop: the tied state of each of an arc's frames

    @classmethod
    def ordered(
        cls, start: int, arcs: Ints, weights: Floats, acoustic: Floats, states: Ints
    ) -> "WordLattice":
        """Make one of arcs in any order, leaving out those that lie on no path to END."""
        numbers = _numbers_from_end(arcs[:, SOURCE], arcs[:, TARGET], start)
        arcs = arcs.astype(np.int32)
        for column in (SOURCE, TARGET):
            arcs[:, column] = [numbers.get(node, -1) for node in arcs[:, column].tolist()]
        kept = np.flatnonzero((arcs[:, [SOURCE, TARGET]] >= 0).all(axis=1))
        kept = kept[np.argsort(arcs[kept, SOURCE], kind="stable")]
        weights, acoustic = (values[kept].astype(np.float32) for values in (weights, acoustic))
        return cls(arcs[kept], weights, acoustic, states)

    @classmethod
    def of(
        cls, lattice: Lattice, scores: Floats, states: Ints, options: SearchOptions, beam: float
    ) -> "WordLattice":
        """Keep the sequences within `beam` of the best, or fewer if they are very many.

        `states` names the columns of the scores.
        """
        if not len(steps := lattice.steps):
            return cls.ordered(0, np.zeros((0, 6), int), *np.zeros((3, 0), np.int32))
        acoustic = lattice.acoustic(scores).astype(float)
        costs = lattice.weights + options.insertion_penalty * (steps[:, LABEL] != 0)
        costs = costs - acoustic / options.lm_weight
        onward = _onward(steps, costs)
        first = steps[:, SOURCE].searchsorted(np.arange(len(onward) + 1))
        rows, most = list[int](), _ARCS_PER_FRAME * len(scores)
        while not rows:
            limit = onward[-1] + beam + 1e-6
            rows, taken = determinised(steps, first, costs, onward, limit, most)
            beam, most = 0.7 * beam, most + most // 10 + 1
        arcs, path = np.reshape(rows, (-1, 6)), np.array(taken, int)
        is_frame = steps[path, COLUMN] != NO_STATE
        sums = np.zeros((3, len(path) + 1))
        sums[:, 1:] = np.cumsum([lattice.weights[path], acoustic[path], is_frame], axis=1)
        weights, acoustic = sums[:2, arcs[:, STOP]] - sums[:2, arcs[:, FIRST]]
        arcs[:, FIRST:] = sums[2, arcs[:, FIRST:]]
        found = cls.ordered(0, arcs, weights, acoustic, states[steps[path[is_frame], COLUMN]])
        return found._favouring(lattice.best.labels, options)

    def _favouring(self, labels: Ints, options: SearchOptions) -> "WordLattice":
        """Give a path a small lead, so that no reader's rounding can choose another homophone."""
        losses, weights, node = self._losses(options), self.weights.copy(), self.start
        first = self._first_arcs()
        for label in [*labels.tolist(), 0]:
            own = slice(first[node], first[node + 1])
            if not (is_taken := self.arcs[own, LABEL] == label).any():
                return self
            weights[own] += ~is_taken * np.maximum(0, _LEAD - losses[own])
            node = self.arcs[own, TARGET][is_taken][0]
        return replace(self, weights=weights)

    @property
    def start(self) -> int:
        return int(self.arcs[:, SOURCE].max(initial=0))

    def _first_arcs(self) -> list[int]:
        return self.arcs[:, SOURCE].searchsorted(np.arange(self.start + 2)).tolist()

    def weighted(self, options: SearchOptions, lm_weight: float) -> "WordLattice":
        """Return it so that this LM weight and no penalty rank its paths as those options do."""
        penalties = options.insertion_penalty * (self.arcs[:, LABEL] != 0)
        return replace(
            self,
            weights=(self.weights + penalties).astype(np.float32),
            acoustic=self.acoustic * np.float32(lm_weight / options.lm_weight),
        )

    def _costs(self, options: SearchOptions) -> Floats:
        own = self.weighted(options, 1.0)
        return own.weights.astype(float) - own.acoustic

    def _losses(self, options: SearchOptions) -> Floats:
        """Return how much dearer each arc makes the best way from its source to the end."""
        onward = _onward(self.arcs, costs := self._costs(options))
        return costs + onward[self.arcs[:, TARGET]] - onward[self.arcs[:, SOURCE]]

    def best_labels(self, options: SearchOptions) -> Ints:
        if not len(self.arcs):
            return np.zeros(0, np.int32)
        setting = 1 / options.lm_weight, float(options.insertion_penalty)
        return cheapest_labels(self.arcs, self.weights, self.acoustic, *setting)

    def paths(self, options: SearchOptions) -> Iterator[tuple[float, Ints]]:
        """Yield each path, best first: what it costs more than the best, and its labelled arcs."""
        if not len(self.arcs):
            return
        losses, first = self._losses(options).tolist(), self._first_arcs()
        targets = self.arcs[:, TARGET].tolist()
        # Of equal ones, that nearest the end goes on, or homophones would multiply the work.
        waiting: list[tuple[float, int, tuple[int, ...]]] = [(0.0, self.start, ())]
        while waiting:
            loss, node, path = heapq.heappop(waiting)
            if node == 0:
                arcs = self.arcs[list(path)]
                yield loss, arcs[arcs[:, LABEL] != 0]
            for arc in range(first[node], first[node + 1]):
                heapq.heappush(waiting, (loss + losses[arc], targets[arc], (*path, arc)))

    def label_posteriors(self, options: SearchOptions) -> tuple[Ints, Ints, Floats]:
        """Return the label, frame and probability of each arc that has a label."""
        shares, labelled = step_shares(self.arcs, self._costs(options)), self.arcs[:, LABEL] != 0
        return self.arcs[labelled, LABEL], self.arcs[labelled, FRAME], shares[labelled]

    def rescored(self, scoring: Scoring, scale: float) -> "WordLattice":
        """Add a language model's costs, times `scale`. Paths that it does not allow are dropped."""
        first = self._first_arcs()
        targets, labels = self.arcs[:, TARGET].tolist(), self.arcs[:, LABEL].tolist()
        nodes: list[tuple[int, Hashable]] = [(self.start, None)]
        numbers, rows, added = {nodes[0]: 0}, list[tuple[int, int, int]](), list[float]()
        for number, (node, history) in enumerate(nodes):  # which grows meanwhile
            for arc in range(first[node], first[node + 1]):
                label = labels[arc] if targets[arc] else END
                if (step := scoring(history, label) if label else (history, 0.0)) is None:
                    continue
                if (target := (targets[arc], step[0])) not in numbers and label != END:
                    numbers[target] = len(nodes)
                    nodes.append(target)
                rows.append((number, numbers.get(target, END), arc))
                added.append(scale * step[1])
        table = np.array(rows, int).reshape(-1, 3)
        arcs, old = np.hstack([table[:, :2], self.arcs[table[:, 2], LABEL:]]), table[:, 2]
        return self.ordered(0, arcs, self.weights[old] + added, self.acoustic[old], self.states)
