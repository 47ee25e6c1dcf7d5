"""Small numerical pieces that several models need."""

import numpy as np

from posteria.arrays import Floats, Ints

POSTERIOR_FLOOR = 1e-8


def softmax(logits: Floats) -> Floats:
    """Over the last axis, in place."""
    logits -= logits.max(axis=-1, keepdims=True)
    # Below this, single precision turns denormal and arithmetic on it slows down a hundredfold.
    np.maximum(logits, -50, out=logits)
    np.exp(logits, out=logits)
    logits /= logits.sum(axis=-1, keepdims=True)
    return logits


def sums_by_label(rows: Floats, labels: Ints) -> tuple[Ints, Floats]:
    """(the distinct labels; for each, the sum of its rows in double precision)."""
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return distinct, np.add.reduceat(rows[order], starts, dtype=np.float64)


def with_counts(*columns: Floats) -> Floats:
    """Put a 1 before each frame's values, so that summed rows start with their frame count."""
    return np.column_stack([np.ones(len(columns[0]), np.float32), *columns])


def floored_log(posteriors: Floats) -> Floats:
    """Logarithms of posteriors, kept finite. The floor bounds what one bad frame can cost."""
    return np.log(np.maximum(posteriors, POSTERIOR_FLOOR))


def windows(features: Floats, left: int, right: int) -> Floats:
    """frames x (left + 1 + right) x dimensions. The first and last frames repeat."""
    rows = np.arange(len(features))[:, None] + np.arange(-left, right + 1)
    return features[rows.clip(0, max(0, len(features) - 1))]


def splice(features: Floats, left: int, right: int) -> Floats:
    """Put each frame's neighbours beside it, earliest first."""
    width = (left + 1 + right) * features.shape[1]
    return windows(features, left, right).reshape(len(features), width)


def normalised(rows: Floats, norm: str) -> Floats:
    """Each row scaled to length 1 (l2), to sum 1 (l1), or not (none). Rows of zeros stay."""
    if norm == "none":
        return rows
    lengths = np.linalg.norm(rows, int(norm[1]), axis=1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)
