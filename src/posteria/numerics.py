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
