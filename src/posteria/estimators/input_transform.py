"""Adapting a network to a speaker by an affine map of its input (Neto et al., 1995)."""

from collections.abc import Sequence

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import softmax
from posteria.estimators.tdnn import Tdnn

_STEPS, _STEP_SIZE, _MOMENTUM = 8, 0.3, 0.7
_PULL_FRAMES = 30.0  # towards no change
_MOST_FRAMES = 6000  # more would take long and add little


def fitted_transform(tdnn: Tdnn, aligned: Sequence[tuple[Floats, Ints]]) -> Floats:
    """Return the map, as a matrix with offsets last, that lowers the cross-entropy of some speech.

    `aligned` holds the features of utterances, with the state of each of the network's frames.
    """
    starts = np.cumsum([0, *(len(states) for _, states in aligned)])
    aligned = aligned[: int(starts.searchsorted(_MOST_FRAMES))]
    frames = sum(len(states) for _, states in aligned)
    identity = np.eye(tdnn.dimension, tdnn.dimension + 1, dtype=np.float32)
    transform, velocity = identity.copy(), np.zeros_like(identity)
    for _ in range(_STEPS):
        gradient = np.float32(_PULL_FRAMES) * (transform - identity)
        for features, states in aligned:
            extended = np.pad(features, ((0, 0), (0, 1)), constant_values=1)
            logits, kept = tdnn.forward((extended @ transform.T)[None])
            error = softmax(logits)
            error[0, np.arange(len(states)), states] -= 1
            gradient += tdnn.backward(kept, error, None)[0].T @ extended
        velocity = np.float32(_MOMENTUM) * velocity + gradient / np.float32(frames + _PULL_FRAMES)
        transform -= np.float32(_STEP_SIZE) * velocity
    return transform
