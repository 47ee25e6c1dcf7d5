"""Alignment dirs and other frame labels, as they are read back for training."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from posteria import hmm, tables
from posteria.base import storage
from posteria.base.arrays import Ints
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError, report_skipped, some
from posteria.features.frontend import frame_shift_of
from posteria.hmm import Topology
from posteria.lang.langdir import Lang, read_symbols
from posteria.system.aligning.kaldi_dirs import KALDI_MODEL, KaldiAlignments
from posteria.tying.tree import Occupancy, Tree

TOPOLOGY_FILE = "topology.json"
LONG_PHONE_SECONDS, BRIEF_PHONE_SECONDS = 0.4, 0.03
_SPARE_FRAMES = 2


def save_topology(topology: Topology, path: Path) -> None:
    """Write the file that says what the numbers of an alignment dir mean."""
    storage.save_json(path, "topology", asdict(topology))


def load_topology(folder: Path) -> Topology | None:
    """Read that file of an alignment dir. Without one, the dir has the default topology."""
    path = folder / TOPOLOGY_FILE
    return storage.load_json_as(Topology, path, "topology") if path.is_file() else None


def _check_phones(path: Path, lang: Lang) -> None:
    if path.exists() and read_symbols(path)[: len(lang.phones)] != lang.phones:
        raise PosteriaError(
            f"{path} differs from {lang.path / 'phones.txt'}. Align again with that lang dir."
        )


class Alignments:
    """An alignment dir, ours or Kaldi's, checked against the data and phones it is used with."""

    def __init__(self, folder: Path, data: DataDir, lang: Lang) -> None:
        self._path, self._num_phones, self._slack = folder / "ali.scp", len(lang.phones), 1
        self.topology = Topology(frame_shift=frame_shift_of(data) or hmm.FRAME_SHIFT)
        self._table: Mapping[str, Ints]
        if self._path.is_file():
            _check_phones(folder / "phones.txt", lang)
            self.topology = load_topology(folder) or self.topology
            self._table = tables.lookup(f"scp:{self._path}", tables.INT_VECTOR)
        elif (folder / KALDI_MODEL).is_file():
            self._path, self._table = folder / "ali.*.gz", KaldiAlignments(folder, lang)
            self._slack = self._table.factor
        else:
            raise PosteriaError(
                f"{folder}: it has no ali.scp, nor Kaldi's {KALDI_MODEL}. Run steps/align.sh."
            )
        self.utterances = [utt for utt in data.utterances if utt in self._table]
        missing = [utt for utt in data.utterances if utt not in self._table]
        report_skipped(
            missing, len(data.utterances), f"are not in {self._path}", f"Align {data.path}."
        )

    def read(
        self, utt: str, num_frames: int | None = None, topology: Topology | None = None
    ) -> Ints:
        """Return an utterance's alignment, converted to any other topology and its frame rate."""
        alignment, own = self._table[utt], self.topology
        phones, wanted = own.phones_of(alignment), topology or own
        if len(alignment) == 0 or np.any((phones < 1) | (phones >= self._num_phones)):
            raise PosteriaError(
                f'{self._path}: key "{utt}" does not hold phone states. Run steps/align.sh.'
            )
        ratio = own.frame_shift / wanted.frame_shift
        expected = max(1, round(ratio * len(alignment)))
        num_frames = expected if num_frames is None else num_frames
        # Audio that is resampled to two rates can differ by a frame of either.
        slack = self._slack if ratio == 1 else 2 + ratio * self._slack
        if num_frames == 0 or abs(num_frames - expected) > slack:
            raise PosteriaError(
                f'{self._path}: key "{utt}" has {len(alignment)} frames, but its features have '
                f"{num_frames}. Align again with features at the same frame rate."
            )
        if replace(own, transitions=0) != replace(wanted, transitions=0):
            return wanted.converted(alignment, own, num_frames)
        if num_frames <= len(alignment):
            return alignment[:num_frames]
        last = own.width * phones[-1:] + own.positions_of(alignment[-1:])
        return np.append(alignment, last.repeat(num_frames - len(alignment)))

    def states(self, utt: str, tree: Tree, num_frames: int | None = None) -> Ints:
        """Return the tied state of each frame of an utterance."""
        return tree.states_of(self.read(utt, num_frames, tree.topology))

    def occupancy(self, tree: Tree) -> Occupancy:
        """Count the frames and the visits of each tied state."""
        return Occupancy.of((self.states(utt, tree) for utt in self.utterances), tree.num_states)


class FrameLabels:
    """A table of integers from another program, one for each frame of a data dir's features."""

    def __init__(self, rspecifier: str, data: DataDir) -> None:
        self._name, self._table = rspecifier, tables.lookup(rspecifier, tables.INT_VECTOR)
        self.utterances = [utt for utt in data.utterances if len(self._table.get(utt, ()))]
        missing = set(data.utterances).difference(self.utterances)
        remedy = f"Its keys must be those of {data.path}, such as {some(data.utterances[:1])}."
        report_skipped(missing, len(data.utterances), f"are not in {rspecifier}", remedy)

    def read(self, utt: str, num_frames: int | None = None) -> Ints:
        """Return an utterance's labels, padded or cut where programs differ by a frame or two."""
        labels = self._table[utt]
        extra = 0 if num_frames is None else num_frames - len(labels)
        if abs(extra) > _SPARE_FRAMES:
            raise PosteriaError(
                f'{self._name}: key "{utt}" has {len(labels)} frames, but its features have '
                f"{num_frames}. Write one number for each frame, as ali-to-phones --per-frame does."
            )
        if labels.min() < 0:
            raise PosteriaError(f'{self._name}: key "{utt}" has a negative number. Count from 0.')
        return np.pad(labels, (0, max(extra, 0)), "edge")[:num_frames]


@dataclass(frozen=True)
class Durations:
    """Two signs of bad alignments: phones that have taken in a pause, and very short ones."""

    percent_in_long: float  # of all frames, in speech phones longer than LONG_PHONE_SECONDS
    percent_brief: float  # of the speech phones, no longer than BRIEF_PHONE_SECONDS
    percent_shortest: float  # of them, as short as the topology allows
    shortest_seconds: float
    median_seconds: float

    @classmethod
    def of(cls, alignments: Alignments, lang: Lang) -> "Durations":
        topology, lengths, total = alignments.topology, [], 0
        for alignment in map(alignments.read, alignments.utterances):
            starts, total = topology.phone_starts(alignment), total + len(alignment)
            is_speech = ~np.isin(topology.phones_of(alignment[starts]), lang.context_independent)
            lengths.append(np.diff(starts, append=len(alignment))[is_speech])
        frames, least = np.concatenate(lengths), int(np.isinf(topology.passing_costs).sum())
        is_long = frames > LONG_PHONE_SECONDS / topology.frame_shift + 1e-6
        is_brief = frames < BRIEF_PHONE_SECONDS / topology.frame_shift + 1e-6
        return cls(
            float(100 * frames[is_long].sum() / total),
            float(100 * is_brief.sum() / max(1, len(frames))),
            float(100 * (frames <= least).sum() / max(1, len(frames))),
            least * topology.frame_shift,
            float(np.median(frames)) * topology.frame_shift if len(frames) else 0.0,
        )
