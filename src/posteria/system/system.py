"""A system: everything between a data dir and state scores, in one self-contained file."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from posteria.base import storage
from posteria.base.arrays import Floats
from posteria.errors import PosteriaError, located
from posteria.estimators.pooling import ClassSums
from posteria.estimators.tdnn import AtFullRate, Tdnn
from posteria.features.frontend import Speech
from posteria.lang.langdir import Lang
from posteria.lexical.hybrid import Hybrid
from posteria.system.pipeline import Pipeline, PosteriorOptions, Scorer, StatePosteriors
from posteria.system.records import from_record, to_record
from posteria.tying.tree import Tree

MODEL_FILE, TREE_FILE, ESTIMATOR_FILE = "final.npz", "tree.npz", "estimator.npz"


@dataclass(frozen=True)
class System:
    pipeline: Pipeline
    scorer: Scorer
    tree: Tree
    counts: Floats  # training frames of each tied state

    def scores(self, observations: Floats) -> Floats:
        """Return the scores of frames x all tied states."""
        if len(observations) == 0:
            return np.zeros((0, self.tree.num_states), np.float32)
        if observations.shape[1] != self.scorer.dimension:
            raise PosteriaError(
                f"it has {observations.shape[1]} columns, but the system takes "
                f"{self.scorer.dimension}. Use the estimator that the system was trained on."
            )
        return self.scorer.scores(observations, np.arange(self.tree.num_states))

    def scores_of(self, speech: Speech) -> Floats:
        """Return frames x all tied states for an utterance."""
        return self.scores(self.pipeline.observations(speech))

    def as_estimator(self, options: PosteriorOptions) -> Pipeline:
        """Return the pipeline of this system's posteriors.

        It is a hybrid's estimator, or else the system's own states.
        """
        pipeline = self.pipeline
        if not isinstance(self.scorer, Hybrid):
            weights = self.counts + 1 if options.priors == "counted" else np.ones(len(self.counts))
            log_priors = np.log(weights / weights.sum()).astype(np.float32)
            pipeline = pipeline.then(StatePosteriors(self.scorer, log_priors, options.score_scale))
        if options.full_rate:
            repeated = [AtFullRate(e) if isinstance(e, Tdnn) else e for e in pipeline.estimators]
            pipeline = replace(pipeline, estimators=tuple(repeated))
        if options.classes == "phones":
            pipeline = pipeline.then(ClassSums(self.tree.state_phone_sets))
            return replace(pipeline, classes=self.tree.set_names)
        return replace(
            pipeline, classes=[self.tree.set_names[i] for i in self.tree.state_phone_sets]
        )

    def check_lang(self, lang: Lang) -> None:
        if lang.phones != self.tree.phones:
            raise PosteriaError(
                f"{lang.path / 'phones.txt'}: these are not the phones that the system was trained "
                "with. Use a lang dir with the same phone lists, or train again."
            )

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        parts = [self.pipeline.front_end, *self.pipeline.estimators, self.scorer, self.tree]
        record: storage.Record = {"parts": list(map(to_record, parts)), "counts": self.counts}
        record["classes"] = self.pipeline.classes
        storage.save_arrays(folder / MODEL_FILE, "system", record)

    @classmethod
    def load(cls, folder: str | Path) -> "System":
        path = Path(folder, MODEL_FILE)
        if not path.is_file():
            raise PosteriaError(
                f"{folder}: it has no {MODEL_FILE}. Run the stage that trains this system."
            )
        return storage.load_arrays_as(partial(cls._of_record, path), path, "system")

    @classmethod
    def _of_record(cls, path: Path, record: storage.Record) -> "System":
        stored_fields = list(record["parts"][-1])
        with located(path):
            front_end, *estimators, scorer, tree = map(from_record, record["parts"])
        if "topology" not in stored_fields:  # in version 1, only the features tell the frame rate
            shift = front_end.front_ends[0].frame_shift
            tree = replace(tree, topology=replace(tree.topology, frame_shift=shift))
        pipeline = Pipeline(front_end, tuple(estimators), record.get("classes"))
        return cls(pipeline, scorer, tree, record["counts"])


def save_estimator(pipeline: Pipeline, folder: Path) -> None:
    """Save an estimator whose classes are another program's, and so cannot be decoded alone."""
    folder.mkdir(parents=True, exist_ok=True)
    parts = list(map(to_record, [pipeline.front_end, *pipeline.estimators]))
    storage.save_arrays(folder / ESTIMATOR_FILE, "estimator", {"parts": parts})


def load_estimator(folder: Path, options: PosteriorOptions) -> Pipeline:
    """Load the estimator of a system, or one that train-estimator wrote."""
    if (folder / MODEL_FILE).exists() or not (folder / ESTIMATOR_FILE).is_file():
        return System.load(folder).as_estimator(options)
    if options.classes == "phones":
        raise PosteriaError(f"{folder}: its classes belong to no phones. Leave out --classes.")
    parts = storage.load_arrays(folder / ESTIMATOR_FILE, "estimator")["parts"]
    front_end, *estimators = map(from_record, parts)
    return Pipeline(front_end, tuple(estimators))


def save_tree(tree: Tree, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    storage.save_arrays(folder / TREE_FILE, "tree", to_record(tree))


def load_tree(folder: Path) -> Tree:
    """Load the tree of a system, or one that grow-tree wrote."""
    if (folder / TREE_FILE).is_file():
        return from_record(storage.load_arrays(folder / TREE_FILE, "tree"))
    return System.load(folder).tree
