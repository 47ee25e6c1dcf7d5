"""Telling speech from all else, and voices from each other, by pyannote's segmentation model.

It is that of Plaquet and Bredin (2023). For each frame of 10 s of audio it gives the probability of
each set of at most two among three speakers.
"""

import functools
import os
from pathlib import Path

import numpy as np

from posteria.base.arrays import Floats
from posteria.errors import PosteriaError
from posteria.features.pretrained import hub, runtime

DEFAULT, GRAPH_FILE = "onnx-community/pyannote-segmentation-3.0", "onnx/model.onnx"
WINDOW_SECONDS = 10
_SETS = np.array(
    [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1]], "f4"
)
_HOP, _FIRST_CENTRE = 270, 495  # samples


def find_detector(name: str) -> Path:
    """Return its graph, given that file, a copy of its repository or its name on Hugging Face."""
    if os.path.isfile(name):
        return Path(name)
    remedy = "give --detector FILE with a copy of its model.onnx, or train with --detector none"
    if not (path := hub.find(name, GRAPH_FILE, None, "speech detector", remedy)):
        raise PosteriaError(
            f'--detector: "{name}" has no {GRAPH_FILE}. Name one such as {DEFAULT}.'
        )
    return path


class Detector:
    """Threads may share it."""

    def __init__(self, path: Path) -> None:
        self.path = path

    @functools.cached_property
    def _run(self) -> runtime.Run:
        return runtime.opened(self.path, 1)

    def __call__(self, samples: Floats, rate: int) -> Floats:
        """Return frames x three speakers, at that many frames a second, for a window at most."""
        padded = np.pad(
            samples / max(samples.std(), 1e-3), (0, WINDOW_SECONDS * hub.RATE - len(samples))
        )
        try:
            activity = np.exp(self._run(padded[None].astype(np.float32))[0]) @ _SETS
        except MemoryError:
            raise
        except Exception as error:  # ONNX Runtime's have no common class
            raise PosteriaError(
                f"{self.path}: this is no whole copy of a model like {DEFAULT} "
                f"({str(error).splitlines()[0]}). Get it again."
            ) from None
        centres = (np.arange(round(len(samples) * rate / hub.RATE)) + 0.5) * hub.RATE / rate
        nearest = ((centres - _FIRST_CENTRE) / _HOP).round().astype(int)
        return activity[nearest.clip(0, len(activity) - 1)].astype(np.float16)
