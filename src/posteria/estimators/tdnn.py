"""A time-delay neural network: convolutions along time, and at first along frequency too.

Activations are arrays of chunks x frames x bands x channels. Each layer standardises every frame,
takes a window of frames and bands, multiplies it by its weights and rectifies the result.
A layer that keeps the shape adds its input to that. The last gives the logits of a softmax.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled
from posteria.base.numerics import softmax
from posteria.estimators.dropout import kept_units

_BLOCK_FRAMES = 2048


class Layer(NamedTuple):
    channels: int
    frames: int = 1  # in its window, an odd number
    spacing: int = 1  # between those frames
    stride: int = 1  # it gives one frame for this many
    bands: int = 0  # in its window, an odd number. With 0 it takes all, and gives one
    band_stride: int = 1


class Kept(NamedTuple):
    """What a layer's forward pass leaves for its backward pass."""

    scaled: Floats  # its input
    gains: Floats  # by frame: the factor that scaled it
    windows: Floats
    slopes: Floats  # of each output by its sum: 0 where it was off or dropped


@compiled(fastmath=True)
def _move(values: Floats, windows: Floats, layer: tuple[int, ...], is_back: bool) -> None:
    """Copy values into the windows that hold them, or add each window back onto the values.

    `values` is chunks x frames x (bands * channels). `windows` is chunks x frames x bands x the
    frames of a window x (its bands * channels). Places beyond the edges stay 0.
    """
    frames, spacing, stride, band_step, margin = layer
    for c in range(windows.shape[0]):
        for t in range(windows.shape[1]):
            for k in range(frames):
                at = t * stride + stride // 2 + (k - frames // 2) * spacing
                if not 0 <= at < values.shape[1]:
                    continue
                for b in range(windows.shape[2]):
                    first = b * band_step - margin
                    low, high = max(0, first), min(values.shape[2], first + windows.shape[4])
                    value, window = values[c, at, low:high], windows[c, t, b, k, low - first :]
                    if is_back:
                        for i in range(len(value)):
                            value[i] += window[i]
                    else:
                        for i in range(len(value)):
                            window[i] = value[i]


@compiled(fastmath=True, error_model="numpy")
def _scale(rows: Floats, scaled: Floats, gains: Floats) -> None:
    for t in range(len(rows)):
        row, out, mean, power = rows[t], scaled[t], np.float32(0), np.float32(0)
        for i in range(len(row)):
            mean += row[i]
        mean /= np.float32(len(row))
        for i in range(len(row)):
            power += (row[i] - mean) * (row[i] - mean)
        gains[t] = 1 / np.sqrt(power / len(row) + 1e-5)
        gain = gains[t]
        for i in range(len(row)):
            out[i] = gain * (row[i] - mean)


@compiled(fastmath=True, error_model="numpy")
def _unscale(error: Floats, scaled: Floats, gains: Floats) -> None:
    """Pass an error back through `_scale`, in place."""
    for t in range(len(error)):
        row, own, mean, along = error[t], scaled[t], np.float32(0), np.float32(0)
        for i in range(len(row)):
            mean += row[i]
            along += row[i] * own[i]
        mean, along = mean / np.float32(len(row)), along / np.float32(len(row))
        for i in range(len(row)):
            row[i] = gains[t] * (row[i] - mean - along * own[i])


def _rows(values: Floats) -> Floats:
    return values.reshape(values.shape[0] * values.shape[1], -1)


@dataclass(frozen=True)
class Tdnn:
    dimension: int  # of the features, each of which is a band
    shapes: list[list[int]]  # the fields of each Layer
    parameters: Floats

    @classmethod
    def random(cls, dimension: int, layers: Sequence[Layer], rng: np.random.Generator) -> "Tdnn":
        """Make one with random weights. Those of the last layer start at zero."""
        shapes = list(map(list, layers))
        sizes = cls(dimension, shapes, np.zeros(0))._weight_shapes
        tdnn = cls(dimension, shapes, np.zeros(sum((a + 1) * b for a, b in sizes), np.float32))
        for block in tdnn._blocks(tdnn.parameters)[:-1]:
            block[:-1] = rng.standard_normal(block[:-1].shape) / np.sqrt(len(block))
        return tdnn

    def with_classes(self, sources: Ints) -> "Tdnn":
        """Return a copy whose classes have the weights of those of its own, or for -1 zeros."""
        last = self._blocks(self.parameters)[-1]
        parameters = np.append(self.parameters[: -last.size], last[:, sources] * (sources >= 0))
        return Tdnn(self.dimension, [*self.shapes[:-1], list(Layer(len(sources)))], parameters)

    @cached_property
    def layers(self) -> list[Layer]:
        return [Layer(*shape) for shape in self.shapes]

    @property
    def sizes(self) -> list[int]:
        return [layer.channels for layer in self.layers]

    @property
    def stride(self) -> int:
        """The number of the features' frames for each of its own."""
        return int(np.prod([layer.stride for layer in self.layers]))

    @cached_property
    def _inputs(self) -> list[tuple[int, int]]:
        """The bands and channels that each layer takes, and then those that the last one gives."""
        found = [(self.dimension, 1)]
        for layer in self.layers:
            bands = -(-found[-1][0] // layer.band_stride) if layer.bands else 1
            found.append((bands, layer.channels))
        return found

    @cached_property
    def _weight_shapes(self) -> list[tuple[int, int]]:
        return [
            (layer.frames * (layer.bands or bands) * channels, layer.channels)
            for layer, (bands, channels) in zip(self.layers, self._inputs, strict=False)
        ]

    def _blocks(self, flat: Floats) -> list[Floats]:
        """Return a view of each layer's weights, with its biases as a last row."""
        ends = itertools.accumulate((a + 1) * b for a, b in self._weight_shapes)
        return [
            flat[end - (a + 1) * b : end].reshape(a + 1, b)
            for end, (a, b) in zip(ends, self._weight_shapes, strict=True)
        ]

    def _moved(self, index: int, values: Floats, windows: Floats, is_back: bool) -> None:
        layer, channels = self.layers[index], self._inputs[index][1]
        steps = layer.band_stride * channels, layer.bands // 2 * channels
        _move(
            values.reshape(*values.shape[:2], -1),
            windows.reshape(*windows.shape[:3], layer.frames, -1),
            (layer.frames, layer.spacing, layer.stride, *steps),
            is_back,
        )

    def _is_residual(self, index: int) -> bool:
        is_hidden = 0 < index < len(self.layers) - 1 and self.layers[index].stride == 1
        return is_hidden and self._inputs[index] == self._inputs[index + 1]

    def forward(
        self, features: Floats, dropout: float = 0.0, rng: np.random.Generator | None = None
    ) -> tuple[Floats, list[Kept]]:
        """Return the logits of chunks x frames x classes, and what `backward` needs."""
        values, kept, kind = np.ascontiguousarray(features)[..., None], [], features.dtype
        for index, block in enumerate(self._blocks(self.parameters)):
            scaled, gains = values, np.ones(len(_rows(values)), kind)
            if index:
                _scale(_rows(values), _rows(scaled := np.empty_like(values)), gains)
            frames = -(-values.shape[1] // self.layers[index].stride)
            shape = len(values), frames, self._inputs[index + 1][0]
            self._moved(index, scaled, windows := np.zeros((*shape, len(block) - 1), kind), False)
            sums = (windows.reshape(-1, len(block) - 1) @ block[:-1]).reshape(*shape, -1)
            sums += block[-1]
            slopes = np.ones(1, kind)
            if index < len(self.layers) - 1:
                is_on, gain = sums > 0, 1.0
                if dropout and rng and not self.layers[index].bands:
                    is_kept, gain = kept_units(sums.shape, dropout, rng)
                    is_on &= is_kept
                sums *= (slopes := is_on * kind.type(gain))
            if self._is_residual(index):
                sums += values
            kept.append(Kept(scaled, gains, windows, slopes))
            values = sums
        return values[:, :, 0], kept

    def backward(self, kept: Sequence[Kept], error: Floats, gradient: Floats | None) -> Floats:
        """Pass back d loss / d logits. Return the gradient, filled in, or else d loss / d input."""
        blocks, error = self._blocks(self.parameters), error[:, :, None]
        gradients = None if gradient is None else self._blocks(gradient)
        for index, (scaled, gains, windows, slopes) in reversed(list(enumerate(kept))):
            own = (error * slopes).reshape(-1, error.shape[-1])
            if gradients:
                np.matmul(windows.reshape(len(own), -1).T, own, out=gradients[index][:-1])
                np.matmul(np.ones(len(own), own.dtype), own, out=gradients[index][-1])
            if gradient is not None and not index:
                return gradient
            spread, before = own @ blocks[index][:-1].T, np.zeros_like(scaled)
            self._moved(index, before, spread.reshape(windows.shape), True)
            if index:
                _unscale(_rows(before), _rows(scaled), gains)
            if self._is_residual(index):
                before += error
            error = before
        return error[..., 0]

    @property
    def reach(self) -> int:
        """The most frames of its own on each side that can sway a frame."""
        return sum(layer.frames // 2 * layer.spacing + 1 for layer in self.layers)

    def outputs(self, features: Floats) -> Floats:
        """Return the posteriors of classes, for one frame in every `stride`."""
        stride, reach = self.stride, self.reach
        logits = np.empty((-(-len(features) // stride), self.layers[-1].channels), np.float32)
        for start in range(0, len(logits), _BLOCK_FRAMES):
            first, block = max(0, start - reach), logits[start : start + _BLOCK_FRAMES]
            span = features[None, stride * first : stride * (start + len(block) + reach)]
            block[:] = self.forward(span.astype(np.float32))[0][0, start - first :][: len(block)]
        return softmax(logits)


@dataclass(frozen=True)
class AtFullRate:
    """A TDNN whose frames are repeated, so that there is one for each frame of the features."""

    tdnn: Tdnn

    def outputs(self, features: Floats) -> Floats:
        return self.tdnn.outputs(features).repeat(self.tdnn.stride, axis=0)[: len(features)]
