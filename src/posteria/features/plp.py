"""Perceptual linear prediction (Hermansky, 1990), from mel filter outputs."""

import numpy as np

from posteria.base.arrays import Floats
from posteria.features.options import PlpOptions

_TINY = float(np.finfo(np.float32).tiny)


def _levinson_durbin(autocorrelation: Floats) -> tuple[Floats, Floats]:
    """Return each frame's a of the filter 1 + sum_i a_i z^-i, and its prediction error."""
    order = autocorrelation.shape[1] - 1
    a = np.zeros((len(autocorrelation), order))
    error = autocorrelation[:, 0].copy()
    for i in range(order):
        predicted = np.einsum("ij,ij->i", a[:, :i], autocorrelation[:, i:0:-1])
        # The floor keeps digital silence finite.
        reflection = (autocorrelation[:, i + 1] + predicted) / np.maximum(error, _TINY)
        error *= np.maximum(1 - reflection**2, 1e-5)
        a[:, :i] -= reflection[:, None] * a[:, :i][:, ::-1]
        a[:, i] = -reflection
    return a, error


def cepstra(mel_energies: Floats, centres: Floats, options: PlpOptions) -> Floats:
    """Return PLP's frames x cepstra, before liftering. `centres` are the filters' peaks in Hz."""
    squared = centres**2
    equal_loudness = (squared / (squared + 1.6e5)) ** 2 * (squared + 1.44e6) / (squared + 9.61e6)
    loudness = np.pad(
        (mel_energies * equal_loudness) ** options.compress_factor, ((0, 0), (1, 1)), "edge"
    )
    a, error = _levinson_durbin(np.fft.irfft(loudness)[:, : options.lpc_order + 1])
    c = np.zeros((len(a), options.num_ceps))
    # Kaldi floors the logarithm itself, not its argument.
    c[:, 0] = np.maximum(np.log(np.maximum(error, _TINY)), _TINY)
    for n in range(1, options.num_ceps):
        k = np.arange(1, n)
        c[:, n] = -a[:, n - 1] - (c[:, k] * a[:, n - 1 - k]) @ (k / n)
    return c
