"""Progress: a bar on a terminal, an occasional plain line anywhere else."""

import os
import re
import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar

T = TypeVar("T")

FINE_PROGRESS = "POSTERIA_FINE_PROGRESS"
_SECONDS_BETWEEN_LINES = 2.0
_PERCENT_BETWEEN_LINES = 5
_PLAIN_LINE = re.compile(r"^.*: (\d+)% done(, about \d+ min left)?$")
_SURE_SECONDS = 30  # to have gone by before the time left is told


def percent_in(line: str) -> int | None:
    """Return the percent in a plain progress line, by which the job runner follows a log."""
    match = _PLAIN_LINE.match(line)
    return int(match[1]) if match else None


class Progress:
    """Shows how much of `total` is done. With no total it shows the count alone.

    With no title it shows nothing.
    """

    def __init__(
        self, title: str, total: float | None, percent_between_lines: int = _PERCENT_BETWEEN_LINES
    ) -> None:
        self._title, self._total, self._step = title, total, percent_between_lines
        # Whoever reads these lines to show a bar of its own wants more of them.
        self._step = 1 if os.environ.get(FINE_PROGRESS) else self._step
        self._shown_at, self._shown_percent = time.monotonic(), 0
        self._done, self._start = 0.0, (self._shown_at, 0.0)
        self._bar: Any = None
        if title and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {elapsed}<{remaining}" if total else "{desc}: {n_fmt} {elapsed}"
            self._bar = tqdm(
                desc=title, total=total, leave=False, bar_format=layout, unit_scale=True
            )

    def _time_left(self) -> str:
        seconds, earned = time.monotonic() - self._start[0], self._done - self._start[1]
        if seconds < _SURE_SECONDS or earned <= 0 or not self._total:
            return ""
        minutes = round(seconds / earned * (self._total - self._done) / 60)
        return f", about {minutes} min left" if minutes > 0 else ""

    def say(self, line: str) -> None:
        """Print a line, without harm to the bar."""
        if self._bar is None:
            print(line, file=sys.stderr, flush=True)
        else:
            self._bar.write(line, sys.stderr)

    def show(self, done: float, is_earned: bool = True) -> None:
        """Show that this much is done. What was not earned, as on resuming, tells no speed."""
        done = self._done = max(done, self._done)
        if not is_earned:
            self._start = time.monotonic(), done
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif self._title and time.monotonic() - self._shown_at >= _SECONDS_BETWEEN_LINES:
            if not self._total:
                self._print(f"{done:,.0f} so far")
            elif (percent := int(100 * done / self._total)) >= self._shown_percent + self._step:
                self._shown_percent = percent
                self._print(f"{percent}% done{self._time_left()}")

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
