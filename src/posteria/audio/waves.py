"""Audio as tables name it: files or pipes in wav.scp, optionally cut by a segments file."""

import io
import itertools
import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, NoReturn

import numpy as np

from posteria import tables
from posteria.audio import channels
from posteria.audio.decoders import AudioDecoder, Block
from posteria.audio.segments import Segment
from posteria.base.arrays import Floats
from posteria.base.options import Options, option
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
_BLOCK_FRAMES = 1 << 16
_RATES = range(100, 1_000_001)


@dataclass(frozen=True)
class ChannelOptions(Options):
    channel: int = option(
        -1, "the only channel to use, counted from 0; -1 for all", low=-1, high=1023
    )


def check_duration(seconds: float) -> None:
    if seconds > MAX_UTTERANCE_SECONDS:
        raise PosteriaError(
            f"it lasts {seconds / 60:.0f} minutes, and the limit for one utterance is "
            f"{MAX_UTTERANCE_SECONDS // 60}. Cut it into sentences with a segments file."
        )


@dataclass(frozen=True)
class Wave:
    samples: Floats  # samples x channels, between -FULL_SCALE and FULL_SCALE
    rate: int
    doubts: tuple[str, ...] = ()  # what is wrong with its file, such as being cut short

    @property
    def seconds(self) -> float:
        return len(self.samples) / self.rate

    def mono(self) -> Floats:
        """Return one signal with the speech of all channels."""
        return channels.mono(self.samples, self.rate)

    def only(self, channel: int | None) -> "Wave":
        """Return that channel alone. For None or -1, all stay."""
        if channel is None or channel < 0:
            return self
        if channel >= (count := self.samples.shape[1]):
            raise PosteriaError(
                f"the audio has {count} channel(s), counted from 0, so it has no channel "
                f"{channel}. Lower --channel, or the channel that is listed for it."
            )
        return replace(self, samples=self.samples[:, channel : channel + 1])

    def cut(self, segment: Segment) -> "Wave":
        end = segment.end if segment.has_end else self.seconds
        if (segment.start and segment.start >= self.seconds) or end > self.seconds + _MAX_OVERSHOOT:
            raise PosteriaError(
                f'{segment.start:g} to {end:g} s lies outside "{segment.recording}", which lasts '
                f"{self.seconds:.2f} s. Correct its start and end, which are in seconds."
            )
        check_duration(end - segment.start)
        samples = self.samples[round(segment.start * self.rate) : round(end * self.rate)]
        return Wave(samples, self.rate).only(segment.channel)


def report_doubts(name: object, doubts: Iterable[str]) -> None:
    for doubt in doubts:
        log.warning("%s: %s. Check the file against its original", name, doubt)


def resample(samples: Floats, rate: int, new_rate: int) -> Floats:
    if rate == new_rate or len(samples) == 0:
        return samples
    from scipy.signal import resample_poly  # slow to import, and rarely needed

    common = math.gcd(rate, new_rate)
    return resample_poly(samples, new_rate // common, rate // common).astype(np.float32)


def _gathered(blocks: Iterable[Block]) -> Iterator[Block]:
    """Join a decoder's many small blocks into larger ones."""
    for (_, rate), alike in itertools.groupby(blocks, lambda block: (block[0].shape[1], block[1])):
        held, length = [], 0
        for samples, _ in alike:
            held.append(samples)
            if (length := length + len(samples)) >= _BLOCK_FRAMES:
                yield np.concatenate(held) if held[1:] else samples, rate
                held, length = [], 0
        if held:
            yield np.concatenate(held) if held[1:] else held[0], rate


def blocks_of(decoder: AudioDecoder) -> Iterator[Wave]:
    """Yield at least one block. Files that were joined take the rate and channels of the first."""
    first = None
    for samples, rate in _gathered(decoder):
        if not np.isfinite(samples).all():
            raise PosteriaError("the audio holds NaN or infinity. Export it again.")
        if rate not in _RATES:
            raise PosteriaError(f"its header gives a rate of {rate} Hz. Export it again.")
        count, first_rate = first = first or (samples.shape[1], rate)
        samples *= FULL_SCALE
        if samples.shape[1] != count:
            samples = np.repeat(channels.mono(samples, rate)[:, None], count, axis=1)
        yield Wave(resample(samples, rate, first_rate), first_rate)


def _check_length(is_utterance: bool, frames: int, channels: int, rate: int) -> None:
    if is_utterance:
        check_duration(frames / rate)
    if frames * channels > _MAX_SAMPLES:
        raise PosteriaError(
            f"it has {frames * channels} samples, and the limit for one recording is "
            f"{_MAX_SAMPLES}. Cut it in parts, or lower its rate."
        )


def _decode(file: IO[bytes], is_utterance: bool) -> Wave:
    decoder, blocks, length = AudioDecoder(file, partial(_check_length, is_utterance)), [], 0
    for wave in blocks_of(decoder):
        blocks.append(wave.samples)
        length += len(wave.samples)
        _check_length(is_utterance, length, wave.samples.shape[1], wave.rate)
    samples = np.concatenate(blocks) if blocks[1:] else blocks[0]
    return Wave(samples, wave.rate, tuple(decoder.doubts))


@contextmanager
def open_file(path: str) -> Iterator[IO[bytes]]:
    """Open a file for a decoder. Unlike an entry of wav.scp, the name is only ever a file's."""
    try:
        with open(path, "rb") as file:
            yield file if file.seekable() else io.BytesIO(Source(file).read_up_to(MAX_OBJECT_BYTES))
    except OSError as error:
        raise PosteriaError(f"cannot read it: {error.strerror}. Check the path.") from None


def _read_riff(is_utterance: bool, source: Source) -> Wave:
    head = source.read(8)
    if head[:4] != b"RIFF":
        raise PosteriaError("an archive of audio must hold WAV data. List other formats in an scp.")
    content = head + source.read(int.from_bytes(head[4:], "little"))
    return _decode(io.BytesIO(content), is_utterance)


def _read_any(is_utterance: bool, source: Source) -> Wave:
    if file := source.whole_file():
        return _decode(file, is_utterance)
    # An offset points into an archive, where the next entry follows the WAV data.
    if source.is_inside_file() and source.peek(4) == b"RIFF":
        return _read_riff(is_utterance, source)
    return _decode(io.BytesIO(source.read_up_to(MAX_OBJECT_BYTES)), is_utterance)


def _unwritable(wave: Wave) -> NoReturn:
    raise PosteriaError("tables of audio are only read. Write audio files with soundfile.")


def wave_codec(*, is_utterance: bool, archived: bool = False) -> tables.Codec[Wave]:
    """Return the reader of a table of audio, whose recordings may be longer than an utterance."""
    read = partial(_read_riff if archived else _read_any, is_utterance)
    return tables.Codec(read, _unwritable, _unwritable)


def read_waves(
    rspecifier: str, segments: Mapping[str, Segment] | None = None
) -> Iterator[tuple[str, Wave]]:
    """Yield each recording or, given segments, each utterance cut from its recording."""
    archived = bool(specifiers.parse(rspecifier, writing=False).archive)
    codec = wave_codec(is_utterance=segments is None, archived=archived)
    if segments is None:
        for key, whole in tables.read(rspecifier, codec):
            report_doubts(f'"{key}"', whole.doubts)
            yield key, whole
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
            report_doubts(f'"{name}"', wave.doubts)
        try:
            yield utt, wave.cut(segment)
        except PosteriaError as error:
            raise PosteriaError(f'segment "{utt}": {error}') from None
