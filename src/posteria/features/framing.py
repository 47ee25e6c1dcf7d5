"""Cutting a signal into frames, and turning blocks of frames into power spectra."""

from collections.abc import Iterator

import numpy as np

from posteria.base.arrays import Floats
from posteria.base.compiled import compiled
from posteria.features.options import SpectralOptions

# Kaldi's floor before every logarithm.
EPSILON = float(np.finfo(np.float32).eps)
# Small enough to stay in the processor's cache, and to bound memory on long recordings.
_BLOCK_FRAMES = 256


def num_frames(num_samples: int, options: SpectralOptions) -> int:
    if not options.snip_edges:
        return (num_samples + options.window_shift // 2) // options.window_shift
    return max(0, 1 + (num_samples - options.window_size) // options.window_shift)


def window(options: SpectralOptions) -> Floats:
    angle = np.linspace(0, 2 * np.pi, options.window_size)
    hann, blackman = 0.5 - 0.5 * np.cos(angle), options.blackman_coeff
    return {
        "povey": hann**0.85,
        "hamming": 0.54 - 0.46 * np.cos(angle),
        "hanning": hann,
        "sine": np.sin(angle / 2),
        "blackman": blackman - 0.5 * np.cos(angle) + (0.5 - blackman) * np.cos(2 * angle),
        "rectangular": np.ones_like(angle),
    }[options.window_type].astype(np.float32)


@compiled(fastmath=True)
def _cut(
    span: Floats,
    shift: int,
    taper: Floats,
    centre: bool,
    emphasis: np.float32,
    frames: Floats,
    energies: Floats,
) -> None:
    """Fill in each frame, pre-emphasised and tapered, and its energy before those two."""
    size = len(taper)
    for t in range(len(frames)):
        x, frame = span[t * shift : t * shift + size], frames[t]
        mean = energy = np.float32(0)
        if centre:
            for i in range(size):
                mean += x[i]
            mean /= np.float32(size)
        for i in range(size):
            energy += (x[i] - mean) * (x[i] - mean)
        frame[0], energies[t] = (x[0] - mean) * (1 - emphasis) * taper[0], energy
        for i in range(size - 1):
            frame[i + 1] = ((x[i + 1] - mean) - emphasis * (x[i] - mean)) * taper[i + 1]


@compiled(fastmath=True)
def _square(parts: Floats, power: Floats) -> None:
    """Fill in the power spectrum from real and imaginary parts that lie side by side."""
    for k in range(len(power)):
        power[k] = parts[2 * k] * parts[2 * k] + parts[2 * k + 1] * parts[2 * k + 1]


def spectra(
    samples: Floats, taper: Floats, options: SpectralOptions, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Yield blocks of power spectra, frames x FFT bins, with the energy of each frame."""
    size, shift, length = options.window_size, options.window_shift, np.float32(options.fft_size)
    total, emphasis = num_frames(len(samples), options), np.float32(options.preemphasis_coefficient)
    if not options.snip_edges:
        # Frame t is centred on sample (t + 1/2) * shift, and the signal is mirrored at its ends.
        samples = np.pad(samples, size, mode="symmetric")[size + shift // 2 - size // 2 :]
    padded = np.zeros((min(total, _BLOCK_FRAMES), options.fft_size), np.float32)
    dither = options.dither_for(samples)
    for first in range(0, total, _BLOCK_FRAMES):
        frames = padded[: total - first]
        span = samples[first * shift :][: (len(frames) - 1) * shift + size].astype(np.float32)
        if dither:
            span += dither * rng.standard_normal(len(span), np.float32)
        energies = np.empty(len(frames), np.float32)
        # NumPy's FFT stays in single precision, five times faster, only with a norm.
        _cut(span, shift, length * taper, options.remove_dc_offset, emphasis, frames, energies)
        spectrum = np.ascontiguousarray(np.fft.rfft(frames, norm="forward"), np.complex64)
        power = np.empty(spectrum.shape, np.float32)
        _square(spectrum.view(np.float32).ravel(), power.ravel())
        if not options.raw_energy:
            energies = np.vecdot(frames, frames) / length**2
        yield power, energies
