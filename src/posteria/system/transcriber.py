"""The one path from an utterance's arrays to its words, for data dirs and for recordings alike."""

import dataclasses
from dataclasses import dataclass

from posteria.features.frontend import Speech
from posteria.search.viterbi import SearchOptions
from posteria.system.decoding import Decoder
from posteria.system.system import System
from posteria.system.timing import WordAligner
from posteria.system.transcript import Word


@dataclass(frozen=True)
class Transcriber:
    """A system with its graph and its search options. Threads may share it."""

    system: System
    decoder: Decoder
    options: SearchOptions

    def words(self, speech: Speech, name: str = "") -> list[str]:
        """Return the best words. Given the utterance's name, warn if they are no whole sentence."""
        scores = self.system.scores_of(speech)
        if name:
            return self.decoder.hypothesis(name, scores, self.options)
        return self.decoder.decode(scores, self.options)[0]

    def timed_words(
        self, speech: Speech, aligner: WordAligner, start: float, end: float
    ) -> list[Word]:
        """Return the same words with confidences, and with times from `start` up to `end`."""
        scores = self.system.scores_of(speech)
        shift = self.system.tree.topology.frame_shift
        words, confidences = self.decoder.decode_with_confidences(scores, self.options, shift)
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
