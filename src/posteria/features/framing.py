"""Cutting a signal into frames, and turning blocks of frames into power spectra."""

import numpy as np
import scipy.fft

from posteria.arrays import Floats
from posteria.features.options import SpectralOptions

# Kaldi's floor before every logarithm.
EPSILON = float(np.finfo(np.float32).eps)


def num_frames(num_samples: int, options: SpectralOptions) -> int:
    if not options.snip_edges:
        return (num_samples + options.window_shift // 2) // options.window_shift
    return max(0, 1 + (num_samples - options.window_size) // options.window_shift)


def frames_of(samples: Floats, options: SpectralOptions) -> Floats:
    """A read-only view, frames x window size, of a signal that has at least one frame."""
    size, shift, count = (
        options.window_size,
        options.window_shift,
        num_frames(len(samples), options),
    )
    if not options.snip_edges:
        # Frame t is centred on sample (t + 1/2) * shift, and the signal is mirrored at its ends.
        samples = np.pad(samples, size, mode="symmetric")[size + shift // 2 - size // 2 :]
    return np.lib.stride_tricks.sliding_window_view(samples, size)[::shift][:count]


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


def analyse(
    frames: Floats, taper: Floats, options: SpectralOptions, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """(power spectra, frames x FFT bins; the log energy of each frame)."""
    frames = frames.astype(np.float32)
    if options.dither:
        frames += options.dither * rng.standard_normal(frames.shape, np.float32)
    if options.remove_dc_offset:
        frames -= frames.mean(axis=1, keepdims=True)
    padded = np.zeros((len(frames), options.fft_size), np.float32)
    tapered = padded[:, : options.window_size]
    np.multiply(frames[:, :-1], -options.preemphasis_coefficient, out=tapered[:, 1:])
    tapered[:, 0] = -options.preemphasis_coefficient * frames[:, 0]
    tapered += frames
    tapered *= taper
    measured = frames if options.raw_energy else tapered
    energy = np.maximum(
        np.einsum("ij,ij->i", measured, measured), max(EPSILON, options.energy_floor)
    )
    spectra = scipy.fft.rfft(padded)
    return spectra.real**2 + spectra.imag**2, np.log(energy)
