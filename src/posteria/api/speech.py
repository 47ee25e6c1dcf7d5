"""From recordings to a data dir in scratch space, so that a model hears them as in its recipe."""

import itertools
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from posteria import tables
from posteria.audio.recordings import Piece
from posteria.base import storage
from posteria.base.arrays import Floats
from posteria.data.datadir import (
    FEATURE_DESCRIPTION,
    TRANSFORM_DESCRIPTION,
    TRANSFORMS,
    DataDir,
    read_table,
)
from posteria.features.maker import FeatureMaker
from posteria.features.transforms import cmvn_stats

Heard = tuple[int, str, Piece]
"""A piece, after the number of its recording and the name of its speaker."""


@dataclass(frozen=True)
class Utterance:
    recording: int
    start: float
    end: float
    channel: int | None = None


@dataclass(frozen=True)
class Speech:
    """Utterances sort in the order in which they were heard."""

    data: DataDir
    utterances: Mapping[str, Utterance]

    def add_table(self, name: str, entries: Iterable[tuple[str, Floats]]) -> None:
        script = self.data.path / name
        with tables.write(f"ark,scp:{script.with_suffix('.ark')},{script}", tables.MATRIX) as put:
            for key, matrix in entries:
                put(key, matrix)
        self.data.tables[name] = read_table(script, False)

    def add_transforms(self, transforms: Iterable[tuple[str, Floats]], adapted_to: str) -> None:
        self.add_table(TRANSFORMS, transforms)
        noted = {"adapted_to": adapted_to}
        storage.save_json(self.data.path / TRANSFORM_DESCRIPTION, "fmllr", noted)


def _warped(heard: Iterator[Heard], vtln: Any) -> Iterator[tuple[Heard, float]]:
    """Only as much audio is held as choosing the warp takes."""
    held: list[Heard] = []
    waves = (held.append(item) or item[2].wave for item in heard)  # type: ignore[func-returns-value]
    warp = vtln and vtln.warp_of(waves)
    return ((item, warp or 1.0) for item in itertools.chain(held, heard))


@contextmanager
def speech_of(heard: Iterable[Heard], features: FeatureMaker, vtln: Any = None) -> Iterator[Speech]:
    """A speaker's pieces must follow each other. Any without a frame are left out."""
    utterances: dict[str, Utterance] = {}
    speakers: dict[str, str] = {}
    statistics: dict[str, Floats] = {}

    def computed() -> Iterator[tuple[str, Floats]]:
        for number, (_, group) in enumerate(itertools.groupby(heard, lambda item: item[1])):
            speaker = f"{number:09}"
            for (recording, _, piece), warp in _warped(group, vtln):
                if len(matrix := features(piece.wave, warp)):
                    utt, end = f"{len(utterances):09}", piece.start + piece.wave.seconds
                    utterances[utt] = Utterance(recording, piece.start, end, piece.channel)
                    speakers[utt] = speaker
                    statistics[speaker] = statistics.get(speaker, 0) + cmvn_stats(matrix)
                    yield utt, matrix

    with tempfile.TemporaryDirectory(prefix="posteria-") as scratch:
        speech = Speech(DataDir(Path(scratch), {"utt2spk": speakers}), utterances)
        storage.save_json(Path(scratch, FEATURE_DESCRIPTION), "features", features.description)
        speech.add_table("feats.scp", computed())
        speech.add_table("cmvn.scp", statistics.items())
        yield speech


def batches(groups: Iterable[Sequence[int]], size: int) -> Iterator[list[int]]:
    """Whole groups, until a batch has that many members."""
    batch: list[int] = []
    for group in groups:
        batch += group
        if len(batch) >= size:
            yield batch
            batch = []
    if batch:
        yield batch
