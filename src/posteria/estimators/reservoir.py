"""A reservoir of leaky integrator neurons with fixed random weights (Triefenbach et al., 2013).

    r[t] = (1 - leak) r[t - 1] + leak tanh(W_in u[t] + W_rec r[t - 1] + bias)

That is the paper's equation 1, with a bias added. Without one, every state would be an odd function
of the input, and no readout could form so much as a square.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled
from posteria.base.options import Options, option
from posteria.estimators.readout import Readout

_POWER_STEPS = 500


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
def _tanh(x: np.float32) -> np.float32:
    """Return tanh(x) to within 1e-5, by Lambert's continued fraction so that it vectorises."""
    f = np.float32
    x = min(max(x, f(-6.3)), f(6.3))
    s = x * x
    above = f(34459425) + s * (f(4729725) + s * (f(135135) + s * (f(990) + s)))
    below = f(34459425) + s * (f(16216200) + s * (f(945945) + s * (f(13860) + s * f(45))))
    return x * above / below


@compiled(fastmath=True, error_model="numpy")
def _run(
    inputs: Floats, sources: Ints, weights: Floats, biases: Floats, leak: np.float32, out: Floats
) -> None:
    width, size = inputs.shape[1], len(biases)
    values, drive = np.zeros(width + size, np.float32), np.empty(size, np.float32)
    state = values[width:]
    for t in range(len(inputs)):
        for d in range(width):
            values[d] = inputs[t, d]
        for n in range(size):
            total = biases[n]
            for k in range(sources.shape[1]):
                total += weights[n, k] * values[sources[n, k]]
            drive[n] = total
        for n in range(size):
            state[n] += leak * (_tanh(drive[n]) - state[n])
        for n in range(size):
            out[t, n] = state[n]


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
        inputs = ((np.sqrt(inputs) if self.roots else inputs) - self.scaling[0]) * self.scaling[1]
        states, size = np.empty((len(inputs), self.width), np.float32), len(self.biases)
        neurons = self.sources, self.weights, self.biases, np.float32(self.leak)
        _run(inputs, *neurons, states)
        if self.bidirectional:
            backward = np.empty((len(inputs), size), np.float32)
            _run(inputs[::-1].copy(), *neurons, backward)
            states[:, size:-1] = backward[::-1]
        states[:, -1] = 1
        return states


@dataclass(frozen=True)
class Layer:
    """A reservoir with its readout: an estimator."""

    reservoir: Reservoir
    readout: Readout

    def outputs(self, features: Floats) -> Floats:
        return self.readout.posteriors(self.reservoir.states(features))
