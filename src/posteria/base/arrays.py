"""Names for the array types that the parts of the pipeline exchange."""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]


def within(indices: Ints, first: int, stop: int) -> bool:
    """Return whether these are integers from `first` up to before `stop`."""
    is_integer = indices.dtype.kind in "iu"
    return is_integer and (indices.size == 0 or first <= indices.min() <= indices.max() < stop)
