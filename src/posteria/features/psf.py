"""python_speech_features as a front end, with Kaldi's option names and frame count."""

import numpy as np
import python_speech_features

from posteria.base.arrays import Floats
from posteria.base.options import flag
from posteria.errors import PosteriaError
from posteria.features import framing
from posteria.features.options import FbankOptions, MfccOptions, SpectralOptions

# The library has nothing like these, so they must keep their defaults.
_FIXED = (
    "snip_edges",
    "remove_dc_offset",
    "vtln_low",
    "vtln_high",
    "energy_floor",
    "raw_energy",
    "htk_compat",
    "use_power",
)


def check(options: SpectralOptions, warp: float) -> None:
    """Refuse what the library cannot do."""
    if not isinstance(options, MfccOptions | FbankOptions):
        raise PosteriaError("python_speech_features has no PLP. Use --front-end=kaldi.")
    defaults, given = type(options)().as_dict(), options.as_dict()
    changed = [name for name in _FIXED if given.get(name) != defaults.get(name)]
    for name in changed + (["vtln_warp"] if warp != 1 else []):
        raise PosteriaError(f"python_speech_features has no {flag(name)}. Use --front-end=kaldi.")


def compute(samples: Floats, options: SpectralOptions, rng: np.random.Generator) -> Floats:
    """Compute the features of a mono signal that has at least one frame."""
    count = framing.num_frames(len(samples), options)
    # Whole frames only, or the library would pad one more.
    signal = samples[: (count - 1) * options.window_shift + options.window_size].astype(np.float64)
    if options.dither:
        signal += options.dither_for(samples) * rng.standard_normal(len(signal))
    settings = {
        "samplerate": options.sample_frequency,
        "winlen": options.window_size / options.sample_frequency,
        "winstep": options.window_shift / options.sample_frequency,
        "nfilt": options.num_mel_bins,
        "nfft": options.fft_size,
        "lowfreq": options.low_freq,
        "highfreq": options.upper_edge,
        "preemph": options.preemphasis_coefficient,
        "winfunc": lambda size: framing.window(options),
    }
    if isinstance(options, MfccOptions):
        return python_speech_features.mfcc(
            signal,
            numcep=options.num_ceps,
            ceplifter=options.cepstral_lifter,
            appendEnergy=options.use_energy,
            **settings,
        )
    assert isinstance(options, FbankOptions)
    energies, total = python_speech_features.fbank(signal, **settings)
    features = np.log(energies) if options.use_log_fbank else energies
    return np.column_stack([np.log(total), features]) if options.use_energy else features
