"""Hot loops, which numba compiles once and keeps on disk. They run without the GIL."""

import functools
import os
import stat
from collections.abc import Callable
from contextlib import suppress
from typing import Any

# The releases of numba whose inner workings `_load_quickly` has been tested with.
_KNOWN_NUMBA = ("0.68.",)


def _load_quickly(cache: Any) -> None:
    """Load a kernel from numba's cache without setting up the compiler.

    numba sets up its whole compiler before it looks in its cache, which doubles a tool's start.

    Stored code needs only the runtime. Whatever is not stored takes the usual way.
    """
    from numba.core.runtime import rtsys

    usual = cache.load_overload

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with cache._guard_against_spurious_io_errors():
            if stored := cache._load_overload(signature, context):
                return stored
        return usual(signature, context)

    cache.load_overload = load


@functools.cache
def _spare_cache() -> str:
    """Return a temporary folder that later tools find too, or "". Only its owner may write it."""
    import tempfile

    with suppress(OSError):
        folder = os.path.join(tempfile.gettempdir(), f"posteria-numba-{os.getuid()}")
        os.makedirs(folder, 0o700, exist_ok=True)
        status = os.lstat(folder)
        if (status.st_uid, status.st_mode) == (os.getuid(), stat.S_IFDIR | 0o700):
            return folder
    return ""


class _Kernel:
    """A compiled function that imports numba on its first call.

    That import takes longer than many a tool's whole work.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    @functools.cached_property
    def _dispatcher(self) -> Any:
        import numba

        def jit(cache: bool) -> Any:
            return numba.njit(cache=cache, nogil=True, **self._options)(self._function)

        try:
            dispatcher = jit(cache=True)
        except RuntimeError:  # it can write neither beside the source nor in the user's home
            numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = folder = _spare_cache()
            dispatcher = jit(cache=bool(folder))
            if not folder:
                return dispatcher
        if numba.__version__.startswith(_KNOWN_NUMBA) and hasattr(dispatcher, "_cache"):
            _load_quickly(dispatcher._cache)
        return dispatcher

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
