"""The binary and text forms of the objects that tables hold.

kaldi-io writes plain binary matrices and vectors, and reads most from a stream that has been
checked for it. It mishandles the other objects and has no text writer, so those are here.
"""

import os
import re
import struct
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.errors import PosteriaError
from posteria.tables import compressed
from posteria.tables.streams import Source, checked_size, cut_off

T = TypeVar("T")
Posterior = list[list[tuple[int, float]]]

_BINARY = b"\0B"
_FLOAT_MATRIX = re.compile(rb"\0BFM \x04(....\x04....)", re.DOTALL)
_SIZES = struct.Struct("<ixi")
_INT = struct.Struct("<bi")
_TAGGED_INTS = np.dtype([("tag", "i1"), ("value", "<i4")])
_PAIR = struct.Struct("<bibf")


def _import_kaldi_io() -> Any:
    # On import it extends PATH, and prints a banner unless KALDI_ROOT exists.
    saved = {name: os.environ.get(name) for name in ("KALDI_ROOT", "PATH")}
    os.environ.update(KALDI_ROOT=os.curdir, PATH=saved["PATH"] or os.defpath)
    try:
        with warnings.catch_warnings(action="ignore"):
            import kaldi_io
    finally:
        for name, value in saved.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
    return kaldi_io


_kaldi_io = _import_kaldi_io()


@dataclass(frozen=True)
class Codec(Generic[T]):
    """How one type of object is read, in either form, and written in each."""

    read: Callable[[Source], T]
    binary: Callable[[T], bytes]
    text: Callable[[T], str]


class _Pieces(list[bytes]):
    mode = "wb"  # kaldi-io insists on seeing this
    write = list.append


def _through_kaldi_io(write: Callable[[Any, Any], None], array: Floats) -> bytes:
    write(pieces := _Pieces(), array)
    return b"".join(pieces)


def _not_a(what: str, found: bytes) -> PosteriaError:
    return PosteriaError(
        f"expected {what} but found {found[:30]!r}. Check the table's type and any offset."
    )


def _peek(source: Source, size: int) -> bytes:
    if len(head := source.peek(size)) < size:
        raise cut_off()
    return head


def _is_binary(source: Source) -> bool:
    return _peek(source, 1) == b"\0" and _peek(source, 2) == _BINARY


def _check_header(source: Source, what: str, tokens: dict[bytes, int], num_sizes: int) -> None:
    """Look at a binary header: its type token, then `num_sizes` tagged integers."""
    token = _peek(source, 5)[2:] if b"" not in tokens else b""
    if token not in tokens:
        raise _not_a(what, token)
    start = len(_BINARY + token)
    head = _peek(source, start + num_sizes * _INT.size)
    tags, sizes = zip(*_INT.iter_unpack(head[start:]), strict=True)
    if set(tags) != {4}:
        raise _not_a(what, head[2:])
    checked_size(*sizes, tokens[token])


def _numbers(fields: list[Any], dtype: type, what: str) -> Floats:
    try:
        with np.errstate(over="ignore"):
            return np.array(fields, dtype)
    except (ValueError, OverflowError) as error:
        cause = "its rows differ in length" if "inhomogeneous" in str(error) else error
        raise PosteriaError(f"this is not {what}: {cause}. Check the table's type.") from None


def _read_bracketed(source: Source, what: str) -> list[list[bytes]]:
    """Read the fields on each line between [ and ]."""
    while (line := source.read_line()).isspace():
        pass
    if not line.lstrip().startswith(b"["):
        raise _not_a(what, line) if line else cut_off()
    line, rows = line.lstrip()[1:], []
    while True:
        body, bracket, rest = line.partition(b"]")
        if fields := body.split():
            rows.append(fields)
        if rest.strip():
            raise _not_a(f"the end of {what}", rest)
        if bracket:
            return rows
        if not (line := source.read_line()):
            raise cut_off()


def _as_floats(array: Floats, dimensions: int) -> Floats:
    array = np.asarray(array)
    if array.ndim != dimensions:
        raise PosteriaError(f"expected {dimensions} dimensions, but the shape is {array.shape}.")
    # Kaldi refuses a matrix with no rows but some columns.
    shaped = array if array.size else array.reshape((0,) * dimensions)
    return shaped if array.dtype == np.float64 else shaped.astype(np.float32, copy=False)


def _float_text(values: Floats) -> str:
    # Seven digits, as Kaldi prints them. Doubles are sums, and keep all of theirs.
    layout = "%.17g " if values.dtype == np.float64 else "%.7g "
    return layout * len(values) % tuple(values.tolist())


def _read_matrix(source: Source, text_type: type = np.float32) -> Floats:
    if usual := source.take(_FLOAT_MATRIX):
        # kaldi-io would parse the header again, which takes longer than reading the numbers.
        shape = _SIZES.unpack(usual[1])
        return np.ndarray(shape, np.float32, source.read(checked_size(*shape, 4)))
    if not _is_binary(source):
        rows = _read_bracketed(source, "a matrix")
        return _numbers(rows, text_type, "a matrix") if rows else np.zeros((0, 0), text_type)
    if source.peek(4) == _BINARY + b"CM":
        source.read(2)
        return compressed.read(source)
    _check_header(source, "a matrix", {b"FM ": 4, b"DM ": 8}, 2)
    return _kaldi_io.read_mat(source)


def _matrix_text(matrix: Floats) -> str:
    rows = "".join(f"\n  {_float_text(row)}" for row in _as_floats(matrix, 2))
    return f" [{rows or ' '}]\n"


def _matrix_bytes(matrix: Floats) -> bytes:
    return _through_kaldi_io(_kaldi_io.write_mat, _as_floats(matrix, 2))


def _read_vector(source: Source) -> Floats:
    if _is_binary(source):
        _check_header(source, "a vector", {b"FV ": 4, b"DV ": 8}, 1)
        return _kaldi_io.read_vec_flt(source)
    rows = _read_bracketed(source, "a vector")
    if len(rows) > 1:
        raise PosteriaError("expected a vector but found a matrix. Check the table's type.")
    return _numbers(rows[0] if rows else [], np.float32, "a vector")


def _read_int_vector(source: Source) -> Ints:
    what = "an integer vector"
    if not _is_binary(source):
        return _numbers(source.read_line().strip().strip(b"[]").split(), np.int32, what)
    _check_header(source, what, {b"": _INT.size}, 1)
    try:
        return np.ascontiguousarray(_kaldi_io.read_vec_int(source))
    except AssertionError:
        raise PosteriaError(f"this is not {what}. Check the table's type.") from None


def _int_vector_bytes(vector: Ints) -> bytes:
    """Encode an integer vector at once. kaldi-io writes a number at a time, which is slow."""
    tagged = np.empty(len(vector), _TAGGED_INTS)
    tagged["tag"], tagged["value"] = 4, vector
    return _BINARY + _INT.pack(4, len(tagged)) + tagged.tobytes()


def _read_int(source: Source) -> int:
    if not _is_binary(source):
        return int(_numbers([source.read_line().strip()], np.int32, "an integer")[0])
    tag, value = _INT.unpack(head := source.read(2 + _INT.size)[2:])
    if tag != 4:
        raise _not_a("an integer", head)
    return value


def _read_count(source: Source) -> int:
    tag, count = _INT.unpack(head := source.read(_INT.size))
    if tag != 4:
        raise _not_a("sparse posteriors", head)
    return checked_size(count)


def _read_posterior(source: Source) -> Posterior:
    what, frames = "sparse posteriors", []
    if _is_binary(source):
        source.read(2)
        for _ in range(_read_count(source)):
            body = source.read(_read_count(source) * _PAIR.size)
            if set(body[:: _INT.size]) - {4}:
                raise _not_a(what, body)
            frames.append([(index, value) for _, index, _, value in _PAIR.iter_unpack(body)])
        return frames
    *groups, rest = source.read_line().split(b"]")
    if rest.strip():
        raise _not_a(what, rest)
    for group in groups:
        before, bracket, body = group.partition(b"[")
        if before.strip() or not bracket or len(fields := body.split()) % 2:
            raise _not_a(what, group)
        indices, values = _numbers(fields[::2], np.int32, what), _numbers(fields[1::2], float, what)
        frames.append(list(zip(indices.tolist(), values.tolist(), strict=True)))
    return frames


def _posterior_bytes(frames: Posterior) -> bytes:
    parts = [_BINARY, _INT.pack(4, len(frames))]
    for frame in frames:
        parts.append(_INT.pack(4, len(frame)))
        parts += (_PAIR.pack(4, index, 4, value) for index, value in frame)
    return b"".join(parts)


def _posterior_text(frames: Posterior) -> str:
    pairs = ("".join(f"{index} {value:.7g} " for index, value in frame) for frame in frames)
    return "".join(f"[ {frame}] " for frame in pairs) + "\n"


def _read_tokens(source: Source) -> list[str]:
    line = source.read_line()
    try:
        return line.decode().split()
    except UnicodeDecodeError:
        raise _not_a("UTF-8 text", line) from None


def _tokens_text(tokens: list[str]) -> str:
    return " ".join(tokens) + "\n"


MATRIX: Codec[Floats] = Codec(_read_matrix, _matrix_bytes, _matrix_text)
"""Float, double or compressed. Text, which does not say, is read as float."""

DOUBLE_MATRIX: Codec[Floats] = Codec(
    partial(_read_matrix, text_type=np.float64), _matrix_bytes, _matrix_text
)
"""A matrix whose text is read as double. For statistics."""

VECTOR: Codec[Floats] = Codec(
    _read_vector,
    lambda vector: _through_kaldi_io(_kaldi_io.write_vec_flt, _as_floats(vector, 1)),
    lambda vector: f" [ {_float_text(_as_floats(vector, 1))}]\n",
)

INT_VECTOR: Codec[Ints] = Codec(
    _read_int_vector,
    _int_vector_bytes,
    lambda vector: "".join(f"{value} " for value in np.asarray(vector).tolist()) + "\n",
)

INT: Codec[int] = Codec(_read_int, lambda n: _BINARY + _INT.pack(4, n), lambda n: f"{n} \n")

POSTERIOR: Codec[Posterior] = Codec(_read_posterior, _posterior_bytes, _posterior_text)
"""For each frame, a list of (index, weight)."""

TOKENS: Codec[list[str]] = Codec(
    _read_tokens, lambda words: _tokens_text(words).encode(), _tokens_text
)
"""The words of one line, as in `text` or `spk2utt`."""


def compressed_matrix(method: int = 1) -> Codec[Floats]:
    """Return a codec like MATRIX, whose binary output is compressed by one of Kaldi's methods."""
    if method not in compressed.METHODS:
        raise PosteriaError(f"there is no compression method {method}. Choose from 1 to 7.")
    return Codec(_read_matrix, lambda m: _BINARY + compressed.encode(m, method), _matrix_text)
