"""Other ways to find an example in posteriors, which bench/keywords.py sets beside the default.

Each takes the example's frames from the index. Sparse recovery codes every frame over those, and
over frames from all over the archive, which stand for other words.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from posteria.archive.finding import Query
from posteria.archive.index import ArchiveIndex
from posteria.archive.parts import END, FIRST, RECORDING, START, Part
from posteria.base.arrays import Floats
from posteria.base.numerics import normalised
from posteria.keywords import frames
from posteria.keywords.posteriorgrams import STEPS
from posteria.keywords.spans import Calibration, Matches
from posteria.sparse.coding import Coder, CodingOptions

CODING, CONTEXT, BACKGROUND_ATOMS = CodingOptions(), 3, 100


@functools.cache
def _posteriors(path: Path) -> Floats:
    return normalised(np.exp(-Part(path).costs().T.astype(np.float32, "C") / STEPS / 2), "l1")


def _stacked(posteriors: Floats) -> Floats:
    return normalised(CODING.stacked(posteriors, CONTEXT), "l2")


def _background(stacked: Floats) -> Floats:
    return stacked[:: len(stacked) // BACKGROUND_ATOMS + 1]


def _windowed(costs: Floats, length: int) -> Matches:
    means = np.convolve(costs, np.ones(length) / length)[: len(costs)].astype(np.float32)
    means[: length - 1] = np.inf
    return Matches(means, np.full(len(costs), length, np.int32))


def _warped(example: Floats, posteriors: Floats) -> Matches:
    found = frames.warped(-np.log(example @ posteriors.T))
    return Matches(found.costs / 4, found.lengths)


def _word_posteriors(example: Floats, posteriors: Floats) -> Matches:
    """Bahaadini et al. (2014), section 3.2: the share of a code that the example's atoms take."""
    stacked = _stacked(posteriors)
    codes = Coder(np.vstack([_stacked(example), _background(stacked)]), CODING).codes(stacked)
    return _windowed(1 - normalised(codes, "l1")[:, : len(example)].sum(axis=1), len(example))


def _least_error(example: Floats, posteriors: Floats) -> Matches:
    """Dighe et al. (2016), section 4.2: the error that they leave, beside that of other atoms."""
    stacked = _stacked(posteriors)
    coders = (Coder(atoms, CODING) for atoms in (_stacked(example), _background(stacked)))
    own, other = (coder.errors(stacked, coder.codes(stacked)) for coder in coders)
    return _windowed(2 * (own - other) + 0.5, len(example))


METHODS: dict[str, Callable[[Floats, Floats], Matches]] = {
    "DTW on posteriors": _warped,
    "sparse word posteriors": _word_posteriors,
    "sparse least error": _least_error,
}


def stored_query(index: ArchiveIndex, method: str, place: tuple[str, float, float]) -> list[Query]:
    """Return the query for a stretch of an indexed recording, or none if it has no frames."""
    path, start, end = place
    [digest] = (entry.digest for entry in index.entries if entry.absolute == path)
    [part] = (part for part, own in index.parts() if digest in own)
    rows, middle = part.utterances, (start + end) / 2
    rows = rows[rows[:, RECORDING] == part.recordings.index(digest)]
    for row in rows[(rows[:, START] <= middle) & (middle < rows[:, END])]:
        times = np.clip([start, end], row[START], row[END]) - row[START]
        first, stop = (row[FIRST] + times / index.source.frame_shift).round().astype(int)
        example = _posteriors(part.path)[first : max(stop, first + 2)]

        def matches(opened: Any, limit: float, example: Floats = example) -> Matches:
            return METHODS[method](example, _posteriors(opened.part.path))

        return [Query(method, matches, Calibration(0, 8))]
    return []
