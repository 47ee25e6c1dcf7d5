"""The states of 8,000 neurons with the same weights. The peer's matrices are sparse."""

import numpy as np
import reservoirpy.nodes
import scipy.sparse

from contest import Contest
from inputs import Inputs, largest_difference
from posteria.base.arrays import Floats
from posteria.estimators.reservoir import Reservoir, ReservoirOptions

_NEURONS = 8000


def _contest(inputs: Inputs, step: int) -> Contest:
    utterances = list(inputs.features("dev", step).values())
    width = utterances[0].shape[1]
    unscaled = np.array([np.zeros(width), np.ones(width)], np.float32)
    ours = Reservoir.random(unscaled, False, ReservoirOptions(_NEURONS, False))
    rows = np.arange(_NEURONS + 1) * ours.sources.shape[1]
    both = scipy.sparse.csr_array((ours.weights.ravel(), ours.sources.ravel(), rows))
    both.resize(_NEURONS, width + _NEURONS)
    weights = {"Win": both[:, :width], "W": both[:, width:], "bias": ours.biases}
    peer = reservoirpy.nodes.Reservoir(_NEURONS, lr=ours.leak, dtype=np.float32, **weights)
    peer.initialize(utterances[0])

    def theirs(frames: Floats) -> Floats:
        peer.state = {"out": np.zeros(_NEURONS, np.float32)}
        return peer.run(frames)[-1].copy()

    return Contest(
        lambda: [states[-1, :-1].copy() for states in ours.states_of(utterances)],
        {"reservoirpy": lambda: list(map(theirs, utterances))},
        lambda _, a, b: largest_difference(a, b),
        1e-3,
    )


def reservoir(inputs: Inputs) -> Contest:
    """A fifth of dev."""
    return _contest(inputs, 5)


def reservoir_long(inputs: Inputs) -> Contest:
    """All of dev, in which filling the lanes at the start and emptying them count for less."""
    return _contest(inputs, 1)
