"""The HMM topology and the alignment format that every model shares.

A phone is three states from left to right. Each stays or moves on with probability 1/2, so every
path through an utterance has the same transition cost, and none is stored.

An alignment gives each frame its *phone state*, 3 * (id in phones.txt) + (0, 1 or 2). It names no
tied state, so alignments from any system can train any other.
"""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from posteria.base.arrays import Ints

STATES_PER_PHONE = 3
# The columns of a context. At the ends of an utterance the missing phone is 0.
LEFT, CENTRE, RIGHT, POSITION = range(4)


def plain_phone(phone: str) -> str:
    """A phone's name without the mark of its place in a word."""
    return re.sub(r"(?<=.)_[BEIS]$", "", phone)


def phone_states(phones: Sequence[int] | Ints) -> Ints:
    """The states that a sequence of phones passes through."""
    first = STATES_PER_PHONE * np.asarray(phones, np.int32)
    return (first[:, None] + np.arange(STATES_PER_PHONE, dtype=np.int32)).ravel()


def phone_starts(alignment: Ints) -> Ints:
    """The frames at which a phone begins."""
    positions = np.concatenate([[STATES_PER_PHONE], alignment % STATES_PER_PHONE])
    return np.flatnonzero(positions[1:] < positions[:-1])


def contexts(alignment: Ints) -> Ints:
    """frames x (left phone, phone, right phone, position in the phone)."""
    starts = phone_starts(alignment)
    phones = np.concatenate([[0], alignment[starts] // STATES_PER_PHONE, [0]])
    place = np.searchsorted(starts, np.arange(len(alignment)), "right")
    columns = phones[place - 1], phones[place], phones[place + 1], alignment % STATES_PER_PHONE
    return np.column_stack(columns)


def from_phones(phones: Ints, classes: Ints | None = None) -> Ints:
    """An alignment, from the phone of each frame. A phone's frames are shared equally among its
    states, unless another program's tied states, `classes`, show three to each time it is said.
    """
    positions = np.zeros(len(phones), np.int32)
    starts = np.flatnonzero(np.diff(phones, prepend=-1))
    for start, stop in itertools.pairwise([*starts, len(phones)]):
        if classes is not None:
            steps = np.cumsum(np.diff(classes[start:stop], prepend=classes[start]) != 0)
            if (steps[-1] + 1) % STATES_PER_PHONE == 0:
                positions[start:stop] = steps % STATES_PER_PHONE
                continue
        # From the middle of each frame, so that even one or two frames end above 0.
        length = stop - start
        positions[start:stop] = STATES_PER_PHONE * (2 * np.arange(length) + 1) // (2 * length)
    return (STATES_PER_PHONE * phones + positions).astype(np.int32)


def equal_alignment(phones: Sequence[int], num_frames: int) -> Ints | None:
    """Share the frames equally among the states. None if there are too few."""
    states = phone_states(phones)
    if num_frames < len(states):
        return None
    return states[np.arange(num_frames) * len(states) // num_frames]
