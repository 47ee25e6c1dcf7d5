"""Ending a tool without a traceback when it is stopped, or runs out of memory."""

import errno
import gc
import os
import signal
import sys
from types import TracebackType

OUT_OF_MEMORY = (
    "out of memory. Close other programs, lower --nj or the model's size, cut long recordings "
    "into sentences, or ask a cluster for more."
)
# How the loader, threads, PyTorch and C++ say it.
_NO_MEMORY = (
    *("failed to map segment", "cannot map zero-fill", "allocate memory", "can't start new thread"),
    *("out of memory", "bad_alloc"),
)
_REQUESTS_TO_STOP = "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"  # no system has all
_received: list[int] = []


def is_out_of_memory(error: BaseException | None) -> bool:
    """Return whether a lack of memory caused an error, which libraries may wrap in others."""
    while error is not None:
        if isinstance(error, MemoryError) or getattr(error, "errno", 0) == errno.ENOMEM:
            return True
        is_from_below = isinstance(error, ImportError | OSError | RuntimeError)
        if is_from_below and any(words in str(error) for words in _NO_MEMORY):
            return True
        error = error.__cause__ or error.__context__
    return False


def _report_early(
    kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    if is_out_of_memory(error):
        sys.stderr.write(f"{os.path.basename(sys.argv[0])}: error: {OUT_OF_MEMORY}\n")
    else:
        sys.__excepthook__(kind, error, trace)


def _is_tool() -> bool:
    """Return whether the running script is one of our tools, and not somebody's own program."""
    if sys.argv[:1] == ["-m"]:
        return "posteria" in sys.orig_argv[1 : len(sys.orig_argv) - len(sys.argv) + 1]
    try:
        with open(sys.modules["__main__"].__file__ or "", "rb") as script:
            source = script.read(1 << 16)
    except (AttributeError, KeyError, OSError):
        return False
    signs = (
        b"\n    cli.run(",
        b"from posteria.__main__ import main",
        b"posteria.tools import launch",
    )
    return any(sign in source for sign in signs)


def guard_imports() -> None:
    """Cover the time in which a tool imports its libraries. It has nothing to clean up yet."""
    if _is_tool():
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        sys.excepthook = _report_early
        gc.set_threshold(200_000)  # imports make no garbage. `cli.run` lowers it again


def _stop(number: int, frame: object) -> None:
    # Raising, rather than dying, lets partial files be removed and child processes stopped.
    _received.append(number)
    raise SystemExit(128 + number)


def _on_unraisable(lost: "sys.UnraisableHookArgs") -> None:
    """Exit if a stop or a lack of memory was raised where Python would ignore it.

    In a callback from C, an exception is dropped and the work goes on with a wrong result.
    """
    if _received:
        os._exit(128 + _received[0])
    if is_out_of_memory(lost.exc_value):
        _report_early(MemoryError, MemoryError(), None)
        os._exit(1)
    sys.__unraisablehook__(lost)


def exit_on_signals() -> None:
    """Make any request to stop raise SystemExit from now on."""
    for number in (n for n in signal.Signals if n.name in _REQUESTS_TO_STOP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    sys.unraisablehook = _on_unraisable


def exit_if_stopped() -> None:
    """Exit if a stop was requested, since any error that a stopped library raises means nothing."""
    if _received:
        raise SystemExit(128 + _received[0])
