"""A text of any size for a language model, as one array of word ids."""

import array
import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from posteria.base.arrays import Ints

START, END = 0, 1
MARKS = "<s>", "</s>"
# A text has a sentence if it has all of it, or half in a row: so many words at least and at most.
_LEAST_RUN, _LEAST_RUN_IN_A_COPY, _LONGEST_RUN = 6, 3, 8
_COPIED_SHARE = 0.1  # of the words of some sentences. A text that has more was made from them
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
        known = {word: n for n, word in enumerate(before.words if before else MARKS)}
        ids = array.array("i", before.ids.tobytes() if before else b"")
        for sentence in sentences:
            ids.extend([START, *[known.setdefault(word, len(known)) for word in sentence], END])
        return cls(list(known), np.frombuffer(ids, np.int32))

    def counts(self) -> Ints:
        return np.bincount(self.ids, minlength=len(self.words))

    def vocabulary(self) -> set[str]:
        return set(itertools.compress(self.words, self.counts())).difference(MARKS)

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
        is_kept[np.argsort(-self.counts(), kind="stable")[: count + len(MARKS)]] = True
        return self if is_kept.all() else self.without(~is_kept[self.ids])

    def sentences(self, most_words: int) -> Iterator[list[str]]:
        """Yield them all or, if they are longer than that, evenly spaced ones."""
        starts = np.append(np.flatnonzero(self.ids == START), len(self.ids))
        step = len(self.ids) // most_words + 1
        for start, stop in zip(starts[:-1:step].tolist(), starts[1::step].tolist(), strict=True):
            ids = self.ids[start : min(stop, start + most_words)].tolist()
            yield [self.words[i] for i in ids if i > END]

    def _runs_of(self, sentences: Sequence[Ints], least: int) -> tuple[NDArray[np.bool_], int]:
        """Mark where it has these sentences, and count the words of those that it has."""
        groups: dict[tuple[int, bool], list[Ints]] = {}
        for ids in sentences:
            is_line = len(ids) < _LEAST_RUN_IN_A_COPY  # so few words say nothing inside a line
            length = (
                len(ids) + 2 if is_line else min(len(ids), max(len(ids) // 2, least), _LONGEST_RUN)
            )
            groups.setdefault((length, is_line), []).append(
                np.r_[START, ids, END] if is_line else ids
            )
        is_copy, words = np.zeros(len(self.ids), bool), 0
        for (length, is_line), own in groups.items():
            places = np.flatnonzero(is_line | (self.ids > END)).astype(np.int32)
            sought, sizes = [_hashes(ids, length) for ids in own], np.array(list(map(len, own)))
            before = np.concatenate([np.arange(len(each)) for each in sought])
            owners = np.repeat(np.arange(len(own)), list(map(len, sought)))
            found, which = _among(_hashes(self.ids[places], length), np.concatenate(sought))
            starts, steps = found - before[which], np.zeros(len(places) + 1, np.int32)
            np.add.at(steps, np.maximum(starts, 0), 1)
            np.add.at(steps, np.minimum(starts + sizes[owners[which]], len(places)), -1)
            is_copy[places[np.cumsum(steps[:-1], dtype=np.int32) > 0]] = True
            words += 0 if is_line else int(sizes[np.unique(owners[which])].sum())
        return is_copy & (self.ids > END), words

    def copies_of(self, sentences: Iterable[Sequence[str]]) -> NDArray[np.bool_]:
        """Mark where it has any of these, though its lines break elsewhere or a word differs.

        Sentences of one language often share three words, so that counts only in a text that
        plainly has many of them.
        """
        known = {word: n for n, word in enumerate(self.words)}
        own = [np.array([known.get(w, len(known)) for w in each]) for each in sentences if each]
        is_copy, words = self._runs_of(own, _LEAST_RUN)
        is_made_from_them = words > _COPIED_SHARE * sum(map(len, own))
        return self._runs_of(own, _LEAST_RUN_IN_A_COPY)[0] if is_made_from_them else is_copy
