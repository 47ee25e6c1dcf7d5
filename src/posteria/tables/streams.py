"""Kaldi's extended file names: a path, `-`, `path:offset`, `command |` and `| command`."""

import gzip
import io
import math
import re
import signal
import subprocess
import sys
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import IO, Any

from posteria.base.reading import MAX_LINE_LENGTH
from posteria.base.writing import atomic_file
from posteria.errors import PosteriaError

MAX_OBJECT_BYTES = (1 << 31) - 1
_BLOCK_BYTES = 1 << 24
_SHELL = ["bash", "-o", "pipefail", "-c"]


def split_location(entry: str) -> tuple[str, str]:
    """Cut `feats.ark:5[0:9]` into the file's name and any offset and range."""
    match = re.search(r"(?<=.)(:\d{1,18})?(\[[\d:,]*\])?$", entry)
    return (entry[: match.start()], match[0]) if match else (entry, "")


def _failed(command: str, status: int) -> PosteriaError:
    return PosteriaError(
        f"the command `{command.strip()}` failed with status {status}. Run it alone to see why."
    )


def _unreadable(path: str, error: OSError) -> PosteriaError:
    return PosteriaError(f"cannot read {path}: {error.strerror}. Check the path.")


def _path_and_offset(name: str) -> tuple[str, int]:
    path, _, offset = name.rpartition(":")
    return (path, int(offset)) if path and offset.isdecimal() and len(offset) < 19 else (name, 0)


@contextmanager
def _input_pipe(command: str) -> Iterator[Any]:
    with subprocess.Popen([*_SHELL, command], stdout=subprocess.PIPE) as process:
        assert process.stdout is not None

        def check_status() -> None:
            assert process.stdout is not None
            process.stdout.close()
            # SIGPIPE only says that a reader, this one or `head`, had read enough.
            if process.wait() not in (0, -signal.SIGPIPE, 128 + signal.SIGPIPE):
                raise _failed(command, process.returncode)

        try:
            yield process.stdout
        except PosteriaError:
            # If the command failed, that is the cause of whatever was wrong with its output.
            if process.stdout.closed or not process.stdout.peek(1):  # type: ignore[attr-defined]
                check_status()
            process.terminate()
            raise
        except BaseException:
            process.terminate()
            raise
        check_status()


@contextmanager
def open_input(name: str) -> Iterator[Any]:
    """Open a buffered binary stream. Leaving the block checks the status of a command."""
    if name == "-":
        with open(sys.stdin.fileno(), "rb", closefd=False) as stream:
            yield stream
    elif name.rstrip().endswith("|"):
        with _input_pipe(name.rstrip()[:-1]) as stream:
            yield stream
    else:
        path, offset = _path_and_offset(name)
        try:
            with (gzip.open if path.endswith(".gz") else open)(path, "rb") as stream:
                if offset:
                    stream.seek(offset)
                yield stream
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise PosteriaError(
                f"{path} is cut off or damaged ({error}). Write it again."
            ) from None
        except OSError as error:
            raise _unreadable(path, error) from None


class Reopener:
    """Opens inputs one after another, and keeps a file open while they are offsets into it."""

    def __init__(self) -> None:
        self._path, self._offset = "", 0
        self._file: IO[bytes] | None = None

    def __call__(self, name: str) -> AbstractContextManager[Any]:
        path, self._offset = _path_and_offset(name)
        if not self._offset or path.endswith(".gz"):
            return open_input(name)
        if path != self._path:
            self.close()
            self._path = path
        return self

    def __enter__(self) -> IO[bytes]:
        try:
            self._file = self._file or open(self._path, "rb")
            self._file.seek(self._offset)
        except OSError as error:
            raise _unreadable(self._path, error) from None
        return self._file

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, OSError):
            raise _unreadable(self._path, error) from None

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None


@contextmanager
def open_output(name: str) -> Iterator[IO[bytes]]:
    """Open a binary stream. A file takes its name only when the block ends without an error."""
    if name in ("-", "/dev/stdout"):
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif name.startswith("|"):
        process = subprocess.Popen([*_SHELL, name[1:]], stdin=subprocess.PIPE)
        assert process.stdin is not None
        try:
            yield process.stdin
        finally:
            with suppress(BrokenPipeError):
                process.stdin.close()
            process.wait()
        if process.returncode != 0:
            raise _failed(name[1:], process.returncode)
    else:
        with atomic_file(name, writer=None) as stream:
            if name.endswith(".gz"):
                with gzip.GzipFile("", "wb", fileobj=stream, mtime=0) as zipped:
                    yield zipped  # type: ignore[misc]
            else:
                yield stream


class Source:
    """A byte stream that can look ahead, knows its position, and whose `read` is never short."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self._ahead = b""
        self.position = 0

    def whole_file(self) -> IO[bytes] | None:
        """Return the stream if it is a plain file, and at its start."""
        is_file = isinstance(self._stream, io.BufferedReader) and self._stream.seekable()
        is_named = is_file and isinstance(self._stream.name, str)
        return self._stream if is_named and self._stream.tell() == 0 else None

    def is_inside_file(self) -> bool:
        """Return whether reading began at an offset into a file."""
        read = self.position + len(self._ahead)
        return self._stream.seekable() and self._stream.tell() > read

    def take(self, pattern: re.Pattern[bytes]) -> re.Match[bytes] | None:
        """Read what matches, if the stream has all of it in its buffer. A quick way for headers."""
        if match := None if self._ahead else pattern.match(self._stream.peek(1)):
            self.position += len(self._stream.read(match.end()))
        return match

    def peek(self, size: int) -> bytes:
        """Return the next bytes, left unread. Fewer than `size` only at the end of the stream."""
        if len(self._ahead) < size:
            self._ahead += self._stream.read(size - len(self._ahead))
        return self._ahead[:size]

    def read_word(self, limit: int) -> bytes:
        """Pass over white space, and read up to the next space or control character."""
        word, byte = bytearray(), self.read_up_to(1)
        while byte.isspace():
            byte = self.read_up_to(1)
        next_byte, start = self.read_up_to if self._ahead else self._stream.read, self.position
        start -= len(byte)
        while byte > b" " and len(word) < limit:
            word += byte
            byte = next_byte(1)
        self._ahead, self.position = byte + self._ahead, start + len(word)
        return bytes(word)

    def read_up_to(self, size: int) -> bytes:
        """Return the next `size` bytes, or all that are left."""
        content, self._ahead = self._ahead[:size], self._ahead[size:]
        if missing := size - len(content):
            # In blocks, so that a false size in a short file allocates little.
            blocks = [content] if content else []
            while missing and (block := self._stream.read(min(missing, _BLOCK_BYTES))):
                blocks.append(block)
                missing -= len(block)
            content = b"".join(blocks)
        self.position += size - missing
        return content

    def read(self, size: int) -> bytes:
        if self._ahead or not 0 <= size <= _BLOCK_BYTES:
            content = self.read_up_to(checked_size(int(size)))
        else:
            content = self._stream.read(size)
            self.position += len(content)
        if len(content) < size:
            raise cut_off()
        return content

    def read_line(self) -> bytes:
        """Return the next line with its newline, if it has one. Empty at the end of the stream."""
        line, newline, self._ahead = self._ahead.partition(b"\n")
        line += newline or self._stream.readline(MAX_LINE_LENGTH)
        if len(line) >= MAX_LINE_LENGTH:
            raise PosteriaError("the line is too long for a text table. Check the file's type.")
        self.position += len(line)
        return line


def cut_off() -> PosteriaError:
    return PosteriaError("the data ends in the middle of this entry. Rerun the step that wrote it.")


def checked_size(*factors: int) -> int:
    """Multiply the sizes that a header declares, refusing what cannot be true."""
    size = math.prod(factors)
    if min(factors) < 0 or (size or max(factors)) > MAX_OBJECT_BYTES:
        raise PosteriaError(
            f"the header declares {' x '.join(map(str, factors))} bytes, which is negative or over "
            "the limit of 2 GiB for one entry. The data is damaged, or the offset is wrong."
        )
    return size
