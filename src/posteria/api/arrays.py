"""A trained system step by step, with arrays between the steps, for a program that swaps one."""

import dataclasses
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from posteria.api.vocabulary import File, Vocabulary
from posteria.audio.recordings import Audio, Recording
from posteria.base.arrays import Floats, Ints
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.features.frontend import Speech
from posteria.jobs.workers import Workers
from posteria.search import compose, viterbi
from posteria.system.combination import SideBySide
from posteria.system.pipeline import Pipeline


def _features(pipeline: Pipeline, speech: Speech) -> Floats:
    if isinstance(pipeline.front_end, SideBySide):
        return np.hstack([_features(part, speech) for part in pipeline.front_end.pipelines])
    return pipeline.front_end.frames(speech)


def _width(pipeline: Pipeline) -> int:
    return _features(pipeline, Speech(np.zeros((0, 0), np.float32))).shape[1]


def _estimated(pipeline: Pipeline, frames: Floats) -> Floats:
    if isinstance(pipeline.front_end, SideBySide):
        parts = pipeline.front_end.pipelines
        own = np.split(frames, np.cumsum(list(map(_width, parts)))[:-1], axis=1)
        frames = np.hstack(list(map(_estimated, parts, own)))
    for estimator in pipeline.estimators:
        frames = estimator.outputs(frames)
    return frames


def _matrix(values: Any, columns: int, name: str) -> Floats:
    matrix = np.asarray(values, np.float32, order="C")
    if matrix.ndim != 2 or matrix.shape[1] != columns:
        raise PosteriaError(f"the {name} have the shape {matrix.shape}. Give frames x {columns}.")
    if np.isnan(matrix).any() or np.isposinf(matrix).any():
        raise PosteriaError(f"the {name} hold NaN or infinity. Check the step that made them.")
    return np.maximum(matrix, -1e10)  # the logarithm of 0


class TrainedSystem:
    """`posteria.load_system` opens one. All matrices have a row for each frame."""

    def __init__(self, folder: Path, wanted: Vocabulary) -> None:
        from posteria.api.continuous import ContinuousModel

        self._model = ContinuousModel(folder, wanted)
        self._system, tree = self._model._system, self._model._system.tree
        self.frame_shift: float = tree.topology.frame_shift
        self.state_phones: list[str] = [tree.set_names[n] for n in tree.state_phone_sets]
        self.priors: Floats = (self._system.counts + 1) / (self._system.counts + 1).sum()

    def features(self, audio: Audio) -> Floats:
        """Return those of one utterance, normalised as its own speaker."""
        for speakers in self._model._speakers(Recording(audio).whole(), 1):
            [(_, utt)] = self._model._ready(speakers, Workers())
            return _features(self._system.pipeline, utt.speech)
        return np.zeros((0, _width(self._system.pipeline)), np.float32)

    def utterances(self, data: str | os.PathLike[str]) -> Iterator[tuple[str, Floats, list[str]]]:
        """Yield the key, features and words of each utterance of a data dir."""
        own, pipeline = DataDir.load(Path(data)), self._system.pipeline
        read = pipeline.speech_in(own).mapped(lambda speech: _features(pipeline, speech))
        text = own.tables.get("text", {})
        return ((utt, read(utt), text.get(utt, "").split()) for utt in own.utterances)

    def posteriors(self, features: Floats) -> Floats:
        """Return the estimator's output. A GMM has none, and so gives its features back."""
        pipeline = self._system.pipeline
        if not len(features := _matrix(features, _width(pipeline), "features")):
            return np.zeros((0, self._system.scorer.dimension), np.float32)
        return _estimated(pipeline, features)

    def scores(self, posteriors: Floats) -> Floats:
        """Return the lexical model's score of each tied state. Higher is better."""
        return self._system.scores(_matrix(posteriors, self._system.scorer.dimension, "posteriors"))

    def search(
        self, scores: Floats, lm_weight: float | None = None, insertion_penalty: float | None = None
    ) -> list[str]:
        """Return the best words. The two settings are by default those tuned for its own scores."""
        given = {"lm_weight": lm_weight, "insertion_penalty": insertion_penalty}
        chosen: dict[str, Any] = {name: x for name, x in given.items() if x is not None}
        options = dataclasses.replace(self._model._search, **chosen)
        return self._model._decoder.decode(_matrix(scores, len(self.priors), "scores"), options)[0]

    def align(self, scores: Floats, words: Sequence[str]) -> Ints:
        """Return the tied state of each frame, on the best path that says these words."""
        lang, tree = self._model._own_lang, self._system.tree
        said = words.split() if isinstance(words, str) else words
        ids = [number for word in said for number in lang.ids_of(word)]
        graph = compose.alignment_graph(lang.lexicon_fst, ids, tree)
        own = _matrix(scores, len(self.priors), "scores")[:, graph.states]
        if (
            found := viterbi.align(graph, own, self._system.scorer.lm_weight, tree.topology)
        ) is None:
            raise PosteriaError(f"{len(own)} frames are too few for these words. Check the text.")
        return tree.states(tree.topology.contexts(found))


def load_system(
    system: str | os.PathLike[str], *, lexicon: File = None, lm: File = None
) -> TrainedSystem:
    """Open a recipe's system or an exported model, to call each of its steps."""
    return TrainedSystem(Path(system), Vocabulary(lexicon, lm))
