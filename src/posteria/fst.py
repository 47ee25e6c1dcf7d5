"""OpenFst transducers as NumPy arrays and back. kaldifst does every operation on them."""

import locale
import os
import struct
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import kaldifst
import numpy as np

from posteria.base.arrays import Floats, Ints, within
from posteria.base.writing import atomic_file
from posteria.errors import PosteriaError

Fst = Any  # kaldifst.StdVectorFst, which has no type stubs

if sys.platform == "win32":  # or its C++ could open no path outside ASCII, such as a user's own
    locale.setlocale(locale.LC_CTYPE, ".UTF-8")


def signature(kind: str, arcs: str = "standard") -> bytes:
    """Return the first bytes of an OpenFst file of that kind of transducer and of arcs."""
    names = (struct.pack("<i", len(name)) + name.encode() for name in (kind, arcs))
    return b"".join([struct.pack("<i", 2125659606), *names])


# Arcs cross in OpenFst's file format, because kaldifst's Python calls take microseconds per arc.
# After this signature come version, flags, properties, start, and the counts of states and arcs;
# then for each state its final weight, its number of arcs in 8 bytes, and the arcs.
_SIGNATURE = signature("vector")
HEADER = struct.Struct("<iiQqqq")
_STATE_WORDS, _ARC_WORDS = 3, 4
_EXPANDED_AND_MUTABLE = 3


def header(start: int, num_states: int) -> bytes:
    return HEADER.pack(2, 0, _EXPANDED_AND_MUTABLE, start, num_states, 0)


@dataclass
class Arcs:
    """A transducer's arcs as parallel arrays. `final` is infinite where a state is not final."""

    start: int
    final: Floats
    source: Ints
    target: Ints
    ilabel: Ints
    olabel: Ints
    weight: Floats

    @classmethod
    def from_rows(
        cls, start: int, final: Floats, rows: list[tuple[int, int, int, int, float]]
    ) -> "Arcs":
        """Make arcs from rows of (source, target, input label, output label, weight)."""
        columns = np.array(rows, np.float64).reshape(-1, 5).T
        source, target, ilabel, olabel = columns[:4].astype(np.int32)
        return cls(start, final, source, target, ilabel, olabel, columns[4])

    @classmethod
    def from_fst(cls, fst: Fst) -> "Arcs":
        if fst.input_symbols is not None or fst.output_symbols is not None:
            fst = fst.copy()
            fst.input_symbols = fst.output_symbols = None
        content = _to_bytes(fst)
        *_, start, num_states, _ = HEADER.unpack_from(content, len(_SIGNATURE))
        words = np.frombuffer(content, "<i4", offset=len(_SIGNATURE) + HEADER.size).copy()
        view, position = words.data.cast("B").cast("i"), 0
        heads = np.empty(num_states, np.int64)
        for state in range(num_states):
            heads[state] = position
            position += _STATE_WORDS + _ARC_WORDS * view[position + 1]
        source = np.repeat(np.arange(num_states, dtype=np.int32), words[heads + 1])
        at, floats = _arc_positions(source), words.view("<f4")
        return cls(
            start, floats[heads], source, words[at + 3], words[at], words[at + 1], floats[at + 2]
        )

    def to_fst(self) -> Fst:
        num_states, order = len(self.final), np.argsort(self.source, kind="stable")
        counts = np.bincount(self.source, minlength=num_states)
        heads = _STATE_WORDS * np.arange(num_states) + _ARC_WORDS * (np.cumsum(counts) - counts)
        words = np.zeros(_STATE_WORDS * num_states + _ARC_WORDS * len(order), "<i4")
        at, floats = _arc_positions(self.source[order]), words.view("<f4")
        floats[heads], words[heads + 1] = self.final, counts
        words[at], words[at + 1] = self.ilabel[order], self.olabel[order]
        floats[at + 2], words[at + 3] = self.weight[order], self.target[order]
        with _scratch_file() as (file, name):
            file.writelines([_SIGNATURE, header(self.start, num_states), words.data])
            file.flush()
            return _opened(Path(name))


@contextmanager
def _scratch_file() -> Iterator[tuple[IO[bytes], str]]:
    """Open a file in memory where that is possible, and give its name.

    On a disk, it would take longer than a small graph's making.
    """
    if sys.platform == "linux" and hasattr(os, "memfd_create") and os.path.isdir("/proc/self/fd"):
        with open(os.memfd_create("fst"), "r+b") as memory:
            yield memory, f"/proc/self/fd/{memory.fileno()}"
    else:
        with tempfile.TemporaryDirectory() as folder, open(f"{folder}/fst", "w+b") as file:
            yield file, file.name


def _arc_positions(source: Ints) -> Ints:
    return _STATE_WORDS * (source.astype(np.int64) + 1) + _ARC_WORDS * np.arange(len(source))


def _to_bytes(fst: Fst) -> bytes:
    with _scratch_file() as (file, name):
        if not fst.write(name):
            raise PosteriaError(f"cannot write a graph to {name}. Free some memory or disk space.")
        return file.read()


def _opened(path: Path) -> Fst:
    with open(path, "rb") as file:
        head = file.read(len(_SIGNATURE))
    with suppress(MemoryError, RuntimeError, ValueError):  # from a size that is damaged
        if head == _SIGNATURE and (fst := kaldifst.StdVectorFst.read(str(path))) is not None:
            return fst
        if head.startswith(signature("const")) and (fst := kaldifst.StdConstFst.read(str(path))):
            return kaldifst.StdVectorFst(fst)
    raise _damaged(path)


def _damaged(path: Path) -> PosteriaError:
    return PosteriaError(
        f"{path}: damaged, or no vector or const FST of standard arcs. Make it again."
    )


def read(path: Path) -> Fst:
    """Read a transducer, and check what OpenFst takes on trust."""
    arcs = Arcs.from_fst(fst := _opened(path))
    states, weights = np.append(arcs.target, max(0, arcs.start)), np.append(arcs.weight, arcs.final)
    is_whole = within(states, 0, max(1, len(arcs.final))) and arcs.start >= -1
    if not (is_whole and within(arcs.ilabel | arcs.olabel, 0, 2**31) and (weights > -1e30).all()):
        raise _damaged(path)
    return fst


def write(path: Path, fst: Fst) -> None:
    with atomic_file(path) as stream:
        stream.write(_to_bytes(fst))
