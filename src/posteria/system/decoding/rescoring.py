"""Exchanging the language model of word lattices, so that a large one need not be in the graph."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import kaldifst
import numpy as np

from posteria import fst
from posteria.errors import PosteriaError
from posteria.lang.backoff import BackoffModel
from posteria.lang.langdir import Lang
from posteria.search.determinising import END
from posteria.search.lattice import LABEL, SOURCE, TARGET
from posteria.search.word_lattice import Scoring, WordLattice

log = logging.getLogger(__name__)


class Grammar:
    """A lang dir's G.fst. As in a decoding graph, a sentence costs what its cheapest path does."""

    def __init__(self, lang: Lang) -> None:
        arcs = fst.Arcs.from_fst(lang.grammar())
        self._fst = replace(arcs, ilabel=arcs.olabel).to_fst()  # so that backing off is free of #0
        kaldifst.arcsort(self._fst, "ilabel")

    def for_lattice(self, lattice: WordLattice) -> Scoring:
        """Return the costs of this lattice's sentences."""
        source, target, labels = lattice.arcs[:, [SOURCE, TARGET, LABEL]].T
        final, free = np.append(0, np.full(lattice.start, np.inf)), np.zeros(len(labels))
        said = fst.Arcs(lattice.start, final, source, target, labels, labels, free).to_fst()
        kaldifst.arcsort(said, "olabel")
        # Looking up the lattice's few words is quicker than going through all of the grammar's.
        if (scored := kaldifst.compose(said, self._fst, match_side="right")).num_states == 0:
            return lambda history, label: None
        kaldifst.determinize_star(scored)
        arcs = fst.Arcs.from_fst(scored)
        columns = (each.tolist() for each in (arcs.source, arcs.ilabel, arcs.target, arcs.weight))
        steps = {(node, word): (to, cost) for node, word, to, cost in zip(*columns, strict=True)}
        steps |= {(n, END): (END, c) for n, c in enumerate(arcs.final.tolist()) if c < np.inf}
        return lambda node, label: steps.get((arcs.start if node is None else node, label))


@dataclass(frozen=True)
class Rescorer:
    old: Grammar
    new: Grammar | BackoffModel

    @classmethod
    def of(cls, lang: Lang, model: Path) -> "Rescorer":
        """Return one from a lang dir's G.fst to an ARPA model, or to another lang dir's."""
        if not model.is_dir():
            return cls(Grammar(lang), BackoffModel(model, lang))
        if (other := Lang(model)).words != lang.words:
            raise PosteriaError(
                f"{model} has another words.txt than {lang.path}. Give its ARPA model instead."
            )
        return cls(Grammar(lang), Grammar(other))

    def __call__(self, lattice: WordLattice, name: str = "an utterance") -> WordLattice:
        if not len(lattice.arcs):
            return lattice
        bare = lattice.rescored(self.old.for_lattice(lattice), -1.0)
        new = self.new.for_lattice(lattice) if isinstance(self.new, Grammar) else self.new
        if len((rescored := bare.rescored(new, 1.0)).arcs):
            return rescored
        log.warning("%s is not rescored, since no sentence of it is in both language models", name)
        return lattice
