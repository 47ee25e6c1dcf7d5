"""Distorting cepstra."""

import functools
import zlib
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats

_WARP_LEVELS, _WARPS_PER_BATCH = 20, 4
_FRAMES_PER_WARP = 100


@functools.cache
def warp_matrix(amount: float, num_cepstra: int) -> Floats:
    """Return the matrix that stretches the frequency axis of rows of standardised cepstra.

    Moving frequency w to w + 2a sin(w) adds a ((n + 1) c[n + 1] - (n - 1) c[n - 1]) to cepstrum n,
    to first order. Cepstra shrink roughly as 1 / n, so on standardised ones each trades about
    a * n with its neighbours. The exponential of that exchange is a rotation. C0 is left alone.
    """
    exchange = np.diag(np.append(0, np.arange(1.5, num_cepstra - 1)), 1)
    values, vectors = np.linalg.eigh(1j * (exchange - exchange.T))
    return ((vectors * np.exp(1j * amount * values)) @ vectors.conj().T).real.astype(np.float32)


def warp(
    windows: Floats,
    num_cepstra: int,
    greatest: float,
    rng: np.random.Generator,
    parts: int = _WARPS_PER_BATCH,
) -> None:
    """Give each of so many runs of windows a random warp, in place.

    Deltas are linear, so they take the cepstra's matrix.
    """
    for part in np.array_split(windows, parts):
        level = int(rng.integers(-_WARP_LEVELS, _WARP_LEVELS, endpoint=True))
        cepstra = part.reshape(-1, num_cepstra)
        cepstra[:] = cepstra @ warp_matrix(greatest * level / _WARP_LEVELS, num_cepstra)


@dataclass(frozen=True)
class Warping:
    """Gives each stretch of an utterance a random warp, which its frames and the seed decide."""

    num_cepstra: int
    greatest: float
    seed: int

    def outputs(self, features: Floats) -> Floats:
        if len(features) == 0:
            return features
        rng = np.random.default_rng([self.seed, zlib.crc32(features.tobytes())])
        mean, deviation = features.mean(axis=0), features.std(axis=0) + np.float32(1e-6)
        frames = np.ascontiguousarray((features - mean) / deviation)
        warp(frames, self.num_cepstra, self.greatest, rng, -(-len(frames) // _FRAMES_PER_WARP))
        return frames * deviation + mean


def offset(windows: Floats, num_features: int, deviation: float, rng: np.random.Generator) -> None:
    """Add the same noise to every frame of a window, in place, as a new channel would."""
    noise = deviation * rng.standard_normal((len(windows), 1, num_features), np.float32)
    windows.reshape(len(windows), -1, num_features)[:] += noise
