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
    frames = np.float32(sum(len(states) for _, states in aligned) + _PULL_FRAMES)
    identity = np.eye(tdnn.dimension, tdnn.dimension + 1, dtype=np.float32)

    def loss_and_gradient(transform: Floats) -> tuple[float, Floats]:
        loss = _PULL_FRAMES / 2 * float(np.square(transform - identity).sum())
        gradient = np.float32(_PULL_FRAMES) * (transform - identity)
        for features, states in aligned:
            extended = np.pad(features, ((0, 0), (0, 1)), constant_values=1)
            logits, kept = tdnn.forward((extended @ transform.T)[None])
            error, right = softmax(logits), (0, np.arange(len(states)), states)
            loss -= float(np.log(error[right] + 1e-30).sum())
            error[right] -= 1
            gradient += tdnn.backward(kept, error, None)[0].T @ extended
        return loss, gradient / frames

    transform, velocity, size = identity, np.zeros_like(identity), np.float32(_STEP_SIZE)
    loss, gradient = loss_and_gradient(transform)
    for _ in range(_STEPS):
        velocity = np.float32(_MOMENTUM) * velocity + gradient
        tried = transform - size * velocity
        new_loss, new_gradient = loss_and_gradient(tried)
        if new_loss < loss:
            transform, loss, gradient = tried, new_loss, new_gradient
        else:  # no one size suits all networks
            velocity, size = np.zeros_like(identity), size / 2
    return transform
