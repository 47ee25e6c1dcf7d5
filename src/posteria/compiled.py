"""Hot loops, which numba compiles once and keeps on disk. They run without the GIL."""

import functools
from collections.abc import Callable
from typing import Any


class _Kernel:
    """Imports numba on its first call: that takes longer than many a tool's whole work."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    @functools.cached_property
    def _dispatcher(self) -> Any:
        from numba import njit

        return njit(cache=True, nogil=True, **self._options)(self._function)

    @property
    def _numba_type_(self) -> Any:
        """Lets one kernel call another."""
        return self._dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self._dispatcher(*arguments)


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator that takes the options of `numba.njit`."""
    return lambda function: _Kernel(function, options)
