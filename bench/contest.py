"""Timing two or more ways to do one job."""

import gc
import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from posteria.errors import PosteriaError

OURS = "posteria"
_LEAST_SECONDS = 45  # a shared machine changes its speed from one second to the next


@dataclass(frozen=True)
class Contest:
    ours: Callable[[], Any]
    peers: Mapping[str, Callable[[], Any]]
    difference: Callable[[str, Any, Any], float]
    """From a peer's name, our output and its output."""
    tolerance: float
    tidy: Callable[[], None] = lambda: None
    """Before each timed run."""


@dataclass(frozen=True)
class Outcome:
    seconds: float  # the median
    megabytes: float  # the most that one run added to the process
    difference: float


def _kilobytes(name: str) -> int:
    return int(Path("/proc/self/status").read_text().partition(f"{name}:")[2].split()[0])


def _measured(side: Callable[[], Any], tidy: Callable[[], None]) -> tuple[float, float]:
    tidy()
    gc.collect()
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, start = _kilobytes("VmRSS"), time.perf_counter()
    side()
    return time.perf_counter() - start, (_kilobytes("VmHWM") - before) / 1024


def run(contest: Contest, repeats: int) -> dict[str, Outcome]:
    """A first run of each side is not timed: it compiles, and shows that the outputs agree."""
    ours, differences = contest.ours(), {OURS: 0.0}
    for name, peer in contest.peers.items():
        differences[name] = contest.difference(name, ours, peer())
        if not differences[name] <= contest.tolerance:
            raise PosteriaError(
                f"our output and {name}'s differ by {differences[name]:.3g}, more than "
                f"{contest.tolerance:g}, so their times do not compare. Find out which is wrong."
            )
    sides = {OURS: contest.ours, **contest.peers}
    rounds: list[dict[str, tuple[float, float]]] = []
    end = time.monotonic() + _LEAST_SECONDS
    while len(rounds) < repeats or time.monotonic() < end:
        rounds.append({name: _measured(side, contest.tidy) for name, side in sides.items()})
    return {
        name: Outcome(
            statistics.median(each[name][0] for each in rounds),
            max(each[name][1] for each in rounds),
            differences[name],
        )
        for name in sides
    }
