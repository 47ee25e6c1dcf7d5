"""Distorting audio."""

import numpy as np

from posteria.audio.waves import Wave, resample
from posteria.base.arrays import Floats
from posteria.training.distortion import DistortionOptions

_SPEEDS = 17, 18, 19, 21, 22, 23  # in twentieths
_SHARES = DistortionOptions(narrow_band=0.15)


def _reverberated(samples: Floats, rate: int, rng: np.random.Generator) -> Floats:
    from scipy.signal import fftconvolve  # slow to import

    count = round(rng.uniform(0.15, 0.8) * rate)  # until the echoes have fallen by 60 dB
    response = rng.standard_normal(count) * 1e-3 ** (np.arange(count) / count)
    response *= 10 ** rng.uniform(-0.6, 0.3) / np.linalg.norm(response)
    response[0] = 1
    return fftconvolve(samples, response)[: len(samples)]


def _noisy(samples: Floats, rate: int, rng: np.random.Generator) -> Floats:
    """Add noise between white and brown, from 5 to 30 dB below the speech."""
    size = 2 << len(samples).bit_length()
    shape = (np.fft.rfftfreq(size, 1 / rate) + 100) ** -rng.uniform(0, 1)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * shape)[: len(samples)]
    return samples + noise * (samples.std() / noise.std() * 10 ** (-rng.uniform(5, 30) / 20))


def distorted(wave: Wave, rng: np.random.Generator) -> Wave:
    """Return it faster or slower, and so in another voice, and maybe in another setting."""
    samples, rate = resample(wave.mono(), int(rng.choice(_SPEEDS)), 20), wave.rate
    if len(samples) < 2:
        return wave
    if rng.random() < _SHARES.reverberation:
        samples = _reverberated(samples, rate, rng)
    if rng.random() < _SHARES.noise:
        samples = _noisy(samples, rate, rng)
    if rng.random() < _SHARES.narrow_band and rate > 8000:
        samples, rate = resample(samples, rate, 8000), 8000
    return Wave(samples.astype(np.float32)[:, None], rate)
