"""Finding in an utterance those words of a text that were said, and the speech that it leaves out.

The graph may skip words, and has a filler for any speech: the unknown word, which scores a fixed
penalty below each frame's best state. The right words fall less far below that state than wrong
ones do, but how far depends on the model and the recording. So both are measured, and the penalty
is put between them. Wrong words are had by playing the speech backwards.
"""

import collections
import itertools
import math
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from posteria import fst
from posteria.annotations.transcript import Word
from posteria.audio.segments import Segment
from posteria.base.arrays import Floats
from posteria.search import compose, viterbi
from posteria.search.viterbi import SearchOptions
from posteria.system.aligning.words import WordAligner
from posteria.system.decoding.decoder import Decoder

FILLER = -1
# In nats: to begin the filler, to begin skipping, and for each word that is skipped.
_FILLER_COST, _SKIP_COST, _SKIPPED_WORD_COST = 10.0, 8.0, 0.1
_BEAM = 80.0
# The penalty over wrong words' shortfall: the least, its rise with the right ones', and the most.
_LEAST_PENALTY, _PENALTY_SLOPE, _MOST_PENALTY = 0.25, 0.9, 0.7
_LEAST_PHONES = 8  # fewer may well sound alike in both directions
_BACK_OFF = 0.1
_SHARPNESS = 2.0  # a word whose every frame has the best state gets a confidence of 0.98


@dataclass(frozen=True)
class Shortfall:
    """How far a path's scores lie below the best states', for each frame of speech."""

    right: float
    wrong: float
    is_chance: bool = False  # the words fit hardly better forwards than backwards

    @classmethod
    def usual(cls, found: Iterable["Shortfall"]) -> "Shortfall | None":
        rows = [(each.right, each.wrong) for each in found]
        return cls(*np.median(rows, axis=0).tolist()) if rows else None

    @property
    def penalty(self) -> float:
        return min(
            _LEAST_PENALTY * self.wrong + _PENALTY_SLOPE * self.right, _MOST_PENALTY * self.wrong
        )


def _skipping(
    words: Sequence[int], unknown: int, must_end: bool, joined: Container[int]
) -> fst.Fst:
    """Return a transducer from words to their places plus 2, and from the filler to 1.

    Node n comes after n words, and node `count + n` is on the way there while skipping.
    """
    count, rows = len(words), list[tuple[int, int, int, int, float]]()
    for a, b in itertools.pairwise(n for n in range(count + 1) if n not in joined):
        rows += [(a, count + b, 0, 0, _SKIP_COST + _SKIPPED_WORD_COST * (b - a - 1))]
        rows += [(count + b, b, 0, 0, 0.0)]
        rows += [(count + a, count + b, 0, 0, _SKIPPED_WORD_COST * (b - a))] * (a > 0)
    for n, word in enumerate(words):
        rows += [(n, n + 1, word, n + 2, 0.0)]
        if word == unknown:  # it may stand for several, with pauses between them
            rows += [(n + 1, n + 1, unknown, n + 2, 0.0)]
    rows += [(n, n, unknown, 1, _FILLER_COST) for n in range(count + 1)]
    final = np.full(2 * count + 1, np.inf)
    final[count * must_end : count + 1] = 0
    return fst.Arcs.from_rows(0, final, rows).to_fst()


def _bigram(words: Sequence[int], back_off: int) -> fst.Fst:
    """Return a grammar that may begin and end anywhere in a text, and mostly follows it."""
    counts, pairs = collections.Counter(words), collections.Counter(itertools.pairwise(words))
    nodes = {word: n for n, word in enumerate(counts, 1)}
    rows = [(0, nodes[w], w, w, -math.log(n / len(words))) for w, n in counts.items()]
    rows += [(node, 0, back_off, 0, -math.log(_BACK_OFF)) for node in nodes.values()]
    rows += [(nodes[v], nodes[w], w, w, -math.log(n / counts[v])) for (v, w), n in pairs.items()]
    return fst.Arcs.from_rows(0, np.zeros(len(nodes) + 1), rows).to_fst()


@dataclass(frozen=True)
class TextMatcher:
    """All scores are frames x tied states, and words are ids. Threads may share it."""

    aligner: WordAligner

    @cached_property
    def _filler_states(self) -> Floats:
        lang, tree = self.aligner.lang, self.aligner.tree
        phones = lang.shortest_pronunciations[lang.unknown_word]
        sets = set(tree.phone_set[phones]) - {tree.phone_set[tree.silence]}
        return np.isin(tree.state_phone_sets, list(sets))

    def _below_best(self, scores: Floats) -> Floats:
        return scores - scores.max(axis=1, keepdims=True)

    def with_filler(self, scores: Floats, penalty: float) -> Floats:
        """Return the scores as `places` and `timed` take them."""
        return np.where(self._filler_states, np.float32(-penalty), self._below_best(scores))

    def biased_decoder(self, words: Sequence[int]) -> Decoder | None:
        """Return one that knows only this text, or None if it has no known word."""
        lang, tree = self.aligner.lang, self.aligner.tree
        if not (known := [word for word in words if word != lang.unknown_word]):
            return None
        lexicon, grammar = (
            fst.read(lang.path / "L_disambig.fst"),
            _bigram(known, lang.word_ids["#0"]),
        )
        if (phone_fst := compose.lexicon_and_grammar(lexicon, grammar)) is None:
            return None
        graph = compose.decoding_graph(phone_fst, lang.disambig, tree)
        return Decoder(graph, lang.words, tree.num_states)

    def shortfall(self, words: Sequence[int], scores: Floats) -> Shortfall | None:
        """Measure it on an utterance with its likely words, unless it is too short for them."""
        tree, scores = self.aligner.tree, self._below_best(scores)
        is_speech = tree.state_phone_sets[scores.argmax(axis=1)] != tree.phone_set[tree.silence]
        graph = compose.alignment_graph(self.aligner.lang.lexicon_fst, words, tree)
        found = []
        for own in (scores, scores[::-1]):
            path = viterbi.align(graph, own[:, graph.states], self.aligner.lm_weight, tree.topology)
            if path is None or not is_speech.any():
                return None
            found.append(float(-own[np.arange(len(own)), tree.states_of(path)].sum()))
        right, wrong = (total / int(is_speech.sum()) for total in found)
        lang = self.aligner.lang
        phones = sum(len(lang.shortest_pronunciations[w]) for w in words if w != lang.unknown_word)
        return Shortfall(right, wrong, right > _MOST_PENALTY * wrong and phones >= _LEAST_PHONES)

    def places(
        self, words: Sequence[int], scores: Floats, must_end: bool, joined: Container[int] = ()
    ) -> list[int]:
        """Return what was said, as places in `words` and FILLER. A place may come several times.

        Unless the text must end here, any of its last words may be left for later at no cost.
        A word at a `joined` place is skipped only with the one before it, which saves much time.
        """
        lang, tree = self.aligner.lang, self.aligner.tree
        text = _skipping(words, lang.unknown_word, must_end, joined)
        graph = compose.text_graph(lang.lexicon_fst, text, tree, tree.has_context)
        options = SearchOptions(self.aligner.lm_weight, 0.0, _BEAM, 2**31 - 1)
        return (viterbi.best_path(graph, scores[:, graph.states], options).labels - 2).tolist()

    def timed(
        self, words: Sequence[int], scores: Floats, penalty: float, span: Segment
    ) -> list[Word]:
        """Time the words that `places` found. A confidence weighs a word against the filler."""
        lang, tree = self.aligner.lang, self.aligner.tree
        if (alignment := self.aligner.alignment(words, scores)) is None:
            return []
        timed = self.aligner.timed([lang.words[i] for i in words], alignment, span.start, span.end)
        leads = 1 + scores[np.arange(len(scores)), tree.states_of(alignment)] / max(penalty, 1e-9)

        def confidence(word: Word) -> float:
            shift = tree.topology.frame_shift
            first, stop = (round((time - span.start) / shift) for time in (word.start, word.end))
            lead = float(leads[min(first, stop - 1) : stop].mean())
            return round((1 + math.tanh(_SHARPNESS * lead)) / 2, 4)

        return [replace(word, confidence=confidence(word)) for word in timed]
