"""Names for the array types that the parts of the pipeline exchange."""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
