"""Recordings of any length, read in blocks and cut at their pauses."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from posteria import audio, pauses
from posteria.arrays import Floats
from posteria.data.manifest import AUDIO_SUFFIXES
from posteria.errors import PosteriaError, located
from posteria.files import visible_files

Audio = str | os.PathLike[str] | tuple[Floats, int]
"""A file, or (samples, their rate) as soundfile.read gives them."""


def _given_wave(samples: Floats, rate: int) -> audio.Wave:
    values = np.asarray(samples)
    if values.dtype.kind not in "fi" or values.ndim not in (1, 2) or not rate >= 1000:
        raise PosteriaError("give (samples, rate): floats or signed integers, and hertz.")
    if values.ndim == 2 and not 0 < values.shape[1] <= 64:
        raise PosteriaError(
            f"the samples have {values.shape[1]} channels. Give one in each column."
        )
    if not np.isfinite(values).all():
        raise PosteriaError("the samples hold NaN or infinity. Remove those.")
    full_scale = 1 if values.dtype.kind == "f" else 2 ** (8 * values.itemsize - 1)
    scaled = (values * (audio.FULL_SCALE / full_scale)).astype(np.float32)
    return audio.Wave(scaled if scaled.ndim == 2 else scaled[:, None], int(rate))


@dataclass(frozen=True)
class Piece:
    start: float  # seconds into its recording
    wave: audio.Wave


class Recording:
    """Opening it reads it once, for its level. Only a short one is then held in memory."""

    def __init__(self, source: Audio) -> None:
        self.path = "" if isinstance(source, tuple) else os.fspath(source)
        with located(self.path or "the audio"):
            if isinstance(source, tuple):
                self._wave: audio.Wave | None = _given_wave(*source)
            else:
                self._wave = None if audio.is_long(self.path) else audio.read_file(self.path)
            powers, self._length = [], 0
            for block in self._blocks():
                self._rate, self._hop = block.rate, max(1, block.rate // pauses.RATE)
                self._length += len(block.samples)
                powers.append(pauses.frame_powers(block.samples, self._hop))
        self._channel = audio.speech_channel(
            np.sum([block.sum(axis=0) for block in powers], axis=0)
        )
        self._powers = np.concatenate([block[:, self._channel] for block in powers])

    def _blocks(self) -> Iterator[audio.Wave]:
        if self._wave is not None:
            return iter([self._wave])
        return audio.read_blocks(self.path, lambda rate: 1000 * max(1, rate // pauses.RATE))

    @property
    def seconds(self) -> float:
        return self._length / self._rate

    def _cut(self, spans: Sequence[pauses.Span]) -> Iterator[Piece]:
        blocks, held, offset = self._blocks(), np.zeros(0, np.float32), 0
        for first, end in spans:
            start = first * self._hop
            stop = end * self._hop if end < len(self._powers) else self._length
            with located(self.path):
                while offset + len(held) < stop and (block := next(blocks, None)):
                    passed = min(start - offset, len(held))
                    held = np.concatenate([held[passed:], block.samples[:, self._channel]])
                    offset += passed
            samples = held[start - offset : stop - offset, None]
            yield Piece(start / self._rate, audio.Wave(samples, self._rate))

    def pieces(self, min_pause: float) -> Iterator[Piece]:
        """Its speech, cut at pauses of at least that many seconds. Silence has no piece."""
        return self._cut(pauses.speech_spans(self._powers, min_pause))

    def whole(self) -> Iterator[Piece]:
        with located(self.path or "the audio"):
            audio.check_duration(self.seconds)
        return self._cut([(0, len(self._powers))])


def audio_files(folder: Path) -> list[Path]:
    """All that are in a folder or below it, hidden ones aside."""
    files = (path for _, paths in visible_files(folder) for path in paths)
    found = [path for path in files if path.suffix.lower() in AUDIO_SUFFIXES]
    if not found:
        raise PosteriaError(
            f"{folder}: found no audio in it. We read {', '.join(AUDIO_SUFFIXES)}: "
            "convert any other kind."
        )
    return found
