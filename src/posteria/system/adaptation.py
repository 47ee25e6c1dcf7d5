"""Moving a speaker's features towards a GMM by fMLLR (Gales, 1998)."""

import functools
import itertools
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.options import Options, option
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError, located
from posteria.estimators.gmm import Gmm
from posteria.features import linear
from posteria.features.frontend import FrontEnd, Speech, StoredSpeech
from posteria.hmm import FRAME_SHIFT
from posteria.jobs.workers import Workers
from posteria.lang.langdir import Lang
from posteria.system.alignment import Aligner
from posteria.system.system import System
from posteria.tying.tree import Tree

# Silence says little about a voice or a phone, and there is much of it.
_SILENCE_WEIGHT = 0.01
_FMLLR_PASSES = 3
_UTTERANCES_AT_ONCE = 8


@dataclass(frozen=True)
class FmllrOptions(Options):
    fmllr_min_frames: int = option(500, "a speaker with fewer, of 10 ms, gets no transform", low=1)
    fmllr_smoothing: float = option(20.0, "frames' worth of pull towards none", low=0, high=1e9)


def frame_weights(tree: Tree, states: Ints) -> Floats:
    is_silent = tree.state_phone_sets[states] == tree.phone_set[tree.silence]
    return np.where(is_silent, _SILENCE_WEIGHT, 1).astype(np.float32)


def frame_targets(
    gmm: Gmm, tree: Tree, features: Floats, states: Ints
) -> tuple[Floats, Floats, Floats]:
    """Return for each frame the mean, variance and weight of its state's nearest Gaussian."""
    nearest = gmm.nearest(features, states)
    return gmm.means[nearest], gmm.variances[nearest], frame_weights(tree, states)


def in_batches(aligned: Iterable[tuple[Floats, Ints]]) -> Iterator[tuple[Floats, Ints]]:
    """Join several utterances' features and states end to end. An objective is costly to set up."""
    remaining = iter(aligned)
    while batch := list(itertools.islice(remaining, _UTTERANCES_AT_ONCE)):
        features, states = zip(*batch, strict=True)
        yield np.concatenate(features), np.concatenate(states)


def better_transform(
    gmm: Gmm,
    tree: Tree,
    aligned: Sequence[tuple[Floats, Ints]],
    transform: Floats,
    options: FmllrOptions,
) -> Floats:
    """Improve a speaker's transform, given the unadapted features with their states."""
    frames = sum(frame_weights(tree, states).sum() for _, states in aligned)
    if frames * (tree.topology.frame_shift / FRAME_SHIFT) < options.fmllr_min_frames:
        return no_transform(gmm.dimension)
    objectives = (
        linear.fmllr_objective(
            x, *frame_targets(gmm, tree, linear.transformed(x, transform), states)
        )
        for x, states in in_batches(aligned)
    )
    total = functools.reduce(operator.add, objectives)
    return total.best_map(options.fmllr_smoothing).astype(np.float32)


def no_transform(dimension: int) -> Floats:
    return np.eye(dimension, dimension + 1, dtype=np.float32)


def estimate_transform(
    system: System, aligner: Aligner, speech: Mapping[str, Speech], options: FmllrOptions
) -> Floats:
    """Return one speaker's transform towards a GMM from `train_sat`. The aligner has the words."""
    gmm, tree, front_end = system.scorer, system.tree, _unadapted_front_end(system)
    assert isinstance(gmm, Gmm)
    features = {utt: x for utt, said in speech.items() if len(x := front_end.frames(said))}
    transform = no_transform(gmm.dimension)
    for _ in range(_FMLLR_PASSES):
        paths = (
            (x, aligner.align(utt, gmm, linear.transformed(x, transform)))
            for utt, x in features.items()
        )
        aligned = [(x, tree.states_of(path)) for x, path in paths if path is not None]
        transform = better_transform(gmm, tree, aligned, transform, options)
    return transform


def _unadapted_front_end(system: System) -> FrontEnd:
    front_end = system.pipeline.own_front_end
    if not (isinstance(system.scorer, Gmm) and front_end.adapted_to) or system.pipeline.estimators:
        raise PosteriaError("this system is no speaker-adapted GMM. Name one from train_sat.sh.")
    return front_end.unadapted()


def speaker_transforms(
    system: System, lang: Lang, data: DataDir, options: FmllrOptions, workers: Workers
) -> dict[str, Floats]:
    """Return the transform of each speaker of a data dir, given the words in its text."""
    speech = StoredSpeech(data, [_unadapted_front_end(system)])
    aligner, speakers = Aligner.of_data(data, lang, system.tree), data.speakers()

    def estimate(name: str) -> Floats:
        with located(f'{data.path}: speaker "{name}"'):
            return estimate_transform(
                system, aligner, {u: speech(u) for u in speakers[name]}, options
            )

    return dict(zip(speakers, workers.over_items(estimate, list(speakers)), strict=True))
