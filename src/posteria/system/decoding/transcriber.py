"""From an utterance's arrays to its words, with their times or their rivals."""

import dataclasses
import itertools
from dataclasses import dataclass

from posteria.annotations.transcript import Word
from posteria.base.arrays import Floats
from posteria.features.frontend import Speech
from posteria.search.lattice import BEAM
from posteria.search.viterbi import SearchOptions
from posteria.search.word_lattice import WordLattice
from posteria.system.aligning.words import WordAligner
from posteria.system.decoding.decoder import Decoder
from posteria.system.decoding.rescoring import Rescorer
from posteria.system.system import System


@dataclass(frozen=True)
class Transcriber:
    """A system with its graph and its search options. Threads may share it."""

    system: System
    decoder: Decoder
    options: SearchOptions
    rescorer: Rescorer | None = None

    def _lattice(self, scores: Floats, beam: float = BEAM) -> WordLattice:
        lattice = self.decoder.lattice(scores, self.options, beam)
        return self.rescorer(lattice) if self.rescorer else lattice

    def sentences(self, speech: Speech, count: int) -> list[tuple[float, list[str]]]:
        """Return the best that many of `Decoder.sentences`, or all that the search kept."""
        scores, found = self.system.scores_of(speech), list[tuple[float, list[str]]]()
        # A wider lattice could change which sentence is best after rescoring.
        for beam in (BEAM,) if self.rescorer else (BEAM, max(BEAM, self.options.beam)):
            if len(found) < count:
                sentences = self.decoder.sentences(self._lattice(scores, beam), self.options)
                found = list(itertools.islice(sentences, count))
        return found

    def words(self, speech: Speech) -> list[str]:
        scores = self.system.scores_of(speech)
        if self.rescorer:
            return self.decoder.spelled(self._lattice(scores).best_labels(self.options))
        return self.decoder.decode(scores, self.options)[0]

    def timed_words(
        self, speech: Speech, aligner: WordAligner, start: float, end: float
    ) -> list[Word]:
        """Return the best words with confidences, and with times from `start` up to `end`."""
        scores = self.system.scores_of(speech)
        shift = self.system.tree.topology.frame_shift
        words, confidences = (
            self.decoder.best_with_confidences(self._lattice(scores), self.options, shift)
            if self.rescorer
            else self.decoder.decode_with_confidences(scores, self.options, shift)
        )
        # If speech is cut off, the last word may not fit, and then takes all that is left.
        timed = aligner.words(words, scores, start, end) or aligner.words(
            words[:-1], scores, start, end
        )
        reached, left = timed[-1].end if timed else start, words[len(timed) :]
        step = (end - reached) / max(1, len(left))
        for i, word in enumerate(left):
            begins = reached + i * step
            timed.append(Word(word, round(begins, 3), round(begins + step, 3)))
        pairs = zip(timed, confidences, strict=True)
        return [dataclasses.replace(word, confidence=round(c, 4)) for word, c in pairs]
