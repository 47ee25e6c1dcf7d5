"""Audio as tables name it: files or pipes in wav.scp, optionally cut by a segments file."""

import io
import logging
import math
import os
import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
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
MAX_UTTERANCE_SECONDS = 1800
# Of a recording, over all its channels: 18 hours of mono at 16 kHz.
_MAX_SAMPLES = 1 << 30
_BLOCK_SAMPLES, _LONG_SAMPLES = 1 << 24, 1 << 20
# What libsndfile says of a stream whose header has no length.
_UNKNOWN_FRAMES = (1 << 63) - 1
_WAV_HEADER_BYTES = 44
_UNKNOWN_LENGTHS = (0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF)


def check_duration(seconds: float) -> None:
    if seconds > MAX_UTTERANCE_SECONDS:
        raise PosteriaError(
            f"it lasts {seconds / 60:.0f} minutes, and the limit for one utterance is "
            f"{MAX_UTTERANCE_SECONDS // 60}. Cut it into sentences with a segments file."
        )


def speech_channel(energies: Floats) -> int:
    """The first channel, as in Kaldi, unless another is 20 dB louder."""
    return int(energies.argmax()) if energies.max() > 100 * energies[0] else 0


@dataclass(frozen=True)
class Wave:
    samples: Floats  # samples x channels, between -FULL_SCALE and FULL_SCALE
    rate: int

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate

    @property
    def speech_channel(self) -> int:
        if self.samples.shape[1] == 1:
            return 0
        return speech_channel(np.einsum("tc,tc->c", self.samples, self.samples))

    def cut(self, segment: Segment) -> "Wave":
        end = self.seconds if segment.end is None else segment.end
        check_duration(end - segment.start)
        if (segment.start and segment.start >= self.seconds) or end > self.seconds + _MAX_OVERSHOOT:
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


def _check_length(frames: int, channels: int, rate: int, is_utterance: bool) -> None:
    if is_utterance:
        check_duration(frames / rate)
    if frames * channels > _MAX_SAMPLES:
        raise PosteriaError(
            f"it has {frames * channels} samples, and the limit for one recording is "
            f"{_MAX_SAMPLES}. Cut it in parts, or lower its rate."
        )


def _check_header(sound: soundfile.SoundFile, is_utterance: bool) -> None:
    if sound.frames != _UNKNOWN_FRAMES:
        _check_length(sound.frames, sound.channels, sound.samplerate, is_utterance)


def _samples(sound: soundfile.SoundFile, is_utterance: bool) -> Floats:
    """In blocks, so that a false length allocates little."""
    _check_header(sound, is_utterance)
    size = _BLOCK_SAMPLES // sound.channels
    blocks = [sound.read(size, "float32", always_2d=True)]
    while len(blocks[-1]) == size:
        _check_length(len(blocks) * size, sound.channels, sound.samplerate, is_utterance)
        blocks.append(sound.read(size, "float32", always_2d=True))
    return np.concatenate(blocks) if blocks[1:] else blocks[0]


@contextmanager
def _decoding() -> Iterator[None]:
    try:
        yield
    except soundfile.LibsndfileError as error:
        raise PosteriaError(
            f"this is not audio that we read ({error.error_string.strip('. ')}). "
            "Convert it to WAV or FLAC, or pipe it through a converter in wav.scp."
        ) from None


def _scaled(samples: Floats, rate: int) -> Wave:
    if not np.isfinite(samples).all():
        raise PosteriaError("the audio holds NaN or infinity. Export it again.")
    samples *= FULL_SCALE
    return Wave(samples, rate)


def _decode(content: bytes, is_utterance: bool) -> Wave:
    if shorten.is_shortened(content):
        return _scaled(*shorten.decode(content))
    with _decoding(), soundfile.SoundFile(io.BytesIO(_with_true_length(content))) as sound:
        return _scaled(_samples(sound, is_utterance), sound.samplerate)


def read_file(path: str) -> Wave:
    """Unlike an entry of wav.scp, the name is only ever a file's."""
    try:
        with open(path, "rb") as file:
            return _decode(Source(file).read_up_to(MAX_OBJECT_BYTES), is_utterance=False)
    except OSError as error:
        raise PosteriaError(f"cannot read it: {error.strerror}. Check the path.") from None


def is_long(path: str) -> bool:
    """Whether `read_blocks` can read a file, and should."""
    if os.path.isfile(path):
        with suppress(soundfile.LibsndfileError), soundfile.SoundFile(os.fsencode(path)) as sound:
            return sound.frames * sound.channels > _LONG_SAMPLES
    return False


def read_blocks(path: str, size_for_rate: Callable[[int], int]) -> Iterator[Wave]:
    """At least one block, and all but the last of that many samples."""
    with _decoding(), soundfile.SoundFile(os.fsencode(path)) as sound:
        size = length = size_for_rate(sound.samplerate)
        while length == size:
            length = len(samples := sound.read(size, "float32", always_2d=True))
            yield _scaled(samples, sound.samplerate)


def _read_riff(is_utterance: bool, source: Source) -> Wave:
    head = source.read(8)
    if head[:4] != b"RIFF":
        raise PosteriaError("an archive of audio must hold WAV data. List other formats in an scp.")
    return _decode(head + source.read(int.from_bytes(head[4:], "little")), is_utterance)


def _read_any(is_utterance: bool, source: Source) -> Wave:
    if (path := source.whole_file()) and os.path.getsize(path) > _BLOCK_SAMPLES:
        with suppress(soundfile.LibsndfileError), soundfile.SoundFile(os.fsencode(path)) as sound:
            _check_header(sound, is_utterance)
    # An offset may point into an archive, where the next entry follows the WAV data.
    head = source.peek(8)
    size = 8 + int.from_bytes(head[4:], "little")
    is_bounded = head[:4] == b"RIFF" and _WAV_HEADER_BYTES < size < _UNKNOWN_LENGTHS[1]
    return _decode(source.read_up_to(size if is_bounded else MAX_OBJECT_BYTES), is_utterance)


def _unwritable(wave: Wave) -> NoReturn:
    raise PosteriaError("tables of audio are only read. Write audio files with soundfile.")


def wave_codec(*, is_utterance: bool, archived: bool = False) -> tables.Codec[Wave]:
    """A recording may be longer than an utterance."""
    read = partial(_read_riff if archived else _read_any, is_utterance)
    return tables.Codec(read, _unwritable, _unwritable)


def read_waves(
    rspecifier: str, segments: Mapping[str, Segment] | None = None
) -> Iterator[tuple[str, Wave]]:
    """Yield each recording or, given segments, each utterance cut from its recording."""
    archived = bool(specifiers.parse(rspecifier, writing=False).archive)
    codec = wave_codec(is_utterance=segments is None, archived=archived)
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
