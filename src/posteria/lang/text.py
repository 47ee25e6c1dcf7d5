"""A text of any size for a language model, as one array of word ids."""

import array
import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from posteria.base.arrays import Ints

START, END = 0, 1
_MARKS = "<s>", "</s>"
# A text has a sentence if it has half of its words in a row, but so many at least and at most.
_SHORTEST_RUN, _LONGEST_RUN = 3, 8
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def _hashes(ids: Ints, length: int) -> NDArray[np.uint64]:
    """Return a hash of the run of that length which begins at each place."""
    hashes = np.zeros(max(0, len(ids) - length + 1), np.uint64)
    for offset in range(length):
        hashes += ids[offset : offset + len(hashes)].astype(np.uint64) + np.uint64(1)
        hashes *= _MULTIPLIER
    return hashes


def _among(hashes: NDArray[np.uint64], sought: NDArray[np.uint64]) -> tuple[Ints, Ints]:
    """Return the places of those hashes that are sought, and their places among the sought."""
    order = np.argsort(sought, kind="stable")
    nearest = order[np.minimum(sought[order].searchsorted(hashes), len(sought) - 1)]
    return (found := np.flatnonzero(sought[nearest] == hashes)), nearest[found]


@dataclass(frozen=True)
class Text:
    """Each sentence stands between START and END. After a gap in one, START stands again."""

    words: Sequence[str]
    ids: Ints

    @classmethod
    def of(cls, sentences: Iterable[Sequence[str]], before: "Text | None" = None) -> "Text":
        known = {word: n for n, word in enumerate(before.words if before else _MARKS)}
        ids = array.array("i", before.ids.tobytes() if before else b"")
        for sentence in sentences:
            ids.extend([START, *[known.setdefault(word, len(known)) for word in sentence], END])
        return cls(list(known), np.frombuffer(ids, np.int32))

    def counts(self) -> Ints:
        return np.bincount(self.ids, minlength=len(self.words))

    def vocabulary(self) -> set[str]:
        return set(itertools.compress(self.words, self.counts())).difference(_MARKS)

    def without(self, is_cut: NDArray[np.bool_]) -> "Text":
        """Return it with gaps in those places, and without the sentences that this empties."""
        ids = np.where(is_cut & (self.ids > END), np.int32(START), self.ids)
        follows_word, precedes_word = np.roll(ids > END, 1), np.roll(ids > END, -1)
        return Text(
            self.words, ids[(ids > END) | np.where(ids == END, follows_word, precedes_word)]
        )

    def with_commonest(self, count: int, also: Collection[str]) -> "Text":
        """Return it with only that many of its words, and those named."""
        is_kept = np.array([word in also for word in self.words])
        is_kept[np.argsort(-self.counts(), kind="stable")[: count + len(_MARKS)]] = True
        return self if is_kept.all() else self.without(~is_kept[self.ids])

    def sentences(self, most_words: int) -> Iterator[list[str]]:
        """Yield them all or, if they are longer than that, evenly spaced ones."""
        starts = np.append(np.flatnonzero(self.ids == START), len(self.ids))
        step = len(self.ids) // most_words + 1
        for start, stop in zip(starts[:-1:step].tolist(), starts[1::step].tolist(), strict=True):
            ids = self.ids[start : min(stop, start + most_words)].tolist()
            yield [self.words[i] for i in ids if i > END]

    def copies_of(self, sentences: Iterable[Sequence[str]]) -> NDArray[np.bool_]:
        """Mark where it has any of these, though its lines break elsewhere or a word differs.

        A sentence that is shorter than the shortest run counts only as a line of its own.
        """
        known = {word: n for n, word in enumerate(self.words)}
        runs: dict[int, list[Ints]] = {}
        for sentence in filter(None, sentences):
            ids = np.array([known.get(word, len(known)) for word in sentence])
            length = min(max(len(ids) // 2, _SHORTEST_RUN), _LONGEST_RUN)
            is_short = len(ids) < length
            runs.setdefault(-len(ids) - 2 if is_short else length, []).append(
                np.r_[START, ids, END] if is_short else ids
            )
        is_copy = np.zeros(len(self.ids), bool)
        for length, own in runs.items():
            places = np.flatnonzero(self.ids > (END if length > 0 else -1)).astype(np.int32)
            sought = [_hashes(ids, abs(length)) for ids in own]
            before = np.concatenate([np.arange(len(each)) for each in sought])
            sizes = np.repeat(list(map(len, own)), list(map(len, sought)))
            found, which = _among(_hashes(self.ids[places], abs(length)), np.concatenate(sought))
            starts, steps = found - before[which], np.zeros(len(places) + 1, np.int32)
            np.add.at(steps, np.maximum(starts, 0), 1)
            np.add.at(steps, np.minimum(starts + sizes[which], len(places)), -1)
            is_copy[places[np.cumsum(steps[:-1], dtype=np.int32) > 0]] = True
        return is_copy & (self.ids > END)
