"""Matching a sequence of phones against posteriorgrams by Viterbi search."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled
from posteria.keywords.posteriorgrams import AT_EDGE, EDGE_COSTS, EITHER, INSIDE, STEPS
from posteria.keywords.spans import Calibration, Matches

MOST_PHONES = 500
_DELETION = 8 * STEPS
# A path is one integer: its cost, and below that the frames that it lacks of the longest length.
_LENGTH_BITS = 20
_LONGEST, _NO_PATH = (1 << _LENGTH_BITS) - 1, 1 << 50


@compiled()
def _scan(
    rows: Ints,
    silence: Ints,
    edges: Ints,
    wanted: Ints,
    edge_costs: Ints,
    breaks: Ints,
    most: int,
    costs: Floats,
    lengths: Ints,
) -> None:
    """Fill in the best match that ends in each frame, if it costs at most `most`.

    Each phone has one state and then an optional silence, or is deleted. No path crosses a break.
    """
    count, unit = len(rows), 1 << _LENGTH_BITS
    limit, deletion = (most + 1) * unit, _DELETION * unit
    within, after = np.empty(count, np.int64), np.empty(count, np.int64)
    first_costs = edge_costs[wanted[0, 0]]
    for stretch in range(len(breaks) - 1):
        within[:], after[:], active, ended = _NO_PATH, _NO_PATH, 0, edges[0, 1]
        for t in range(np.uint64(breaks[stretch]), np.uint64(breaks[stretch + 1])):
            if not active and min(rows[0, t], _DELETION) + first_costs[edges[t, 0]] > most:
                continue  # as in most frames
            begins, ends, pause = edges[t, 0], edges[t, 1], silence[t] * unit - 1
            before, last, j = _LONGEST, 0, 0
            while j < count and (j < active or before < limit):
                entering = before + edge_costs[wanted[j, 0], begins] * unit
                left = min(within[j] + edge_costs[wanted[j, 1], ended] * unit, after[j])
                within[j], after[j] = min(entering, within[j]) + rows[j, t] * unit - 1, left + pause
                before, j = min(entering + deletion, left), j + 1
                last = j if min(within[j - 1], after[j - 1]) < limit else last
            active, ended, best = last, ends, _NO_PATH
            for k in range(active):
                best = min(best + deletion, within[k])
            best += (count - active) * deletion + edge_costs[wanted[-1, 1], ends] * unit
            if best < limit:
                costs[t], lengths[t] = (best >> _LENGTH_BITS) / STEPS, _LONGEST - (best & _LONGEST)


@dataclass(frozen=True)
class PhonePattern:
    """What to look for. Each place in it is a phone, or a choice among some, each with a cost."""

    choices: Sequence[dict[int, int]]
    wanted: Ints  # places x 2: EITHER, AT_EDGE or INSIDE of a word, before it and after it

    @classmethod
    def of_words(cls, words: Sequence[Sequence[int]], is_open: tuple[bool, bool]) -> "PhonePattern":
        """Take each word's phones, and whether a word may go on before and after them all.

        The words of a phrase may be found written as one.
        """
        lengths = np.array(list(map(len, words)))
        wanted, ends = np.full((lengths.sum(), 2), INSIDE), lengths.cumsum()
        wanted[ends - lengths, 0] = wanted[ends - 1, 1] = EITHER
        wanted[0, 0], wanted[-1, 1] = (EITHER if side else AT_EDGE for side in is_open)
        return cls([{phone: 0} for word in words for phone in word], wanted)

    def __len__(self) -> int:
        return len(self.choices)

    def matches(
        self, row_of: Callable[[int], Ints], silence: int, edges: Ints, breaks: Ints, limit: float
    ) -> Matches:
        """Search frames, given each phone's costs in them. A dearer match gets some high cost."""
        rows = np.full((len(self), len(edges)), 255, np.uint8)
        for row, choice in zip(rows, self.choices, strict=True):
            for phone, cost in choice.items():
                np.minimum(row, row_of(phone) + cost, out=row)
        found = Matches(
            np.full(len(edges), 2 * abs(limit) + 1, np.float32), np.ones(len(edges), "i4")
        )
        given = rows, row_of(silence), edges, self.wanted, EDGE_COSTS, breaks
        _scan(*given, math.floor(limit * STEPS), *found)
        return found


def calibration(phones: float) -> Calibration:
    """Return that of a typed query with so many phones. A long one may cost more, and be right."""
    return Calibration(0.96 + 0.72 * math.log(phones), 1.39 / math.sqrt(phones))
