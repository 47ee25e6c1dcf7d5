"""The one exception that stands for bad input, as opposed to a bug of ours."""

import logging
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

_MAX_SKIPPED_SHARE = 0.1


class PosteriaError(Exception):
    """Says where the input is wrong, what is wrong, and what to do about it."""


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put a file, line or key in front of any input error raised inside the block."""
    try:
        yield
    except PosteriaError as error:
        raise PosteriaError(f"{where}: {error}") from None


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
