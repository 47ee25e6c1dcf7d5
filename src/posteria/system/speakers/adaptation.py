"""Moving a speaker's features towards a GMM by fMLLR (Gales, 1998), or towards a network."""

import functools
import itertools
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.digests import digest_of
from posteria.base.options import Options, option
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError, located
from posteria.estimators.gmm import Gmm
from posteria.estimators.input_transform import fitted_transform
from posteria.estimators.tdnn import Tdnn
from posteria.features import linear
from posteria.features.frontend import FrontEnd, Speech, StoredSpeech
from posteria.hmm import FRAME_SHIFT
from posteria.jobs.workers import Workers
from posteria.lang.langdir import Lang
from posteria.lexical.hybrid import Hybrid
from posteria.system.aligning.forced import Aligner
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
    return np.where(tree.is_silent[states], _SILENCE_WEIGHT, 1).astype(np.float32)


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


def _has_enough(tree: Tree, aligned: Sequence[tuple[Floats, Ints]], options: FmllrOptions) -> bool:
    frames = sum(frame_weights(tree, states).sum() for _, states in aligned)
    return frames * (tree.topology.frame_shift / FRAME_SHIFT) >= options.fmllr_min_frames


def better_transform(
    gmm: Gmm,
    tree: Tree,
    aligned: Sequence[tuple[Floats, Ints]],
    transform: Floats,
    options: FmllrOptions,
) -> Floats:
    """Improve a speaker's transform, given the unadapted features with their states."""
    if not _has_enough(tree, aligned, options):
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


def lacks_transform(speech: Speech) -> bool:
    """Return whether its speaker was to be adapted to, but has said too little."""
    own = speech.transform
    return own is not None and np.array_equal(own, no_transform(len(own)))


def estimate_transform(
    system: System, aligner: Aligner, speech: Mapping[str, Speech], options: FmllrOptions
) -> Floats:
    """Return one speaker's transform towards an adaptive system. The aligner has the words."""
    gmm, tree, front_end = system.scorer, system.tree, _unadapted_front_end(system)
    features = {utt: x for utt, said in speech.items() if len(x := front_end.frames(said))}
    if tdnn := _network(system):
        paths = ((x, aligner.align(u, gmm, tdnn.outputs(x))) for u, x in features.items())
        aligned = [(x, tree.states_of(path)) for x, path in paths if path is not None]
        is_enough = _has_enough(tree, aligned, options)
        return fitted_transform(tdnn, aligned) if is_enough else no_transform(tdnn.dimension)
    assert isinstance(gmm, Gmm)
    transform = no_transform(gmm.dimension)
    for _ in range(_FMLLR_PASSES):
        paths = (
            (x, aligner.align(utt, gmm, linear.transformed(x, transform)))
            for utt, x in features.items()
        )
        aligned = [(x, tree.states_of(path)) for x, path in paths if path is not None]
        transform = better_transform(gmm, tree, aligned, transform, options)
    return transform


def _network(system: System) -> Tdnn | None:
    """Return the network of a hybrid system that has nothing but a TDNN."""
    first = next(iter(system.pipeline.estimators), None)
    is_plain = isinstance(system.scorer, Hybrid) and len(system.pipeline.estimators) == 1
    return first if is_plain and isinstance(first, Tdnn) else None


def adaptive(system: System) -> System:
    """Return a system on a TDNN as one that takes each speaker's transform towards that TDNN."""
    front_end = system.pipeline.own_front_end
    tdnn = next(iter(system.pipeline.estimators), None)
    if front_end.adapted_to or not isinstance(tdnn, Tdnn):
        raise PosteriaError("this is no system on an unadapted TDNN. Name one from train_tdnn.sh.")
    name = digest_of(tdnn.parameters)[:16]
    pipeline = replace(system.pipeline, front_end=replace(front_end, adapted_to=name))
    return replace(system, pipeline=pipeline)


def _unadapted_front_end(system: System) -> FrontEnd:
    front_end = system.pipeline.own_front_end
    is_gmm = isinstance(system.scorer, Gmm) and not system.pipeline.estimators
    if not (front_end.adapted_to and (is_gmm or _network(system))):
        raise PosteriaError(
            "this system is no speaker-adapted GMM or TDNN. Name one from train_sat.sh, or from "
            "copy-system --adaptive."
        )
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
