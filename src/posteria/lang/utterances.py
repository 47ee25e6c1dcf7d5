"""Cutting drafts into utterances as the transcribers of a corpus cut theirs."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from posteria.annotations.transcript import Word
from posteria.audio.grouping import UTTERANCES, Grouping
from posteria.base import storage
from posteria.lang.langdir import UTTERANCES_FILE
from posteria.lang.punctuation import SENTENCE_END, Passage

_ENDS_SENTENCE = re.compile(rf"{SENTENCE_END.pattern}\W*$")
_PAUSES, _SHORTER = (0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 1.5, 2.0, 3.0), (0.1, 0.25, 0.5)
_LEAST_CUTS, _MOST_WORDS = 20, 5000
_LONGEST = 10.0, 30.0  # the least and the most seconds that the longest utterance is given


@dataclass(frozen=True)
class Cutting:
    """An utterance ends at a long pause, or at a shorter one when it has the usual length."""

    pause: float = UTTERANCES.pause
    usual: float = UTTERANCES.shorter[0][0]  # seconds
    shorter_pause: float = UTTERANCES.shorter[0][1]
    longest: float = UTTERANCES.seconds
    by_sentence: bool = False  # and with each sentence

    def runs(self, words: Sequence[Word]) -> Iterator[range]:
        """Yield the places of each utterance's words, which may have punctuation."""
        grouping = Grouping(self.pause, self.longest, shorter=[(self.usual, self.shorter_pause)])
        ends = enumerate(words if self.by_sentence else (), 1)
        return grouping.runs(words, {n: True for n, w in ends if _ENDS_SENTENCE.search(w.text)})

    @classmethod
    def fitted(cls, passages: Sequence[Passage]) -> "Cutting | None":
        """Return the one that best finds a corpus's cuts, unless its utterances are all clips."""
        sizes = itertools.accumulate(map(len, passages), initial=0)
        kept = [
            own[: _MOST_WORDS - n]
            for own, n in zip(passages, sizes, strict=False)
            if n < _MOST_WORDS
        ]
        words = [[Word(form, w.start, w.end) for w, form, _ in own] for own in kept]
        cuts = [{n for n, (*_, is_last) in enumerate(own[:-1], 1) if is_last} for own in kept]
        if sum(map(len, cuts)) < _LEAST_CUTS:
            return None
        lengths = [
            own[stop - 1].end - own[start].start
            for own, at in zip(words, cuts, strict=True)
            for start, stop in itertools.pairwise([0, *sorted(at)])
        ]
        *usual, longest = np.percentile(lengths, [25, 50, 75, 99]).round(2).tolist()
        longest = min(max(longest, _LONGEST[0]), _LONGEST[1])

        def f_score(cutting: Cutting) -> float:
            found = [{run.start for run in cutting.runs(own)} - {0} for own in words]
            right = sum(len(a & b) for a, b in zip(found, cuts, strict=True))
            return 2 * right / sum(map(len, [*found, *cuts]))

        choices = itertools.product(
            _PAUSES, usual, (*_SHORTER, _PAUSES[-1]), [longest], (False, True)
        )
        return max(itertools.starmap(cls, choices), key=f_score)

    def save(self, lang: Path) -> None:
        storage.save_json(lang / UTTERANCES_FILE, "utterances", asdict(self))

    @classmethod
    def load(cls, lang: Path) -> "Cutting | None":
        path = lang / UTTERANCES_FILE
        return storage.load_json_as(cls, path, "utterances") if path.is_file() else None
