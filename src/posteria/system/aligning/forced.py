"""Forced alignment of transcripts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.cache import Cache
from posteria.base.options import Options, option
from posteria.data.datadir import DataDir
from posteria.errors import report_skipped
from posteria.lang.langdir import Lang
from posteria.search import compose, viterbi
from posteria.search.graph import Graph
from posteria.system.pipeline import Scorer
from posteria.tying.tree import Tree

_GRAPH_CACHE_BYTES = 32 << 20


def report_unaligned(skipped: Sequence[str], total: int) -> None:
    report_skipped(
        skipped, total, "are too short for their words", "Check the transcripts against the audio."
    )


@dataclass(frozen=True)
class AlignOptions(Options):
    extra_speech: float = option(
        0.0, "probability, around each word, of speech that the text leaves out", low=0, high=1
    )
    boost_silence: float = option(1.0, "factor on its likelihood in aligning", low=1e-6, high=1e6)


USUAL_ALIGNING = AlignOptions()


class Aligner:
    """Aligns utterances with their words, which are ids of words.txt. Threads may share it."""

    def __init__(
        self,
        words: Mapping[str, Sequence[int]],
        lang: Lang,
        tree: Tree,
        options: AlignOptions = USUAL_ALIGNING,
    ) -> None:
        self._words, self._lang, self._tree, extra = words, lang, tree, options.extra_speech
        self._filler = (lang.unknown_word, -math.log(extra)) if extra else None
        self._boost = np.float32(math.log(options.boost_silence))
        self._graph = Cache(self.compile, _GRAPH_CACHE_BYTES)

    @classmethod
    def of_data(
        cls, data: DataDir, lang: Lang, tree: Tree, options: AlignOptions = USUAL_ALIGNING
    ) -> "Aligner":
        """Return one for the transcripts of a data dir."""
        return cls(lang.encode(data.transcripts(), data.path / "text"), lang, tree, options)

    def compile(self, utt: str) -> Graph:
        """Build the graph of all ways to say an utterance's words."""
        return compose.alignment_graph(
            self._lang.lexicon_fst, self._words[utt], self._tree, self._filler
        )

    def align(self, utt: str, scorer: Scorer, observations: Floats) -> Ints | None:
        """Return the phone state of each frame, or None if the utterance is too short."""
        graph = self._graph(utt)
        scores = scorer.scores(observations, graph.states)
        if self._boost:
            scores = scores + self._boost * self._tree.is_silent[graph.states]
        return viterbi.align(graph, scores, scorer.lm_weight, self._tree.topology)

    def equal_alignment(self, utt: str, num_frames: int) -> Ints | None:
        """Share the frames equally among the states, with silence at both ends if it fits."""
        phones = [p for word in self._words[utt] for p in self._lang.shortest_pronunciations[word]]
        silence, topology = [self._lang.silence], self._tree.topology
        alignment = topology.equal_alignment(silence + phones + silence, num_frames)
        return (
            topology.equal_alignment(phones or silence, num_frames)
            if alignment is None
            else alignment
        )

    def seeded_alignment(self, utt: str, is_speech: Floats) -> Ints | None:
        """Share the frames of a mask equally among the states, and give the others to silence.

        A pause may then lie inside a phone, so this serves only for a first model's statistics.
        """
        phones = [p for word in self._words[utt] for p in self._lang.shortest_pronunciations[word]]
        topology, count = self._tree.topology, int(is_speech.sum())
        if not phones or (spoken := topology.equal_alignment(phones, count)) is None:
            return self.equal_alignment(utt, len(is_speech))
        alignment = topology.from_phones(np.where(is_speech, 0, self._lang.silence))
        alignment[is_speech] = spoken
        return alignment
