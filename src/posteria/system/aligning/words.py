"""The times of words and phones, from an alignment."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from posteria.annotations.transcript import Phone, Word
from posteria.base.arrays import Floats, Ints
from posteria.errors import PosteriaError
from posteria.hmm import Topology, plain_phone
from posteria.lang.langdir import Lang
from posteria.search import compose, viterbi
from posteria.system.system import System
from posteria.tying.tree import Tree


def _token_spans(phones: Sequence[int], words: Sequence[int], lang: Lang) -> list[tuple[int, int]]:
    """Return each token's first phone and the one after its last, or nothing if they do not fit.

    Silence may stand between words.
    """
    ways: list[dict[int, tuple[int, int]]] = []  # to each end of a word: (the last end, its start)
    for word in words:
        ends = {}
        for reached in ways[-1] if ways else [0]:
            is_pause = reached < len(phones) and phones[reached] == lang.silence
            for start in range(reached, reached + 1 + is_pause):
                for said in lang.pronunciations_of[word]:
                    if phones[start : start + len(said)] == said:
                        ends[start + len(said)] = reached, start
        ways.append(ends)
    last = [end for end in ways[-1] if phones[end:] in ([], [lang.silence])]
    if not last:
        return []
    spans, end = [], last[0]
    for ends in reversed(ways):
        spans.append((ends[end][1], end))
        end = ends[end][0]
    return spans[::-1]


def _word_spans(phones: Sequence[int], words: Sequence[str], lang: Lang) -> list[tuple[int, int]]:
    """Return each word's first phone and the one after its last. It may have several tokens."""
    tokens = list(map(lang.ids_of, words))
    if not tokens or not (spans := _token_spans(phones, [*itertools.chain(*tokens)], lang)):
        return []
    ends = itertools.accumulate(map(len, tokens), initial=0)
    return [(spans[a][0], spans[b - 1][1]) for a, b in itertools.pairwise(ends)]


def with_other_units(
    alignment: Ints, topology: Topology, words: Sequence[str], old: Lang, new: Lang
) -> Ints:
    """Return an alignment in another lang dir's units, with the same edges of words."""
    starts = topology.phone_starts(alignment)
    spans = _word_spans(topology.phones_of(alignment[starts]).tolist(), words, old)
    if len(spans) != len(words):
        raise PosteriaError("its phones do not spell its words. Align without --extra-speech.")
    edges, places = np.append(starts, len(alignment)), alignment % topology.width
    converted = topology.width * new.silence + places
    for word, (first, stop) in zip(words, spans, strict=True):
        units = [unit for token in new.ids_of(word) for unit in new.shortest_pronunciations[token]]
        own = slice(edges[first], edges[stop])
        if len(units) == stop - first:
            lengths = np.diff(edges[first : stop + 1])
            converted[own] = topology.width * np.repeat(units, lengths) + places[own]
        else:
            shares = np.linspace(own.start, own.stop, len(units) + 1).round().astype(int)
            converted[own] = topology.shared_out(units, np.diff(shares))
    return converted.astype(np.int32)


@dataclass(frozen=True)
class WordAligner:
    lang: Lang
    tree: Tree
    lm_weight: float
    offset: float = 0.0  # as FrontEnd.frame_offset

    @classmethod
    def of(cls, system: System, lang: Lang) -> "WordAligner":
        offset = system.pipeline.front_end.front_ends[0].frame_offset
        return cls(lang, system.tree, system.scorer.lm_weight, offset)

    def words(
        self, words: Sequence[str], scores: Floats, start: float = 0.0, end: float = math.inf
    ) -> list[Word]:
        """Time words by aligning them with frames x all tied states.

        Too few frames give no words.
        """
        ids = [token for word in words for token in self.lang.ids_of(word)]
        alignment = self.alignment(ids, scores)
        return [] if alignment is None else self.timed(words, alignment, start, end)

    def alignment(self, ids: Sequence[int], scores: Floats) -> Ints | None:
        """Return the phone state of each frame, unless there are no words or too few frames."""
        if not ids:
            return None
        graph = compose.alignment_graph(self.lang.lexicon_fst, ids, self.tree)
        return viterbi.align(graph, scores[:, graph.states], self.lm_weight, self.tree.topology)

    def timed(self, words: Sequence[str], alignment: Ints, start: float, end: float) -> list[Word]:
        topology = self.tree.topology
        frames = [*topology.phone_starts(alignment).tolist()[1:], len(alignment)]
        times = [min(start + self.offset + topology.frame_shift * t, end) for t in frames]
        return self.placed(words, alignment, [start, *times])

    def placed(self, words: Sequence[str], alignment: Ints, edges: Sequence[float]) -> list[Word]:
        """Return the words, given the seconds at which each phone begins and the last one ends."""
        lang, topology = self.lang, self.tree.topology
        phones = topology.phones_of(alignment[topology.phone_starts(alignment)]).tolist()
        times = [round(time, 3) for time in edges]
        said = [Phone(plain_phone(lang.phones[p]), *times[i : i + 2]) for i, p in enumerate(phones)]
        if len(ranges := _word_spans(phones, words, lang)) != len(words):
            raise PosteriaError(f"{lang.path}: L.fst and align_lexicon.int differ. Make it again.")
        return [
            Word(word, times[first], times[stop], phones=tuple(said[first:stop]))
            for word, (first, stop) in zip(words, ranges, strict=True)
        ]
