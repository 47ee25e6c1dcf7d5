"""Three ways to compare clips with the examples of one word list."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import normalised
from posteria.lexical.distances import Logs, distances
from posteria.search import dtw
from posteria.sparse.coding import Coder, CodingOptions
from posteria.sparse.dictionary import Dictionary

_MAX_RIVALS = 500
# Of the distance between words. Two or three examples show no spread of their own.
_LEAST_SPREAD = 0.04


class Matcher(Protocol):
    def scores(self, clips: Sequence[Floats]) -> Floats:
        """Return the scores of clips x words.

        Higher is better. Solvers are fastest on several clips at once.
        """


def _stacked(clips: Sequence[Floats], dictionary: Dictionary, coding: CodingOptions) -> Floats:
    return np.concatenate([dictionary.stacked(clip, coding) for clip in clips])


def _clip_means(values: Floats, clips: Sequence[Floats]) -> Floats:
    lengths = np.array([len(clip) for clip in clips])
    return np.add.reduceat(values, np.cumsum(lengths) - lengths) / lengths[:, None]


@dataclass(frozen=True)
class Templates:
    """Scores a word by minus the mean DTW distance to the two nearest of its examples."""

    frames: Floats
    starts: Ints  # each template's first frame, then the number of frames
    words: Ints  # of each template
    distance: str
    handicaps: Floats  # added to each template's distances
    impostors: Floats | None = None  # mean and deviation of an unknown word's best score

    @classmethod
    def of(cls, takes: Sequence[Sequence[Floats]], distance: str, rivals: float) -> "Templates":
        """Make templates of each word's examples.

        An indistinct example is near to everything, and would attract other words. So each is
        credited with half its mean distance from the nearest `rivals` share of those words'
        examples (the local scaling of Conneau et al., 2018).
        """
        examples = [take for own in takes for take in own]
        starts = np.cumsum([0, *map(len, examples)])
        words = np.repeat(np.arange(len(takes)), list(map(len, takes)))
        plain = cls(np.concatenate(examples), starts, words, distance, np.zeros(len(words)))
        step = math.ceil(len(examples) / _MAX_RIVALS)
        if len(takes) > 1:
            handicaps, costs = np.zeros(len(words)), plain._costs(examples[::step])
            costs[words[::step, None] == words] = np.inf
        else:  # the only stand-ins for other words are its own examples, backwards
            handicaps, costs = plain.handicaps, plain._costs([x[::-1] for x in examples[::step]])
        for i, column in enumerate(costs.T if rivals and len(takes) > 1 else ()):
            if len(others := np.sort(column[column < np.inf])):
                handicaps[i] = -others[: math.ceil(rivals * len(others))].mean() / 2
        best = plain._by_word(costs + handicaps).max(axis=1)
        deviation = max(best.std(), _LEAST_SPREAD * costs.min(axis=1).mean(), 1e-6)
        impostors = np.array([best.mean(), deviation])
        return dataclasses.replace(plain, handicaps=handicaps, impostors=impostors)

    @cached_property
    def _logs(self) -> Logs:
        return Logs.taken(self.frames)

    def _costs(self, clips: Sequence[Floats]) -> Floats:
        local = (distances(clip, self.frames, self.distance, self._logs) for clip in clips)
        return np.array([dtw.mean_costs(matrix, self.starts) for matrix in local])

    def _by_word(self, costs: Floats) -> Floats:
        by_word = (costs[:, self.words == word] for word in range(self.words.max() + 1))
        return -np.column_stack([np.sort(own)[:, :2].mean(axis=1) for own in by_word])

    def scores(self, clips: Sequence[Floats]) -> Floats:
        return self._by_word(self._costs(clips) + self.handicaps)


@dataclass(frozen=True)
class WordPosteriors:
    """Scores words by coding frames over all their atoms (Bahaadini et al., 2014, section 3.2).

    A word's posterior is the mean weight of its atoms, normalised over words, then averaged over
    the clip. The score is its square root, which keeps the runners-up apart for a fusion.
    """

    dictionary: Dictionary
    coding: CodingOptions

    @cached_property
    def _coder(self) -> Coder:
        return Coder(self.dictionary.atoms, self.coding, self.dictionary.starts)

    def scores(self, clips: Sequence[Floats]) -> Floats:
        codes = self._coder.codes(_stacked(clips, self.dictionary, self.coding))
        weights = self.dictionary.sums(np.abs(codes)) / np.diff(self.dictionary.starts)
        return np.sqrt(_clip_means(normalised(weights, "l1"), clips))


@dataclass(frozen=True)
class LeastError:
    """Scores a word by minus the error that its atoms leave (Dighe et al., 2016, section 4.2)."""

    dictionary: Dictionary
    coding: CodingOptions

    @cached_property
    def _coders(self) -> list[Coder]:
        return [Coder(atoms, self.coding) for atoms in self.dictionary.groups.values()]

    def scores(self, clips: Sequence[Floats]) -> Floats:
        frames = _stacked(clips, self.dictionary, self.coding)
        errors = [coder.errors(frames, coder.codes(frames)) for coder in self._coders]
        return -_clip_means(np.column_stack(errors), clips)
