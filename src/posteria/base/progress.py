"""Progress: a bar on a terminal, an occasional plain line anywhere else."""

import re
import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar

T = TypeVar("T")

_SECONDS_BETWEEN_LINES = 2.0
_PERCENT_BETWEEN_LINES = 5
_PLAIN_LINE = re.compile(r"^.*: (\d+)% done$")


def percent_in(line: str) -> int | None:
    """Return the percent in a plain progress line, by which the job runner follows a log."""
    match = _PLAIN_LINE.match(line)
    return int(match[1]) if match else None


class Progress:
    """Shows how much of `total` is done. With no total it shows the count alone."""

    def __init__(
        self, title: str, total: float | None, percent_between_lines: int = _PERCENT_BETWEEN_LINES
    ) -> None:
        self._title, self._total, self._step = title, total, percent_between_lines
        self._shown_at, self._shown_percent = time.monotonic(), 0
        self._bar: Any = None
        if sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {elapsed}<{remaining}" if total else "{desc}: {n_fmt} {elapsed}"
            self._bar = tqdm(
                desc=title, total=total, leave=False, bar_format=layout, unit_scale=True
            )

    def show(self, done: float) -> None:
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif time.monotonic() - self._shown_at >= _SECONDS_BETWEEN_LINES:
            if not self._total:
                self._print(f"{done:,.0f} so far")
            elif (percent := int(100 * done / self._total)) >= self._shown_percent + self._step:
                self._shown_percent = percent
                self._print(f"{percent}% done")

    def _print(self, text: str) -> None:
        self._shown_at = time.monotonic()
        print(f"{self._title}: {text}", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()


def tracked(items: Iterable[T], title: str, total: int | None) -> Iterator[T]:
    """Yield the items while showing progress through them."""
    with Progress(title, total) as progress:
        for done, item in enumerate(items, 1):
            yield item
            progress.show(done)
