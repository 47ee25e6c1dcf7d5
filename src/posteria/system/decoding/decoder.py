"""Decoding graphs on disk, and decoding with them."""

import dataclasses
import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from posteria import cli
from posteria.base import storage, versions
from posteria.base.arrays import Floats, Ints
from posteria.base.options import flag
from posteria.base.reading import read_lines
from posteria.errors import PosteriaError
from posteria.lang import pieces
from posteria.lang.langdir import Lang
from posteria.search import compose
from posteria.search.graph import Graph
from posteria.search.lattice import BEAM, FRAME, LABEL, Lattice, confidences
from posteria.search.viterbi import SearchOptions, best_path
from posteria.search.word_lattice import WordLattice
from posteria.system.decoding.composed import composed
from posteria.system.system import System

log = logging.getLogger(__name__)

GRAPH_FILE, OPTIONS_FILE = "graph.npz", "decode.conf"
# Where a graph writes a word depends on its neighbours. Within this many seconds, it is one word.
_SAME_WORD_SECONDS = 0.5


def tuned_options(system: Path) -> SearchOptions | None:
    """Read a system's decode.conf. None means that it was never tuned."""
    if not (path := system / OPTIONS_FILE).is_file():
        return None
    parser = cli.Parser(None)
    parser.add_options(SearchOptions)
    return cli.options(SearchOptions, parser.parse([f"--config={path}"]))


def config_lines(best: SearchOptions, tried: list[tuple[SearchOptions, int]]) -> Iterator[str]:
    """Yield a decode.conf: the best setting as options, and all that were tried as comments."""
    yield versions.heading("decoding options")
    yield from (f"{flag(name)}={value}" for name, value in best.as_dict().items())
    yield "# LM weight, insertion penalty, errors on dev:"
    yield from (f"# {s.lm_weight:g} {s.insertion_penalty:g} {errors}" for s, errors in tried)


def tried_settings(system: Path) -> list[tuple[float, float, int]]:
    """Read back the (LM weight, insertion penalty, errors on dev) that `config_lines` wrote."""
    tried = []
    for _, line in read_lines(path) if (path := system / OPTIONS_FILE).is_file() else ():
        versions.check_heading(line, path)
        if row := re.fullmatch(r"# (\d[\d.e+-]*) (-?[\d.]+) (\d+)", line):
            tried.append((float(row[1]), float(row[2]), int(row[3])))
    return tried


def _report_unfinished(utt: str, is_complete: bool) -> None:
    if not is_complete:
        log.warning('"%s" ends where no sentence can', utt)


@dataclass(frozen=True)
class Decoder:
    graph: Graph
    words: list[str]  # by label
    num_states: int  # of the tree that the graph was made for
    has_pieces: bool = False  # those "words" are pieces, which it joins

    @classmethod
    def compile(cls, system: System, lang: Lang, cache: Path | None = None) -> "Decoder":
        system.check_lang(lang)
        graph = compose.decoding_graph(composed(lang, cache), lang.disambig, system.tree)
        return cls(graph, lang.words, system.tree.num_states, lang.has_pieces)

    def save(self, path: Path) -> None:
        graph = {field.name: getattr(self.graph, field.name) for field in dataclasses.fields(Graph)}
        storage.save_arrays(path, "graph", vars(self) | {"graph": graph})

    @classmethod
    def load(cls, path: Path) -> "Decoder":
        def checked(record: storage.Record) -> Decoder:
            graph, words = Graph(**record["graph"]), record["words"]
            is_listed = isinstance(words, list) and all(isinstance(word, str) for word in words)
            if not (is_listed and graph.is_sound(record["num_states"], len(words))):
                raise ValueError
            return cls(graph, words, record["num_states"], record.get("has_pieces", False))

        return storage.load_arrays_as(checked, path, "graph")

    def _columns(self, scores: Floats) -> Floats:
        if scores.shape[1] != self.num_states:
            raise PosteriaError(
                f"the scores are for {scores.shape[1]} states, the graph for {self.num_states}. "
                "Make the graph from the system that made the scores."
            )
        return scores[:, self.graph.states]

    def words_in(self, labels: Ints) -> Iterable[tuple[str, slice]]:
        """Return each word with the place of its labels."""
        tokens = [self.words[label] for label in labels.tolist()]
        if self.has_pieces:
            return pieces.words_in(tokens)
        return ((word, slice(i, i + 1)) for i, word in enumerate(tokens))

    def spelled(self, labels: Ints) -> list[str]:
        return [word for word, _ in self.words_in(labels)]

    def decode(self, scores: Floats, options: SearchOptions) -> tuple[list[str], bool]:
        """Return the best words, and whether the grammar may end there.

        `scores` is frames x states.
        """
        if len(scores) == 0:
            return [], False
        path = best_path(self.graph, self._columns(scores), options)
        return self.spelled(path.labels), path.complete

    def hypothesis(self, utt: str, scores: Floats, options: SearchOptions) -> list[str]:
        """Return the best words, with a warning if they are no whole sentence."""
        words, complete = self.decode(scores, options)
        _report_unfinished(utt, complete)
        return words

    def lattice(
        self, scores: Floats, options: SearchOptions, beam: float = BEAM, utt: str = ""
    ) -> WordLattice:
        """Return the sentences within `beam` of the best. Given a name, warn as for that one."""
        scores = self._columns(scores)
        found = Lattice.search(self.graph, scores, options, beam)
        _report_unfinished(utt, found.best.complete or not utt)
        return WordLattice.of(found, scores, self.graph.states, options, beam)

    def sentences(
        self, lattice: WordLattice, options: SearchOptions
    ) -> Iterator[tuple[float, list[str]]]:
        """Yield each different sentence, best first, after what it costs more than the best."""
        seen = set[tuple[str, ...]]()  # pieces can spell a word in several ways
        for cost, arcs in lattice.paths(options):
            if tuple(words := self.spelled(arcs[:, LABEL])) not in seen:
                seen.add(tuple(words))
                yield cost, words

    def _with_confidences(
        self, labels: Ints, frames: Ints, passes: tuple[Ints, Ints, Floats], frame_shift: float
    ) -> tuple[list[str], list[float]]:
        shares = confidences(labels, frames, passes, round(_SAME_WORD_SECONDS / frame_shift))
        words = list(self.words_in(labels))  # each is as sure as its least sure piece
        return [word for word, _ in words], [float(shares[place].min()) for _, place in words]

    def best_with_confidences(
        self, lattice: WordLattice, options: SearchOptions, frame_shift: float
    ) -> tuple[list[str], list[float]]:
        """Return the best words of a lattice, and the posterior probability of each."""
        for _, arcs in lattice.paths(options):
            passes = lattice.label_posteriors(options)
            return self._with_confidences(arcs[:, LABEL], arcs[:, FRAME], passes, frame_shift)
        return [], []

    def decode_with_confidences(
        self, scores: Floats, options: SearchOptions, frame_shift: float
    ) -> tuple[list[str], list[float]]:
        """Return the best words, and the posterior probability of each."""
        scores = self._columns(scores)
        lattice = Lattice.search(self.graph, scores, options)
        path, passes = lattice.best, lattice.label_posteriors(scores, options)
        return self._with_confidences(path.labels, path.frames, passes, frame_shift)

    def decode_each(
        self, versions: Iterable[Floats], options: SearchOptions, settings: list[SearchOptions]
    ) -> Iterator[list[str]]:
        """Yield the words for each version of an utterance's scores, with each setting in turn.

        Only the first version is searched, with `options`. The others should be close to these.
        """
        lattice = None
        for scores in map(self._columns, versions):
            lattice = lattice or Lattice.search(self.graph, scores, options)
            yield from map(self.spelled, lattice.best_labels(scores, settings))
