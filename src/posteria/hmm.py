"""The shape of a phone's HMM, and the alignments that follow from it.

An alignment gives each frame its *phone state*: `width * (id in phones.txt) + position`. It names
no tied state, so alignments from any system can train any other. By default a phone has three
states from left to right and the width is 3. Each state then stays or moves on with probability
1/2, so every path through an utterance has the same transition cost, and none is stored.
"""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.reading import finite_number
from posteria.errors import PosteriaError

FRAME_SHIFT = 0.01
"""The usual seconds from one frame to the next. Options that count frames assume this rate."""
# The columns of a context. At the ends of an utterance the missing phone is 0.
LEFT, CENTRE, RIGHT, POSITION = range(4)
TOPOLOGY_HELP = "of each phone, such as states=1,blank or states=3,skips=0.1,transitions=0.1"


def plain_phone(phone: str) -> str:
    """Return a phone's name without the mark of its place in a word."""
    return re.sub(r"(?<=.)_[BEIS]$", "", phone)


@dataclass(frozen=True)
class Topology:
    """The shape of a phone's HMM.

    Its states run from left to right, and each may last any number of frames.
    """

    states: int = 3
    skips: float = 0.0  # the weight of passing over a state, which all but the first allow
    blank: bool = False  # a phone may end in one more state, which all phones share
    transitions: float = 0.0  # the scale of trained self-loop probabilities. At 0 they are 1/2
    frame_shift: float = FRAME_SHIFT  # in seconds
    blank_is_silence: bool = False  # that state is the first of the optional silence

    @classmethod
    def parse(cls, text: str) -> "Topology":
        """Read the value of --topology. What it does not name is as by default."""
        topology = cls()
        for setting in text.replace(",", " ").split():
            name, _, value = setting.partition("=")
            number = finite_number(value)
            if name == "blank" and value in ("", "true", "false", "silence"):
                topology = replace(
                    topology, blank=value != "false", blank_is_silence=value == "silence"
                )
            elif name == "states" and number in range(1, 11):
                topology = replace(topology, states=int(number or 0))
            elif name == "skips" and number is not None and 0 <= number <= 1:
                topology = replace(topology, skips=number)
            elif name == "transitions" and number is not None and 0 <= number <= 1:
                topology = replace(topology, transitions=number)
            else:
                raise PosteriaError(
                    f'--topology: "{setting}" is not allowed. Give states from 1 to 10, skips or '
                    "transitions from 0 to 1, and blank or blank=silence, as in states=2,blank."
                )
        return topology

    def __str__(self) -> str:
        """Return it as --topology takes it."""
        numbers = (
            f"{n}={getattr(self, n):g}"
            for n in ("states", "skips", "transitions")
            if getattr(self, n)
        )
        blank = "blank=silence" if self.blank_is_silence else "blank"
        return ",".join([*numbers, *[blank] * self.blank])

    @property
    def positions(self) -> int:
        """The number of a phone's states, with any blank, which comes last."""
        return self.states + self.blank

    @property
    def width(self) -> int:
        """The numbers that each phone has in an alignment.

        A phone that can end in its first state has one more than its positions. That marks where
        it begins again straight after itself, which nothing else would show.
        """
        return self.positions + (self.states == 1 or self.skips > 0)

    @property
    def passing_costs(self) -> Floats:
        """For each position, the cost of leaving it out. That is infinite if it is required."""
        skip = -math.log(self.skips) if self.skips else math.inf
        return np.array([math.inf, *[skip] * (self.states - 1), *[0.0] * self.blank], np.float32)

    def moves(self, phones: int) -> tuple[Ints, Ints]:
        """Return each pair of states that a path can move between, in a run of phones."""
        required = np.tile(np.isinf(self.passing_costs), phones).cumsum()
        pairs = [
            np.flatnonzero(required[step - 1 : -1] == required[:-step]) + np.array([[0], [step]])
            for step in range(1, self.positions + 1)
        ]
        source, target = np.hstack(pairs).astype(np.int32)
        return source, target

    def phone_states(self, phones: Sequence[int] | Ints) -> Ints:
        """Return all the states that a sequence of phones can pass through, in order."""
        first = self.width * np.asarray(phones, np.int32)
        return (first[:, None] + np.arange(self.positions, dtype=np.int32)).ravel()

    def alignment(self, states: Ints, lengths: Ints) -> Ints:
        """Return the alignment that stays in each of these phone states for that many frames."""
        states, lengths = states[lengths > 0], lengths[lengths > 0]
        frames = states.repeat(lengths).astype(np.int32)
        if self.width > self.positions:
            is_again = (states[1:] == states[:-1]) & (states[1:] % self.width == 0)
            frames[np.cumsum(lengths)[:-1][is_again]] += self.positions
        return frames

    def phones_of(self, alignment: Ints) -> Ints:
        """Return the phone of each frame."""
        return alignment // self.width

    def positions_of(self, alignment: Ints) -> Ints:
        """Return each frame's position in its phone."""
        return alignment % self.width % self.positions

    def phone_starts(self, alignment: Ints) -> Ints:
        """Return the frames at which a phone begins."""
        phones, positions = self.phones_of(alignment), self.positions_of(alignment)
        begins = alignment % self.width == self.positions
        begins[:1] = True
        begins[1:] |= (positions[1:] < positions[:-1]) | (phones[1:] != phones[:-1])
        return np.flatnonzero(begins)

    def contexts(self, alignment: Ints) -> Ints:
        """Return frames x (left phone, phone, right phone, position in the phone)."""
        starts = self.phone_starts(alignment)
        phones = np.concatenate([[0], self.phones_of(alignment[starts]), [0]])
        place = np.searchsorted(starts, np.arange(len(alignment)), "right")
        columns = phones[place - 1], phones[place], phones[place + 1], self.positions_of(alignment)
        return np.column_stack(columns)

    def from_phones(self, phones: Ints, classes: Ints | None = None) -> Ints:
        """Return an alignment, given the phone of each frame.

        A phone's frames are shared equally among its states, unless another program's tied states,
        `classes`, show as many as it has each time that it is said.
        """
        positions = np.zeros(len(phones), np.int32)
        starts = np.flatnonzero(np.diff(phones, prepend=-1))
        for start, stop in itertools.pairwise([*starts, len(phones)]):
            if classes is not None:
                steps = np.cumsum(np.diff(classes[start:stop], prepend=classes[start]) != 0)
                if (steps[-1] + 1) % self.states == 0:
                    positions[start:stop] = steps % self.states
                    continue
            length = stop - start  # each frame goes by its middle
            positions[start:stop] = self.states * (2 * np.arange(length) + 1) // (2 * length)
        return (self.width * phones + positions).astype(np.int32)

    def shared_out(self, phones: Sequence[int] | Ints, lengths: Ints) -> Ints:
        """Return the alignment in which each phone's frames are shared equally among its states."""
        ends = -(-lengths[:, None] * np.arange(self.positions + 1) // self.positions)
        return self.alignment(self.phone_states(phones), np.diff(ends).ravel())

    def equal_alignment(self, phones: Sequence[int], num_frames: int) -> Ints | None:
        """Share the frames equally among the states. None means that they are too few."""
        states = self.phone_states(phones)
        if num_frames < len(states):
            states = states[np.tile(np.isinf(self.passing_costs), len(phones))]
        if num_frames < len(states):
            return None
        return self.alignment(
            states, np.bincount(np.arange(num_frames) * len(states) // num_frames)
        )

    def converted(self, alignment: Ints, source: "Topology", num_frames: int) -> Ints:
        """Return another topology's alignment in this one, stretched to that many frames.

        Each phone keeps its share of the time, so one that is far shorter than a frame is lost.
        """
        starts = source.phone_starts(alignment)
        edges = np.append(starts, len(alignment)) * num_frames / len(alignment)
        return self.shared_out(
            source.phones_of(alignment[starts]), np.diff(edges.round().astype(int))
        )


DEFAULT = Topology()


class TiedStates(Protocol):
    """What a graph is compiled for: the HMM of every phone in every context."""

    @property
    def topology(self) -> Topology: ...

    @property
    def self_loops(self) -> Floats | None:
        """For each tied state, the probability of staying in it. None means 1/2 for all."""

    def states(self, contexts: Ints) -> Ints:
        """Return the tied state of each row of (left phone, phone, right phone, position)."""
