"""Progress: a bar on a terminal, an occasional plain line anywhere else, and events."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar

from posteria.base.events import PROGRESS, Event

T = TypeVar("T")

_SECONDS_BETWEEN_LINES = 2.0
_PERCENT_BETWEEN_LINES = 5
_SURE_SECONDS = 30  # to have gone by before the time left is told


class Progress:
    """Shows how much of `total` is done. With no total it shows the count alone.

    With no title it shows nothing.
    """

    def __init__(
        self, title: str, total: float | None, percent_between_lines: int = _PERCENT_BETWEEN_LINES
    ) -> None:
        self._title, self._total, self._step = title, total, percent_between_lines
        self._reported_percent = 0
        self._shown_at, self._shown_percent = time.monotonic(), 0
        self._done, self._start = 0.0, (self._shown_at, 0.0)
        self._bar: Any = None
        if title and sys.stderr.isatty():
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {elapsed}{postfix}" if total else "{desc}: {n_fmt} {elapsed}"
            self._bar = tqdm(
                desc=title, total=total, leave=False, bar_format=layout, unit_scale=True
            )

    @property
    def seconds_left(self) -> float | None:
        """The time that the rest will take at the speed so far, once that can be told."""
        seconds, gained = time.monotonic() - self._start[0], self._done - self._start[1]
        if seconds < _SURE_SECONDS or gained <= 0 or not self._total:
            return None
        return seconds / gained * (self._total - self._done)

    def say(self, line: str) -> None:
        """Print a line, without harm to the bar."""
        if self._bar is None:
            print(line, file=sys.stderr, flush=True)
        else:
            self._bar.write(line, sys.stderr)

    def show(self, done: float, is_resumed: bool = False) -> None:
        """Show that this much is done. What an earlier run has done tells no speed."""
        done = self._done = max(done, self._done)
        if is_resumed:
            self._start = time.monotonic(), done
        percent = int(100 * done / self._total) if self._total else 0
        if self._title and percent > self._reported_percent:
            self._reported_percent = percent
            Event(PROGRESS, self._title, {"done": min(percent, 100) / 100}).emit()
        if self._bar is not None:
            self._bar.set_postfix_str(self._time_left().removeprefix(", "), refresh=False)
            self._bar.update(done - self._bar.n)
        elif self._title and time.monotonic() - self._shown_at >= _SECONDS_BETWEEN_LINES:
            if not self._total:
                self._print(f"{done:,.0f} so far")
            elif percent >= self._shown_percent + self._step:
                self._shown_percent = percent
                self._print(f"{percent}% done{self._time_left()}")

    def _time_left(self) -> str:
        minutes = round((self.seconds_left or 0) / 60)
        return f", about {minutes} min left" if minutes > 0 else ""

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
