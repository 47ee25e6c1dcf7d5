"""Where the audio in a file really begins and ends, whatever its header says.

Decoders stop at the length that a header declares. That loses the rest of a file which was written
to a pipe, left unfinished by a recorder, or joined to others with cat. So a file is first divided
into parts, each of which is one well-formed recording.
"""

import io
import os
import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import IO, Any

_SCAN_BYTES = 1 << 20
_UNKNOWN_LENGTHS = (0, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF)
_LARGEST_CHUNK = 0xFFFFFFFF
# Fewer bytes than this after the end of the audio are padding, or a tag.
_SLACK_BYTES = 256
_MPEG_IN_WAV = (b"\x50\0", b"\x55\0")
_MPEG_SYNC = re.compile(rb"\xff[\xe0-\xff]")
# What every file of a kind starts with, and what is too long to occur in audio by chance.
_OPENING = re.compile(
    rb"fLaC[\0\x80]\0\0\x22|#!AMR(-WB)?\n|....ftyp.{8}|\x1a\x45\xdf\xa3.{12}|0&\xb2u.{12}|NIST_1A\n",
    re.DOTALL,
)


@dataclass(frozen=True)
class Part:
    """A stretch of a file, or of bytes in memory."""

    file: IO[bytes]
    start: int
    size: int
    patch: tuple[int, bytes] = (0, b"")  # a position, and the bytes to be read there instead
    is_cut_short: bool = False
    needs_ffmpeg: bool = False  # libsndfile would stop early, or print to stderr

    @classmethod
    def whole(cls, file: IO[bytes]) -> "Part":
        return cls(file, 0, file.seek(0, os.SEEK_END))

    def read(self, position: int, count: int) -> bytes:
        self.file.seek(self.start + min(position, self.size))
        content = self.file.read(max(0, min(count, self.size - position)))
        at, new = self.patch[0] - position, self.patch[1]
        if -len(new) < at < len(content):
            patched = content[: max(0, at)] + new[max(0, -at) :] + content[at + len(new) :]
            return patched[: len(content)]
        return content

    def find(self, sought: bytes, position: int) -> int:
        """Return where these bytes next occur, or else the part's size."""
        for start in range(position, self.size, _SCAN_BYTES):
            if (found := self.read(start, _SCAN_BYTES + len(sought)).find(sought)) >= 0:
                return start + found
        return self.size

    def until(self, end: int, **facts: Any) -> "Part":
        return replace(self, size=min(end, self.size), **facts)

    def after(self, position: int) -> "Part":
        return Part(self.file, self.start + position, max(0, self.size - position))


class PartReader(io.RawIOBase):
    """A part as a file of its own, for a decoder to read."""

    def __init__(self, part: Part) -> None:
        self._part, self._position = part, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        content = self._part.read(self._position, len(buffer))
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(0, (0, self._position, self._part.size)[whence] + offset)
        return self._position


def _without_id3(rest: Part) -> Part:
    """Pass over the tags that open an MP3 file, or that end the one before it."""
    while True:
        head = rest.read(0, 10)
        if head[:3] == b"ID3" and len(head) == 10:
            size = sum(byte << 7 * place for place, byte in enumerate(head[:5:-1]))
            rest = rest.after(10 + size + (10 if head[5] & 0x10 else 0))
        elif head[:3] == b"TAG" and rest.size >= 128:
            rest = rest.after(128)
        else:
            return rest


def _chunk_at(rest: Part, position: int, order: str) -> tuple[bytes, int] | None:
    """Return the name and size of the RIFF or AIFF chunk that starts there, if one does."""
    head = rest.read(position, 8)
    is_named = len(head) == 8 and re.fullmatch(rb"[\w][ -~]{3}", head[:4])
    return struct.unpack(f"{order}4sI", head) if is_named else None


def _end_of_chunks(rest: Part, position: int, order: str) -> int | None:
    """Return the end of what follows the audio's chunk, or None if that is more audio."""
    while rest.size - position > 8:
        position += position % 2 and not _chunk_at(rest, position, order)
        name, size = _chunk_at(rest, position, order) or (b"", rest.size)
        if name in (b"RIFF", b"FORM"):
            return position
        if position + 8 + size > rest.size + _SLACK_BYTES:
            is_tag = rest.read(position, 8).startswith((b"ID3", b"TAG", b"APETAGEX", b"LIST"))
            blocks = (rest.read(at, _SCAN_BYTES) for at in range(position, rest.size, _SCAN_BYTES))
            is_padding = rest.size - position < _SLACK_BYTES or not any(map(any, blocks))
            return rest.size if is_tag or is_padding else None
        position += 8 + size
    return rest.size


def _chunked(rest: Part) -> Part:
    """Take the first WAV or AIFF file, with the length of its audio put right."""
    order, position = "<" if rest.read(0, 4) == b"RIFF" else ">", 12
    while chunk := _chunk_at(rest, position, order):
        (name, size), position = chunk, position + 8
        if name == b"fmt " and rest.read(position, 2) in _MPEG_IN_WAV:
            return replace(rest, needs_ffmpeg=True)
        if name in (b"data", b"SSND"):
            actual = rest.size - position
            if size > actual and size not in _UNKNOWN_LENGTHS and size < 0x7F000000:
                return replace(rest, is_cut_short=True)
            is_stated = size <= actual and (size or not actual or _chunk_at(rest, position, order))
            if is_stated and (end := _end_of_chunks(rest, position + size, order)):
                return rest.until(end)
            patch = position - 4, struct.pack(f"{order}I", min(actual, _LARGEST_CHUNK))
            return replace(rest, patch=patch, needs_ffmpeg=actual > _LARGEST_CHUNK)
        position += size + size % 2
    return rest


def _ogg(rest: Part) -> Part:
    """Take the first link of a chain. A page says whether it begins or ends its stream."""
    position, has_begun, has_ended = 0, False, False
    while position < rest.size:
        head = rest.read(position, 27 + 255)
        if head[:4] != b"OggS" or len(head) < 27:
            position = rest.find(b"OggS\0", position + 1)
            continue
        begins, ends = head[5] & 2, head[5] & 4
        if begins and has_begun:
            break
        position += 27 + head[26] + sum(head[27 : 27 + head[26]])
        has_begun, has_ended = has_begun or not begins, bool(ends) and position <= rest.size
    return rest.until(position, is_cut_short=not has_ended)


def _mpeg(rest: Part) -> Part:
    """Take all: players run joined MP3 files together, with the padding between them.

    Encoders note a file's bytes in a first frame named Xing or Info.
    """
    noted = re.search(rb"(?s)(?:Xing|Info)\0\0\0[\3\7\x0b\x0f]....(....)", rest.read(0, 56))
    # Some encoders count the tag in front as well.
    is_cut_short = bool(noted and int.from_bytes(noted[1]) > rest.start + rest.size + _SLACK_BYTES)
    return replace(rest, needs_ffmpeg=True, is_cut_short=is_cut_short)


def _by_opening(rest: Part) -> Part:
    """Take all up to where the file's first bytes occur again."""
    if not (opening := _OPENING.match(rest.read(0, 16))):
        return rest
    end = rest.find(opening[0], len(opening[0]))
    return rest.until(end, needs_ffmpeg=opening[0].startswith(b"fLaC"))


_KINDS: tuple[tuple[re.Pattern[bytes], Callable[[Part], Part]], ...] = (
    (re.compile(rb"RIFF....WAVE|FORM....AIF[FC]", re.DOTALL), _chunked),
    (re.compile(rb"OggS"), _ogg),
    (_MPEG_SYNC, _mpeg),
    (re.compile(b""), _by_opening),
)


def parts(file: IO[bytes]) -> Iterator[Part]:
    """Yield the recordings that a file holds end to end. There is at least one."""
    rest = _without_id3(Part.whole(file))
    while True:
        first_of = next(take for opening, take in _KINDS if opening.match(rest.read(0, 12)))
        yield (part := first_of(rest))
        if (rest := _without_id3(rest.after(part.size))).size == 0:
            return
