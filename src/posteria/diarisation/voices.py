"""The voices of a corpus's named speakers, each a Gaussian over cepstra, to know them again."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from posteria.base import storage
from posteria.base.arrays import Floats
from posteria.diarisation.stretches import RATE

VOICES_FILE = "voices.npz"
_LEAST_FRAMES = 3 * RATE
_FARTHEST = 1.15  # few voices of other people come closer


def _gaussian(frames: Floats) -> tuple[Floats, Floats]:
    return frames.mean(axis=0), np.cov(frames.T) + 1e-3 * np.eye(frames.shape[1])


@dataclass(frozen=True)
class Voices:
    names: list[str]
    means: Floats
    covariances: Floats

    @classmethod
    def of(cls, speech: Iterable[tuple[str, Floats]]) -> "Voices | None":
        """Take each name with the cepstra of its speech. None means that all say too little."""
        found = [(name, *_gaussian(x)) for name, x in speech if len(x) >= _LEAST_FRAMES]
        if not found:
            return None
        names, means, covariances = zip(*found, strict=True)
        return cls(list(names), np.array(means), np.array(covariances))

    def _distances(self, frames: Floats) -> Floats:
        """Return twice the log likelihood that a frame loses if it shares a Gaussian with each."""
        mean, covariance = _gaussian(frames)
        gaps = (self.means - mean) / 2
        shared = (self.covariances + covariance) / 2 + gaps[:, :, None] * gaps[:, None]
        both, known, own = (np.linalg.slogdet(x)[1] for x in (shared, self.covariances, covariance))
        return both - (known + own) / 2

    def named(self, speakers: Sequence[Floats]) -> dict[int, str]:
        """Return the names of those that it knows, by their place. No two get the same."""
        pairs = [
            (distance, number, name)
            for number, frames in enumerate(speakers)
            if len(frames) >= _LEAST_FRAMES
            for distance, name in zip(self._distances(frames), self.names, strict=True)
        ]
        found: dict[int, str] = {}
        for distance, number, name in sorted(pairs):
            if distance < _FARTHEST and number not in found and name not in found.values():
                found[number] = name
        return found

    def save(self, path: Path) -> None:
        storage.save_arrays(path, "voices", vars(self))

    @classmethod
    def load(cls, path: Path) -> "Voices":
        return storage.load_arrays_as(lambda record: cls(**record), path, "voices")
