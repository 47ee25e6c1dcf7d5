"""How a system's training went, as curves that reports and users can plot."""

from collections.abc import Iterable
from pathlib import Path

from posteria.base import storage

HISTORY_FILE = "history.json"
# The first two are in nats per frame for each epoch. The last is for each iteration of Viterbi-EM.
LOSS, HELD_OUT_LOSS, PERCENT_MOVED = "loss", "held_out_loss", "percent_moved"

Curves = dict[str, list[tuple[float, float]]]


class History:
    """Writes the curves of one run of a training tool. Without a folder it writes nothing."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder, self._curves = folder, Curves()

    def record(self, name: str, points: Iterable[tuple[float, float]]) -> None:
        """Add a curve of (epoch or iteration, value), or replace the one of that name."""
        self._curves[name] = [(x, round(y, 4)) for x, y in points]
        if self._folder:
            self._folder.mkdir(parents=True, exist_ok=True)
            path = self._folder / HISTORY_FILE
            storage.save_json(path, "history", {"curves": self._curves}, compact=True)


def read_curves(system: Path) -> Curves:
    if not (path := system / HISTORY_FILE).is_file():
        return {}
    return storage.load_json_as(lambda curves: dict(curves), path, "history")
