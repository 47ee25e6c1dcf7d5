"""Which speech was in train, dev and test, so that it can be told again in a corpus that has grown.

The record travels with a model. It holds digests and times, and no name or word.
"""

import functools
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import astuple, dataclass
from pathlib import Path

from posteria.audio.segments import Segment, parse_segment
from posteria.base import storage
from posteria.base.digests import digest_of, file_digest
from posteria.base.reading import finite_number
from posteria.data.datadir import DataDir

SETS = ("train", "dev", "test")
SETS_FILE = "sets.json"
_SELF_TRAINED = "untranscribed", "estimator/untranscribed"
_SHARED_EDGE = 0.3  # seconds that neighbouring utterances may have in common
_WHOLE = 1e9


@dataclass(frozen=True)
class Member:
    """An utterance is known by its id and length, and also by its file's bytes and its times."""

    name: str
    file: str
    start: float
    end: float

    def shares_audio(self, other: "Member") -> bool:
        shared = min(self.end, other.end) - max(self.start, other.start)
        return shared > min(
            _SHARED_EDGE, (self.end - self.start) / 2, (other.end - other.start) / 2
        )


def members_of(data: DataDir) -> dict[str, Member]:
    @functools.cache
    def digest(entry: str) -> str:
        return file_digest(Path(entry))[:16] if os.path.isfile(entry) else ""

    def member(utt: str) -> Member:
        line = data.tables.get("segments", {}).get(utt)
        part = parse_segment(line) if line else Segment(recording=utt)
        seconds = finite_number(data.tables.get("utt2dur", {}).get(utt, "")) or 0
        file = (
            digest(data.tables.get("wav.scp", {}).get(part.recording, ""))
            if data.tables.get("utt2dur", {}).get(utt) != "0"
            else ""
        )
        return Member(
            digest_of(utt, f"{seconds:.2f}")[:16], file, part.start, min(part.end, _WHOLE)
        )

    return {utt: member(utt) for utt in data.utterances}


@dataclass(frozen=True)
class Membership:
    sets: Mapping[str, list[Member]]
    is_whole: bool = True  # false after a start from a model that had no record

    @functools.cached_property
    def _by_key(self) -> dict[str, list[tuple[str, Member]]]:
        found: dict[str, list[tuple[str, Member]]] = {}
        for name in SETS:
            for member in self.sets.get(name, ()):
                for key in filter(None, (member.name, member.file)):
                    found.setdefault(key, []).append((name, member))
        return found

    def set_of(self, member: Member) -> str | None:
        """Return the first of train, dev and test that had any of an utterance's audio."""
        nearby = self._by_key.get(member.file, ())
        found = {name for name, other in nearby if member.shares_audio(other)}
        found |= {name for name, _ in self._by_key.get(member.name, ())}
        return next((name for name in SETS if name in found), None)

    def also_trained_on(self, more: Iterable[Member]) -> "Membership":
        train = list(dict.fromkeys([*self.sets.get("train", ()), *more]))
        return Membership({**self.sets, "train": train}, self.is_whole)

    def save(self, folder: Path) -> None:
        sets = {name: list(map(astuple, own)) for name, own in self.sets.items()}
        record = {"sets": sets, "is_whole": self.is_whole}
        storage.save_json(folder / SETS_FILE, "sets", record, compact=True)

    @classmethod
    def load(cls, folder: Path) -> "Membership | None":
        def parsed(sets: Mapping[str, list[list[str]]], is_whole: bool) -> Membership:
            def members(rows: list[list[str]]) -> Iterator[Member]:
                return (Member(str(a), str(b), float(c), float(d)) for a, b, c, d in rows)

            return cls({name: list(members(rows)) for name, rows in sets.items()}, is_whole)

        path = folder / SETS_FILE
        return storage.load_json_as(parsed, path, "sets") if path.is_file() else None

    @classmethod
    def of_work_dir(cls, data: Path) -> "Membership | None":
        """Return that of a work dir's data folder, with any speech that it labelled itself."""

        def listed(*names: str) -> list[Member]:
            folders = (data / name for name in names if (data / name / "utt2spk").is_file())
            return [
                each for folder in folders for each in members_of(DataDir.load(folder)).values()
            ]

        found = cls.load(data / "local")
        if not (found or (data / "dataset.json").is_file()):
            return None
        found = found or cls({name: listed(name) for name in SETS})
        return found.also_trained_on(listed(*_SELF_TRAINED)) if found.sets.get("train") else None

    @classmethod
    def of_model(cls, folder: Path) -> "Membership | None":
        """Return a model's own, or that of the work dir which it lies in or was exported from."""
        folder = folder.resolve()
        own = cls.load(folder) or cls.of_work_dir(Path(f"{folder}.work/data"))
        return own or (
            cls.of_work_dir(folder.parents[1] / "data") if folder.parent.name == "exp" else None
        )
