"""From stored features to what a system's states score: a front end, then any estimators."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import softmax
from posteria.base.options import Options, option
from posteria.base.progress import tracked
from posteria.base.threads import warm_up_blas
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.features.frontend import FrontEnd, Speech, StoredSpeech


class Estimator(Protocol):
    def outputs(self, features: Floats) -> Floats:
        """Return a row for each frame: posteriors, or Tandem features made from them."""


@runtime_checkable
class _ReadsAhead(Protocol):
    def outputs_of(self, utterances: Iterable[Floats]) -> Iterator[Floats]:
        """Yield the `outputs` of each, faster than one at a time."""


class Scorer(Protocol):
    @property
    def lm_weight(self) -> float:
        """The rough scale of its scores: used in alignment, and where tuning starts."""

    @property
    def dimension(self) -> int:
        """The number of values in each frame that it scores."""

    def scores(self, observations: Floats, states: Ints) -> Floats:
        """Return the scores of frames x the given states. Higher is better."""


def check_posteriors(matrix: Floats) -> Floats:
    """Return another program's matrix as probabilities, if its rows are those or their logs."""
    are_logs = matrix.size > 0 and matrix.max() < 0.01 and matrix.min() < 0
    values = np.exp(matrix) if are_logs else matrix
    sums = values.sum(axis=1)
    if len(wrong := np.flatnonzero(~(np.abs(sums - 1) < 0.05) | (values < -0.01).any(axis=1))):
        raise PosteriaError(
            f"frame {wrong[0]} sums to {sums[wrong[0]]:.4g}{' after exp' if are_logs else ''}, and "
            f"its least value is {matrix[wrong[0]].min():.4g}. Write probabilities that sum to 1, "
            "or their natural logarithms. Logits need a softmax first."
        )
    return np.maximum(values, 0, dtype=np.float32)


@dataclass(frozen=True)
class GivenPosteriors:
    """The estimator of a data dir whose feats.scp already holds posteriors."""

    def outputs(self, features: Floats) -> Floats:
        return check_posteriors(features)


@dataclass(frozen=True)
class StatePosteriors:
    """Makes an estimator of any state model, by Bayes' rule (Rasipuram, 2013, equation 12)."""

    scorer: Scorer
    log_priors: Floats
    scale: float

    def outputs(self, features: Floats) -> Floats:
        scores = self.scorer.scores(features, np.arange(len(self.log_priors)))
        return softmax(np.float32(self.scale) * scores + self.log_priors)


@dataclass(frozen=True)
class PosteriorOptions(Options):
    """How a system gives posteriors. The first two do not touch a hybrid's."""

    priors: str = option(
        "equal", "priors of a GMM's or KL-HMM's states", choices=("equal", "counted")
    )
    score_scale: float = option(1.0, "factor on a GMM's or KL-HMM's scores", low=1e-3, high=1e3)
    classes: str = option("states", "phones adds up their states", choices=("states", "phones"))
    full_rate: bool = option(False, "repeat a TDNN's frames, to give one for each of the features'")


class FrameSource(Protocol):
    @property
    def front_ends(self) -> Sequence[FrontEnd]: ...

    def frames(self, speech: Speech) -> Floats: ...


@dataclass(frozen=True)
class Pipeline:
    """Makes what a scorer sees: features, passed through each estimator in turn."""

    front_end: FrameSource
    estimators: Sequence[Estimator] = ()
    classes: list[str] | None = None  # the phone of each column, if they are posteriors

    @property
    def own_front_end(self) -> FrontEnd:
        if not isinstance(self.front_end, FrontEnd):
            raise PosteriaError(
                "a combination has no features of its own. Name one of its systems."
            )
        return self.front_end

    @property
    def stride(self) -> int:
        """The number of stored frames for each of its own."""
        return math.prod(getattr(part, "stride", 1) for part in (self.front_end, *self.estimators))

    def then(self, estimator: Estimator) -> "Pipeline":
        return Pipeline(self.front_end, (*self.estimators, estimator))

    def observations(self, speech: Speech) -> Floats:
        """Pass an utterance through the front end, and then through each estimator."""
        frames = self.front_end.frames(speech)
        for estimator in self.estimators:
            frames = estimator.outputs(frames)
        return frames

    def speech_in(self, data: DataDir) -> StoredSpeech:
        """Return a reader of the utterances in a data dir, which must have its kind of features."""
        warm_up_blas(1)
        return StoredSpeech(data, self.front_end.front_ends)

    def reader(self, data: DataDir) -> Callable[[str], Floats]:
        """Return a function from an utterance's key to its observations. Threads may share it."""
        return self.speech_in(data).mapped(self.observations)

    def observations_of(self, data: DataDir, utts: Sequence[str]) -> Iterator[Floats]:
        """Yield those of each utterance, in order. An estimator may take several at once."""
        speech = self.speech_in(data)
        # The first goes through alone, so that an error about the kind of features has its key.
        first = map(speech.mapped(self.observations), utts[:1])
        alone = list(itertools.takewhile(lambda x: not isinstance(x, _ReadsAhead), self.estimators))
        frames: Iterator[Floats] = map(
            speech.mapped(Pipeline(self.front_end, alone).observations), utts[1:]
        )
        for each in self.estimators[len(alone) :]:
            frames = (
                each.outputs_of(frames)
                if isinstance(each, _ReadsAhead)
                else map(each.outputs, frames)
            )
        return itertools.chain(first, frames)

    def stream(self, data: DataDir) -> Iterator[tuple[str, Floats]]:
        """Yield each utterance with its observations, showing progress."""
        utts = data.utterances
        return zip(
            tracked(utts, "utterances", len(utts)), self.observations_of(data, utts), strict=True
        )
