"""The one exception that stands for bad input, as opposed to a bug of ours."""

import logging
from collections.abc import Collection, Iterable

_MAX_SKIPPED_SHARE = 0.1


class PosteriaError(Exception):
    """Bad input. Its message says where the input is wrong, what is wrong, and what to do."""


class located:
    """Put a file, line or key in front of any input error raised inside the block.

    A class, because a generator would cost a table tool more than many an entry does.
    """

    def __init__(self, where: object) -> None:
        self._where = where

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, PosteriaError):
            raise PosteriaError(f"{self._where}: {error}") from None


def some(names: Iterable[object], limit: int = 5) -> str:
    """List the first few names for a message, and count the rest."""
    quoted = [f'"{name}"' for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def report_skipped(
    skipped: Collection[str], total: int, cause: str, remedy: str, fate: str = "are left out"
) -> None:
    """Warn about a few lost utterances, and stop if they are more than a small share."""
    summary = f"{len(skipped)} of {total} utterances {cause}: {some(sorted(skipped))}"
    if len(skipped) == total or len(skipped) > max(2, _MAX_SKIPPED_SHARE * total):
        raise PosteriaError(f"{summary}. {remedy}")
    if skipped:
        logging.getLogger(__name__).warning("%s. They %s.", summary, fate)
