"""Distorting frames of any kind of features."""

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled


@compiled(fastmath=True)
def _interpolate(values: Floats, below: Ints, shares: Floats, rows: Floats) -> None:
    for t in range(len(rows)):
        first, second = values[below[t]], values[min(below[t] + 1, len(values) - 1)]
        for i in range(len(first)):
            rows[t, i] = first[i] + shares[t] * (second[i] - first[i])


def resampled(values: Floats, places: Floats) -> Floats:
    """Return the rows at these places, which need not be whole numbers."""
    places = places.clip(0, len(values) - 1)
    below = places.astype(int)
    rows = np.empty((len(places), values.shape[1]), np.float32)
    _interpolate(
        np.ascontiguousarray(values, np.float32), below, (places - below).astype(np.float32), rows
    )
    return rows


def mask(chunk: Floats, share: float, rng: np.random.Generator) -> None:
    """Set two runs of a chunk's bands and a few runs of its frames to 0 (Park et al., 2019)."""
    frames, bands = chunk.shape
    for _ in range(2):
        width = int(rng.integers(round(share * bands) + 1))
        chunk[:, (first := rng.integers(bands - width + 1)) : first + width] = 0
    for first in rng.integers(frames, size=rng.poisson(share * frames / 8)):
        chunk[first : first + rng.integers(1, 16)] = 0


def mix(chunks: Floats, others: Floats, greatest: float, rng: np.random.Generator) -> None:
    """Add to each chunk another, with a random weight up to the greatest.

    Unlike white noise, other speech moves a frame only in directions in which speech varies.
    """
    for chunk, other in zip(chunks, others, strict=True):
        shifted = np.roll(other, rng.integers(len(other)), axis=0)  # it may be the same chunk
        chunk += np.float32(rng.uniform(0, greatest)) * shifted
