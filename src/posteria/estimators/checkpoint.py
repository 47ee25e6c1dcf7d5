"""Going on with an MLP's training from its last whole epoch."""

import logging
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from posteria.base import storage
from posteria.base.arrays import Floats, Ints
from posteria.base.versions import NewerFormatError
from posteria.errors import PosteriaError

log = logging.getLogger(__name__)

FILE = "checkpoint.npz"


class Checkpoint:
    """Saves training after each epoch, and resumes it. Without a folder it keeps nothing."""

    def __init__(self, folder: Path | None = None) -> None:
        self._path, self._inputs = folder and folder / FILE, 0

    def depends_on(self, *values: Floats | Ints | bytes | str) -> None:
        """Note some inputs of training, so that a checkpoint from other inputs is not resumed."""
        for value in values if self._path else ():
            plain = value.encode(errors="replace") if isinstance(value, str) else value
            content = plain if isinstance(plain, bytes) else plain.tobytes()
            self._inputs = zlib.crc32(content, self._inputs)

    def _restore(self, arrays: Sequence[Floats], rngs: Sequence[np.random.Generator]) -> int:
        if not (self._path and self._path.is_file()):
            return 0
        try:
            record = storage.load_arrays(self._path, "checkpoint")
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

    def epochs(
        self, count: int, arrays: Sequence[Floats], rngs: Sequence[np.random.Generator]
    ) -> Iterator[int]:
        """Yield the epochs still to do, from 1, and save after each.

        All that training changes must be in the arguments.
        """
        for epoch in range(self._restore(arrays, rngs) + 1, count + 1):
            yield epoch
            if self._path:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                states = [rng.bit_generator.state for rng in rngs]
                record = {"inputs": self._inputs, "epoch": epoch, "arrays": arrays, "rngs": states}
                storage.save_arrays(self._path, "checkpoint", record)

    def remove(self) -> None:
        """Delete the checkpoint, which is safe once the model is saved."""
        if self._path:
            self._path.unlink(missing_ok=True)
