"""What a work dir has kept of its run: training curves, the search grid and each stage's time."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from posteria.base import versions
from posteria.base.reading import read_lines
from posteria.system.decoding.decoder import tried_settings
from posteria.training import history

Series = dict[str, list[tuple[float, float]]]

# For the labels of two axes, the curves that share them, and what follows the system's name.
_CHARTS = {
    ("epoch", "nats per frame"): {history.LOSS: "", history.HELD_OUT_LOSS: ", held out"},
    ("iteration of Viterbi-EM", "% of frames that changed state"): {history.PERCENT_MOVED: ""},
}
_MAX_CURVES = 10


def training_curves(exp: Path) -> dict[tuple[str, str], Series]:
    """Return every system's curves, by the labels of their chart's two axes."""
    systems = {path.name: history.read_curves(path) for path in sorted(exp.glob("*/"))}
    charts = {}
    for axes, endings in _CHARTS.items():
        curves = (
            (system + ending, points)
            for system, own in systems.items()
            for name, ending in endings.items()
            if (points := own.get(name))
        )
        if series := dict(itertools.islice(curves, _MAX_CURVES)):
            charts[axes] = series
    return charts


def search_grid(system: Path) -> Series:
    """Return dev errors against the LM weight, for each insertion penalty that tuning tried."""
    series: Series = {}
    for weight, penalty, errors in tried_settings(system):
        series.setdefault(f"penalty {penalty:g}", []).append((weight, errors))
    return series


def stage_times(path: Path) -> Sequence[tuple[int, str, int]]:
    """Return the number, title and seconds of each stage's last run.

    A line of the file is: process, clock, stage, title.
    """
    lines = [line.split("\t") for _, line in read_lines(path)]
    versions.check_heading(lines[0][0] if lines else "", path)
    rows = [row for row in lines if len(row) > 2 and row[1].isdecimal()]
    stages = {
        int(row[2]): (int(row[2]), "".join(row[3:]), int(following[1]) - int(row[1]))
        for row, following in itertools.pairwise(rows)
        if row[0] == following[0] and row[2].isdecimal() and int(following[1]) >= int(row[1])
    }
    return sorted(stages.values())
