"""Dropping a network's hidden units at random, in training."""

import numpy as np

from posteria.base.arrays import Floats


def kept_units(
    shape: tuple[int, ...], share: float, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Return a mask of the units that dropout spares, and the gain that makes up for the rest."""
    threshold = round(256 * share)
    # Random bytes are several times cheaper than random floats.
    return rng.integers(256, size=shape, dtype=np.uint8) >= threshold, 256 / (256 - threshold)


def dropout_masks(
    num_frames: int, sizes: list[int], share: float, rng: np.random.Generator
) -> tuple[list[Floats], float]:
    """Return a dropout mask for each hidden layer, or none, and the masks' nonzero value."""
    drawn = [kept_units((num_frames, size), share, rng) for size in sizes if round(256 * share)]
    gain = np.float32(drawn[0][1] if drawn else 1)
    return [gain * is_kept for is_kept, _ in drawn], float(gain)
