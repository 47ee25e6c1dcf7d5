"""Triangular mel filters, with Kaldi's piecewise linear VTLN warp."""

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled
from posteria.errors import PosteriaError
from posteria.features.options import SpectralOptions


def _to_mel(hertz: Floats) -> Floats:
    return 1127 * np.log1p(hertz / 700)


def _warped(hertz: Floats, options: SpectralOptions, warp: float) -> Floats:
    """Return hertz / warp between two bends, joined linearly to the filter bank's fixed edges."""
    low, high = options.low_freq, options.upper_edge
    upper_bend = options.vtln_high + (options.sample_frequency / 2 if options.vtln_high < 0 else 0)
    bends = np.array([options.vtln_low * max(1, warp), upper_bend * min(1, warp)])
    if not (warp > 0 and low < options.vtln_low and bends[0] < bends[1] and upper_bend < high):
        raise PosteriaError(
            f"cannot warp by {warp:g}. The factor must be near 1, and --vtln-low and --vtln-high "
            "must lie between --low-freq and --high-freq."
        )
    return np.interp(hertz, [low, *bends, high], [low, *(bends / warp), high])


def corner_frequencies(options: SpectralOptions, warp: float) -> Floats:
    """Return the filters' corners in Hz.

    Filter b rises from corner b to corner b + 1 and falls to corner b + 2.
    """
    edges = _to_mel(np.array([options.low_freq, options.upper_edge]))
    corners = 700 * np.expm1(np.linspace(edges[0], edges[1], options.num_mel_bins + 2) / 1127)
    return corners if warp == 1 else _warped(corners, options, warp)


def filter_bank(options: SpectralOptions, warp: float) -> Floats:
    """Return the weights of the mel filters, as FFT bins x filters."""
    corners = _to_mel(corner_frequencies(options, warp))
    bins = _to_mel(np.fft.rfftfreq(options.fft_size, 1 / options.sample_frequency))[:, None]
    rising = (bins - corners[:-2]) / (corners[1:-1] - corners[:-2])
    falling = (corners[2:] - bins) / (corners[2:] - corners[1:-1])
    filters = np.maximum(0, np.minimum(rising, falling))
    filters[options.fft_size // 2 :] = 0  # Kaldi leaves out the last bin
    if not filters.any(axis=0).all():
        raise PosteriaError("some mel filters fall between FFT bins. Lower --num-mel-bins.")
    return filters.astype(np.float32)


@compiled(fastmath=True)
def _weigh(spectra: Floats, filters: Floats, firsts: Ints, stops: Ints, outputs: Floats) -> None:
    for t in range(len(spectra)):
        for b in range(len(filters)):
            total = np.float32(0)
            for k in range(firsts[b], stops[b]):
                total += filters[b, np.uint64(k)] * spectra[t, np.uint64(k)]
            outputs[t, b] = total


class Filters:
    """Multiplies spectra by a filter bank, and passes over its zeros, which are nine tenths."""

    def __init__(self, options: SpectralOptions, warp: float) -> None:
        self._filters = filter_bank(options, warp).T.copy()
        self._firsts = (self._filters > 0).argmax(axis=1)
        self._stops = self._firsts + (self._filters > 0).sum(axis=1)

    def __call__(self, spectra: Floats) -> Floats:
        outputs = np.empty((len(spectra), len(self._filters)), np.float32)
        _weigh(spectra, self._filters, self._firsts, self._stops, outputs)
        return outputs
