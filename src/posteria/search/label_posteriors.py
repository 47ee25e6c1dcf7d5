"""How much of the probability of all paths passes each label: a word's confidence.

A decoding graph is too large for `forward_backward`, which holds every node at every frame. Here
the forward pass keeps a beam and writes each of its steps on a tape, which is then run backwards.
"""

import numpy as np

from posteria.arrays import Floats, Ints
from posteria.compiled import compiled
from posteria.search.graph import NO_STATE, Graph
from posteria.search.viterbi import SearchOptions

_MAX_STEPS = 1 << 24


@compiled(error_model="numpy")
def _sum_paths(
    start: int,
    column: Ints,
    final: Floats,
    first_arc: Ints,
    first_free_arc: Ints,
    target: Ints,
    label: Ints,
    weight: Floats,
    frame_costs: Floats,
    penalty: float,
    beam: float,
    max_active: int,
    steps: Ints,
    shares: Floats,
) -> int:
    """Fills `steps` with rows of (token, next token, label, frame), and `shares` with the posterior
    of each. Gives their number, or -1 if there are too many.

    A token is mass at a node. Once it has been passed on, more mass at that node is a new token.
    """
    node, mass = np.empty(len(steps) + 1, np.int32), np.empty(len(steps) + 1)
    token_at = np.full(len(column), -1, np.int32)
    node[0], mass[0] = start, 1.0
    first, end, tokens, count, least, scale, floor = 0, 0, 1, 0, 0.0, 1.0, 0.0
    for t in range(len(frame_costs) + 1):
        # The last frame's tokens, `first` to `end`, consume a frame. The new ones take free arcs.
        i = first
        while i < tokens:
            source, is_old = node[i], i < end
            low, high = first_free_arc[source], first_arc[source + 1]
            if is_old:
                low, high = first_arc[source] - (column[source] != NO_STATE), low
            elif token_at[source] == i:
                token_at[source] = -1
            for arc in range(low, high if mass[i] >= (least if is_old else floor) else low):
                to, passed, cost = source, 0, 0.0
                if arc >= first_arc[source]:
                    to, passed = target[arc], label[arc]
                    cost = weight[arc] + (penalty if passed else 0.0)
                if is_old:
                    cost += frame_costs[t - 1, column[to]]
                factor = np.exp(-cost) / (scale if is_old else 1.0)
                if mass[i] * factor <= floor:
                    continue
                if count == len(steps):
                    return -1
                if token_at[to] < 0:
                    token_at[to], node[tokens], mass[tokens] = tokens, to, 0.0
                    tokens += 1
                j = token_at[to]
                mass[j] += mass[i] * factor
                floor = max(floor, mass[j] * np.exp(-beam))
                steps[count, 0], steps[count, 1], steps[count, 2] = i, j, passed
                steps[count, 3], shares[count] = t - is_old, factor
                count += 1
            i += 1
        if tokens == end:
            return 0
        first, end, scale = end, tokens, mass[end:tokens].max()
        least, floor = scale * np.exp(-beam), 0.0
        while (mass[first:end] >= least).sum() > max_active and least < scale / 2:
            least *= 2

    onward, total = np.zeros(tokens), 0.0
    for complete in (True, False):
        for i in range(first, end):
            onward[i] = np.exp(-final[node[i]]) if complete else 1.0
            total += mass[i] * onward[i]
        if total > 0:
            break
    for step in range(count - 1, -1, -1):
        i, rest = steps[step, 0], shares[step] * onward[steps[step, 1]]
        onward[i] += rest
        shares[step] = mass[i] * rest / total
    return count


def label_posteriors(
    graph: Graph, scores: Floats, options: SearchOptions
) -> tuple[Ints, Ints, Floats]:
    """(label, frame, probability) for each time that a path in the beam passes a label."""
    costs = (scores.max(axis=1, keepdims=True) - scores) / options.lm_weight
    arrays = (graph.column, graph.final, graph.first_arc, graph.first_free_arc, graph.target)
    penalty, max_active, count = float(options.insertion_penalty), options.max_active, -1
    # Pages that are never written take no memory.
    steps, shares = np.empty((_MAX_STEPS, 4), np.int32), np.empty(_MAX_STEPS)
    beam, costs = float(options.beam + abs(penalty)), np.ascontiguousarray(costs, np.float32)
    while count < 0:
        search = costs, penalty, beam, max_active
        count = _sum_paths(graph.start, *arrays, graph.label, graph.weight, *search, steps, shares)
        max_active, beam = max(1, max_active // 4), 0.8 * beam
    labelled = np.flatnonzero(steps[:count, 2])
    return steps[labelled, 2], steps[labelled, 3], shares[labelled]


def confidences(
    labels: Ints, frames: Ints, passes: tuple[Ints, Ints, Floats], reach: int
) -> Floats:
    """For the labels of one path. A pass counts for the nearest equal one within `reach` frames."""
    sums, (passed, at, shares) = np.zeros(len(labels)), passes
    for label in np.unique(labels):
        own, rows = np.flatnonzero(labels == label), passed == label
        gaps = np.abs(at[rows, None] - frames[own])
        np.add.at(sums, own[gaps.argmin(axis=1)], shares[rows] * (gaps.min(axis=1) <= reach))
    return sums.clip(0, 1)
