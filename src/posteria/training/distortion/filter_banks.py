"""Distorting log mel features.

Each is what the change to the audio would do to the mean power of a filter. That is close enough to
learn from, and cheap enough to draw anew in every epoch.
"""

import numpy as np

from posteria.base.arrays import Floats
from posteria.base.compiled import compiled
from posteria.features import mel
from posteria.features.options import SpectralOptions
from posteria.training.distortion import DistortionOptions
from posteria.training.distortion.frames import resampled

_PER_DECIBEL = np.log(10) / 10


@compiled(fastmath=True)
def _echoes(powers: Floats, decays: Floats, tails: Floats) -> None:
    """Fill in the power that earlier frames leave in each one. In all it equals their own."""
    for t in range(1, len(powers)):
        for b in range(len(decays)):
            tails[t, b] = decays[b] * tails[t - 1, b] + (1 - decays[b]) * powers[t - 1, b]


class Distorter:
    """Distorts stretches of speech, each by one draw of all conditions."""

    def __init__(self, features: SpectralOptions, options: DistortionOptions) -> None:
        self._options, self._shift = options, features.frame_shift / 1000
        corners = mel.corner_frequencies(features, 1.0)
        self._hertz, widths = corners[1:-1], (corners[2:] - corners[:-2]) / 2
        # The deviation of a filter's log power in noise. A narrow one averages fewer bins.
        self._flicker = (1 / np.sqrt(0.5 + widths * features.frame_length / 2000)).astype("f4")
        turn = np.cos(2 * np.pi * self._hertz / features.sample_frequency)
        emphasis = features.preemphasis_coefficient
        self._emphasis = (1 + emphasis**2 - 2 * emphasis * turn).astype(np.float32)
        self._white = self._emphasis * widths.astype(np.float32)

    def _curve(self, decibels: float, rng: np.random.Generator) -> Floats:
        """Return a smooth random gain for each band, as its logarithm."""
        waves = np.cos(np.outer(np.arange(1, 6), np.linspace(0, np.pi, len(self._hertz))))
        return (decibels * _PER_DECIBEL * rng.standard_normal(5) / 1.6 @ waves).astype(np.float32)

    def _flickering(self, frames: int, rng: np.random.Generator) -> Floats:
        """Return factors on the mean power of noise. Frames and bands overlap, and so do these."""
        draws = rng.standard_normal((frames + 1, len(self._hertz) + 1), np.float32)
        draws = 0.89 * draws[1:] + 0.45 * draws[:-1]
        draws = 0.95 * draws[:, 1:] + 0.3 * draws[:, :-1]
        return np.exp(self._flicker * draws - self._flicker**2 / 2)

    def _reverberated(self, powers: Floats, rng: np.random.Generator) -> Floats:
        seconds = rng.uniform(0.15, 0.9) * (self._hertz / 1000) ** -rng.uniform(0, 0.2)  # to -60 dB
        decays, tails = (1e-6 ** (self._shift / seconds)).astype(np.float32), np.zeros_like(powers)
        _echoes(powers, decays, tails)
        tails *= np.float32(10 ** rng.uniform(-1, 1)) * self._flickering(len(powers), rng)
        return powers + tails

    def _noise(
        self, powers: Floats, below: float, slope: float, rng: np.random.Generator
    ) -> Floats:
        """Return noise that many decibels below the speech. A slope of 0 is white, 1 pink."""
        shape = (self._white * self._hertz**-slope * np.exp(self._curve(2, rng))).astype(np.float32)
        gain = (powers.mean(axis=0) / self._emphasis).sum() / (shape / self._emphasis).sum()
        return np.float32(gain * 10 ** (-below / 10)) * shape * self._flickering(len(powers), rng)

    def _narrowed(self, powers: Floats, rng: np.random.Generator) -> Floats:
        """Cut off the high bands as a lower sample rate does. Normalising would undo a slope."""
        low, high = rng.uniform(50, 400), rng.uniform(3200, 4000) * rng.choice([1, 1, 1, 1.4])
        falls = (low / self._hertz) ** rng.uniform(4, 12)
        falls += np.minimum(self._hertz / high, 1.5) ** rng.uniform(40, 100)
        powers = powers / (1 + falls).astype(np.float32)
        return powers + self._noise(powers, rng.uniform(35, 70), 0, rng)

    def __call__(self, features: Floats, rng: np.random.Generator) -> Floats:
        """Return the same frames in another voice and setting. The level changes too."""
        options, bands = self._options, np.arange(len(self._hertz))
        warped = self._hertz * np.exp(options.warp * rng.uniform(-1, 1))
        features = resampled(features.T, np.interp(warped, self._hertz, bands)).T
        peak = features.max()
        powers = np.exp(np.maximum(features - peak, -50) + self._curve(3, rng), order="C")
        if rng.random() < options.reverberation:
            powers = self._reverberated(powers, rng)
        if rng.random() < options.noise:
            powers += self._noise(powers, rng.uniform(3, 30), rng.uniform(-0.2, 2), rng)
        if rng.random() < options.narrow_band:
            powers = self._narrowed(powers, rng)
        return np.log(powers) + peak
