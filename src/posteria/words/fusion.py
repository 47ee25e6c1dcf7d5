"""A weighted sum of several recognisers' scores (Bahaadini et al., 2014, sections 3.3 and 5.1.5).

Distances and posteriors have different scales, so a clip's scores are first standardised over the
words of its list.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats
from posteria.base.numerics import softmax
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.features.frontend import Speech
from posteria.jobs.workers import Workers
from posteria.words.recogniser import Recogniser, Scores, Vocabulary, word_lists

# Against the squared weights. A dev set is small, and of two equal systems both should count.
_RIDGE = 1.0


def _standardised(parts: Sequence[Scores]) -> dict[str, Floats]:
    """Return for each utterance the standardised scores of systems x words."""
    stacks = {utt: np.array([part[utt] for part in parts], float) for utt in parts[0]}
    return {
        utt: (s - s.mean(axis=1, keepdims=True)) / np.maximum(s.std(axis=1, keepdims=True), 1e-9)
        for utt, s in stacks.items()
    }


@dataclass(frozen=True)
class Fusion(Recogniser):
    parts: list[Recogniser]
    weights: Floats

    @property
    def vocabulary(self) -> Vocabulary:
        return self.parts[0].vocabulary

    def fused(self, parts: Sequence[Scores]) -> Scores:
        return {utt: self.weights @ stack for utt, stack in _standardised(parts).items()}

    def match(
        self, speech: Callable[[str], Speech], lists: Mapping[str, str], workers: Workers
    ) -> Scores:
        return self.fused([part.match(speech, lists, workers) for part in self.parts])

    @classmethod
    def tuned(cls, parts: list[Recogniser], scores: Sequence[Scores], dev: DataDir) -> "Fusion":
        """Fuse with the weights, none negative, under which a softmax finds dev's words likeliest.

        Counting errors instead would leave wide plateaus on a few dozen clips.
        """
        from scipy.optimize import minimize

        vocabulary, text = parts[0].vocabulary, dev.transcripts()
        if any(part.vocabulary != vocabulary for part in parts):
            raise PosteriaError("these systems know different words. Train all on one data dir.")
        lists = word_lists(dev, vocabulary)
        cases = [
            (stack, vocabulary[lists[utt]].index(said))
            for utt, stack in _standardised(scores).items()
            if (said := " ".join(text[utt])) in vocabulary[lists[utt]]
        ]
        if not cases:
            raise PosteriaError(f"{dev.path}: no clip has a word that was trained. Check its text.")

        def cost(weights: Floats) -> tuple[float, Floats]:
            value, gradient = _RIDGE / 2 * weights @ weights, _RIDGE * weights
            for stack, word in cases:
                posteriors = softmax((weights @ stack)[None])[0]
                value -= np.log(max(posteriors[word], 1e-300))
                gradient += stack @ posteriors - stack[:, word]
            return float(value), gradient

        # The lower bound leaves equal weights where no system is any use on dev.
        best = minimize(cost, np.ones(len(parts)), jac=True, bounds=[(1e-3, None)] * len(parts))
        return cls(parts, best.x)
