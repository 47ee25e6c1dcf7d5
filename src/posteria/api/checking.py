"""Finding the utterances of a set whose text does not fit their audio."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from posteria.audio.recordings import Clip
from posteria.audio.segments import Segment, parse_segment
from posteria.base.progress import tracked
from posteria.data.datadir import DataDir
from posteria.data.partition import UtteranceWaves
from posteria.errors import PosteriaError


@dataclass(frozen=True)
class Suspect:
    path: str
    start: float
    end: float | None  # None if its audio cannot be read
    text: str
    problem: str
    score: float  # 1 is as good a fit as is usual in the set, and 0 that of random words


class CheckedSet:
    """Reads a data dir's audio speaker by speaker, and notes what cannot be read."""

    def __init__(self, data: DataDir, links: str, unnamed: set[str], title: str) -> None:
        """`links` is the folder of those that stand for files with awkward names.

        `unnamed` has the speakers who are not identified. `title` is for its progress.
        """
        self._links, self.unnamed, self._title = links, unnamed, title
        self.data, self.utterances = data, data.utterances
        self.faults: dict[str, str] = {}
        self._seconds: dict[str, float] = {}
        self._wave = UtteranceWaves(data)

    def _place(self, utt: str) -> tuple[str, Segment]:
        line = self.data.tables.get("segments", {}).get(utt)
        segment = parse_segment(line) if line else Segment(recording=utt)
        return self.data.tables.get("wav.scp", {}).get(segment.recording, ""), segment

    def __iter__(self) -> Iterator[Clip]:
        """Yield each utterance, with its key in place of a recording's."""
        owners = self.data.tables["utt2spk"]
        ordered = sorted(self.utterances, key=lambda utt: (owners[utt], self._place(utt)[0]))
        for utt in tracked(ordered, self._title, len(ordered)):
            try:
                wave = self._wave(utt)
            except PosteriaError as error:
                self.faults[utt] = str(error)
                continue
            self._seconds[utt] = wave.seconds
            yield Segment(0.0, wave.seconds, speaker=owners[utt], recording=utt), wave

    def path_of(self, utt: str) -> str:
        entry = self._place(utt)[0]
        return (
            os.readlink(entry) if entry.startswith(self._links) and os.path.islink(entry) else entry
        ) or utt

    def suspect(self, utt: str, problem: str, score: float) -> Suspect:
        segment = self._place(utt)[1]
        end = round(segment.start + self._seconds[utt], 3) if utt in self._seconds else None
        end = segment.end if end is None and segment.has_end else end
        text = self.data.tables["text"].get(utt, "")
        return Suspect(self.path_of(utt), segment.start, end, text, problem, round(score, 3))


@contextmanager
def opened_set(path: Path, tiers: Sequence[str], title: str = "Checking") -> Iterator[CheckedSet]:
    """Open a set in any form that training takes."""
    from posteria.datasets.custom import sources  # slow to import

    if not path.exists():
        raise PosteriaError(f"{path}: no such file or folder. Check the path.")
    path = path.absolute()
    with tempfile.TemporaryDirectory(prefix="posteria-") as links:
        source = sources.read(path, [Path.cwd(), *path.parents[:2]], Path(links), tiers)
        source.drop_conventions()
        yield CheckedSet(source.data, links, source.unnamed, title)
