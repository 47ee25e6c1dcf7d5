"""Word lattices in Kaldi's tables, as its compact lattices.

Where Kaldi's hold a transition id for each frame, ours hold the tied state plus one.
"""

import struct
from collections.abc import Iterator

import numpy as np

from posteria import fst, tables
from posteria.base.arrays import Ints
from posteria.base.reading import finite_number
from posteria.errors import PosteriaError
from posteria.search.determinising import END
from posteria.search.word_lattice import WordLattice
from posteria.tables.streams import Source, checked_size

LM_WEIGHT = 10.0
"""What the LM weight of the search becomes in a table. Kaldi's scoring scripts try 7 to 17."""
_SIGNATURE = fst.signature("vector", "compactlattice44")
_WEIGHT, _COUNT = struct.Struct("<ffi"), struct.Struct("<q")
_LABELS, _TARGET = struct.Struct("<ii"), struct.Struct("<i")
_NOT_FINAL = _WEIGHT.pack(np.inf, np.inf, 0)

Row = tuple[int, int, int, float, float, Ints]
"""Source, target or END, word, graph cost, acoustic cost, and the number of each frame."""


def _rows(lattice: WordLattice) -> Iterator[Row]:
    """Yield the arcs in Kaldi's order, in which node 0 is the start."""
    start, numbers = lattice.start, (lattice.states + 1).astype("<i4")
    columns = (
        values[::-1].tolist() for values in (lattice.arcs, lattice.weights, -lattice.acoustic)
    )
    for (source, target, label, _, first, stop), graph, acoustic in zip(*columns, strict=True):
        to = start - target if target else END
        yield start - source, to, label, graph, acoustic, numbers[first:stop]


def _binary(lattice: WordLattice) -> bytes:
    finals, arcs = [_NOT_FINAL] * lattice.start, [list[bytes]() for _ in range(lattice.start)]
    for source, target, label, graph, acoustic, frames in _rows(lattice):
        weight = _WEIGHT.pack(graph, acoustic, len(frames)) + frames.tobytes()
        if target == END:
            finals[source] = weight
        else:
            arcs[source].append(_LABELS.pack(label, label) + weight + _TARGET.pack(target))
    nodes = (
        b"".join([f, _COUNT.pack(len(own)), *own]) for f, own in zip(finals, arcs, strict=True)
    )
    return b"".join([_SIGNATURE, fst.header(0 if finals else -1, len(finals)), *nodes])


def _text(lattice: WordLattice) -> str:
    lines = ["\n"]
    for source, target, label, graph, acoustic, frames in _rows(lattice):
        head = source if target == END else f"{source}\t{target}\t{label}"
        lines.append(f"{head}\t{graph:.7g},{acoustic:.7g},{'_'.join(map(str, frames))}\n")
    return "".join([*lines, "\n"])


def _not_a_lattice() -> PosteriaError:
    return PosteriaError("this is no compact lattice. Write it with decode.sh or lattice-copy.")


def _binary_rows(source: Source, count: int) -> Iterator[Row]:
    def weight() -> tuple[float, float, Ints]:
        graph, acoustic, size = _WEIGHT.unpack(source.read(_WEIGHT.size))
        return graph, acoustic, np.frombuffer(source.read(checked_size(size, 4)), "<i4")

    for node in range(count):
        yield node, END, 0, *weight()
        for _ in range(*_COUNT.unpack(source.read(_COUNT.size))):
            (_, label), own = _LABELS.unpack(source.read(_LABELS.size)), weight()
            [target] = _TARGET.unpack(source.read(_TARGET.size))
            if label < 0 or not 0 <= target < count:
                raise _not_a_lattice()
            yield node, target, label, *own


def _text_rows(source: Source) -> Iterator[Row]:
    if source.read_line().strip():
        raise _not_a_lattice()
    while fields := source.read_line().decode(errors="replace").split():
        weight = (fields.pop() if "," in fields[-1] else "0,0,").split(",")
        frames = weight.pop().replace("_", " ").split()
        costs = [cost for cost in map(finite_number, weight) if cost is not None]
        is_whole = all(each.isdecimal() and len(each) < 10 for each in fields + frames)
        if not is_whole or len(fields) not in (1, 3) or not len(costs) == len(weight) == 2:
            raise _not_a_lattice()
        node, target, label = [*map(int, fields), END, 0][:3]
        yield node, target, label, costs[0], costs[1], np.array(frames, np.int32)


def _read(source: Source) -> WordLattice:
    if source.peek(len(_SIGNATURE)) == _SIGNATURE:
        source.read(len(_SIGNATURE))
        *_, start, count, _ = fst.HEADER.unpack(source.read(fst.HEADER.size))
        rows = [row for row in _binary_rows(source, count) if np.isfinite(row[3] + row[4])]
    else:
        rows = list(_text_rows(source))
        start = rows[0][0] if rows else 0
    edges = np.cumsum([0, *(len(row[5]) for row in rows)])
    arcs = np.array([(*row[:3], 0) for row in rows], int).reshape(-1, 4)
    weights, acoustic = np.array([row[3:5] for row in rows]).reshape(-1, 2).T
    states = np.concatenate([np.zeros(0, np.int32), *(row[5] for row in rows)]) - 1
    arcs = np.column_stack([arcs, edges[:-1], edges[1:]])
    return WordLattice.ordered(max(start, 0), arcs, weights, -acoustic, states)


LATTICE: tables.Codec[WordLattice] = tables.Codec(_read, _binary, _text)
