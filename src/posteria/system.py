"""A system: everything between a data dir and state scores, in one self-contained file."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from posteria import storage
from posteria.arrays import Floats, Ints
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError, located
from posteria.estimators.pooling import ClassSums
from posteria.features.frontend import FrontEnd
from posteria.lang.langdir import Lang
from posteria.lexical.hybrid import Hybrid
from posteria.numerics import softmax
from posteria.options import Options, option
from posteria.parallel import warm_up_blas
from posteria.parts import from_record, to_record
from posteria.progress import tracked
from posteria.tying.tree import Tree

MODEL_FILE, TREE_FILE, ESTIMATOR_FILE = "final.npz", "tree.npz", "estimator.npz"


class Estimator(Protocol):
    def outputs(self, features: Floats) -> Floats:
        """A row for each frame: posteriors, or Tandem features made from them."""


class Scorer(Protocol):
    @property
    def lm_weight(self) -> float:
        """The rough scale of its scores: used in alignment, and where tuning starts."""

    @property
    def dimension(self) -> int:
        """Of its observations."""

    def scores(self, observations: Floats, states: Ints) -> Floats:
        """frames x the given states. Higher is better."""


def check_posteriors(matrix: Floats) -> Floats:
    """A matrix from elsewhere, whose rows must be distributions or their natural logarithms."""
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
    """Any state model as an estimator, by Bayes' rule (Rasipuram, 2013, equation 12)."""

    scorer: Scorer
    log_priors: Floats
    scale: float

    def outputs(self, features: Floats) -> Floats:
        scores = self.scorer.scores(features, np.arange(len(self.log_priors)))
        return softmax(np.float32(self.scale) * scores + self.log_priors)


@dataclass(frozen=True)
class PosteriorOptions(Options):
    """How a system gives posteriors. The first two do not touch a hybrid's."""

    priors: str = option("equal", "of a GMM's or KL-HMM's states", choices=("equal", "counted"))
    score_scale: float = option(1.0, "factor on their scores before that", low=1e-3, high=1e3)
    classes: str = option("states", "phones adds up their states", choices=("states", "phones"))


class Source(Protocol):
    def reader(self, data: DataDir) -> Callable[[str], Floats]:
        """A function from utterance to frames. Threads may share it."""


@dataclass(frozen=True)
class Observer:
    """Makes what a scorer sees: features, passed through each estimator in turn."""

    front_end: Source
    estimators: Sequence[Estimator] = ()
    classes: list[str] | None = None  # the phone of each column, if they are posteriors

    @property
    def own_front_end(self) -> FrontEnd:
        if not isinstance(self.front_end, FrontEnd):
            raise PosteriaError(
                "a combination has no features of its own. Name one of its systems."
            )
        return self.front_end

    def then(self, estimator: Estimator) -> "Observer":
        return Observer(self.front_end, (*self.estimators, estimator))

    def reader(self, data: DataDir) -> Callable[[str], Floats]:
        """A function from utterance to observations. Threads may share it."""
        features = self.front_end.reader(data)
        warm_up_blas(1)

        def read(utt: str) -> Floats:
            observations = features(utt)
            with located(f'{data.path / "feats.scp"}: key "{utt}"'):
                for estimator in self.estimators:
                    observations = estimator.outputs(observations)
            return observations

        return read

    def stream(self, data: DataDir) -> Iterator[tuple[str, Floats]]:
        """Each utterance with its observations, showing progress."""
        read, utterances = self.reader(data), data.utterances
        return ((utt, read(utt)) for utt in tracked(utterances, "utterances", len(utterances)))


@dataclass(frozen=True)
class System:
    observer: Observer
    scorer: Scorer
    tree: Tree
    counts: Floats  # training frames of each tied state

    def scores(self, observations: Floats) -> Floats:
        """frames x all tied states."""
        if len(observations) == 0:
            return np.zeros((0, self.tree.num_states), np.float32)
        if observations.shape[1] != self.scorer.dimension:
            raise PosteriaError(
                f"it has {observations.shape[1]} columns, but the system takes "
                f"{self.scorer.dimension}. Use the estimator that the system was trained on."
            )
        return self.scorer.scores(observations, np.arange(self.tree.num_states))

    def as_estimator(self, options: PosteriorOptions) -> Observer:
        """What gives this system's posteriors: a hybrid's estimator, or else its own states."""
        observer = self.observer
        if not isinstance(self.scorer, Hybrid):
            weights = self.counts + 1 if options.priors == "counted" else np.ones(len(self.counts))
            log_priors = np.log(weights / weights.sum()).astype(np.float32)
            observer = observer.then(StatePosteriors(self.scorer, log_priors, options.score_scale))
        if options.classes == "phones":
            observer = observer.then(ClassSums(self.tree.state_phone_sets))
            return replace(observer, classes=self.tree.set_names)
        return replace(
            observer, classes=[self.tree.set_names[i] for i in self.tree.state_phone_sets]
        )

    def check_lang(self, lang: Lang) -> None:
        if lang.phones != self.tree.phones:
            raise PosteriaError(
                f"{lang.path / 'phones.txt'}: these are not the phones that the system was trained "
                "with. Use a lang dir with the same phone lists, or train again."
            )

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        parts = [self.observer.front_end, *self.observer.estimators, self.scorer, self.tree]
        record: storage.Record = {"parts": list(map(to_record, parts)), "counts": self.counts}
        record["classes"] = self.observer.classes
        storage.save_arrays(folder / MODEL_FILE, "system", record)

    @classmethod
    def load(cls, folder: str | Path) -> "System":
        path = Path(folder, MODEL_FILE)
        if not path.is_file():
            raise PosteriaError(
                f"{folder}: it has no {MODEL_FILE}. Run the stage that trains this system."
            )
        record = storage.load_arrays(path, "system")
        with located(path):
            front_end, *estimators, scorer, tree = map(from_record, record["parts"])
        observer = Observer(front_end, tuple(estimators), record.get("classes"))
        return cls(observer, scorer, tree, record["counts"])


def save_estimator(observer: Observer, folder: Path) -> None:
    """One whose classes are another program's, and so cannot be decoded by themselves."""
    folder.mkdir(parents=True, exist_ok=True)
    parts = list(map(to_record, [observer.front_end, *observer.estimators]))
    storage.save_arrays(folder / ESTIMATOR_FILE, "estimator", {"parts": parts})


def load_estimator(folder: Path, options: PosteriorOptions) -> Observer:
    """From a system, or from a folder that train-estimator wrote."""
    if (folder / MODEL_FILE).exists() or not (folder / ESTIMATOR_FILE).is_file():
        return System.load(folder).as_estimator(options)
    if options.classes == "phones":
        raise PosteriaError(f"{folder}: its classes belong to no phones. Leave out --classes.")
    parts = storage.load_arrays(folder / ESTIMATOR_FILE, "estimator")["parts"]
    front_end, *estimators = map(from_record, parts)
    return Observer(front_end, tuple(estimators))


def save_tree(tree: Tree, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    storage.save_arrays(folder / TREE_FILE, "tree", to_record(tree))


def load_tree(folder: Path) -> Tree:
    """From a folder that grow-tree wrote, or from a system."""
    if (folder / TREE_FILE).is_file():
        return from_record(storage.load_arrays(folder / TREE_FILE, "tree"))
    return System.load(folder).tree
