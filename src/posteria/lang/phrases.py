"""A grammar that is a list of the sentences allowed."""

import math
from pathlib import Path

import kaldifst
import numpy as np

from posteria import fst
from posteria.base.reading import read_lines
from posteria.errors import PosteriaError, some
from posteria.lang.langdir import Lang


def compile_phrases(path: Path, lang: Lang) -> fst.Fst:
    """Compile G from a file of one sentence on each line. All are equally likely."""
    spoken = {lang.words[i]: i for i in lang.shortest_pronunciations if i}
    children: dict[tuple[int, int], int] = {}
    ends = set()
    for number, line in read_lines(path):
        if unknown := [word for word in line.split() if word not in spoken]:
            raise PosteriaError(
                f"{path}:{number}: {some(unknown)} is not in {lang.path / 'words.txt'}. "
                "Check its letter case, or add it to the lexicon."
            )
        node = 0
        for word in line.split():
            node = children.setdefault((node, spoken[word]), len(children) + 1)
        ends.add(node)
    if not ends:
        raise PosteriaError(f"{path}: the file is empty. List one sentence on each line.")
    # Each arc takes its share of the sentences still possible, so the beam compares like with like.
    below = np.isin(np.arange(len(children) + 1), list(ends)).astype(float)
    for (parent, _), child in reversed(children.items()):
        below[parent] += below[child]
    final = np.array([math.log(n) if i in ends else np.inf for i, n in enumerate(below)])
    rows = [
        (parent, child, word, word, math.log(below[parent] / below[child]))
        for (parent, word), child in children.items()
    ]
    grammar = fst.Arcs.from_rows(0, final, rows).to_fst()
    kaldifst.arcsort(grammar, sort_type="ilabel")
    return grammar
