"""From the local speakers of overlapping windows to stretches of one voice, and back to frames.

A detector tells up to three speakers apart in each window, but numbers them anew in the next.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import runs_of

RATE = 100  # frames in a second
_BRIDGED = 20  # frames of pause that do not end a stretch


class Window(NamedTuple):
    start: int
    activity: Floats  # frames x local speakers, the probability that each speaks
    is_loud: Floats  # of each frame, by its level alone

    @property
    def weights(self) -> Floats:
        """A detector knows least at the edges."""
        return np.hamming(len(self.activity))


class Stretch(NamedTuple):
    window: int
    local: int  # the speaker, as that window numbers them
    start: int  # in the recording's frames
    stop: int
    alone: Ints  # those of its frames in which nobody else speaks


def bridged(is_active: Floats, gap: float) -> Ints:
    """Return the first frame and the end of each run, across pauses shorter than `gap` frames."""
    if not len(runs := runs_of(is_active)):
        return runs
    is_cut = runs[1:, 0] - runs[:-1, 1] >= gap
    return np.column_stack([runs[np.append(True, is_cut), 0], runs[np.append(is_cut, True), 1]])


@dataclass(frozen=True)
class Activity:
    windows: Sequence[Window]
    length: int  # of the recording, in frames

    def stretches(self) -> Iterator[Stretch]:
        for number, (offset, activity, is_loud) in enumerate(self.windows):
            # The detector may miss a change between like voices, so each pause ends a stretch.
            cuts = runs_of(~is_loud).sum(axis=1) // 2
            is_active = activity > 0.5
            is_alone = is_active & (is_active.sum(axis=1, keepdims=True) == 1)
            for local in range(activity.shape[1]):
                for first, end in bridged(is_active[:, local], _BRIDGED).tolist():
                    inner = cuts[(first + _BRIDGED < cuts) & (cuts < end - _BRIDGED)].tolist()
                    for start, stop in itertools.pairwise([first, *inner, end]):
                        alone = offset + start + np.flatnonzero(is_alone[start:stop, local])
                        yield Stretch(number, local, offset + start, offset + stop, alone)

    def is_loud(self) -> Floats:
        mask = np.zeros(self.length, bool)
        for start, _, own in self.windows:
            mask[start : start + len(own)] = own
        return mask

    def counts(self) -> Ints:
        """Return how many speak in each frame."""
        sums, weights = np.zeros((2, self.length))
        for window in self.windows:
            own = slice(window.start, window.start + len(window.activity))
            sums[own] += window.weights * window.activity.sum(axis=1)
            weights[own] += window.weights
        return (sums / np.maximum(weights, 1e-9)).round().astype(int)

    def ranks(self, stretches: Sequence[Stretch], shares: Floats) -> Ints:
        """Return frames x speakers, given the speakers' shares of each stretch.

        It has 1 for the one who speaks, 2 for one who speaks as well, and else 0.
        """
        votes = np.zeros((self.length, shares.shape[1]), np.float32)
        for number, own in itertools.groupby(
            zip(stretches, shares, strict=True), lambda x: x[0].window
        ):
            offset, weights = self.windows[number].start, self.windows[number].weights
            for (*_, start, stop, _), share in own:
                votes[start:stop] += weights[start - offset : stop - offset, None] * share
        ranks = 1 + (-votes).argsort(axis=1).argsort(axis=1).astype(np.int8)
        return ranks * ((ranks <= self.counts()[:, None]) & (votes > 0))
