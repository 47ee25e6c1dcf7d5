"""A tree maps any phone state in any context, seen in training or not, to a tied state."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from posteria import hmm
from posteria.base.arrays import Floats, Ints, within
from posteria.base.compiled import compiled
from posteria.errors import PosteriaError, some
from posteria.hmm import Topology


@compiled()
def _descend(
    states: Ints, contexts: Ints, first: Ints, following: Ints, columns: Ints, phones: Ints
) -> None:
    """Move each context from its root, in `states`, to its leaf."""
    num_roots = len(first) - len(following)
    for row in range(len(states)):
        split = first[states[row]]
        while split >= 0:
            if phones[split, contexts[row, columns[split]]]:
                states[row], split = num_roots + split, first[num_roots + split]
            else:
                split = following[split]


@dataclass(frozen=True)
class Tree:
    """Ties states, by one root for each state of each phone set and a list of splits in order.

    Split i asks whether the phone in one column of the context belongs to a set. If it does, the
    context leaves its state for the new state `num_roots + i`. So any first part of the list is
    itself a tree, and with no splits the states are monophones.
    """

    phones: list[str]  # by id
    phone_set: Ints  # by phone id
    silence: int  # stands in for the missing context at the ends of an utterance
    split_state: Ints
    split_column: Ints  # hmm.LEFT, hmm.CENTRE or hmm.RIGHT
    split_phones: Ints  # splits x phones, true for members
    # For word-internal triphones: 2 x phones, true for those that begin and that end a word.
    word_edges: Ints | None = None
    topology: Topology = hmm.DEFAULT
    self_loops: Floats | None = None  # by tied state, if the topology has them trained

    @classmethod
    def monophone(
        cls,
        phones: Sequence[str],
        phone_sets: Sequence[Sequence[int]],
        silence: int,
        topology: Topology = hmm.DEFAULT,
    ) -> "Tree":
        phone_set = np.zeros(len(phones), np.int32)
        for index, members in enumerate(phone_sets):
            phone_set[members] = index
        none = np.zeros(0, np.int32)
        return cls(
            list(phones),
            phone_set,
            silence,
            none,
            none,
            np.zeros((0, len(phones)), bool),
            topology=topology,
        )

    @property
    def is_sound(self) -> bool:
        count, splits = len(self.phones), len(self.split_state)
        return (
            (self.split_column.shape, self.split_phones.shape) == ((splits,), (splits, count))
            and len(self.phone_set) >= count
            and within(self.phone_set, 0, 1 << 16)
            and 0 <= self.silence < count
            and within(self.split_column, 0, 3)
            and within(self.split_state, 0, self.num_states)
            and bool((self.split_state < self.num_roots + np.arange(splits)).all())
        )

    @property
    def num_phone_sets(self) -> int:
        return int(self.phone_set.max()) + 1

    @cached_property
    def set_roots(self) -> Ints:
        """The roots of each phone set, by position. A blank's is silence's, or the last of all."""
        shape = self.num_phone_sets, self.topology.states
        own = np.arange(shape[0] * shape[1], dtype=np.int32).reshape(shape)
        blank = own[self.phone_set[self.silence], 0] if self.topology.blank_is_silence else own.size
        return np.hstack([own, np.full((len(own), int(self.topology.blank)), blank, np.int32)])

    @property
    def num_roots(self) -> int:
        return int(self.set_roots.max()) + 1

    @property
    def num_states(self) -> int:
        return self.num_roots + len(self.split_state)

    @property
    def has_context(self) -> bool:
        """Whether any state depends on a phone's neighbours."""
        return bool((self.split_column != hmm.CENTRE).any())

    @cached_property
    def state_roots(self) -> Ints:
        """The root that each tied state has grown from."""
        roots = np.arange(self.num_states)
        for split, state in enumerate(self.split_state):
            roots[self.num_roots + split] = roots[state]
        return roots

    @cached_property
    def state_phone_sets(self) -> Ints:
        """The phone set that each tied state belongs to. The blank counts as silence."""
        sets = self.state_roots // self.topology.states
        return np.where(sets < self.num_phone_sets, sets, self.phone_set[self.silence])

    @cached_property
    def is_silent(self) -> Ints:
        """For each tied state, whether it belongs to the optional silence."""
        return self.state_phone_sets == self.phone_set[self.silence]

    @cached_property
    def set_names(self) -> list[str]:
        """Each phone set by its first phone. That is empty if `for_phones` has dropped them all."""
        firsts = dict(
            reversed(list(zip(self.phone_set[1:].tolist(), self.phones[1:], strict=False)))
        )
        return [hmm.plain_phone(firsts.get(i, "")) for i in range(self.num_phone_sets)]

    def for_phones(self, phones: Sequence[str]) -> "Tree":
        """Return the same states for another numbering of some of its phones."""
        ids = {phone: i for i, phone in enumerate(self.phones)}
        if unknown := [phone for phone in phones if phone not in ids]:
            raise PosteriaError(
                f"the system was not trained with the phone {some(unknown)}. "
                "Use a lexicon in its phones, or train a KL-HMM on its posteriors."
            )
        old = [ids[phone] for phone in phones]
        # A last entry, which no phone uses, keeps the number of roots.
        return dataclasses.replace(
            self,
            phones=list(phones),
            phone_set=np.append(self.phone_set[old], self.phone_set.max()),
            silence=old.index(self.silence) if self.silence in old else 0,
            split_phones=self.split_phones[:, old],
            word_edges=None if self.word_edges is None else self.word_edges[:, old],
        )

    def truncated(self, num_states: int) -> "Tree":
        """Return the tree as it stood when it had at most this many states, or its roots."""
        keep = slice(max(0, num_states - self.num_roots))
        return dataclasses.replace(
            self,
            split_state=self.split_state[keep],
            split_column=self.split_column[keep],
            split_phones=self.split_phones[keep],
            self_loops=None,
        )

    def with_transitions(self, occupancy: "Occupancy") -> "Tree":
        """Return it with self-loops that fit how long its states last, if its topology asks so."""
        if not self.topology.transitions:
            return self
        # One imagined stay and one departure give an unseen state 1/2.
        stays = occupancy.frames - occupancy.visits
        return dataclasses.replace(self, self_loops=(stays + 1) / (occupancy.frames + 2))

    @cached_property
    def _links(self) -> tuple[Ints, Ints, Ints, Ints]:
        """Each state's first split, and each split's next of the same state, or -1. Then each
        split's column and phones, in the one layout that `_descend` is compiled for.
        """
        first = np.full(self.num_states, -1)
        following = np.full(len(self.split_state), -1)
        for split in reversed(range(len(self.split_state))):
            state = self.split_state[split]
            following[split], first[state] = first[state], split
        phones = np.ascontiguousarray(self.split_phones)
        return first, following, self.split_column.astype(np.int64), phones

    def visible(self, contexts: Ints) -> Ints:
        """Return contexts as questions see them, with silence for neighbours that do not count."""
        hidden = contexts == 0
        hidden[:, hmm.POSITION] = False
        if self.word_edges is not None:
            hidden[:, [hmm.LEFT, hmm.RIGHT]] |= self.word_edges[:, contexts[:, hmm.CENTRE]].T
        return np.where(hidden, self.silence, contexts)

    def states(self, contexts: Ints) -> Ints:
        """Return the tied state of each row of (left phone, phone, right phone, position)."""
        contexts = self.visible(contexts)
        states = self.set_roots[self.phone_set[contexts[:, hmm.CENTRE]], contexts[:, hmm.POSITION]]
        if len(self.split_state):
            _descend(states, np.ascontiguousarray(contexts, np.int64), *self._links)
        return states

    def counterparts_in(self, other: "Tree") -> Ints:
        """Return for each state the other's for the same phone between silences, or else -1."""
        found, width = np.full(self.num_states, -1), self.set_roots.shape[1]
        if (other.topology.states, other.set_roots.shape[1]) == (self.topology.states, width):
            ids = {phone: n for n, phone in enumerate(other.phones)}
            pairs = [(n, ids[phone]) for n, phone in enumerate(self.phones) if n and phone in ids]
            own, its = (
                np.array([(0, phone, 0, place) for phone in phones for place in range(width)])
                for phones in zip(*pairs, strict=True)
            )
            found[self.states(own)] = other.states(its)
        return found

    def states_of(self, alignment: Ints) -> Ints:
        """Return the tied state of each frame."""
        if not len(self.split_state):
            phone_sets = self.phone_set[self.topology.phones_of(alignment)]
            return self.set_roots[phone_sets, self.topology.positions_of(alignment)]
        return self.states(self.topology.contexts(alignment))


@dataclass(frozen=True)
class Occupancy:
    """How much each tied state is used in some alignments."""

    frames: Floats
    visits: Floats  # runs of frames

    @classmethod
    def of(cls, utterances: Iterable[Ints], num_states: int) -> "Occupancy":
        """Count them, given the tied state of each frame of each utterance."""
        frames, visits = np.zeros((2, num_states))
        for states in utterances:
            frames += np.bincount(states, minlength=num_states)
            visits += np.bincount(states[np.diff(states, prepend=-1) != 0], minlength=num_states)
        return cls(frames, visits)
