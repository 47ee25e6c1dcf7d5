"""Stages that prepare frames for matching: fewer classes, fewer frames, or a common scale."""

from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints

_MIN_SPEECH_FRAMES = 8
_UNDAMPED_VARIANCE = 10.0


@dataclass(frozen=True)
class ClassSums:
    """Adds up the posteriors of groups of classes, such as the states of each phone."""

    groups: Ints  # of each class

    def outputs(self, features: Floats) -> Floats:
        return features @ np.eye(self.groups.max() + 1, dtype=np.float32)[self.groups]


@dataclass(frozen=True)
class Trim:
    """Keeps the one run of frames in which P(speech) - threshold has the greatest sum.

    Unlike a decision for each frame, this bridges a stop's closure and ignores a click.
    """

    silent: Ints  # classes
    threshold: float

    def outputs(self, features: Floats) -> Floats:
        shortest = _MIN_SPEECH_FRAMES
        if len(features) <= shortest:
            return features
        sums = np.append(0, np.cumsum(1 - features[:, self.silent].sum(axis=1) - self.threshold))
        stop = shortest + np.argmax(sums[shortest:] - np.minimum.accumulate(sums[:-shortest]))
        return features[np.argmin(sums[: stop - shortest + 1]) : stop]


@dataclass(frozen=True)
class FrameMeans:
    """Takes the mean of each run of `size` frames. The last run may be shorter."""

    size: int

    def outputs(self, features: Floats) -> Floats:
        starts = np.arange(0, len(features), self.size)
        lengths = np.diff(starts, append=len(features)).astype(np.float32)
        return np.add.reduceat(features, starts) / lengths[:, None] if len(starts) else features


@dataclass(frozen=True)
class Standardised:
    """Makes features fit for the cosine distance: centred, scaled, and partly whitened."""

    mean: Floats
    projection: Floats

    @classmethod
    def fit(cls, frames: Floats) -> "Standardised":
        """Estimate the transform from some frames.

        Only the strongest directions are damped. Few frames say nothing about the weak ones.
        """
        mean, deviation = frames.mean(axis=0), frames.std(axis=0) + np.float32(1e-6)
        scaled = (frames - mean) / deviation
        variances, axes = np.linalg.eigh((scaled.T @ scaled / len(frames)).astype(float))
        projection = axes / np.sqrt(variances + _UNDAMPED_VARIANCE) / deviation[:, None]
        return cls(mean, projection.astype(np.float32))

    def outputs(self, features: Floats) -> Floats:
        return (features - self.mean) @ self.projection
