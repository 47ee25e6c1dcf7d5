"""Figures that recipes draw."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from posteria.base.arrays import Floats
from posteria.base.writing import atomic_file

Curves = Mapping[str, Sequence[tuple[float, float, float, float]]]
"""By name, points of (x, WER, the low and the high end of its interval)."""

_WER = "WER %, with its 95% interval"
_MAX_POINTS = 4000


def _axes(x_label: str, y_label: str) -> Axes:
    axes = Figure(figsize=(6.4, 4), layout="constrained").subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.3)
    return axes


def _save(axes: Axes, path: Path) -> None:
    for text in axes.legend().get_texts() if axes.get_legend_handles_labels()[0] else ():
        text.set_parse_math(False)  # names are the user's
    figure = axes.get_figure(root=True)
    assert figure is not None
    with atomic_file(path) as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(stream, format="png", dpi=110)


def plot_state_frames(counts: Mapping[str, Floats], path: Path) -> None:
    """Plot systems' tied states by their training frames (Grósz et al., 2017, figure 1)."""
    axes = _axes("tied states, from the most frequent", "training frames")
    for name, frames in counts.items():
        axes.semilogy(np.sort(frames[frames > 0])[::-1], label=name)
    _save(axes, path)


def _curves(axes: Axes, curves: Curves) -> None:
    for name, points in curves.items():
        x, wer, low, high = np.array(sorted(points)).T
        axes.errorbar(x, wer, [wer - low, high - wer], marker="o", capsize=3, label=name)


def plot_learning_curves(curves: Curves, path: Path) -> None:
    axes = _axes("minutes of training speech", f"test {_WER}")
    _curves(axes, curves)
    ticks = sorted({point[0] for points in curves.values() for point in points})
    axes.set(xscale="log", ylim=(0, None))
    axes.set_xticks(ticks, [f"{tick:.2g}" if tick < 10 else f"{tick:.0f}" for tick in ticks])
    axes.minorticks_off()
    _save(axes, path)


def plot_sweep(curves: Curves, x_label: str, path: Path, set_name: str = "test") -> None:
    """Plot errors against a setting (Bahaadini et al., 2014, figures 1a and 2)."""
    axes = _axes(x_label, f"{set_name} {_WER}")
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_parse_math(False)
    axes.locator_params("x", integer=True)
    _curves(axes, curves)
    _save(axes, path)


def plot_lengths(frames: Mapping[str, Sequence[int]], path: Path) -> None:
    """Plot a histogram of utterance lengths for each name (Bahaadini et al., 2014, figure 1b)."""
    axes = _axes("frames", "utterances")
    axes.hist(list(frames.values()), bins=20, label=list(frames))
    _save(axes, path)


def plot_lines(
    series: Mapping[str, Sequence[tuple[float, float]]], x_label: str, y_label: str, path: Path
) -> None:
    axes = _axes(x_label, y_label)
    for name, points in series.items():
        axes.plot(*zip(*sorted(points), strict=True), marker=".", label=name)
    _save(axes, path)


def plot_entry(values: Floats, title: str, x_label: str, path: Path) -> None:
    """Plot a vector as a line, or a matrix as an image with its rows from left to right."""
    axes = _axes(x_label, "column" if values.ndim == 2 else "value")
    axes.set_title(title, parse_math=False)
    if values.ndim == 2:
        axes.grid(visible=False)
        axes.figure.colorbar(axes.imshow(values.T, aspect="auto", origin="lower"))
    elif len(values) > _MAX_POINTS:
        starts = np.linspace(0, len(values), _MAX_POINTS, endpoint=False).astype(int)
        low, high = (extreme.reduceat(values, starts) for extreme in (np.minimum, np.maximum))
        axes.fill_between(starts, low, high)
    else:
        axes.plot(values, drawstyle="steps-mid")
    _save(axes, path)
