"""The paths that come close to a search's best one.

They are few, so trying other weights on them, or summing them for a word's confidence, costs far
less than searching again.
"""

from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled
from posteria.search.graph import NO_STATE, Graph
from posteria.search.viterbi import BestPath, SearchOptions, frame_costs, traced_path

BEAM = 8.0
_STEPS_PER_FRAME = 1024
SOURCE, TARGET, LABEL, FRAME, COLUMN = range(5)
_NEW, _OPEN, _DONE = range(3)


@compiled()
def _put(step: Ints, source: int, target: int, label: int, frame: int, column: int) -> None:
    step[SOURCE], step[TARGET], step[LABEL] = source, target, label
    step[FRAME], step[COLUMN] = frame, column


@compiled()
def _walk_back(
    column: Ints,
    final: Floats,
    first_arc: Ints,
    first_free_arc: Ints,
    target: Ints,
    label: Ints,
    weight: Floats,
    costs: Floats,
    penalty: float,
    first_token: Ints,
    node: Ints,
    cost: Floats,
    limit: float,
    steps: Ints,
    weights: Floats,
) -> int:
    """Fill `steps` and `weights` with the arcs between tokens that lie on a path within the limit.

    Return their number, or -1 if there are too many.
    """
    most = 0
    for t in range(len(costs) + 1):
        most = max(most, first_token[t + 1] - first_token[t])
    # Two rows, for this frame and the next: each node's token, and each token's cost to the end.
    token_at, onward = np.full((2, len(column)), -1, np.int32), np.empty((2, most))
    number, status = np.empty((2, most), np.int32), np.empty(most, np.int8)
    stack, count, numbers = np.empty(len(target) + 1, np.int32), 0, 1
    for t in range(len(costs), -1, -1):
        now, first, size = t % 2, first_token[t], first_token[t + 1] - first_token[t]
        for i in range(size):
            token_at[now, node[first + i]], onward[now, i], status[i] = i, np.inf, _NEW
        for root in range(size):
            stack[0], depth = root, 1
            while depth:
                # A token waits for those that its free arcs lead to.
                i = stack[depth - 1]
                source = node[first + i]
                low, free, high = first_arc[source], first_free_arc[source], first_arc[source + 1]
                if status[i] == _NEW:
                    status[i] = _OPEN
                    for arc in range(free, high):
                        j = token_at[now, target[arc]]
                        if j >= 0 and status[j] == _NEW:
                            stack[depth] = j
                            depth += 1
                    continue
                depth -= 1
                if status[i] == _DONE:
                    continue
                best, room = np.inf, limit - cost[first + i]
                if count + high - low + 2 > len(steps):
                    return -1
                if t == len(costs) and final[source] <= room:
                    best = weights[count] = final[source]
                    _put(steps[count], numbers, 0, 0, t, NO_STATE)
                    count += 1
                # The arc before the first stands for staying in the node.
                for arc in range(low - (column[source] != NO_STATE), high):
                    to, row = target[arc] if arc >= low else source, now if arc >= free else 1 - now
                    j = token_at[row, to]
                    if j < 0:
                        continue
                    passed, own = (label[arc], weight[arc]) if arc >= low else (0, np.float32(0))
                    total = onward[row, j] + own + (penalty if passed else 0.0)
                    total += costs[t, column[to]] if arc < free else 0.0
                    if total <= room:
                        best, weights[count] = min(best, total), own
                        _put(steps[count], numbers, number[row, j], passed, t, column[to])
                        count += 1
                onward[now, i], number[now, i], status[i] = best, numbers, _DONE
                if best < np.inf:
                    numbers += 1
                else:
                    token_at[now, source] = -1
        if t < len(costs):
            for i in range(first_token[t + 1], first_token[t + 2]):
                token_at[1 - now, node[i]] = -1
    return count


@compiled()
def cheapest_labels(
    steps: Ints, weights: Floats, acoustic: Floats, scale: float, penalty: float
) -> Ints:
    """Return the labels of the best path."""
    onward = np.full(steps[-1, SOURCE] + 1, np.inf)
    choice, onward[0] = np.zeros(len(onward), np.int32), 0.0
    for s in range(len(steps)):
        total = onward[steps[s, TARGET]] + weights[s] - scale * acoustic[s]
        total += penalty if steps[s, LABEL] else 0.0
        if total < onward[steps[s, SOURCE]]:  # of homophones the first wins, as in the search
            onward[steps[s, SOURCE]], choice[steps[s, SOURCE]] = total, s
    labels, count, token = np.empty(len(onward), np.int32), 0, len(onward) - 1
    while token:
        labels[count], token = steps[choice[token], LABEL], steps[choice[token], TARGET]
        count += labels[count] != 0
    return labels[:count]


@compiled()
def step_shares(steps: Ints, costs: Floats) -> Floats:
    """Return how much of the probability of all paths takes each step."""
    before, onward = np.full((2, steps[-1, SOURCE] + 1), -np.inf)
    before[-1] = onward[0] = 0.0
    for s in range(len(steps)):
        source, target = steps[s, SOURCE], steps[s, TARGET]
        onward[source] = np.logaddexp(onward[source], onward[target] - costs[s])
    shares = np.empty(len(steps))
    for s in range(len(steps) - 1, -1, -1):
        source, target = steps[s, SOURCE], steps[s, TARGET]
        before[target] = np.logaddexp(before[target], before[source] - costs[s])
        shares[s] = np.exp(before[source] - costs[s] + onward[target] - onward[-1])
    return shares


@dataclass(frozen=True)
class Lattice:
    """The paths near a search's best one, as steps between its tokens.

    Each step leads to a token with a lower number. 0 is the end, and the highest the start.
    """

    best: BestPath
    steps: Ints  # rows of (source, target, label, frame, column of the scores), in order of source
    weights: Floats  # by step: the graph's share of its cost

    @classmethod
    def search(
        cls, graph: Graph, scores: Floats, options: SearchOptions, beam: float = BEAM
    ) -> "Lattice":
        """Search, and keep all paths within `beam` of the best one, or fewer if they are many."""
        best, trace = traced_path(graph, scores, options)
        if best.cost == np.inf:
            return cls(best, np.empty((0, 5), np.int32), np.empty(0, np.float32))
        final = graph.final if best.complete else np.zeros_like(graph.final)
        costs = frame_costs(graph, scores, options), float(options.insertion_penalty)
        capacity, count = _STEPS_PER_FRAME * len(scores) + len(graph.target) + 2, -1
        while count < 0:
            steps, weights = np.empty((capacity, 5), np.int32), np.empty(capacity, np.float32)
            # The trace has only single precision.
            limit = best.cost + beam + 1e-5 * (1 + abs(best.cost))
            count = _walk_back(
                graph.column, final, *graph.arcs, *costs, *trace, limit, steps, weights
            )
            capacity, beam = 2 * capacity, 0.7 * beam
        return cls(
            best, steps[:count], weights[:count] + graph.frame_weight_of(steps[:count, COLUMN])
        )

    def acoustic(self, scores: Floats) -> Floats:
        acoustic, rows = np.zeros_like(self.weights), self.steps[:, COLUMN] != NO_STATE
        acoustic[rows] = scores[self.steps[rows, FRAME], self.steps[rows, COLUMN]]
        return acoustic

    def best_labels(self, scores: Floats, settings: list[SearchOptions]) -> list[Ints]:
        """Return the best path's labels for each setting. The scores need not be those searched."""
        if not len(self.steps):
            return [self.best.labels] * len(settings)
        steps = self.steps, self.weights, self.acoustic(scores)
        return [
            cheapest_labels(*steps, 1 / s.lm_weight, float(s.insertion_penalty)) for s in settings
        ]

    def costs(self, scores: Floats, options: SearchOptions) -> Floats:
        """Return the whole cost of each step."""
        costs = self.weights + options.insertion_penalty * (self.steps[:, LABEL] != 0)
        return costs - self.acoustic(scores) / options.lm_weight

    def label_posteriors(self, scores: Floats, options: SearchOptions) -> tuple[Ints, Ints, Floats]:
        """Return the label, frame and probability of each step that has a label."""
        labelled, costs = self.steps[:, LABEL] != 0, self.costs(scores, options)
        shares = step_shares(self.steps, costs) if len(costs) else costs
        return self.steps[labelled, LABEL], self.steps[labelled, FRAME], shares[labelled]


def confidences(
    labels: Ints, frames: Ints, passes: tuple[Ints, Ints, Floats], reach: int
) -> Floats:
    """Return the probability of each label of one path.

    A pass counts for the nearest equal label within `reach` frames.
    """
    sums, (passed, at, shares) = np.zeros(len(labels)), passes
    for label in np.unique(labels):
        own, rows = np.flatnonzero(labels == label), passed == label
        gaps = np.abs(at[rows, None] - frames[own])
        np.add.at(sums, own[gaps.argmin(axis=1)], shares[rows] * (gaps.min(axis=1) <= reach))
    return sums.clip(0, 1)
