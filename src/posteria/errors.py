"""The one exception that stands for bad input, as opposed to a bug of ours."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager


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
