"""Dynamic time warping of one utterance against many templates."""

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled


@compiled()
def mean_costs(costs: Floats, starts: Ints) -> Floats:
    """Return for each template the least mean cost of a path from both beginnings to both ends.

    `costs` is frames x template frames, and template k is the columns starts[k] to starts[k + 1].
    A step moves on in either sequence, or in both and then counts twice. So all paths have the
    same weight, the sum of the two lengths (the symmetric form of Sakoe and Chiba, 1978).
    """
    means, best = np.empty(len(starts) - 1), np.empty(costs.shape[1])
    for k in range(len(means)):
        first, stop = starts[k], starts[k + 1]
        best[first:stop] = np.inf
        for t in range(len(costs)):
            diagonal, left = 0.0 if t == 0 else np.inf, np.inf
            for j in range(first, stop):
                cost, above = costs[t, j], best[j]
                left = min(left + cost, min(above + cost, diagonal + 2 * cost))
                diagonal, best[j] = above, left
        means[k] = best[stop - 1] / (len(costs) + stop - first)
    return means
