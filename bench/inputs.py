"""What the rows work on: real speech from a finished AN4 quickstart."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from posteria.base.arrays import Floats
from posteria.data.datadir import DataDir
from posteria.system.pipeline import PosteriorOptions
from posteria.system.system import System


@dataclass(frozen=True)
class Inputs:
    an4: Path
    wsj: Path | None
    scratch: Path
    threads: int

    def data(self, name: str, step: int = 1) -> DataDir:
        data = DataDir.load(self.an4 / "data" / name)
        return data.subset(data.utterances[::step])

    @cached_property
    def hybrid(self) -> System:
        return System.load(self.an4 / "exp/hybrid")

    def features(self, name: str, step: int = 1) -> dict[str, Floats]:
        """Normalised MFCCs with their deltas."""
        data = self.data(name, step)
        read = self.hybrid.pipeline.own_front_end.reader(data)
        return {utt: read(utt) for utt in data.utterances}

    def posteriors(self, name: str, step: int = 1, classes: str = "states") -> list[Floats]:
        estimator = self.hybrid.as_estimator(PosteriorOptions(classes=classes))
        return [matrix for _, matrix in estimator.stream(self.data(name, step))]


def sample(utterances: list[Floats], count: int) -> Floats:
    frames = np.concatenate(utterances)
    return frames[np.random.default_rng(0).choice(len(frames), count, replace=False)]


def largest_difference(ours: list[Floats], theirs: list[Floats]) -> float:
    return max(float(np.abs(a - b).max()) for a, b in zip(ours, theirs, strict=True))
