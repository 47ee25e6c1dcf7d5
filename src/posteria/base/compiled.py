"""Hot loops, which numba compiles once and keeps on disk. They run without the GIL."""

import functools
from collections.abc import Callable
from typing import Any

from posteria.errors import PosteriaError


class _Kernel:
    """A compiled function that imports numba on its first call.

    That import takes longer than many a tool's whole work.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    @functools.cached_property
    def _dispatcher(self) -> Any:
        import numba

        try:
            return numba.njit(cache=True, nogil=True, **self._options)(self._function)
        except RuntimeError:
            raise PosteriaError(
                "compiled code can be stored neither beside the library nor in your home folder. "
                "Set NUMBA_CACHE_DIR to a folder that you can write in."
            ) from None

    @property
    def _numba_type_(self) -> Any:
        """The kernel's type for numba, which lets one kernel call another."""
        return self._dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self._dispatcher(*arguments)


class _PackedKernel(_Kernel):
    def __call__(self, *arguments: Any) -> Any:
        if not (dispatcher := self._dispatcher).overloads:
            import numba
            from numba.core.compiler_lock import global_compiler_lock

            with global_compiler_lock:  # numba has only a switch for the whole process
                before, numba.config.SLP_VECTORIZE = numba.config.SLP_VECTORIZE, True
                try:
                    dispatcher.compile(tuple(map(numba.typeof, arguments)))
                finally:
                    numba.config.SLP_VECTORIZE = before
        return dispatcher(*arguments)


def compiled(
    packed: bool = False, **options: Any
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make a decorator that compiles a function, with these options of `numba.njit`.

    If `packed`, like statements side by side may become vectors too, also in kernels that it calls.
    """
    return lambda function: (_PackedKernel if packed else _Kernel)(function, options)
