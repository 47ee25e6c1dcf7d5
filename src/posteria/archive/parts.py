"""The files that hold an index's frames, about an hour in each.

They are safetensors, so that a search reads only the arrays of its own phones.
"""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from posteria.base import versions
from posteria.base.arrays import Floats, Ints
from posteria.base.digests import digest_of
from posteria.base.writing import atomic_file
from posteria.errors import PosteriaError
from posteria.keywords.posteriorgrams import Postings

SUFFIX, _KIND = ".safetensors", "index part"
RECORDING, CHANNEL, START, END, FIRST = range(5)
"""The columns of a part's utterances. START and END are seconds, and FIRST is a frame."""
_LONGEST_PAUSE = 1.0  # seconds, inside a phrase that can be found


@dataclass(frozen=True)
class Analysed:
    """What is stored of an utterance."""

    start: float
    end: float
    channel: int  # -1 for all
    arrays: Mapping[str, Ints]  # a row for each frame: a posteriorgram's two, or else "signs"
    words: Sequence[tuple[str, int]] = ()  # the draft, each with a frame in it or near it

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))


def write_part(folder: Path, recordings: Mapping[str, Sequence[Analysed]]) -> Path:
    """Store the utterances of some recordings, which go by the digests of their files."""
    owned = [
        (number, utt)
        for number, own in enumerate(recordings.values())
        for utt in sorted(own, key=lambda utt: (utt.channel, utt.start))
    ]
    utts = [utt for _, utt in owned]
    firsts = list(itertools.accumulate(map(len, utts), initial=0))
    rows = [(n, u.channel, u.start, u.end, at) for (n, u), at in zip(owned, firsts, strict=False)]
    arrays = {"utterances": np.array(rows, float).reshape(-1, 5)}
    for name in utts[0].arrays if utts else ():
        # safetensors would store an array in any other order without a word, and scrambled.
        arrays[name] = np.ascontiguousarray(np.concatenate([utt.arrays[name] for utt in utts]))
    for phone, column in enumerate(arrays.pop("costs", np.zeros((0, 0))).T):
        arrays[f"frames {phone}"], arrays[f"costs {phone}"] = Postings.of(column)
    words = [(w, at + frame) for u, at in zip(utts, firsts, strict=False) for w, frame in u.words]
    arrays["words"] = np.frombuffer("".join(f"{word}\n" for word, _ in words).encode(), np.uint8)
    arrays["word frames"] = np.array([frame for _, frame in words], np.int32)
    header = {"format": f"posteria {_KIND}", "version": str(versions.VERSIONS[_KIND])}
    header |= {"recordings": json.dumps(list(recordings)), "frames": str(firsts[-1])}
    with atomic_file(path := folder / f"{digest_of(*recordings)}{SUFFIX}", None) as file:
        file.write(safetensors.numpy.save(arrays, header))
    return path


class Draft:
    """The words of all of a part's utterances, each with a frame in it or near it."""

    def __init__(self, lines: Ints, frames: Ints) -> None:
        self._text, self.frames = lines.tobytes(), frames
        self._starts = np.append(0, np.flatnonzero(lines == ord("\n")) + 1)

    def words(self, first: int, stop: int) -> list[str]:
        return self._text[self._starts[first] : self._starts[stop]].decode().split("\n")[:-1]


class DamagedPartError(PosteriaError):
    pass


class Part:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._file: Any = None
        with self.opened() as file:
            header = file.metadata()
            versions.check(_KIND, int(header["version"]), path)
            self.recordings: list[str] = json.loads(header["recordings"])
            self.frames = int(header["frames"])
            self._phones = sum(name.startswith("costs ") for name in file.keys())  # noqa: SIM118

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Give its file. While that is open, other calls need not open it again."""
        if self._file:
            yield self._file
            return
        try:
            with safetensors.safe_open(self.path, "numpy") as self._file:
                yield self._file
        except (safetensors.SafetensorError, LookupError, TypeError, ValueError):
            raise DamagedPartError(
                f"{self.path}: this file of the index is damaged. Run posteria index again."
            ) from None
        finally:
            self._file = None

    def array(self, name: str) -> Ints:
        with self.opened() as file:
            return file.get_tensor(name)

    def costs_of(self, phone: int) -> Ints:
        """Return that phone's cost in each frame."""
        with self.opened() as file:
            postings = Postings(*(file.get_tensor(f"{name} {phone}") for name in Postings._fields))
            return postings.in_all(self.frames)

    def costs(self) -> Ints:
        """Return those of all phones, as phones x frames."""
        return np.array(list(map(self.costs_of, range(self._phones))))

    @cached_property
    def utterances(self) -> Floats:
        return self.array("utterances")

    @property
    def breaks(self) -> Ints:
        """The frames before which no match may go on, and then the number of frames."""
        before, after = self.utterances[:-1], self.utterances[1:]
        is_apart = (before[:, :START] != after[:, :START]).any(axis=1)
        is_apart |= after[:, START] - before[:, END] > _LONGEST_PAUSE
        return np.concatenate([[0], after[is_apart, FIRST], [self.frames]]).astype(np.int64)

    def draft(self) -> Draft:
        return Draft(self.array("words"), self.array("word frames"))

    def contents(self) -> dict[str, list[Analysed]]:
        """Return what `write_part` was given."""
        found: dict[str, list[Analysed]] = {digest: [] for digest in self.recordings}
        if not self.frames:
            return found
        arrays = {name: self.array(name) for name in ["edges" if self._phones else "signs"]}
        if self._phones:
            arrays["costs"] = self.costs().T
        draft, firsts = self.draft(), [*self.utterances[:, FIRST], self.frames]
        for row, bounds in zip(self.utterances.tolist(), itertools.pairwise(firsts), strict=True):
            first, stop = map(int, bounds)
            low, high = draft.frames.searchsorted(bounds)
            said = list(zip(draft.words(low, high), draft.frames[low:high] - first, strict=True))
            own = {name: array[first:stop] for name, array in arrays.items()}
            utt = Analysed(row[START], row[END], int(row[CHANNEL]), own, said)
            found[self.recordings[int(row[RECORDING])]].append(utt)
        return found
