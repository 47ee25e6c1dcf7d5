"""MFCC, filter bank and PLP features of a signal."""

from collections.abc import Sequence

import numpy as np

from posteria.audio.waves import Wave, resample
from posteria.base.arrays import Floats
from posteria.errors import PosteriaError
from posteria.features import framing, mel, plp
from posteria.features.options import (
    CepstralOptions,
    FbankOptions,
    PlpOptions,
    SpectralOptions,
)
from posteria.features.transforms import cosines


def mono_samples(wave: Wave, options: SpectralOptions, channel: int = -1) -> Floats:
    """Return one signal at the features' rate: that channel, or for -1 the speech of all."""
    rate = round(options.sample_frequency)
    direction = "down" if wave.rate > rate else "up"
    if wave.rate != rate and not getattr(options, f"allow_{direction}sample"):
        raise PosteriaError(
            f"the audio is at {wave.rate} Hz but --sample-frequency is {rate}. "
            f"Change that, or set --allow-{direction}sample=true."
        )
    return resample(wave.only(channel).mono(), wave.rate, rate)


def _lifter(options: CepstralOptions) -> Floats:
    lifter = options.cepstral_lifter
    angles = np.pi * np.arange(options.num_ceps) / (lifter or 1)
    return 1 + lifter / 2 * np.sin(angles)


def _cosine_transform(options: CepstralOptions) -> Floats:
    """Return the orthonormal DCT followed by the lifter, as mel bins x cepstra."""
    matrix = cosines(options.num_mel_bins, options.num_ceps, options.htk_compat)
    return (matrix * _lifter(options)).astype(np.float32)


class Extractor:
    """Computes the kind of feature that its options are for, at one VTLN warp factor."""

    def __init__(self, options: SpectralOptions, warp: float = 1.0) -> None:
        self.options = options
        self._window = framing.window(options)
        self._filters = mel.Filters(options, warp)
        self._centres = mel.corner_frequencies(options, warp)[1:-1]
        if isinstance(options, CepstralOptions):
            self._cosines = _cosine_transform(options)
        self._psf = None
        if options.front_end == "python_speech_features":
            from posteria.features import psf

            psf.check(options, warp)
            self._psf = psf.compute

    def __call__(self, samples: Floats, rng: np.random.Generator) -> Floats:
        """Compute frames x features of mono samples in the 16-bit range. `rng` draws the dither."""
        return self.each([self], samples, rng)[0]

    @staticmethod
    def each(
        extractors: Sequence["Extractor"], samples: Floats, rng: np.random.Generator
    ) -> Floats:
        """Compute extractors x frames x features.

        They differ only in their warps, and share one FFT.
        """
        first, options = extractors[0], extractors[0].options
        if framing.num_frames(len(samples), options) == 0:
            return np.zeros((len(extractors), 0, 0), np.float32)
        if first._psf:
            return first._psf(samples, options, rng).astype(np.float32)[None]
        spectra = framing.spectra(samples, first._window, options, rng)
        blocks = [[one._features(*spectrum) for one in extractors] for spectrum in spectra]
        return np.concatenate(blocks, axis=1, dtype=np.float32)

    def _features(self, power: Floats, energy: Floats) -> Floats:
        options = self.options
        log_energy = np.log(np.maximum(energy, max(framing.EPSILON, options.energy_floor)))
        if isinstance(options, FbankOptions):
            features = self._filters(power if options.use_power else np.sqrt(power))
            if options.use_log_fbank:
                features = np.log(np.maximum(features, framing.EPSILON))
            if not options.use_energy:
                return features
            features = np.column_stack([log_energy, features])
        else:
            assert isinstance(options, CepstralOptions)
            features = self._cepstra(self._filters(power), options)
            if options.use_energy:
                features[:, 0] = log_energy
        return np.roll(features, -1, axis=1) if options.htk_compat else features

    def _cepstra(self, energies: Floats, options: CepstralOptions) -> Floats:
        if isinstance(options, PlpOptions):
            cepstra = options.cepstral_scale * plp.cepstra(energies, self._centres, options)
            return cepstra * _lifter(options)
        return np.log(np.maximum(energies, framing.EPSILON)) @ self._cosines
