"""Kaldi's alignment dirs, whose transition ids the head of their final.mdl explains."""

import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from posteria import hmm, tables
from posteria.base.arrays import Ints
from posteria.base.reading import read_lines
from posteria.errors import PosteriaError, located, some
from posteria.lang.langdir import Lang, read_symbols
from posteria.tables.streams import Source, checked_size, open_input

KALDI_MODEL = "final.mdl"
Entry = list[list[int]]
"""A phone's HMM: for each state, where its transitions lead. The last state ends the phone."""


def count_in(path: Path) -> int:
    """Read one of the files in which Kaldi's steps note a number."""
    text = "".join(line for _, line in read_lines(path))
    if not text.isdecimal() or not 0 < int(text[:9]) < 1 << 20:
        raise PosteriaError(f"{path}: expected a whole number from 1 up. Correct it.")
    return int(text)


def job_files(folder: Path, name: str) -> list[Path]:
    """Return the files NAME.1.gz and so on that a step's jobs left, by its num_jobs."""
    if not (path := folder / "num_jobs").is_file():
        raise PosteriaError(f"{folder}: it has no num_jobs. Run the step that writes {name}.*.gz.")
    return [folder / f"{name}.{job}.gz" for job in range(1, count_in(path) + 1)]


def _no_model() -> PosteriaError:
    return PosteriaError("it does not begin with a transition model. Copy the one that aligned.")


class _Fields:
    """Reads the tokens and numbers of a Kaldi object, in binary or as text."""

    def __init__(self, source: Source) -> None:
        self._source, self.is_binary = source, source.peek(2) == b"\0B"
        source.read(2 * self.is_binary)

    def token(self, *allowed: str) -> str:
        word = self._source.read_word(64).decode(errors="replace")
        if not word or (allowed and word not in allowed):
            raise _no_model()
        self._source.read(1)
        return word

    def integer(self, word: str = "") -> int:
        if self.is_binary:
            return struct.unpack("<xi", self._source.read(5))[0]
        if not (word := word or self.token()).isdecimal():
            raise _no_model()
        return int(word)

    def vector(self) -> list[int]:
        size = checked_size(self.integer(), 4)
        return np.frombuffer(self._source.read(size), "<i4").tolist()


def _binary_topology(fields: _Fields) -> dict[int, Entry]:
    phones, places, count = fields.vector(), fields.vector(), fields.integer()
    classes = 2 if count == -1 else 1  # in a chain model a state's self-loop has one of its own
    entries: list[Entry] = []
    for _ in range(fields.integer() if count == -1 else count):
        entries.append([])
        for _ in range(fields.integer()):
            *_, moves = (fields.integer() for _ in range(classes + 1))
            entries[-1].append([fields.integer() for _ in range(2 * moves)][::2])
    fields.token("</Topology>")
    return {p: entries[i] for p, i in enumerate(places) if p in phones and 0 <= i < len(entries)}


def _text_topology(fields: _Fields) -> dict[int, Entry]:
    entries, entry = dict[int, Entry](), Entry()
    while (word := fields.token()) != "</Topology>":
        if word == "<ForPhones>":
            entry = []
            phones = map(fields.integer, iter(fields.token, "</ForPhones>"))
            entries |= dict.fromkeys(phones, entry)
        elif word == "<State>":
            entry.append([])
        elif word == "<Transition>" and entry:
            entry[-1].append(fields.integer())
    return entries


@dataclass(frozen=True)
class Transitions:
    """What each transition id stands for. The ids count from 1."""

    phone: Ints
    position: Ints  # of the state that it leaves, or -1 unless the phone has our three in a row
    is_loop: Ints
    is_exit: Ints  # it ends the phone
    owner: Ints  # the same for all that leave one state

    @classmethod
    def load(cls, path: Path) -> "Transitions":
        """Read the head of a GMM, nnet2, nnet3 or chain model."""
        rows = [(0, 0, 0, 0, -1)]
        with open_input(str(path)) as stream, located(path):
            fields = _Fields(Source(stream))
            fields.token("<TransitionModel>")
            fields.token("<Topology>")
            entries = (_binary_topology if fields.is_binary else _text_topology)(fields)
            width = 3 + (fields.token("<Triples>", "<Tuples>") == "<Tuples>")
            for owner in range(fields.integer()):
                phone, state, *_ = (fields.integer() for _ in range(width))
                if not 0 <= state < len(entry := entries.get(phone, [])):
                    raise _no_model()
                is_ours = entry == [*([s, s + 1] for s in range(hmm.DEFAULT.states)), []]
                rows += [
                    (phone, state if is_ours else -1, to == state, to == len(entry) - 1, owner)
                    for to in entry[state]
                ]
            fields.token("</Triples>", "</Tuples>")
        phone, position, is_loop, is_exit, owners = np.array(rows, np.int32).T
        return cls(phone, position, is_loop > 0, is_exit > 0, owners)

    def phone_edges(self, ids: Ints) -> Ints:
        """Return the frames at which phones begin, and the end.

        Kaldi's graphs usually put a state's self-loops after the transition that leaves it.
        """
        is_loop, is_exit = self.is_loop[ids], self.is_exit[ids]
        changes = np.flatnonzero(np.diff(self.owner[ids]))
        if is_loop[0] or is_loop[changes + 1].any():
            starts = np.flatnonzero(is_exit) + 1
        else:
            moves = np.flatnonzero(~is_loop)
            starts = moves[1:][is_exit[moves[:-1]]]
        return np.unique([0, *starts, len(ids)])

    def phone_states(self, ids: Ints, phone_ids: Ints, factor: int) -> Ints:
        """Return an alignment in our default topology, with `factor` frames for each of these.

        A phone of any other shape has its frames shared equally among our states.
        """
        if ids.min() < 1 or ids.max() >= len(self.phone):
            raise PosteriaError(
                f"these are no transition ids of {KALDI_MODEL}. Copy the model that aligned."
            )
        edges, count = factor * self.phone_edges(ids), hmm.DEFAULT.states
        ids, lengths = ids.repeat(factor), np.diff(edges)
        shared = (
            count * (np.arange(len(ids)) - edges[:-1].repeat(lengths)) // lengths.repeat(lengths)
        )
        positions = np.where(self.position[ids] < 0, shared, self.position[ids])
        return (hmm.DEFAULT.width * phone_ids[self.phone[ids]] + positions).astype(np.int32)


def _our_ids(folder: Path, lang: Lang, transitions: Transitions) -> Ints:
    """Return the lang dir's id for each of the model's phones, by name where that is known."""
    path, known = folder / "phones.txt", {phone: i for i, phone in enumerate(lang.phones)}
    names = read_symbols(path) if path.is_file() else lang.phones
    names = [*names, *map(str, range(len(names), transitions.phone.max() + 1))]
    if unknown := [names[p] for p in np.unique(transitions.phone[1:]) if names[p] not in known]:
        raise PosteriaError(
            f"{folder}: its model has the phone {some(unknown)}, which {lang.path} lacks. Name the "
            "lang dir that Kaldi aligned with."
        )
    return np.array([known.get(name, 0) for name in names])


class KaldiAlignments(Mapping[str, Ints]):
    """The phone states of each utterance in ali.*.gz, at the frame rate of the features."""

    def __init__(self, folder: Path, lang: Lang) -> None:
        transitions = Transitions.load(folder / KALDI_MODEL)
        noted, phone_ids = folder / "frame_subsampling_factor", _our_ids(folder, lang, transitions)
        self.factor = count_in(noted) if noted.is_file() else 1
        self._runs: dict[str, Ints] = {}  # of equal states, which take a third of the memory
        for path in job_files(folder, "ali"):
            for utt, ids in filter(
                lambda e: len(e[1]), tables.read(f"ark:{path}", tables.INT_VECTOR)
            ):
                with located(f'{path}: key "{utt}"'):
                    states = transitions.phone_states(ids, phone_ids, self.factor)
                starts = np.flatnonzero(np.diff(states, prepend=-1))
                lengths = np.diff(starts, append=len(states))
                self._runs[utt] = np.array([states[starts], lengths], np.int32)

    def __getitem__(self, utt: str) -> Ints:
        return np.repeat(*self._runs[utt])

    def __iter__(self) -> Iterator[str]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)
