"""Decoding a file's audio block by block, with libsndfile or else with FFmpeg through PyAV."""

import io
import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import soundfile

from posteria.audio import containers, shorten
from posteria.audio.containers import Part, PartReader
from posteria.base.arrays import Floats
from posteria.errors import PosteriaError

Block = tuple[Floats, int]
"""(samples x channels, from -1 to 1; their rate)."""

_BLOCK_SAMPLES = 1 << 18
_PRAAT_SKIPS = 625
# Only plain containers: FFmpeg would also follow a playlist to other files, or to the network.
_FFMPEG_OPTIONS = {
    "format_whitelist": "aac,ac3,aiff,amr,ape,asf,avi,caf,eac3,flac,flv,matroska,mov,mp3,mpeg,"
    "mpegts,ogg,w64,wav,wv",
    "protocol_whitelist": "none",
}
# These state their length and each packet's time, where the others only let them be estimated.
_TIMED_FORMATS = ("asf", "flac", "matroska", "mov")
# These too say when their sound begins, which may be after their picture.
_FILM_FORMATS = (*_TIMED_FORMATS, "flv", "mpeg", "mpegts")
_TOLERANCE_SECONDS, _LONGEST_GAP_SECONDS = 0.25, 600
# How libsndfile's log shows a header that promises more than the file holds.
_PROMISE = re.compile(r"(?im)^ *(?:data|data size|riff|riff size) *: (\d+) \(should be (\d+)\)")


def _unreadable(cause: str) -> PosteriaError:
    return PosteriaError(
        f"this is not audio that we read ({cause}). If it plays elsewhere, convert it to WAV or "
        "FLAC. If not, copy it again."
    )


def _sound_file(part: Part) -> soundfile.SoundFile | None:
    """Open a part with libsndfile, if that knows its format."""
    source: Any = PartReader(part)
    if part == Part.whole(part.file) and isinstance(part.file, io.BufferedReader):
        source = os.fsencode(part.file.name)  # quicker, and leaves the GIL to other threads
    with suppress(soundfile.LibsndfileError, TypeError):  # the second for a name that ends in .raw
        return soundfile.SoundFile(source)
    return None


def _promised_frames(part: Part, sound: soundfile.SoundFile) -> float:
    """Return the frames that the header states. libsndfile counts only those that are there."""
    if sound.format == "NIST":
        return shorten.header_number(part.read(0, 1024), b"sample_count") or 0
    if sound.format in ("AU", "CAF", "RF64", "W64"):
        for promised, held in _PROMISE.findall(sound.extra_info):
            return sound.frames * int(promised) / max(1, int(held))
    return sound.frames


def _container(part: Part) -> Any:
    """Open a part with FFmpeg."""
    import av

    # Before version 19, which needs Python 3.12, PyAV fails on tags that are not UTF-8.
    lenient = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    is_wav = part.read(0, 4) in (b"RIFF", b"RIFX", b"RF64")
    options = _FFMPEG_OPTIONS | ({"ignore_length": "1"} if is_wav else {})
    try:
        return av.open(PartReader(part), "r", container_options=options, **lenient)
    except (av.FFmpegError, OSError):
        is_mp4 = part.read(4, 4) == b"ftyp"
        raise _unreadable(
            "an MP4 that is cut short" if is_mp4 else "its format is not recognised"
        ) from None


def praat_delay(path: str | Path) -> float:
    """Return the seconds by which Praat shows a file's sound later than FFmpeg and we do.

    Of an MP3, we skip the frame that describes it and the encoder's delay that is noted there.
    Praat always skips the same number of samples.
    """
    with suppress(OSError, PosteriaError), open(path, "rb") as file:  # reading it will tell
        if (part := next(containers.parts(file))).needs_ffmpeg:
            with _container(part) as container:
                if container.format.name == "mp3":
                    stream = container.streams.audio[0]
                    first = next(container.demux(stream))
                    skipped = (stream.start_time or 0) + (first.duration if first.pos else 0)
                    rate = stream.codec_context.sample_rate or 1
                    return float(skipped * stream.time_base) - _PRAAT_SKIPS / rate
    return 0.0


def _frame_samples(frame: Any) -> Floats:
    values, channels = frame.to_ndarray(), len(frame.layout.channels)
    values = values.T if frame.format.is_planar else values.reshape(-1, channels)
    if values.dtype.kind == "f":
        return values.astype(np.float32, order="C")
    half = 2 ** (8 * values.itemsize - 1)
    return (values.astype(np.float32, order="C") - half * (values.dtype.kind == "u")) / half


def _stated_seconds(container: Any, stream: Any) -> float:
    """Return the length of the sound by its header, or 0. A film's picture may last longer."""
    if container.format.name.partition(",")[0] not in _TIMED_FORMATS:
        return 0
    if tagged := re.fullmatch(r"(\d+):(\d+):(\d+\.\d+)", stream.metadata.get("DURATION", "")):
        return 3600 * int(tagged[1]) + 60 * int(tagged[2]) + float(tagged[3])
    if container.streams.video and "mov" not in container.format.name:
        return 0
    if stream.duration:
        return float(stream.duration * stream.time_base)
    return (container.duration or 0) / 1e6


def _tolerance(container: Any) -> float:
    """Return the seconds by which its times may be off. Lossy codecs pad, and FLAC is exact."""
    return 0.001 if container.format.name == "flac" else _TOLERANCE_SECONDS


class Decoder:
    """Decodes an audio file into blocks when it is iterated.

    Afterwards, `doubts` says what was wrong with the file.

    `check_length` is told (frames, channels, rate) early, if that much is sure to follow.
    """

    def __init__(
        self, file: IO[bytes], check_length: Callable[[int, int, int], None] | None = None
    ) -> None:
        self._file, self._check_length = file, check_length
        self._seconds = 0.0
        self.doubts: list[str] = []

    def __iter__(self) -> Iterator[Block]:
        for number, part in enumerate(containers.parts(self._file)):
            try:
                for samples, rate in self._blocks(part):
                    self._seconds += len(samples) / rate
                    yield samples, rate
            except PosteriaError:
                if number == 0:
                    raise
                self._doubt(f"what follows {self._seconds:.2f} s cannot be decoded")
            if part.is_cut_short:
                self._note_cut()

    def _doubt(self, text: str) -> None:
        if text not in self.doubts:
            self.doubts.append(text)

    def _note_cut(self) -> None:
        self._doubt(f"it is cut short after {self._seconds:.2f} s")

    def _blocks(self, part: Part) -> Iterator[Block]:
        if shorten.is_shortened(part.read(0, 4096)):
            yield shorten.decode(part.read(0, part.size))
        elif sound := None if part.needs_ffmpeg else _sound_file(part):
            with sound:
                yield from self._by_libsndfile(part, sound)
        else:
            yield from self._by_ffmpeg(part)

    def _by_libsndfile(self, part: Part, sound: soundfile.SoundFile) -> Iterator[Block]:
        if self._check_length and sound.subtype.startswith(("PCM", "FLOAT")):
            self._check_length(sound.frames, sound.channels, sound.samplerate)
        size = length = max(1, _BLOCK_SAMPLES // sound.channels)
        total = 0
        while length == size:
            try:
                samples = sound.read(size, "float32", always_2d=True)
            except soundfile.LibsndfileError as error:
                if total == 0:
                    raise _unreadable(error.error_string.strip(". ")) from None
                break
            length, total = len(samples), total + len(samples)
            yield samples, sound.samplerate
        if total < _promised_frames(part, sound) - 0.01 * sound.samplerate:
            self._note_cut()

    def _by_ffmpeg(self, part: Part) -> Iterator[Block]:
        with _container(part) as container:
            streams = [stream for stream in container.streams.audio if stream.codec_context]
            if not streams:
                raise _unreadable("it has no sound track that can be decoded")
            if len(streams) > 1:
                self._doubt(f"only the first of its {len(streams)} sound tracks is read")
            start, stated, is_empty = self._seconds, _stated_seconds(container, streams[0]), True
            for block in self._decoded(container, streams[0]):
                is_empty = False
                yield block
            if is_empty:
                codec = streams[0].codec_context
                if part.read(0, 4) != b"fLaC" or stated or not codec.sample_rate:
                    raise _unreadable("none of it can be decoded")
                yield np.zeros((0, codec.channels), np.float32), codec.sample_rate
            if self._seconds - start < stated - _tolerance(container):
                self._note_cut()

    def _decoded(self, container: Any, stream: Any) -> Iterator[Block]:
        """Yield a stream's samples.

        Silence stands in for gaps and for damaged packets, so that later times stay true.
        """
        import av

        kind = container.format.name.partition(",")[0]
        is_film_start = kind in _FILM_FORMATS and bool(container.streams.video)
        origin = self._seconds - (container.start_time or 0) / 1e6
        lost, is_damaged = 0.0, False
        if kind == "flac":
            stream.codec_context.options = {"err_detect": "crccheck+explode"}
        with suppress(av.FFmpegError, OSError, IndexError):  # its end; the length shows if early
            for packet in container.demux(stream):
                try:
                    frames = packet.decode()
                except av.FFmpegError:
                    if not re.search(rb"ID3|TAG", bytes(packet)[:140]):  # between two joined files
                        is_damaged = True
                        lost += float((packet.duration or 0) * stream.time_base)
                    continue
                for frame in frames:
                    samples, rate = _frame_samples(frame), frame.sample_rate
                    is_timed = frame.time and (is_film_start or kind in _TIMED_FORMATS)
                    gap = origin + frame.time - self._seconds if is_timed else 0
                    if (0 if is_film_start else _tolerance(container)) < gap < _LONGEST_GAP_SECONDS:
                        # A film's sound may pause, but FLAC has no gaps.
                        lost, is_damaged = gap, is_damaged or kind == "flac"
                    if is_damaged:
                        self._doubt("parts of it are damaged, and are taken as silence")
                    for left in range(round(min(lost, _LONGEST_GAP_SECONDS) * rate), 0, -rate):
                        yield np.zeros((min(left, rate), samples.shape[1]), np.float32), rate
                    lost, is_damaged, is_film_start = 0.0, False, False
                    yield samples, rate
        if is_damaged:
            self._note_cut()
