"""Small numerical pieces that several models need."""

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.compiled import compiled

POSTERIOR_FLOOR = 1e-8


def softmax(logits: Floats) -> Floats:
    """Turn logits into probabilities along the last axis, in place."""
    logits -= logits.max(axis=-1, keepdims=True)
    # Below this, single precision turns denormal and arithmetic on it slows down a hundredfold.
    np.maximum(logits, -50, out=logits)
    np.exp(logits, out=logits)
    logits /= logits.sum(axis=-1, keepdims=True)
    return logits


@compiled()
def _add_rows(rows: Floats, places: Ints, sums: Floats) -> None:
    for t in range(len(rows)):
        row, total = rows[t], sums[places[t]]
        for d in range(len(row)):
            total[d] += row[d]


def sums_by_label(rows: Floats, labels: Ints) -> tuple[Ints, Floats]:
    """Return the distinct labels, and for each the sum of its rows in double precision."""
    distinct, places = np.unique(labels, return_inverse=True)
    sums = np.zeros((len(distinct), rows.shape[1]))
    _add_rows(np.ascontiguousarray(rows), places, sums)
    return distinct, sums


def with_counts(*columns: Floats) -> Floats:
    """Put a 1 before each frame's values, so that summed rows start with their frame count."""
    return np.column_stack([np.ones(len(columns[0]), np.float32), *columns])


def floored_log(posteriors: Floats) -> Floats:
    """Return the logarithms of posteriors, with a floor that bounds what one bad frame can cost."""
    return np.log(np.maximum(posteriors, POSTERIOR_FLOOR))


def padded(features: Floats, left: int, right: int) -> Floats:
    """Return features with the first frame repeated `left` times and the last `right` times."""
    return np.concatenate([*[features[:1]] * left, features, *[features[-1:]] * right])


def windows(features: Floats, left: int, right: int) -> Floats:
    """Return each frame with its neighbours, as a view of frames x window x dimensions.

    The view is read-only, and the edge frames repeat.
    """
    rows = padded(features, left, right)
    shape = len(features), left + 1 + right, features.shape[1]
    strides = rows.strides[0], *rows.strides
    return np.lib.stride_tricks.as_strided(rows, shape, strides, writeable=False)


def runs_of(mask: Floats) -> Ints:
    """Return the start and the end of each run of true values, as rows."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def splice(features: Floats, left: int, right: int) -> Floats:
    """Put each frame's neighbours beside it, earliest first."""
    width = (left + 1 + right) * features.shape[1]
    return windows(features, left, right).copy().reshape(len(features), width)


def normalised(rows: Floats, norm: str) -> Floats:
    """Scale each row to length 1 (l2), to sum 1 (l1), or not at all (none). Zero rows stay."""
    if norm == "none":
        return rows
    lengths = np.linalg.norm(rows, int(norm[1]), axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)
