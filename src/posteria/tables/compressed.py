"""Kaldi's three lossy matrix formats.

CM2 and CM3 hold two bytes or one per value, evenly spaced between the least and the greatest.
CM holds one byte per value, column by column, spaced evenly between that column's quartiles.
"""

import struct

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.errors import PosteriaError
from posteria.tables.streams import Source, checked_size

METHODS = range(1, 8)
# Kaldi's --compression-method: the format, and the (minimum, range) that it fixes, if any.
_METHODS = {
    2: (b"CM", None),
    3: (b"CM2", None),
    4: (b"CM2", (-32768.0, 65535.0)),
    5: (b"CM3", None),
    6: (b"CM3", (0.0, 255.0)),
    7: (b"CM3", (0.0, 1.0)),
}
_HEADER = struct.Struct("<ffii")
_CODE_TYPES: dict[bytes, np.dtype[np.generic]] = {b"CM2": np.dtype("<u2"), b"CM3": np.dtype("u1")}
# The byte values that stand for a column's minimum, lower quartile, upper quartile and maximum.
_KNOTS = np.array([0, 64, 192, 255], np.float32)
_STEPS = np.diff(_KNOTS)


def _expand(codes: Ints, minimum: float, span: float) -> Floats:
    step = np.float32(span / (256**codes.itemsize - 1))
    return np.float32(minimum) + codes.astype(np.float32) * step


def _quantise(values: Floats, minimum: float, span: float, dtype: np.dtype[np.generic]) -> Ints:
    fraction = np.clip((values - np.float32(minimum)) / np.float32(span), 0, 1)
    return ((fraction * (256**dtype.itemsize - 1)).astype(np.float64) + 0.499).astype(dtype)


def read(source: Source) -> Floats:
    """Read a compressed matrix, from its format token on."""
    token = source.read(3 if source.peek(3) == b"CM " else 4).strip()
    minimum, span, rows, cols = _HEADER.unpack(source.read(_HEADER.size))
    checked_size(rows, cols, 4)
    if not np.isfinite([minimum, span]).all() or token not in (b"CM", *_CODE_TYPES):
        raise PosteriaError("the header of this compressed matrix is damaged. Write it again.")
    if rows == 0 or cols == 0:
        # Kaldi writes an empty matrix with the format number that it otherwise leaves out.
        source.read(4)
        return np.zeros((0, 0), np.float32)
    if dtype := _CODE_TYPES.get(token):
        codes = np.frombuffer(source.read(rows * cols * dtype.itemsize), dtype)
        return _expand(codes, minimum, span).reshape(rows, cols)
    quartiles = _expand(np.frombuffer(source.read(8 * cols), "<u2").reshape(cols, 4), minimum, span)
    codes = np.frombuffer(source.read(rows * cols), np.uint8).reshape(cols, rows)
    # A line through the first piece, which bends where each of the others begins.
    slopes = (quartiles[:, 1:] - quartiles[:, :-1]) / _STEPS
    steps = np.ascontiguousarray(codes.T, np.float32)
    values = quartiles[:, 0] + slopes[:, 0] * steps
    for piece in (1, 2):
        values += (slopes[:, piece] - slopes[:, piece - 1]) * np.maximum(steps - _KNOTS[piece], 0)
    return values


def _by_quartiles(matrix: Floats, minimum: float, span: float) -> bytes:
    rows = len(matrix)
    ranks = (
        [0, rows // 4, 3 * (rows // 4), rows - 1] if rows >= 5 else np.arange(4).clip(0, rows - 1)
    )
    ordered = np.sort(matrix, axis=0)[ranks].T
    knots = _quantise(ordered, minimum, span, np.dtype("<u2")).astype(np.int64)
    # The four must differ, or a piece would have no slope.
    places = np.arange(4)
    stored = (np.maximum.accumulate(knots - places, axis=1).clip(0, 65532) + places).astype(
        "<u2", "C"
    )
    quartiles = _expand(stored, minimum, span)
    widths = np.maximum(quartiles[:, 1:] - quartiles[:, :-1], np.finfo(np.float32).tiny)
    codes, climbed = np.zeros(matrix.shape, np.uint8), np.empty(matrix.shape, np.float32)
    # Each of the three pieces adds the steps that the value has climbed in it.
    for start, width, steps in zip(quartiles.T.copy(), widths.T.copy(), _STEPS, strict=False):
        np.subtract(matrix, start, out=climbed)
        np.minimum(np.maximum(climbed, 0, out=climbed), width, out=climbed)
        climbed /= width
        climbed *= steps
        climbed += 0.5
        codes += climbed.astype(np.uint8)
    return stored.tobytes() + codes.T.tobytes()


def encode(matrix: Floats, method: int) -> bytes:
    """Return a matrix's bytes from its format token on.

    Method 1 picks CM above 8 rows, else CM2.
    """
    if matrix.size == 0:
        return b"CM " + bytes(_HEADER.size + 4)
    matrix = np.asarray(matrix, np.float32)
    if not np.isfinite(matrix).all():
        raise PosteriaError("a matrix with NaN or infinity cannot be compressed. Write it plain.")
    token, fixed = _METHODS[method if method > 1 else 2 if len(matrix) > 8 else 3]
    least = float(matrix.min())
    minimum, span = fixed or (least, float(matrix.max() - matrix.min()) or 1 + abs(least))
    head = token + b" " + _HEADER.pack(minimum, span, *matrix.shape)
    if dtype := _CODE_TYPES.get(token):
        return head + _quantise(matrix, minimum, span, dtype).tobytes()
    return head + _by_quartiles(matrix, minimum, span)
