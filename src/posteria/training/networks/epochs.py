"""The one loop over epochs, which logs, keeps the curves and can go on after an interruption."""

import logging
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from posteria.base import storage
from posteria.base.arrays import Floats, Ints
from posteria.base.digests import digest_of
from posteria.base.versions import NewerFormatError
from posteria.errors import PosteriaError
from posteria.training.history import HELD_OUT_LOSS, LOSS, History

log = logging.getLogger(__name__)

FILE = "checkpoint.npz"


class Epoch(NamedTuple):
    """The figures of one epoch. Losses are in nats per frame, in training with its noise."""

    training_loss: float
    held_out_loss: float = math.nan
    held_out_accuracy: float = math.nan


class Checkpoint:
    """The state of training after its last whole epoch. Without a folder it keeps nothing."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder, self._inputs = folder, ""

    def depends_on(self, *values: Floats | Ints | bytes | str) -> None:
        """Note some inputs of training, so that a checkpoint from other inputs is not resumed."""
        if self.folder:
            self._inputs = digest_of(self._inputs, *values)

    def restore(self, arrays: Sequence[Floats], rngs: Sequence[np.random.Generator]) -> int:
        """Fill in any state that was saved for the same inputs, and return its number of epochs."""
        if not (self.folder and (self.folder / FILE).is_file()):
            return 0
        try:
            record = storage.load_arrays(self.folder / FILE, "checkpoint")
        except NewerFormatError:
            raise
        except PosteriaError as error:
            log.warning("starting from the first epoch: %s", error)
            return 0
        if (record["inputs"], len(record["arrays"])) != (self._inputs, len(arrays)):
            log.info("starting from the first epoch, since the inputs or options have changed")
            return 0
        for array, saved in zip(arrays, record["arrays"], strict=True):
            array[:] = saved
        for rng, state in zip(rngs, record["rngs"], strict=True):
            rng.bit_generator.state = state
        log.info("resuming after epoch %d", record["epoch"])
        return record["epoch"]

    def save(
        self, epoch: int, arrays: Sequence[Floats], rngs: Sequence[np.random.Generator]
    ) -> None:
        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)
            states = [rng.bit_generator.state for rng in rngs]
            record = {"inputs": self._inputs, "epoch": epoch, "arrays": arrays, "rngs": states}
            storage.save_arrays(self.folder / FILE, "checkpoint", record)

    def remove(self) -> None:
        """Delete the checkpoint, which is safe once the model is saved."""
        if self.folder:
            (self.folder / FILE).unlink(missing_ok=True)


def train_epochs(
    one_epoch: Callable[[int], Epoch],
    count: int,
    arrays: Sequence[Floats],
    rngs: Sequence[np.random.Generator],
    checkpoint: Checkpoint,
) -> list[Epoch]:
    """Call `one_epoch` with the number, from 0, of each epoch that is still to do.

    All that it changes must be in `arrays` and `rngs`. The curves go to the checkpoint's folder.
    """
    figures = np.full((count, len(Epoch._fields)), np.nan)
    for number in range(checkpoint.restore([*arrays, figures], rngs), count):
        figures[number] = loss, *held_out = one_epoch(number)
        more = ", held-out loss {:.3f} and accuracy {:.3f}".format(*held_out)
        log.info("epoch %d: loss %.4f%s", number + 1, loss, more * math.isfinite(held_out[0]))
        checkpoint.save(number + 1, [*arrays, figures], rngs)
    history = History(checkpoint.folder)
    for name, values in zip((LOSS, HELD_OUT_LOSS), figures.T.tolist(), strict=False):
        history.record(name, (point for point in enumerate(values, 1) if math.isfinite(point[1])))
    return [Epoch(*row) for row in figures.tolist()]
