"""Two systems on one tree as one system (Triefenbach et al., 2013, section 5)."""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.errors import PosteriaError
from posteria.features.frontend import FrontEnd, Speech
from posteria.system.pipeline import Pipeline, Scorer
from posteria.system.system import System

RULES = ("sum", "log")


@dataclass(frozen=True)
class SideBySide:
    """Puts the observations of several systems, in one matrix."""

    pipelines: list[Pipeline]

    @property
    def front_ends(self) -> list[FrontEnd]:
        return [each for pipeline in self.pipelines for each in pipeline.front_end.front_ends]

    @property
    def stride(self) -> int:
        return self.pipelines[0].stride  # they share a tree, and so a frame rate

    def frames(self, speech: Speech) -> Floats:
        return np.hstack([pipeline.observations(speech) for pipeline in self.pipelines])


@dataclass(frozen=True)
class Combination:
    """A weighted sum of two scorers' likelihoods, or of their logarithms.

    A GMM gives p(x | state) and a hybrid that over p(x), and each has a scale of its own. So both
    are first brought to the flatter one's scale, and divided by their mean under the priors.
    """

    scorers: list[Scorer]
    log_priors: Floats
    rule: str
    weight: float  # of the first

    @property
    def lm_weight(self) -> float:
        return min(scorer.lm_weight for scorer in self.scorers)

    @property
    def dimension(self) -> int:
        return sum(scorer.dimension for scorer in self.scorers)

    def _ratios(self, scorer: Scorer, observations: Floats) -> Floats:
        scores = scorer.scores(observations, np.arange(len(self.log_priors)))
        scores = scores * np.float32(self.lm_weight / scorer.lm_weight)
        scores -= scores.max(axis=1, keepdims=True)
        mass = np.exp(np.maximum(scores + self.log_priors, -50)).sum(axis=1, keepdims=True)
        return scores - np.log(mass)

    def scores_by_weight(
        self, observations: Floats, states: Ints, weights: Iterable[float]
    ) -> Iterator[Floats]:
        parts = np.split(observations, [self.scorers[0].dimension], axis=1)
        first, second = (
            self._ratios(scorer, part)[:, states]
            for scorer, part in zip(self.scorers, parts, strict=True)
        )
        shares = [(np.float32(weight), np.float32(1 - weight)) for weight in weights]
        if self.rule == "log":
            return (a * first + b * second for a, b in shares)
        best = np.maximum(first, second)
        first, second = (np.exp(np.maximum(each - best, -50)) for each in (first, second))
        return (best + np.log(a * first + b * second) for a, b in shares)

    def scores(self, observations: Floats, states: Ints) -> Floats:
        return next(self.scores_by_weight(observations, states, [self.weight]))


def combined(first: System, second: System, rule: str, weight: float) -> System:
    trees = (dataclasses.replace(system.tree, self_loops=None) for system in (first, second))
    pairs = zip(*map(dataclasses.astuple, trees), strict=True)
    if not all(np.array_equal(a, b) for a, b in pairs):
        raise PosteriaError(
            "these systems have different trees. Train one with --tree set to the other, "
            "and --tied-states no lower than its number of states."
        )
    log_priors = np.log((first.counts + 1) / (first.counts + 1).sum()).astype(np.float32)
    scorer = Combination([first.scorer, second.scorer], log_priors, rule, weight)
    pipeline = Pipeline(SideBySide([first.pipeline, second.pipeline]))
    return System(pipeline, scorer, first.tree, first.counts)


def parts_of(system: System) -> list[System]:
    """Return the systems that it combines, or else itself."""
    front_end, scorer = system.pipeline.front_end, system.scorer
    if not (isinstance(front_end, SideBySide) and isinstance(scorer, Combination)):
        return [system]
    pairs = zip(front_end.pipelines, scorer.scorers, strict=True)
    return [System(*pair, system.tree, system.counts) for pair in pairs]
