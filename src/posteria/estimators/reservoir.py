"""A reservoir of leaky integrator neurons with fixed random weights (Triefenbach et al., 2013).

    r[t] = (1 - leak) r[t - 1] + leak tanh(W_in u[t] + W_rec r[t - 1] + bias)

That is the paper's equation 1, with a bias added. Without one, every state would be an odd function
of the input, and no readout could form so much as a square.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled
from posteria.base.options import Options, option
from posteria.errors import PosteriaError
from posteria.estimators.readout import Readout

_POWER_STEPS = 500
_LANES = 8
_BLOCK = 256  # neurons whose lanes stay in the first cache while they are written out
_HELD_BYTES = 128 << 20  # of the states of utterances that have begun and are not yet yielded
_CACHE_LINE = 64  # bytes
_USUAL_LINKS = 10  # of a neuron, with the default options


@dataclass(frozen=True)
class ReservoirOptions(Options):
    neurons: int = option(2000, "neurons in both directions together", low=2, high=50_000)
    bidirectional: bool = option(True, "also run the same neurons from the end backwards")
    leak: float = option(
        0.3, "share of a neuron's state that each frame replaces", low=0.01, high=1
    )
    radius: float = option(0.5, "spectral radius of the recurrent weights", low=0, high=2)
    input_scale: float = option(0.7, "deviation of the input to a neuron", low=0, high=100)
    bias_scale: float = option(0.7, "deviation of the biases; the paper has none", low=0, high=100)
    input_links: int = option(5, "inputs that drive each neuron", low=1, high=1000)
    recurrent_links: int = option(5, "neurons that drive each neuron", low=1, high=1000)
    seed: int = option(0, "seeds the weights", low=0)


@compiled(fastmath=True, error_model="numpy")
def _leak(state: Floats, drive: Floats, leak: np.float32) -> None:
    """Move towards tanh(drive). Lambert's continued fraction is within 1e-5, and vectorises."""
    f = np.float32
    for i in range(len(state)):
        x = min(max(drive[i], f(-6.3)), f(6.3))
        s = x * x
        above = f(34459425) + s * (f(4729725) + s * (f(135135) + s * (f(990) + s)))
        below = f(34459425) + s * (f(16216200) + s * (f(945945) + s * (f(13860) + s * f(45))))
        state[i] += leak * (x * above / below - state[i])


@compiled(fastmath={"contract"}, forceinline=True)
def _drive(
    values: Floats, sources: Ints, weights: Floats, biases: Floats, links: int, out: Floats
) -> None:
    """Add up each neuron's links in all eight lanes, which the compiler packs into one vector."""
    for n in range(len(biases)):
        a = b = c = d = e = f = g = h = biases[n]
        for k in range(links):
            w, at = weights[n, k], sources[n, k]
            a, b = a + w * values[at, 0], b + w * values[at, 1]
            c, d = c + w * values[at, 2], d + w * values[at, 3]
            e, f = e + w * values[at, 4], f + w * values[at, 5]
            g, h = g + w * values[at, 6], h + w * values[at, 7]
        out[n, 0], out[n, 1], out[n, 2], out[n, 3] = a, b, c, d
        out[n, 4], out[n, 5], out[n, 6], out[n, 7] = e, f, g, h


@compiled(packed=True, fastmath=True, error_model="numpy")
def _run(
    values: Floats,
    drive: Floats,
    inputs: tuple[Floats, ...],
    outputs: tuple[Floats, ...],
    times: Ints,
    directions: Ints,
    count: int,
    step: int,
    sources: Ints,
    weights: Floats,
    biases: Floats,
    leak: np.float32,
) -> None:
    """Step all lanes `count` times, so that each scattered load serves them all.

    `values` has a column for each lane: its input, then its neurons. An idle one has direction 0.
    """
    size, links = sources.shape
    width = len(values) - size
    state, driven = values[width:].reshape(-1), drive.reshape(-1)
    for _ in range(count):
        for lane in range(_LANES):
            if directions[lane]:
                frame = inputs[lane][times[lane]]
                for d in range(width):
                    values[d, lane] = frame[d]
        if links == _USUAL_LINKS:  # a constant lets the compiler unroll the loop over them
            _drive(values, sources, weights, biases, _USUAL_LINKS, drive)
        else:
            _drive(values, sources, weights, biases, links, drive)
        for first in range(0, size, _BLOCK):
            block = state[first * _LANES : (first + _BLOCK) * _LANES]
            _leak(block, driven[first * _LANES :], leak)
            for lane in range(_LANES):
                if directions[lane] and times[lane] % step == 0:
                    row = outputs[lane][times[lane] // step]
                    own, lane_states = row[first + size * (directions[lane] < 0) :], block[lane:]
                    for n in range(len(block) // _LANES):
                        own[n] = lane_states[n * _LANES]
        times += directions


def _lane_zeros(rows: int) -> Floats:
    """Return a column for each lane. No row lies across two cache lines, as NumPy's own may."""
    room = np.zeros(rows * _LANES + _CACHE_LINE, np.float32)
    first = -room.ctypes.data % _CACHE_LINE // room.itemsize
    return room[first : first + rows * _LANES].reshape(rows, _LANES)


class _Lanes:
    """Eight runs over utterances at once. A lane takes the next run as soon as its own ends."""

    def __init__(self, reservoir: "Reservoir", step: int) -> None:
        self._links = reservoir.sources, reservoir.weights, reservoir.biases
        self._leak, self._step = np.float32(reservoir.leak), step
        self._drive = _lane_zeros(len(reservoir.biases))
        self._values = _lane_zeros(reservoir.scaling.shape[1] + len(self._drive))
        self._idle = np.zeros((0, 0), np.float32)
        self._inputs, self._outputs = [self._idle] * _LANES, [self._idle] * _LANES
        self._times, self._directions, self._left = np.zeros((3, _LANES), np.int64)

    def start(self, inputs: Floats, outputs: Floats, direction: int) -> None:
        if self._left.all():
            self.advance()
        lane = self._left.argmin()
        self._inputs[lane], self._outputs[lane], self._values[:, lane] = inputs, outputs, 0
        self._times[lane] = 0 if direction > 0 else len(inputs) - 1
        self._directions[lane], self._left[lane] = direction, len(inputs)

    def advance(self) -> None:
        """Go on until a run ends."""
        is_busy = self._left > 0
        count = int(self._left[is_busy].min())
        runs = tuple(self._inputs), tuple(self._outputs), self._times, self._directions
        _run(self._values, self._drive, *runs, count, self._step, *self._links, self._leak)
        self._left[is_busy] -= count
        for lane in np.flatnonzero(self._left == 0):
            self._inputs[lane] = self._outputs[lane] = self._idle
            self._directions[lane] = 0

    def is_writing(self, outputs: Floats) -> bool:
        return any(each is outputs for each in self._outputs)


def _links(size: int, choices: int, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Draw distinct sources for each neuron, and their weights."""
    count = min(count, choices)
    sources = np.array([rng.choice(choices, count, replace=False) for _ in range(size)])
    return sources, rng.standard_normal((size, count)) / np.sqrt(count)


def _spectral_radius(sources: Ints, weights: Floats, rng: np.random.Generator) -> float:
    """Estimate the spectral radius from a vector's growth.

    The eigenvalues crowd a circle, which defeats Arnoldi's method.
    """
    vector, growth = rng.standard_normal(len(sources)), []
    for _ in range(2 * _POWER_STEPS):
        vector = np.einsum("nk,nk->n", weights, vector[sources])
        growth.append(np.linalg.norm(vector))
        vector /= growth[-1]
    return float(np.exp(np.log(growth[_POWER_STEPS:]).mean()))


def input_scaling(frames: Floats, group_weights: Sequence[float]) -> Floats:
    """Return the mean and the factor that scale each input.

    The inputs form equal groups, whose mean squared norms are then in proportion to the weights.
    The mean square of all inputs becomes 1.
    """
    variances = frames.var(axis=0, dtype=float).reshape(len(group_weights), -1).mean(axis=1)
    factors = np.sqrt(np.divide(group_weights, np.mean(group_weights)) / (variances + 1e-12))
    by_input = np.repeat(factors, frames.shape[1] // len(factors))
    return np.array([frames.mean(axis=0, dtype=float), by_input], np.float32)


@dataclass(frozen=True)
class Reservoir:
    roots: bool  # take the inputs' square roots first, as suits posteriors
    scaling: Floats  # from `input_scaling`
    sources: Ints  # neurons x links. The inputs are numbered first, then the neurons
    weights: Floats  # of the links in `sources`
    biases: Floats
    leak: float
    bidirectional: bool

    @classmethod
    def random(cls, scaling: Floats, roots: bool, options: ReservoirOptions) -> "Reservoir":
        rng, width = np.random.default_rng(options.seed), scaling.shape[1]
        size = options.neurons // (1 + options.bidirectional)
        inputs, input_weights = _links(size, width, options.input_links, rng)
        neurons, weights = _links(size, size, options.recurrent_links, rng)
        weights *= options.radius / _spectral_radius(neurons, weights, rng)
        return cls(
            roots,
            scaling,
            np.hstack([inputs, width + neurons]).astype(np.uint32),
            np.hstack([options.input_scale * input_weights, weights], dtype=np.float32),
            options.bias_scale * rng.standard_normal(size, np.float32),
            options.leak,
            options.bidirectional,
        )

    @property
    def width(self) -> int:
        """The number of values in a frame's state."""
        return len(self.biases) * (1 + self.bidirectional) + 1

    def states(self, inputs: Floats) -> Floats:
        """Return each frame's state: the neurons, those of any backward run, and a 1."""
        return next(self.states_of([inputs]))

    def states_of(self, utterances: Iterable[Floats], step: int = 1) -> Iterator[Floats]:
        """Yield each utterance's `states` at one frame in `step`, several times as fast."""
        lanes, held = _Lanes(self, step), deque[Floats]()

        def finished(room: int) -> Iterator[Floats]:
            """Yield those that are ready, and finish more until the rest fit in so many bytes."""
            while held:
                if not lanes.is_writing(held[0]):
                    yield held.popleft()
                elif sum(states.nbytes for states in held) > room:
                    lanes.advance()
                else:
                    return

        for inputs in utterances:
            rows = -(-len(inputs) // step)
            yield from finished(_HELD_BYTES - 4 * rows * self.width)
            held.append(states := np.empty((rows, self.width), np.float32))
            states[:, -1] = 1
            scaled = self._scaled(inputs)
            for direction in (1, -1)[: 1 + self.bidirectional] if rows else ():
                lanes.start(scaled, states, direction)
        yield from finished(0)

    def _scaled(self, inputs: Floats) -> Floats:
        if inputs.shape[1] != self.scaling.shape[1]:
            raise PosteriaError(
                f"it has {inputs.shape[1]} columns, but the reservoir takes "
                f"{self.scaling.shape[1]}. Use the features that it was trained on."
            )
        centred = (np.sqrt(inputs) if self.roots else inputs) - self.scaling[0]
        return np.ascontiguousarray(centred * self.scaling[1], np.float32)


@dataclass(frozen=True)
class ReservoirLayer:
    """A reservoir with its readout: an estimator."""

    reservoir: Reservoir
    readout: Readout

    def outputs(self, features: Floats) -> Floats:
        return self.readout.posteriors(self.reservoir.states(features))

    def outputs_of(self, utterances: Iterable[Floats]) -> Iterator[Floats]:
        return map(self.readout.posteriors, self.reservoir.states_of(utterances))
