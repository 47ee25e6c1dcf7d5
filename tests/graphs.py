"""Small random graphs, and all their paths."""

import math

import numpy as np

from posteria import fst

NUM_STATES = 4


def random_arcs(rng, size=5, count=14):
    """With free arcs, which lead forwards only, and with negative weights."""
    rows = []
    for _ in range(count):
        source, target = rng.integers(size, size=2)
        state = rng.integers(source >= target, NUM_STATES + 1)
        rows.append((source, target, state, rng.integers(3), rng.normal(1, 1)))
    return fst.Arcs.from_rows(0, np.where(rng.random(size) < 0.5, rng.random(size), np.inf), rows)


def brute_force(arcs, costs, penalty):
    """(cost, labels) of every path. An arc with a state takes one frame or more."""

    def walk(node, t, cost, labels):
        if t == len(costs) and arcs.final[node] < math.inf:
            yield cost + arcs.final[node], labels
        for i in np.flatnonzero(arcs.source == node):
            passed = [(arcs.olabel[i], t)] if arcs.olabel[i] else []
            base = cost + arcs.weight[i] + penalty * len(passed)
            for end in range(t + 1, len(costs) + 1) if arcs.ilabel[i] else [t]:
                yield from walk(
                    arcs.target[i],
                    end,
                    base + costs[t:end, arcs.ilabel[i] - 1].sum(),
                    labels + passed,
                )

    return list(walk(arcs.start, 0, 0.0, []))
