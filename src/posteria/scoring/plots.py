"""Figures that recipes draw."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from posteria.arrays import Floats
from posteria.files import atomic_file


def _axes(x_label: str, y_label: str) -> Axes:
    axes = Figure(figsize=(6.4, 4), layout="constrained").subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3)
    return axes


def _save(axes: Axes, path: Path) -> None:
    for text in axes.legend().get_texts():
        text.set_parse_math(False)  # names are the user's
    figure = axes.get_figure(root=True)
    assert figure is not None
    with atomic_file(path) as stream:
        figure.savefig(stream, format="png", dpi=110)


def plot_state_frames(counts: Mapping[str, Floats], path: Path) -> None:
    """Each system's tied states by their training frames (Grósz et al., 2017, figure 1)."""
    axes = _axes("tied states, from the most frequent", "training frames")
    for name, frames in counts.items():
        axes.semilogy(np.sort(frames[frames > 0])[::-1], label=name)
    _save(axes, path)


def plot_learning_curves(
    curves: Mapping[str, Sequence[tuple[float, float, float, float]]], path: Path
) -> None:
    """Each point is (minutes, WER, the low and the high end of its interval)."""
    axes = _axes("minutes of training speech", "test WER %, with its 95% interval")
    ticks: set[float] = set()
    for name, points in curves.items():
        minutes, wer, low, high = np.array(sorted(points)).T
        axes.errorbar(minutes, wer, [wer - low, high - wer], marker="o", capsize=3, label=name)
        ticks.update(minutes)
    axes.set(xscale="log", ylim=(0, None))
    axes.set_xticks(
        sorted(ticks), [f"{tick:.2g}" if tick < 10 else f"{tick:.0f}" for tick in sorted(ticks)]
    )
    axes.minorticks_off()
    _save(axes, path)
