"""Decoding a file's audio block by block, with libsndfile or else with FFmpeg through PyAV."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
import soundfile

from posteria.audio import shorten
from posteria.base.arrays import Floats
from posteria.errors import PosteriaError

Block = tuple[Floats, int]
"""(samples x channels, from -1 to 1; their rate)."""

_BLOCK_SAMPLES = 1 << 18
_PRAAT_SKIPS = 625
_FFMPEG_OPTIONS = {
    # Only plain containers: FFmpeg would also follow a playlist to other files, or to the network.
    "format_whitelist": "aac,ac3,aiff,amr,ape,asf,avi,caf,eac3,flac,flv,matroska,mov,mp3,mpeg,"
    "mpegts,ogg,w64,wav,wv",
    "protocol_whitelist": "none",
}
# These state their length and each packet's time, where the others only let them be estimated.
_TIMED_FORMATS = ("asf", "flac", "matroska", "mov")
# These say when their sound begins, which may be after their picture.
_FILM_FORMATS = (*_TIMED_FORMATS, "flv", "mpeg", "mpegts")
_TOLERANCE_SECONDS, _LONGEST_GAP_SECONDS = 0.25, 600
# An index or a tag may follow the audio, and take this share of a file and so many bytes more.
_TRAILING_SHARE, _TRAILING_BYTES = 0.1, 4096
# How libsndfile's log gives the size that a header states for the file, and too large a one.
_STATED_SIZE = re.compile(r"(?m)^(?:RIFF|FORM) : (\d+)")
_WRONG_SIZE = re.compile(r"(?im)^ *(?:data|ssnd|riff size)(?: size)? *: (\d+) \(should be (\d+)\)")
_UNKNOWN_SIZE = 0x7F000000  # programs that write to a pipe state this or more
_DAMAGED = "parts of it are damaged, and are taken as silence"


def _unreadable(cause: str) -> PosteriaError:
    return PosteriaError(
        f"this is not audio that we read ({cause}). If it plays elsewhere, convert it to WAV or "
        "FLAC. If not, copy it again."
    )


def _container(file: IO[bytes], **options: str) -> Any:
    """Open a file with FFmpeg."""
    import av

    # Before version 19, which needs Python 3.12, PyAV fails on tags that are not UTF-8.
    lenient = {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
    file.seek(0)
    try:
        return av.open(file, "r", container_options=_FFMPEG_OPTIONS | options, **lenient)
    except (av.FFmpegError, OSError):
        raise _unreadable("its format is not recognised, or it is cut short") from None


def praat_delay(path: str | Path) -> float:
    """Return the seconds by which Praat shows a file's sound later than FFmpeg and we do.

    Of an MP3, we skip the frame that describes it and the encoder's delay that is noted there.
    Praat always skips the same number of samples.
    """
    with suppress(OSError, PosteriaError), open(path, "rb") as file, _container(file) as container:
        if container.format.name == "mp3":
            stream = container.streams.audio[0]
            first, start = next(container.demux(stream)), stream.start_time
            skipped = start + first.duration if start else 0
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
    kind = container.format.name.partition(",")[0]
    if kind not in (*_TIMED_FORMATS, "wav") and not (kind == "mp3" and stream.start_time):
        return 0
    if tagged := re.fullmatch(r"(\d+):(\d+):(\d+\.\d+)", stream.metadata.get("DURATION", "")):
        return 3600 * int(tagged[1]) + 60 * int(tagged[2]) + float(tagged[3])
    if container.streams.video and kind not in ("mov", "mp3"):
        return 0
    if stream.duration:
        return float(stream.duration * stream.time_base)
    return (container.duration or 0) / 1e6


def _tolerance(container: Any) -> float:
    """Return the seconds by which its times may be off. Lossy codecs pad, and FLAC is exact."""
    return 0.001 if container.format.name == "flac" else _TOLERANCE_SECONDS


class AudioDecoder:
    """Decodes an audio file into blocks when it is iterated.

    Afterwards, `doubts` says what was wrong with the file.
    `check_length` is told (frames, channels, rate) early, if that much is sure to follow.
    """

    def __init__(
        self, file: IO[bytes], check_length: Callable[[int, int, int], None] | None = None
    ) -> None:
        self._file, self._check_length = file, check_length
        self._size = self._reached = file.seek(0, os.SEEK_END)
        self._seconds, self._is_cut_short = 0.0, False
        self.doubts: list[str] = []

    def __iter__(self) -> Iterator[Block]:
        for samples, rate in self._blocks():
            self._seconds += len(samples) / rate
            yield samples, rate
        if self._reached + _TRAILING_BYTES < (1 - _TRAILING_SHARE) * self._size:
            raise PosteriaError(
                f"what follows {self._seconds:.2f} s cannot be decoded. If files were joined, give "
                "each by itself. If a recorder left it unfinished, save it again in an editor."
            )
        if self._is_cut_short:
            self.doubts.append(f"it is cut short after {self._seconds:.2f} s")

    def _head(self) -> bytes:
        self._file.seek(0)
        head = self._file.read(4096)
        self._file.seek(0)
        return head

    def _blocks(self) -> Iterator[Block]:
        if shorten.is_shortened(head := self._head()):
            yield shorten.decode(self._file.read())
        elif sound := self._sound_file():
            with sound:
                yield from self._by_libsndfile(sound, head)
        else:
            # A recorder that loses power leaves too small a length in a WAV's header.
            options = {"ignore_length": "1"} if head[8:12] == b"WAVE" else {}
            with _container(self._file, **options) as container:
                yield from self._by_ffmpeg(container)

    def _sound_file(self) -> soundfile.SoundFile | None:
        """Open the file with libsndfile, unless that cannot read it or would read it short."""
        name = str(getattr(self._file, "name", ""))
        if name.lower().endswith(".mp3"):  # it would print its complaints
            return None

        def seek(*place: int) -> None:
            with suppress(OSError, ValueError):  # in a callback it would only print a traceback
                self._file.seek(*place)

        source = SimpleNamespace(readinto=self._file.readinto, tell=self._file.tell, seek=seek)  # type: ignore[attr-defined]
        try:
            sound = soundfile.SoundFile(source)
        except soundfile.LibsndfileError:
            return None
        stated = _STATED_SIZE.search(sound.extra_info)
        self._reached = int(stated[1]) if stated else self._size
        goes_on = "WAV" in sound.format and self._reached + _TRAILING_BYTES < self._size
        if goes_on or sound.format == "FLAC" or "MPEG" in sound.subtype:
            sound.close()
            return None
        sizes = _WRONG_SIZE.findall(sound.extra_info)
        self._is_cut_short = any(int(held) < int(size) < _UNKNOWN_SIZE for size, held in sizes)
        return sound

    def seekable(self) -> soundfile.SoundFile | None:
        """Open the file to read from any sample, if it holds plain ones."""
        sound = None if shorten.is_shortened(self._head()) else self._sound_file()
        if sound and sound.subtype not in ("PCM_16", "PCM_24", "PCM_32"):
            sound.close()
            return None
        return sound

    def _by_libsndfile(self, sound: soundfile.SoundFile, head: bytes) -> Iterator[Block]:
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
        stated = shorten.header_number(head, b"sample_count") or sound.frames
        self._is_cut_short |= total < stated - 0.01 * sound.samplerate
        if sound.format == "OGG":
            self._reached = self._file.tell()
            self._is_cut_short |= "lacks an end-of-stream bit" in sound.extra_info

    def _by_ffmpeg(self, container: Any) -> Iterator[Block]:
        streams = [stream for stream in container.streams.audio if stream.codec_context]
        if not streams:
            raise _unreadable("it has no sound track that can be decoded")
        if len(streams) > 1:
            self.doubts.append(f"only the first of its {len(streams)} sound tracks is read")
        stated, codec = _stated_seconds(container, streams[0]), streams[0].codec_context
        yield from self._decoded(container, streams[0])
        if not self._seconds:
            if container.format.name != "flac" or stated or not codec.sample_rate:
                raise _unreadable("none of it can be decoded")
            yield np.zeros((0, codec.channels), np.float32), codec.sample_rate
        if (
            stated
            and self._seconds > stated + _TOLERANCE_SECONDS
            and container.format.name != "mp3"
        ):
            self.doubts.append(f"its header ends it at {stated:.2f} s, but it is read to its end")
        self._is_cut_short |= self._seconds < stated - _tolerance(container)

    def _decoded(self, container: Any, stream: Any) -> Iterator[Block]:
        """Yield a stream's samples.

        Silence stands in for gaps and for damaged packets, so that later times stay true.
        """
        import av

        kind = container.format.name.partition(",")[0]
        is_film_start = kind in _FILM_FORMATS and bool(container.streams.video)
        origin = -(container.start_time or 0) / 1e6
        lost, is_damaged, end, unplaced = 0.0, False, 0, 0
        if kind == "flac":
            stream.codec_context.options = {"err_detect": "crccheck+explode"}
        with suppress(av.FFmpegError, OSError, IndexError):  # its end; the length shows if early
            for packet in container.demux():
                end = max(end, (packet.pos or 0) + packet.size)
                unplaced += packet.size * (packet.pos is None)  # as a picture in a tag is
                try:
                    frames = packet.decode() if packet.stream.index == stream.index else ()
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
                    if is_damaged and _DAMAGED not in self.doubts:
                        self.doubts.append(_DAMAGED)
                    for left in range(round(min(lost, _LONGEST_GAP_SECONDS) * rate), 0, -rate):
                        yield np.zeros((min(left, rate), samples.shape[1]), np.float32), rate
                    lost, is_damaged, is_film_start = 0.0, False, False
                    yield samples, rate
        self._is_cut_short |= is_damaged
        self._reached = end + unplaced if end else self._size
