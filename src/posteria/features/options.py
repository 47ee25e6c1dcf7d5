"""The options of Kaldi's compute-mfcc-feats, compute-fbank-feats and compute-plp-feats."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from posteria.base.arrays import Floats
from posteria.base.options import Options, option
from posteria.errors import PosteriaError

WINDOWS = ("povey", "hamming", "hanning", "sine", "blackman", "rectangular")
FRONT_ENDS = ("kaldi", "python_speech_features")
ANY_RATE = {"allow_downsample": True, "allow_upsample": True}


@dataclass(frozen=True)
class SpectralOptions(Options):
    """The options that MFCC, filter bank and PLP share: framing, the mel filters and the energy."""

    kind: ClassVar[str]

    sample_frequency: float = option(16000.0, "sample rate in Hz", low=100, high=1e6)
    allow_downsample: bool = option(False, "resample audio of a higher rate")
    allow_upsample: bool = option(False, "resample audio of a lower rate")
    frame_length: float = option(25.0, "milliseconds in a frame", low=0, high=1000)
    frame_shift: float = option(10.0, "milliseconds between frames", low=0, high=1000)
    snip_edges: bool = option(True, "keep only frames that lie wholly inside the audio")
    dither: float = option(1.0, "standard deviation of added noise", low=0, high=32768)
    relative_dither: bool = option(False, "count it in thousandths of the utterance's deviation")
    remove_dc_offset: bool = option(True, "subtract each frame's mean")
    preemphasis_coefficient: float = option(
        0.97, "coefficient of the first-difference filter", low=0, high=1
    )
    window_type: str = option("povey", "window function", choices=WINDOWS)
    blackman_coeff: float = option(0.42, "constant of the Blackman window", low=0, high=1)
    round_to_power_of_two: bool = option(True, "pad frames to a power of two for the FFT")
    num_mel_bins: int = option(23, "number of triangular filters", low=3, high=1024)
    low_freq: float = option(20.0, "lower edge of the filters in Hz", low=0)
    high_freq: float = option(0.0, "upper edge in Hz; 0 or less counts from the Nyquist frequency")
    vtln_low: float = option(100.0, "lower bend of the VTLN warp in Hz")
    vtln_high: float = option(-500.0, "upper bend in Hz; less than 0 counts from Nyquist")
    use_energy: bool = option(True, "put the log energy in place of C0")
    energy_floor: float = option(0.0, "least energy of a frame", low=0, high=1e30)
    raw_energy: bool = option(True, "measure energy before pre-emphasis and the window")
    htk_compat: bool = option(False, "put the energy or C0 last, and scale C0, as HTK does")
    front_end: str = option("kaldi", "the library whose numbers to give", choices=FRONT_ENDS)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window_size < 2 or self.window_shift < 1:
            raise PosteriaError("a frame needs two samples. Raise --frame-length or --frame-shift.")
        if not self.low_freq < self.upper_edge <= self.sample_frequency / 2:
            raise PosteriaError(
                f"the filters would span {self.low_freq:g} to {self.upper_edge:g} Hz. Keep "
                f"--low-freq and --high-freq in order, and within {self.sample_frequency / 2:g} Hz."
            )

    def _samples(self, milliseconds: float) -> int:
        # Kaldi's options are single precision, and it rounds down.
        return int(
            float(np.float32(self.sample_frequency)) * 0.001 * float(np.float32(milliseconds))
        )

    @property
    def window_size(self) -> int:
        return self._samples(self.frame_length)

    @property
    def window_shift(self) -> int:
        return self._samples(self.frame_shift)

    @property
    def fft_size(self) -> int:
        size = self.window_size
        return 1 << (size - 1).bit_length() if self.round_to_power_of_two else size

    def dither_for(self, samples: Floats) -> float:
        """Return the deviation of the noise to add. If it is relative, no level is special."""
        level = float(samples.std()) / 1000 if self.relative_dither else 0
        return self.dither * (level or 1)

    @property
    def upper_edge(self) -> float:
        return self.high_freq if self.high_freq > 0 else self.sample_frequency / 2 + self.high_freq


@dataclass(frozen=True)
class FbankOptions(SpectralOptions):
    kind = "fbank"

    use_energy: bool = option(False, "add the log energy as a column")
    use_log_fbank: bool = option(True, "take the logarithm of the filters' outputs")
    use_power: bool = option(True, "filter the power spectrum rather than the magnitude")


@dataclass(frozen=True)
class CepstralOptions(SpectralOptions):
    num_ceps: int = option(13, "number of coefficients, C0 included", low=1)
    cepstral_lifter: float = option(22.0, "liftering constant; 0 for none", low=0, high=1e6)


@dataclass(frozen=True)
class MfccOptions(CepstralOptions):
    kind = "mfcc"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_ceps > self.num_mel_bins:
            raise PosteriaError("--num-ceps cannot exceed --num-mel-bins. Lower it.")


@dataclass(frozen=True)
class PlpOptions(CepstralOptions):
    kind = "plp"

    lpc_order: int = option(12, "order of the linear prediction", low=1, high=1024)
    compress_factor: float = option(0.33333, "exponent of the loudness compression", low=0, high=1)
    cepstral_scale: float = option(1.0, "factor on all coefficients", low=-1e6, high=1e6)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_ceps > self.lpc_order + 1:
            raise PosteriaError("--num-ceps cannot exceed --lpc-order by more than 1. Lower it.")
        if self.lpc_order > self.num_mel_bins:
            raise PosteriaError("--lpc-order cannot exceed --num-mel-bins. Lower it.")


def described_options(description: Mapping[str, Any]) -> SpectralOptions:
    """Return the options that a feats.json holds."""
    kinds = (FbankOptions, MfccOptions, PlpOptions)
    kind = {kind.kind: kind for kind in kinds}[description["kind"]]
    known = {"relative_dither": False, **description}  # which older files lack
    return kind(**{field.name: known[field.name] for field in fields(kind)})
