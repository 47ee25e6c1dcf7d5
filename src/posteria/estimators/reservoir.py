"""A reservoir of leaky integrator neurons with fixed random weights (Triefenbach et al., 2013).

    r[t] = (1 - leak) r[t - 1] + leak tanh(W_in u[t] + W_rec r[t - 1] + bias)

That is the paper's equation 1, with a bias added. Without one, every state would be an odd function
of the input, and no readout could form so much as a square.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled
from posteria.base.options import Options, option
from posteria.estimators.readout import Readout

_POWER_STEPS = 500
_LANES = 8
_FRAME, _ROW, _IS_FIRST, _IS_BACKWARD = range(4)
_GROUP_BYTES, _GROUP_SIZE = 128 << 20, 64  # of the utterances that run together


@dataclass(frozen=True)
class ReservoirOptions(Options):
    neurons: int = option(2000, "in both directions together", low=2, high=50_000)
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


@compiled(fastmath={"contract"})
def _drive(values: Floats, sources: Ints, weights: Floats, biases: Floats, out: Floats) -> None:
    """Add up each neuron's links in all eight lanes, which the compiler packs into one vector."""
    for n in range(len(biases)):
        a = b = c = d = e = f = g = h = biases[n]
        for k in range(sources.shape[1]):
            w, at = weights[n, k], sources[n, k]
            a, b = a + w * values[at, 0], b + w * values[at, 1]
            c, d = c + w * values[at, 2], d + w * values[at, 3]
            e, f = e + w * values[at, 4], f + w * values[at, 5]
            g, h = g + w * values[at, 6], h + w * values[at, 7]
        out[n, 0], out[n, 1], out[n, 2], out[n, 3] = a, b, c, d
        out[n, 4], out[n, 5], out[n, 6], out[n, 7] = e, f, g, h


@compiled(packed=True, fastmath=True, error_model="numpy")
def _run(
    inputs: Floats,
    plan: Ints,
    sources: Ints,
    weights: Floats,
    biases: Floats,
    leak: np.float32,
    out: Floats,
) -> None:
    """Step the lanes of a `_plan` together, so that each scattered load serves them all."""
    width, size = inputs.shape[1], len(biases)
    values = np.zeros((width + size, _LANES), np.float32)
    drive = np.empty((size, _LANES), np.float32)
    state, driven = values[width:].reshape(-1), drive.reshape(-1)
    for t in range(len(plan)):
        for lane in range(_LANES):
            if plan[t, lane, _IS_FIRST]:
                values[:, lane] = 0
            for d in range(width):
                values[d, lane] = inputs[plan[t, lane, _FRAME], d]
        _drive(values, sources, weights, biases, drive)
        _leak(state, driven, leak)
        for lane in range(_LANES):
            if plan[t, lane, _ROW] >= 0:
                own = out[plan[t, lane, _ROW], size * plan[t, lane, _IS_BACKWARD] :]
                for n in range(size):
                    own[n] = state[n * _LANES + lane]


def _plan(lengths: Sequence[int], step: int, directions: int) -> Ints:
    """Lay each run over an utterance in the emptiest lane, as time x lanes x four columns.

    Those are the frame to hear, the row of the output or -1, and whether the run begins there and
    goes backwards.
    """
    firsts, rows = np.cumsum([0, *lengths]), np.cumsum([0, *(-(-n // step) for n in lengths)])
    plan = np.zeros((directions * sum(lengths), _LANES, 4), np.int32)
    plan[:, :, _ROW], ends = -1, np.zeros(_LANES, int)
    for i in np.argsort(lengths)[::-1]:
        for is_backward in range(directions):
            lane, times = ends.argmin(), np.arange(lengths[i])[:: -1 if is_backward else 1]
            run = plan[ends[lane] : ends[lane] + lengths[i], lane]
            run[:, _FRAME], run[:1, _IS_FIRST], run[:, _IS_BACKWARD] = (
                firsts[i] + times,
                1,
                is_backward,
            )
            run[:, _ROW] = np.where(times % step, -1, rows[i] + times // step)
            ends[lane] += lengths[i]
    return plan[: ends.max()]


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
    weights: Floats  # likewise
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
        return self._together([inputs], 1)[0]

    def states_of(self, utterances: Iterable[Floats], step: int = 1) -> Iterator[Floats]:
        """Yield each utterance's `states` at one frame in `step`, several times as fast."""
        waiting, rows = list[Floats](), 0
        for inputs in utterances:
            rows += len(inputs) // step
            if waiting and (4 * rows * self.width > _GROUP_BYTES or len(waiting) == _GROUP_SIZE):
                yield from self._together(waiting, step)
                waiting, rows = [], len(inputs) // step
            waiting.append(inputs)
        yield from self._together(waiting, step) if waiting else ()

    def _together(self, utterances: Sequence[Floats], step: int) -> list[Floats]:
        inputs, lengths = np.concatenate(utterances), list(map(len, utterances))
        inputs = ((np.sqrt(inputs) if self.roots else inputs) - self.scaling[0]) * self.scaling[1]
        ends = np.cumsum([-(-length // step) for length in lengths])
        states = np.empty((ends[-1], self.width), np.float32)
        plan = _plan(lengths, step, 1 + self.bidirectional)
        _run(inputs, plan, self.sources, self.weights, self.biases, np.float32(self.leak), states)
        states[:, -1] = 1
        return np.split(states, ends[:-1])


@dataclass(frozen=True)
class Layer:
    """A reservoir with its readout: an estimator."""

    reservoir: Reservoir
    readout: Readout

    def outputs(self, features: Floats) -> Floats:
        return self.readout.posteriors(self.reservoir.states(features))
