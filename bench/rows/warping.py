"""DTW distances of 13 utterances from 82 others. The frames' distances are given to every side."""

import dtw as dtw_python
import librosa
import numpy as np

from contest import Contest
from inputs import Inputs
from posteria.base.arrays import Floats
from posteria.lexical.distances import distances
from posteria.search.dtw import mean_costs


def dtw(inputs: Inputs) -> Contest:
    clips, templates = (inputs.posteriors(name, 10, "phones") for name in ("dev", "train"))
    starts = np.cumsum([0, *map(len, templates)])
    joined = [distances(clip, np.concatenate(templates), "skl") for clip in clips]
    pairs = [m.astype(float) for matrix in joined for m in np.split(matrix, starts[1:-1], axis=1)]
    weights = np.array([2.0, 1.0, 1.0])

    # Both peers count the first cell once, and we count it as a diagonal step.
    def with_librosa(costs: Floats) -> float:
        total = librosa.sequence.dtw(C=costs, weights_mul=weights, backtrack=False)[-1, -1]
        return (total + costs[0, 0]) / sum(costs.shape)

    def with_dtw_python(costs: Floats) -> float:
        total = dtw_python.dtw(costs, step_pattern="symmetric2", distance_only=True).distance
        return (total + costs[0, 0]) / sum(costs.shape)

    return Contest(
        lambda: np.concatenate([mean_costs(matrix, starts) for matrix in joined]),
        {
            "librosa": lambda: list(map(with_librosa, pairs)),
            "dtw-python": lambda: list(map(with_dtw_python, pairs)),
        },
        lambda _, ours, theirs: float(np.abs(ours - theirs).max()),
        1e-4,
    )
