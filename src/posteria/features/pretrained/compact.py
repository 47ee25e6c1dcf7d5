"""Compact encoders: some layers of a pretrained one, in 8 bits, in a file of their own.

One is a folder with an ONNX graph from samples to frames, and a description of where it came from.
"""

import functools
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from posteria.audio.waves import Wave, resample
from posteria.base import storage
from posteria.base.arrays import Floats
from posteria.base.digests import file_digest
from posteria.base.writing import atomic_dir
from posteria.errors import PosteriaError
from posteria.features.pretrained import hub, runtime
from posteria.features.pretrained.hub import HOP, RATE

KIND, GRAPH_FILE, ORIGIN_FILE = "compact", "encoder.onnx", "encoder.json"
FRAME_SHIFT = HOP / RATE
# In frames. Whisper has positions for 1,500, and attention takes time by the square of the length.
_LONGEST, _OVERLAP = 1500, 100
_SPARE = 1  # frames after an utterance, of which the encoders' own windows reach into
_LEAST_PACKED = 500
_LEVEL = 0.05  # the root mean square that each utterance is brought to


@dataclass(frozen=True)
class Origin:
    model: str
    revision: str
    layers: list[int]
    packs: bool  # it learnt from long windows, and does better with more speech around an utterance

    def save(self, folder: Path) -> None:
        storage.save_json(folder / ORIGIN_FILE, "compact encoder", asdict(self))


def write_compact(name: str, layers: Sequence[int], folder: Path, is_quantised: bool) -> None:
    """Write the mean of those layers of an encoder, each standardised.

    By default they are four, spread over Whisper's upper half or over the middle of any other. The
    last layers of the others have turned from sounds to the task that they were trained on.
    """
    from posteria.features.pretrained.network import Network  # slow to import

    name = os.path.abspath(name) if os.path.isdir(name) else name
    network = Network(name, revision := hub.revision_of(name))
    sixths = range(3, 7) if network.is_whisper else range(2, 6)
    numbers = sorted(set(layers) or {round(network.depth * sixth / 6) for sixth in sixths})
    first, *others = (x.standardised(2, 1e-5) for x in network.layers(numbers, is_quantised))
    mean = (sum(others, first) / float(len(numbers))).then("Squeeze", [0])
    with atomic_dir(folder, ORIGIN_FILE) as new:
        (new / GRAPH_FILE).write_bytes(mean.graph.model(mean, is_whole=True)[0])
        Origin(name, revision, numbers, network.is_whisper).save(new)


def _prepared(wave: Wave) -> Floats:
    """Return samples at the encoder's rate and the usual level, with the spare frames."""
    samples = resample(wave.mono(), wave.rate, RATE).astype(np.float32)
    samples = samples[: len(samples) // HOP * HOP]
    if len(samples):
        samples = samples - samples.mean()
        samples *= _LEVEL / max(float(samples.std()), 0.1)
    return np.pad(samples, (0, _SPARE * HOP))


def _packs(utterances: Iterable[Floats], limit: int) -> Iterator[list[Floats]]:
    """Yield runs of utterances that have at most that many frames in all, or else one alone."""
    pack: list[Floats] = []
    for samples in utterances:
        if pack and sum(map(len, pack)) + len(samples) > limit * HOP:
            yield pack
            pack = []
        pack.append(samples)
    yield from filter(None, [pack])


class CompactEncoder:
    """Turns audio into frames of 20 ms, each the mean of some of the encoder's layers."""

    def __init__(self, folder: str | Path, digest: str = "") -> None:
        """Open one, which must have this digest if one is given."""
        self.folder = Path(os.path.abspath(folder))
        if not all((self.folder / name).is_file() for name in (GRAPH_FILE, ORIGIN_FILE)):
            raise PosteriaError(
                f"{folder}: it holds no compact encoder. Make one with compact-encoder, or put "
                "it there again."
            )
        self.origin = storage.load_json_as(Origin, self.folder / ORIGIN_FILE, "compact encoder")
        self._wanted = digest
        self._session = functools.cache(self._open)

    @functools.cached_property
    def digest(self) -> str:
        return file_digest(self.folder / GRAPH_FILE)

    @property
    def description(self) -> dict[str, Any]:
        own = {"kind": KIND, "folder": str(self.folder), "digest": self.digest}
        return own | {name: getattr(self.origin, name) for name in ("model", "revision", "layers")}

    def _open(self, threads: int) -> runtime.Run:
        path = self.folder / GRAPH_FILE
        if self._wanted and self._wanted != self.digest:
            raise PosteriaError(
                f"{path}: this is not the encoder that was trained on, whose digest was "
                f"{self._wanted}. Put that one there again, or train again."
            )
        try:
            return runtime.opened(path, threads)
        except MemoryError:
            raise
        except Exception as error:  # ONNX Runtime's have no common class
            cause = str(error).splitlines()[0]
            raise PosteriaError(f"{path}: cannot load it: {cause}. Make it again.") from None

    def _frames(self, samples: Floats, threads: int) -> Floats:
        """Return all but the spare frames. Speech too long for one window gets overlapping ones."""
        count, parts = len(samples) // HOP - _SPARE, []
        windows = 1 if count + _SPARE <= _LONGEST else -(-count // (_LONGEST - 2 * _OVERLAP))
        for start, stop in itertools.pairwise(i * count // windows for i in range(windows + 1)):
            first = max(0, start - _OVERLAP)
            frames = self._session(threads)(samples[first * HOP : (stop + _OVERLAP) * HOP])
            parts.append(frames[start - first : stop - first])
        return np.concatenate(parts)

    def each(self, waves: Iterable[Wave], threads: int = 0) -> Iterator[Floats]:
        """Yield the frames of each utterance.

        An encoder that packs is given it among its neighbours. If they are few, they are repeated.
        """
        limit, least = (_LONGEST, _LEAST_PACKED) if self.origin.packs else (0, 0)
        for pack in _packs(map(_prepared, waves), limit):
            samples = np.concatenate(pack)
            filled = np.resize(samples, max(len(samples), least * HOP))
            frames = (
                self._frames(filled, threads) if len(samples) > _SPARE * HOP else np.zeros((0, 0))
            )
            ends = itertools.accumulate((len(each) // HOP for each in pack), initial=0)
            yield from (frames[start : stop - _SPARE] for start, stop in itertools.pairwise(ends))
