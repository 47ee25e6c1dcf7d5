"""Audio as tables name it: files or pipes in wav.scp, optionally cut by a segments file."""

import io
import logging
import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import soundfile

from posteria import shorten, tables
from posteria.arrays import Floats
from posteria.data.segments import Segment
from posteria.errors import PosteriaError
from posteria.tables import specifiers
from posteria.tables.streams import MAX_OBJECT_BYTES, Source

log = logging.getLogger(__name__)

# Kaldi's features are defined on samples in the range of 16-bit integers.
FULL_SCALE = 32768
# As in Kaldi, a segment may end this many seconds after its recording.
_MAX_OVERSHOOT = 0.5
_WAV_HEADER_BYTES = 44
_UNKNOWN_LENGTHS = (0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF)


@dataclass(frozen=True)
class Wave:
    samples: Floats  # samples x channels, between -FULL_SCALE and FULL_SCALE
    rate: int

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate

    def cut(self, segment: Segment) -> "Wave":
        end = self.seconds if segment.end is None else segment.end
        if segment.start >= self.seconds or end > self.seconds + _MAX_OVERSHOOT:
            raise PosteriaError(
                f'{segment.start:g} to {end:g} s lies outside "{segment.recording}", which lasts '
                f"{self.seconds:.2f} s. Correct the segments file."
            )
        return Wave(
            self.samples[round(segment.start * self.rate) : round(end * self.rate)], self.rate
        )


def resample(samples: Floats, rate: int, new_rate: int) -> Floats:
    if rate == new_rate or len(samples) == 0:
        return samples
    from scipy.signal import resample_poly  # slow to import, and rarely needed

    common = math.gcd(rate, new_rate)
    return resample_poly(samples, new_rate // common, rate // common).astype(np.float32)


def _with_true_length(content: bytes) -> bytes:
    """Fill in the length of a WAV file that was written to a pipe before its length was known."""
    if content[:4] != b"RIFF":
        return content
    start = 12
    while start + 8 <= len(content):
        name, size = struct.unpack_from("<4sI", content, start)
        start += 8
        if name == b"data":
            actual = len(content) - start
            if size in _UNKNOWN_LENGTHS:
                return content[: start - 4] + struct.pack("<I", actual) + content[start:]
            if size > actual:
                log.warning("a WAV header declares %d bytes of audio, but %d follow", size, actual)
            break
        start += size + size % 2
    return content


def _decode(content: bytes) -> Wave:
    try:
        if shorten.is_shortened(content):
            samples, rate = shorten.decode(content)
        else:
            stream = io.BytesIO(_with_true_length(content))
            samples, rate = soundfile.read(stream, dtype="float32", always_2d=True)
    except soundfile.LibsndfileError as error:
        raise PosteriaError(
            f"this is not audio that we read ({error.error_string.strip('. ')}). "
            "Convert it to WAV or FLAC, or pipe it through a converter in wav.scp."
        ) from None
    if not np.isfinite(samples).all():
        raise PosteriaError("the audio holds NaN or infinity. Export it again.")
    samples *= FULL_SCALE
    return Wave(samples, rate)


def _read_riff(source: Source) -> Wave:
    head = source.read(8)
    if head[:4] != b"RIFF":
        raise PosteriaError("an archive of audio must hold WAV data. List other formats in an scp.")
    return _decode(head + source.read(int.from_bytes(head[4:], "little")))


def _read_any(source: Source) -> Wave:
    # An offset may point into an archive, where the next entry follows the WAV data.
    head = source.peek(8)
    size = 8 + int.from_bytes(head[4:], "little")
    is_bounded = head[:4] == b"RIFF" and _WAV_HEADER_BYTES < size < _UNKNOWN_LENGTHS[1]
    return _decode(source.read_up_to(size if is_bounded else MAX_OBJECT_BYTES))


def _unwritable(wave: Wave) -> NoReturn:
    raise PosteriaError("tables of audio are only read. Write audio files with soundfile.")


WAVE: tables.Codec[Wave] = tables.Codec(_read_any, _unwritable, _unwritable)
_ARCHIVED_WAVE: tables.Codec[Wave] = tables.Codec(_read_riff, _unwritable, _unwritable)


def read_waves(
    rspecifier: str, segments: Mapping[str, Segment] | None = None
) -> Iterator[tuple[str, Wave]]:
    """Yield each recording or, given segments, each utterance cut from its recording."""
    codec = _ARCHIVED_WAVE if specifiers.parse(rspecifier, writing=False).archive else WAVE
    if segments is None:
        yield from tables.read(rspecifier, codec)
        return
    recordings = tables.lookup(rspecifier, codec)
    name, wave = None, None
    for utt, segment in segments.items():
        if segment.recording not in recordings:
            raise PosteriaError(
                f'segment "{utt}": recording "{segment.recording}" is not in {rspecifier}. '
                "Run utils/fix_data_dir.sh."
            )
        if wave is None or segment.recording != name:
            name, wave = segment.recording, recordings[segment.recording]
        try:
            yield utt, wave.cut(segment)
        except PosteriaError as error:
            raise PosteriaError(f'segment "{utt}": {error}') from None
