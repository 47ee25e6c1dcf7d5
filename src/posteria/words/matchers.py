"""Three ways to compare clips with the examples of one word list."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from posteria.arrays import Floats, Ints
from posteria.lexical.distances import distances
from posteria.numerics import floored_log, normalised
from posteria.search import dtw
from posteria.sparse.coding import Coder, CodingOptions
from posteria.sparse.dictionary import Dictionary


class Matcher(Protocol):
    def scores(self, clips: Sequence[Floats]) -> Floats:
        """clips x words. Higher is better. Solvers are fastest on several clips at once."""


def _clip_means(values: Floats, clips: Sequence[Floats]) -> Floats:
    lengths = np.array([len(clip) for clip in clips])
    return np.add.reduceat(values, np.cumsum(lengths) - lengths) / lengths[:, None]


@dataclass(frozen=True)
class Templates:
    """Minus the DTW distance to a word's examples: the mean of the two that are nearest."""

    frames: Floats
    starts: Ints  # each template's first frame, then the number of frames
    words: Ints  # of each template
    distance: str

    @cached_property
    def _logs(self) -> Floats:
        return floored_log(self.frames)

    def scores(self, clips: Sequence[Floats]) -> Floats:
        local = (distances(clip, self.frames, self.distance, self._logs) for clip in clips)
        costs = np.array([dtw.mean_costs(matrix, self.starts) for matrix in local])
        by_word = (costs[:, self.words == word] for word in range(self.words.max() + 1))
        return -np.column_stack([np.sort(own)[:, :2].mean(axis=1) for own in by_word])


@dataclass(frozen=True)
class WordPosteriors:
    """Frames are coded over all words' atoms at once (Bahaadini et al., 2014, section 3.2).

    A word's posterior is the mean weight of its atoms, normalised over words, then averaged over
    the clip. The score is its square root, which keeps the runners-up apart for a fusion.
    """

    dictionary: Dictionary
    coding: CodingOptions

    @cached_property
    def _coder(self) -> Coder:
        return Coder(self.dictionary.atoms, self.coding, self.dictionary.starts)

    def scores(self, clips: Sequence[Floats]) -> Floats:
        codes = self._coder.codes(np.concatenate(list(map(self.dictionary.stacked, clips))))
        weights = self.dictionary.sums(np.abs(codes)) / np.diff(self.dictionary.starts)
        return np.sqrt(_clip_means(normalised(weights, "l1"), clips))


@dataclass(frozen=True)
class LeastError:
    """Minus the error that each word's own atoms leave (Dighe et al., 2016, section 4.2)."""

    dictionary: Dictionary
    coding: CodingOptions

    @cached_property
    def _coders(self) -> list[Coder]:
        return [Coder(atoms, self.coding) for atoms in self.dictionary.groups.values()]

    def scores(self, clips: Sequence[Floats]) -> Floats:
        frames = np.concatenate(list(map(self.dictionary.stacked, clips)))
        errors = [coder.errors(frames, coder.codes(frames)) for coder in self._coders]
        return -_clip_means(np.column_stack(errors), clips)
