"""Viterbi beam search: the one search behind alignment and decoding."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled
from posteria.base.options import Options, option
from posteria.errors import PosteriaError
from posteria.hmm import Topology
from posteria.search.graph import NO_STATE, Graph

_NO_LINK = -1
_HUGE = 1e300  # a cutoff that only impossible paths exceed
_MAX_TRACED = 1 << 25
_FITS, _LINKS_FULL, _TRACE_FULL = range(3)


@dataclass(frozen=True)
class SearchOptions(Options):
    """The settings of a search.

    A path costs: graph weights - scores / lm_weight + insertion_penalty * words.
    """

    lm_weight: float = option(10.0, "scores are divided by this", low=1e-6, high=1e6)
    insertion_penalty: float = option(0.0, "cost of each word, in nats", low=-1e3, high=1e3)
    beam: float = option(16.0, "drop paths that cost this much more than the best", low=0)
    max_active: int = option(7000, "keep at most this many paths", low=1, high=2**31 - 1)


@dataclass(frozen=True)
class BestPath:
    labels: Ints
    frames: Ints  # the frame at which each label was passed
    cost: float
    complete: bool  # false if no path reached a final node, and this is the best beginning


class Trace(NamedTuple):
    """Every token of a search. After t frames, they are first_token[t] to first_token[t + 1]."""

    first_token: Ints
    node: Ints
    cost: Floats

    @classmethod
    def empty(cls, frames: int, tokens: int) -> "Trace":
        return cls(
            np.zeros(frames + 2, int), np.empty(tokens, np.uint32), np.empty(tokens, np.float32)
        )


_NO_TRACE = Trace.empty(0, 0)


@compiled()
def _search(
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
    links: Ints,
    first_token: Ints,
    traced_node: Ints,
    traced_cost: Floats,
) -> tuple[int, float, bool, int]:
    """Search by token passing.

    Return the last link, its cost, whether it is final, and which array was too small, if any.

    A token is the best path to one node. Its history is a chain in `links`, whose rows are
    (previous link, label, frame), so only labelled arcs cost memory.
    """
    size = len(column)
    token_at = np.full(size, -1, np.int32)
    node, old_node = np.empty(size, np.uint32), np.empty(size, np.uint32)
    link, old_link = np.empty(size, np.int32), np.empty(size, np.int32)
    cost, old_cost = np.empty(size), np.empty(size)
    stack, stacked = np.empty(size, np.int32), np.zeros(size, np.bool_)
    node[0], link[0], cost[0], token_at[start] = start, _NO_LINK, 0.0, 0
    count, num_links, cutoff = 1, 0, np.inf

    for t in range(len(frame_costs) + 1):
        # Follow the arcs that consume no frame, until no token improves.
        depth = 0
        for i in range(count):
            if first_free_arc[node[i]] < first_arc[node[i] + 1]:
                stack[depth], stacked[i] = i, True
                depth += 1
        while depth:
            depth -= 1
            i = stack[depth]
            stacked[i] = False
            for arc in range(first_free_arc[node[i]], first_arc[node[i] + 1]):
                new_cost = cost[i] + weight[arc] + (penalty if label[arc] else 0.0)
                j = token_at[target[arc]]
                if new_cost > cutoff or (j >= 0 and new_cost >= cost[j]):
                    continue
                if j < 0:
                    j, token_at[target[arc]], node[count] = count, count, target[arc]
                    count += 1
                cost[j], link[j] = new_cost, link[i]
                if label[arc]:
                    if num_links == len(links):
                        return _NO_LINK, np.inf, False, _LINKS_FULL
                    links[num_links, 0], links[num_links, 1], links[num_links, 2] = (
                        link[i],
                        label[arc],
                        t,
                    )
                    link[j] = num_links
                    num_links += 1
                if not stacked[j]:
                    stack[depth], stacked[j] = j, True
                    depth += 1
        if len(traced_node):
            first_token[t + 1] = first_token[t] + count
            if first_token[t + 1] > len(traced_node):
                return _NO_LINK, np.inf, False, _TRACE_FULL
            for i in range(count):
                traced_node[first_token[t] + i] = node[i]
                traced_cost[first_token[t] + i] = cost[i]
        if t == len(frame_costs) or count == 0:
            break

        # Prune. When max_active binds, the next frame's beam narrows to match.
        best, least = 0, cost[0]
        for i in range(count):
            token_at[node[i]] = -1
            if cost[i] < least:
                best, least = i, cost[i]
        old_cutoff, next_beam = cost[best] + beam, beam
        if count > max_active:
            for i in range(count):
                old_cost[i] = cost[i]
            old_cutoff = min(old_cutoff, _kth_smallest(old_cost[:count], max_active - 1))
            next_beam = min(beam, old_cutoff - cost[best] + 1.0)
        node, old_node, link, old_link, cost, old_cost = (
            old_node,
            node,
            old_link,
            link,
            old_cost,
            cost,
        )
        old_count, count, cutoff, costs = count, 0, _HUGE, frame_costs[t]
        if column[old_node[best]] != NO_STATE:
            cutoff = min(cutoff, old_cost[best] + costs[column[old_node[best]]] + next_beam)

        # Consume frame t. No two tokens that stay in their nodes can meet, so those go first.
        survivors = 0
        for i in range(old_count):
            old_node[survivors], old_link[survivors] = old_node[i], old_link[i]
            old_cost[survivors] = old_cost[i]
            survivors += old_cost[i] <= old_cutoff
        for i in range(survivors):
            source = old_node[i]
            if column[source] != NO_STATE:
                new_cost = old_cost[i] + costs[np.uint32(column[source])]
                if new_cost <= cutoff:
                    node[count], cost[count], link[count] = source, new_cost, old_link[i]
                    token_at[source] = count
                    count += 1
        for i in range(survivors):
            source = old_node[i]
            for arc in range(first_arc[source], first_free_arc[source]):
                to, passed = target[arc], label[arc]
                new_cost = old_cost[i] + weight[arc] + (penalty if passed else 0.0)
                new_cost += costs[np.uint32(column[to])]
                if new_cost > cutoff:
                    continue
                j = token_at[to]
                if j < 0:
                    j, token_at[to], node[count] = count, count, to
                    count += 1
                elif new_cost >= cost[j]:
                    continue
                cost[j], link[j] = new_cost, old_link[i]
                cutoff = min(cutoff, new_cost + next_beam)
                if passed:
                    if num_links == len(links):
                        return _NO_LINK, np.inf, False, _LINKS_FULL
                    links[num_links, 0], links[num_links, 1], links[num_links, 2] = (
                        old_link[i],
                        passed,
                        t,
                    )
                    link[j] = num_links
                    num_links += 1

    for complete in (True, False):
        best_link, best_cost = _NO_LINK, np.inf
        for i in range(count):
            total = cost[i] + (final[node[i]] if complete else 0.0)
            if total < best_cost:
                best_link, best_cost = link[i], total
        if best_cost < np.inf:
            return best_link, best_cost, complete, _FITS
    return _NO_LINK, np.inf, False, _FITS


@compiled()
def _kth_smallest(values: Floats, k: int) -> float:
    """Find the kth smallest by quickselect, in place. np.partition takes seconds to compile."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, i, j = values[k], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < k:
            low = i
        if k < i:
            high = j
    return values[k]


@compiled()
def _chain(links: Ints, last: int) -> Ints:
    """Return the labels and the frames of the links that lead to this one."""
    length, link = 0, last
    while link != _NO_LINK:
        length, link = length + 1, links[link, 0]
    chain = np.empty((2, length), np.int32)
    for i in range(length - 1, -1, -1):
        chain[0, i], chain[1, i], last = links[last, 1], links[last, 2], links[last, 0]
    return chain


def frame_costs(graph: Graph, scores: Floats, options: SearchOptions) -> Floats:
    costs = np.ascontiguousarray(scores * (-1 / options.lm_weight), np.float32)
    if len(graph.frame_weight):
        costs += graph.frame_weight
    return costs


def _run(graph: Graph, scores: Floats, options: SearchOptions, trace: Trace) -> BestPath | None:
    """Run the search, and return None if the trace is too small."""
    if scores.shape[1:] != graph.states.shape:
        raise ValueError(
            f"scores of shape {scores.shape} for a graph of {len(graph.states)} states"
        )
    if not (scores < np.inf).all():
        raise PosteriaError("its scores hold NaN or plus infinity. Check the step that made them.")
    costs, frames, outcome = frame_costs(graph, scores, options), len(scores) + 1, _LINKS_FULL
    # Pages that are never written take no memory, so growing by much is cheap.
    capacity = max(256 * frames, min(len(graph.target) * frames, 1 << 22))
    while outcome == _LINKS_FULL:
        links = np.empty((capacity, 3), np.int32)
        capacity *= 8
        last, cost, complete, outcome = _search(
            graph.start,
            graph.column,
            graph.final,
            *graph.arcs,
            costs,
            float(options.insertion_penalty),
            # A word pays its whole penalty at once, which alone must not push it out of the beam.
            float(options.beam + abs(options.insertion_penalty)),
            options.max_active,
            links,
            *trace,
        )
    labels, at = _chain(links, last)
    return BestPath(labels, at, cost, complete) if outcome == _FITS else None


def best_path(graph: Graph, scores: Floats, options: SearchOptions) -> BestPath:
    """Find the cheapest path through a graph.

    `scores` is frames x graph.states, and higher is better.
    """
    path = _run(graph, scores, options, _NO_TRACE)
    assert path
    return path


def traced_path(graph: Graph, scores: Floats, options: SearchOptions) -> tuple[BestPath, Trace]:
    """Find the best path, and keep the search's tokens.

    If they would take too much memory, the search is narrower.
    """
    tokens = min(len(graph.column) * (len(scores) + 1), _MAX_TRACED)
    while not (path := _run(graph, scores, options, trace := Trace.empty(len(scores), tokens))):
        options = dataclasses.replace(options, max_active=-(-options.max_active // 2))
        tokens += tokens // 4
    return path, trace


@functools.cache
def _ever_wider(lm_weight: float) -> list[SearchOptions]:
    return [SearchOptions(lm_weight, 0.0, beam, 2**31 - 1) for beam in (20.0, 200.0, math.inf)]


def complete_path(graph: Graph, scores: Floats, lm_weight: float) -> BestPath | None:
    """Return the best path that reaches the end, widening the search until one does, or None."""
    paths = (best_path(graph, scores, options) for options in _ever_wider(lm_weight))
    return next((path for path in paths if path.complete and len(path.labels)), None)


def align(graph: Graph, scores: Floats, lm_weight: float, topology: Topology) -> Ints | None:
    """Return the best alignment of a graph whose labels are phone states, or None if none fits."""
    if (path := complete_path(graph, scores, lm_weight)) is None:
        return None
    ends = np.concatenate([path.frames[1:], [len(scores)]])
    return topology.alignment(path.labels, ends - path.frames)
