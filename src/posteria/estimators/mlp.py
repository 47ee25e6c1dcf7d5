"""A multilayer perceptron: a window of frames, rectified linear layers, and a softmax."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled
from posteria.base.numerics import padded, softmax

_BLOCK_FRAMES = 2048


def layer_views(flat: Floats, sizes: Sequence[int]) -> list[tuple[Floats, Floats]]:
    """Return each layer's weights, inputs x outputs, and biases as views of the parameters."""
    layers, start = [], 0
    for inputs, outputs in itertools.pairwise(sizes):
        block = flat[start : start + (inputs + 1) * outputs].reshape(inputs + 1, outputs)
        layers.append((block[:-1], block[-1]))
        start += block.size
    return layers


@compiled(fastmath=True)
def _rectify_error(error: Floats, outputs: Floats, gain: np.floating) -> None:
    """Pass an error back through the units that were on, in one pass where NumPy takes three."""
    for t in range(len(error)):
        for unit in range(error.shape[1]):
            error[t, unit] *= gain * (outputs[t, unit] > 0)


@dataclass(frozen=True)
class Mlp:
    mean: Floats  # of each input feature
    deviation: Floats
    offsets: list[int]  # of the frames in the window, relative to its centre
    sizes: list[int]  # of the window, each hidden layer, and the output
    parameters: Floats

    @classmethod
    def random(
        cls,
        mean: Floats,
        deviation: Floats,
        offsets: Sequence[int],
        sizes: Sequence[int],
        rng: np.random.Generator,
    ) -> "Mlp":
        """Make an MLP with random weights.

        `sizes` are those of the hidden layers and the output, whose weights start at zero.
        """
        sizes = [len(offsets) * len(mean), *sizes]
        parameters = np.zeros(sum((a + 1) * b for a, b in itertools.pairwise(sizes)), np.float32)
        for weights, _ in layer_views(parameters, sizes)[:-1]:
            weights[:] = rng.standard_normal(weights.shape) / np.sqrt(len(weights))
        return cls(
            mean.astype(np.float32), deviation.astype(np.float32), list(offsets), sizes, parameters
        )

    @property
    def margin(self) -> int:
        return max(map(abs, self.offsets))

    def padded(self, features: Floats) -> Floats:
        """Standardise frames, and repeat the first and last `margin` times."""
        return (padded(features, self.margin, self.margin) - self.mean) / self.deviation

    def windows(self, frames: Floats, centres: Ints) -> Floats:
        return frames.take(centres[:, None] + np.array(self.offsets), 0).reshape(len(centres), -1)

    def forward(self, windows: Floats, masks: Sequence[Floats] = ()) -> list[Floats]:
        """Return the input, each hidden layer and the logits.

        `masks` multiply the hidden layers.
        """
        layers, activations = layer_views(self.parameters, self.sizes), [windows]
        for index, (weights, biases) in enumerate(layers):
            output = activations[-1] @ weights
            output += biases
            if index < len(layers) - 1:
                np.maximum(output, np.zeros_like(biases), out=output)  # faster than with a scalar
                if masks:
                    output *= masks[index]
            activations.append(output)
        return activations

    def backward(
        self, activations: Sequence[Floats], error: Floats, gradient: Floats, mask_gain: float = 1.0
    ) -> None:
        """Fill `gradient`. `error` is d loss / d logits; `mask_gain` the masks' nonzero value."""
        layers, gradients = (
            layer_views(self.parameters, self.sizes),
            layer_views(gradient, self.sizes),
        )
        for index in reversed(range(len(layers))):
            np.matmul(activations[index].T, error, out=gradients[index][0])
            error.sum(axis=0, out=gradients[index][1])
            if index:
                error = error @ layers[index][0].T
                _rectify_error(error, activations[index], error.dtype.type(mask_gain))

    def layer(self, features: Floats, index: int) -> Floats:
        """Return one entry of `forward` for a whole utterance, as frames x units."""
        values = np.empty((len(features), self.sizes[index]), np.float32)
        frames = self.padded(features) if len(features) else features
        for start in range(0, len(features), _BLOCK_FRAMES):
            block = values[start : start + _BLOCK_FRAMES]
            centres = self.margin + start + np.arange(len(block))
            block[:] = self.forward(self.windows(frames, centres))[index]
        return values

    def outputs(self, features: Floats) -> Floats:
        """Return the posteriors of frames x classes."""
        return softmax(self.layer(features, -1))


@dataclass(frozen=True)
class HiddenLayer:
    """An MLP cut off at its last hidden layer."""

    mlp: Mlp

    def outputs(self, features: Floats) -> Floats:
        return self.mlp.layer(features, -2)
