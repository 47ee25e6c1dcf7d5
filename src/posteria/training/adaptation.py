"""GMMs that learn their features: LDA with MLLT, and speaker-adapted training with fMLLR."""

import dataclasses
import functools
import hashlib
import itertools
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import sums_by_label, with_counts
from posteria.base.options import Options, option
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.estimators.gmm import Gmm
from posteria.features import linear
from posteria.features.frontend import FrontEnd
from posteria.jobs.workers import map_shards, map_spread
from posteria.lang.langdir import Lang
from posteria.system.alignment import Aligner
from posteria.system.pipeline import Pipeline
from posteria.system.system import System
from posteria.training.em import Iteration
from posteria.training.gmm import GmmOptions, fit_gmm
from posteria.training.systems import Inputs, gaussian_tree
from posteria.training.trees import TreeOptions, monophone_tree
from posteria.tying.tree import Tree

# Silence says little about a voice or a phone, and there is much of it.
_SILENCE_WEIGHT = 0.01
# The maps are estimated again after these iterations of training.
_REFIT_AFTER = (1, 3, 5, 8, 11)
_FMLLR_PASSES = 3
_UTTERANCES_AT_ONCE = 8


@dataclass(frozen=True)
class LdaOptions(Options):
    context: int = option(3, "frames on each side that are spliced", low=0, high=20)
    dimension: int = option(40, "features to keep", low=1)


@dataclass(frozen=True)
class FmllrOptions(Options):
    fmllr_min_frames: int = option(500, "a speaker with less speech gets no transform", low=1)
    fmllr_smoothing: float = option(20.0, "frames' worth of pull towards none", low=0, high=1e9)


def _weights(tree: Tree, states: Ints) -> Floats:
    is_silent = tree.state_phone_sets[states] == tree.phone_set[tree.silence]
    return np.where(is_silent, _SILENCE_WEIGHT, 1).astype(np.float32)


def _targets(gmm: Gmm, tree: Tree, features: Floats, states: Ints) -> tuple[Floats, Floats, Floats]:
    """For each frame, the mean and variance of its state's nearest Gaussian, and its weight."""
    nearest = gmm.nearest(features, states)
    return gmm.means[nearest], gmm.variances[nearest], _weights(tree, states)


def _joined(aligned: Iterable[tuple[Floats, Ints]]) -> Iterator[tuple[Floats, Ints]]:
    """Utterances' features and states, several end to end. An objective is costly to set up."""
    remaining = iter(aligned)
    while batch := list(itertools.islice(remaining, _UTTERANCES_AT_ONCE)):
        features, states = zip(*batch, strict=True)
        yield np.concatenate(features), np.concatenate(states)


def _is_due(iteration: Iteration, options: GmmOptions) -> bool:
    """The last iteration must fit the GMM to the final features."""
    return iteration.number in _REFIT_AFTER and iteration.number < options.iterations - 1


def _with_front_end(inputs: Inputs, front_end: FrontEnd) -> Inputs:
    return dataclasses.replace(inputs, pipeline=Pipeline(front_end))


def _lda(inputs: Inputs, dimension: int) -> Floats:
    """The classes are monophone states."""
    assert inputs.alignments
    read, alignments = inputs.pipeline.reader(inputs.data), inputs.alignments
    tree, size = monophone_tree(inputs.lang), read(alignments.utterances[0]).shape[1]
    if dimension > size:
        raise PosteriaError(f"spliced frames have only {size} features. Lower --dimension.")

    def accumulate(shard: Sequence[str]) -> tuple[Floats, Floats]:
        sums, scatter = np.zeros((tree.num_states, 1 + size)), np.zeros((size, size))
        for utt in shard:
            features = read(utt).astype(float)
            states = tree.states_of(alignments.read(utt, len(features)))
            weighted = with_counts(features) * _weights(tree, states)[:, None]
            found, rows = sums_by_label(weighted, states)
            sums[found] += rows
            scatter += weighted[:, 1:].T @ features
        return sums, scatter

    sums, scatters = zip(
        *map_shards(accumulate, alignments.utterances, inputs.threads), strict=True
    )
    return linear.lda(np.sum(sums, axis=0), np.sum(scatters, axis=0), dimension)


def train_lda_mllt(
    inputs: Inputs, lda: LdaOptions, options: GmmOptions, tree_options: TreeOptions
) -> System:
    """Spliced frames take the place of deltas."""
    spliced = dataclasses.replace(
        inputs.pipeline.own_front_end, delta_order=0, context=lda.context, projection=None
    ).unadapted()
    projection = _lda(_with_front_end(inputs, spliced), lda.dimension).astype(np.float32)
    inputs = _with_front_end(inputs, dataclasses.replace(spliced, projection=projection))
    plain, rotation = inputs.training_set(cached=True), np.eye(lda.dimension, dtype=np.float32)
    training = dataclasses.replace(plain, observations=lambda u: plain.observations(u) @ rotation.T)
    tree = gaussian_tree(inputs, training, tree_options)

    def rotate(gmm: Gmm, iteration: Iteration) -> Gmm:
        def accumulate(shard: Sequence[str]) -> linear.Objective:
            aligned = ((training.observations(utt), iteration.states[utt]) for utt in shard)
            objectives = (
                linear.mllt_objective(x, *_targets(gmm, tree, x, states))
                for x, states in _joined(aligned)
            )
            return functools.reduce(operator.add, objectives)

        if not _is_due(iteration, options):
            return gmm
        shards = map_shards(accumulate, sorted(iteration.states), inputs.threads)
        change = functools.reduce(operator.add, shards).best_map()
        rotation[:] = change @ rotation
        return dataclasses.replace(gmm, means=gmm.means @ change.T)

    gmm, counts = fit_gmm(inputs, training, tree, options, rotate)
    front_end = dataclasses.replace(spliced, projection=rotation @ projection)
    return System(Pipeline(front_end), gmm, tree, counts)


def _better_transform(
    gmm: Gmm,
    tree: Tree,
    aligned: Sequence[tuple[Floats, Ints]],
    transform: Floats,
    options: FmllrOptions,
) -> Floats:
    """From one speaker's unadapted features with their states, and the last transform."""
    if sum(_weights(tree, states).sum() for _, states in aligned) < options.fmllr_min_frames:
        return no_transform(gmm.dimension)
    objectives = (
        linear.fmllr_objective(x, *_targets(gmm, tree, linear.transformed(x, transform), states))
        for x, states in _joined(aligned)
    )
    total = functools.reduce(operator.add, objectives)
    return total.best_map(options.fmllr_smoothing).astype(np.float32)


def no_transform(dimension: int) -> Floats:
    return np.eye(dimension, dimension + 1, dtype=np.float32)


def train_sat(
    inputs: Inputs, fmllr: FmllrOptions, options: GmmOptions, tree_options: TreeOptions
) -> System:
    """A GMM for speech that each speaker's own transform has moved towards it."""
    front_end = inputs.pipeline.own_front_end.unadapted()
    inputs = _with_front_end(inputs, front_end)
    plain, speakers = inputs.training_set(cached=True), inputs.data.speakers()
    dimension = plain.observations(plain.utterances[0]).shape[1]
    transforms = dict.fromkeys(speakers, no_transform(dimension))

    def adapted(utt: str) -> Floats:
        transform = transforms[inputs.data.tables["utt2spk"][utt]]
        return linear.transformed(plain.observations(utt), transform)

    training = dataclasses.replace(plain, observations=adapted)
    tree = gaussian_tree(inputs, plain, tree_options)

    def adapt(gmm: Gmm, iteration: Iteration) -> Gmm:
        def better(speaker: str) -> Floats:
            utts = [utt for utt in speakers[speaker] if utt in iteration.states]
            aligned = [(plain.observations(utt), iteration.states[utt]) for utt in utts]
            return _better_transform(gmm, tree, aligned, transforms[speaker], fmllr)

        if _is_due(iteration, options):
            found = map_spread(better, list(speakers), inputs.threads)
            transforms.update(zip(speakers, found, strict=True))
        return gmm

    gmm, counts = fit_gmm(inputs, training, tree, options, adapt)
    name = hashlib.sha256(gmm.means.tobytes()).hexdigest()[:16]
    return System(Pipeline(dataclasses.replace(front_end, adapted_to=name)), gmm, tree, counts)


def speaker_transforms(
    system: System, lang: Lang, data: DataDir, options: FmllrOptions, threads: int
) -> dict[str, Floats]:
    """Each speaker's fMLLR transform towards a GMM from `train_sat`, given the data dir's words."""
    gmm, tree, front_end = system.scorer, system.tree, system.pipeline.own_front_end
    if not (isinstance(gmm, Gmm) and front_end.adapted_to) or system.pipeline.estimators:
        raise PosteriaError("this system is no speaker-adapted GMM. Name one from train_sat.sh.")
    aligner, read = Aligner(data, lang, tree), front_end.unadapted().reader(data)

    def estimate(utts: Sequence[str]) -> Floats:
        features = {utt: x for utt in utts if len(x := read(utt))}
        transform = no_transform(gmm.dimension)
        for _ in range(_FMLLR_PASSES):
            paths = (
                (x, aligner.align(utt, gmm, linear.transformed(x, transform)))
                for utt, x in features.items()
            )
            aligned = [(x, tree.states_of(path)) for x, path in paths if path is not None]
            transform = _better_transform(gmm, tree, aligned, transform, options)
        return transform

    speakers: Mapping[str, Sequence[str]] = data.speakers()
    return dict(zip(speakers, map_spread(estimate, list(speakers.values()), threads), strict=True))
