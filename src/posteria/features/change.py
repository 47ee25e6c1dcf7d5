"""How quickly the spectrum changes, which it does most where one sound gives way to the next."""

import functools

import numpy as np

from posteria.audio.waves import Wave, resample
from posteria.base.arrays import Floats
from posteria.features.extractor import Extractor
from posteria.features.options import FbankOptions
from posteria.features.transforms import cosines

STEP = 0.0025
_WINDOW, _SIDE_STEPS = 0.01, 8
FIRST = _WINDOW / 2
_BANDS, _CEPSTRA = 20, 10
_FLOOR = 1e-3  # of the mean power, so that the ripple of a pause is no change


@functools.cache
def _powers(rate: int) -> Extractor:
    framing = {"frame_length": 1000 * _WINDOW, "frame_shift": 1000 * STEP}
    plain = {"dither": 0.0, "use_energy": False, "use_log_fbank": False}
    return Extractor(FbankOptions(rate, num_mel_bins=_BANDS, **framing, **plain))  # type: ignore[arg-type]


def spectral_change(wave: Wave) -> Floats:
    """Return the distance between the mean cepstra of the 20 ms before and after each moment.

    Moment i is `FIRST + i * STEP` seconds into the audio.
    """
    rate = 16000 if wave.rate >= 16000 else 8000
    powers = _powers(rate)(resample(wave.mono(), wave.rate, rate), np.random.default_rng(0))
    if not powers.any():
        return np.zeros(len(powers))
    cepstra = np.log(powers + _FLOOR * powers.mean(dtype=float)) @ cosines(_BANDS, _CEPSTRA)
    side, count = _SIDE_STEPS, len(cepstra)
    sums = np.pad(cepstra, ((side + 1, side), (0, 0)), "edge").cumsum(axis=0)
    before, after = sums[side:][:count] - sums[:count], sums[-count:] - sums[side + 1 :][:count]
    return np.linalg.norm(after - before, axis=1) / side
