"""What a work dir has kept of its run: training curves, the search grid and each stage's time."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from posteria.base import versions
from posteria.base.reading import read_lines
from posteria.system.decoding import OPTIONS_FILE

Series = dict[str, list[tuple[float, float]]]

_LOGGED = {
    ("epoch", "nats per frame"): {
        "": r"epoch (\d+): loss (-?[\d.]+)",
        ", held out": r"epoch (\d+): .*held-out loss ([\d.]+)",
    },
    ("iteration of Viterbi-EM", "% of frames that changed state"): {
        "": r"iteration (\d+): ([\d.]+)% of the frames"
    },
}
_MAX_CURVES = 10


def training_curves(exp: Path) -> dict[tuple[str, str], Series]:
    """By the labels of the two axes, from each system's log."""
    logs = {
        p.parents[1].name: p.read_text("utf-8", "replace")
        for p in sorted(exp.glob("*/log/train.log"))
    }
    charts = {}
    for axes, patterns in _LOGGED.items():
        found = (
            (system + ending, {float(x): float(y) for x, y in re.findall(pattern, text)})
            for system, text in logs.items()
            for ending, pattern in patterns.items()
        )
        curves = ((name, sorted(points.items())) for name, points in found if points)
        if series := dict(itertools.islice(curves, _MAX_CURVES)):
            charts[axes] = series
    return charts


def search_grid(system: Path) -> Series:
    """Dev errors against the LM weight, for each insertion penalty that tuning tried."""
    series: Series = {}
    for _, line in read_lines(system / OPTIONS_FILE) if (system / OPTIONS_FILE).is_file() else ():
        versions.check_heading(line, system / OPTIONS_FILE)
        if tried := re.fullmatch(r"# ([\d.e+]+) (-?[\d.]+) (\d+)", line):
            series.setdefault(f"penalty {tried[2]}", []).append((float(tried[1]), float(tried[3])))
    return series


def stage_times(path: Path) -> Sequence[tuple[int, str, int]]:
    """(stage, title, seconds) of each one's last run. A line is: process, clock, stage, title."""
    lines = [line.split("\t") for _, line in read_lines(path)]
    versions.check_heading(lines[0][0] if lines else "", path)
    rows = [row for row in lines if len(row) > 2 and row[1].isdecimal()]
    stages = {
        int(row[2]): (int(row[2]), "".join(row[3:]), int(following[1]) - int(row[1]))
        for row, following in itertools.pairwise(rows)
        if row[0] == following[0] and row[2].isdecimal() and int(following[1]) >= int(row[1])
    }
    return sorted(stages.values())
