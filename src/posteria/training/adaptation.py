"""GMMs that learn their features: LDA with MLLT, and speaker-adapted training with fMLLR."""

import dataclasses
import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.digests import digest_of
from posteria.base.numerics import sums_by_label, with_counts
from posteria.base.options import Options, option
from posteria.errors import PosteriaError
from posteria.estimators.gmm import Gmm
from posteria.features import linear
from posteria.features.frontend import FrontEnd
from posteria.system.pipeline import Pipeline
from posteria.system.speakers.adaptation import (
    FmllrOptions,
    better_transform,
    frame_targets,
    frame_weights,
    in_batches,
    no_transform,
)
from posteria.system.system import System
from posteria.training.em import Iteration
from posteria.training.gmm import GmmOptions, fit_gmm
from posteria.training.systems import Inputs, gaussian_tree
from posteria.training.trees import TreeOptions

# The maps are estimated again after these iterations of training.
_REFIT_AFTER = (1, 3, 5, 8, 11)


@dataclass(frozen=True)
class LdaOptions(Options):
    context: int = option(3, "frames on each side that are spliced", low=0, high=20)
    dimension: int = option(40, "features to keep", low=1)


def _is_due(iteration: Iteration, options: GmmOptions) -> bool:
    """Return whether to estimate a transform in this iteration.

    The last iteration must fit the GMM to the final features.
    """
    return iteration.number in _REFIT_AFTER and iteration.number < options.iterations - 1


def _with_front_end(inputs: Inputs, front_end: FrontEnd) -> Inputs:
    return dataclasses.replace(inputs, pipeline=Pipeline(front_end))


def _lda(inputs: Inputs, dimension: int) -> Floats:
    """Estimate the LDA transform whose classes are monophone states."""
    assert inputs.alignments
    read, alignments = inputs.pipeline.reader(inputs.data), inputs.alignments
    tree, size = inputs.monophones(), read(alignments.utterances[0]).shape[1]
    if dimension > size:
        raise PosteriaError(f"spliced frames have only {size} features. Lower --dimension.")

    def accumulate(shard: Sequence[str]) -> tuple[Floats, Floats]:
        sums, scatter = np.zeros((tree.num_states, 1 + size)), np.zeros((size, size))
        for utt in shard:
            features = read(utt).astype(float)
            states = alignments.states(utt, tree, len(features))
            weighted = with_counts(features) * frame_weights(tree, states)[:, None]
            found, rows = sums_by_label(weighted, states)
            sums[found] += rows
            scatter += weighted[:, 1:].T @ features
        return sums, scatter

    sums, scatters = zip(
        *inputs.workers.over_shards(accumulate, alignments.utterances), strict=True
    )
    return linear.lda(np.sum(sums, axis=0), np.sum(scatters, axis=0), dimension)


def train_lda_mllt(
    inputs: Inputs, lda: LdaOptions, options: GmmOptions, tree_options: TreeOptions
) -> System:
    """Train a GMM on spliced frames, in place of deltas, reduced by LDA and rotated by MLLT."""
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
                linear.mllt_objective(x, *frame_targets(gmm, tree, x, states))
                for x, states in in_batches(aligned)
            )
            return functools.reduce(operator.add, objectives)

        if not _is_due(iteration, options):
            return gmm
        shards = inputs.workers.over_shards(accumulate, sorted(iteration.states))
        change = functools.reduce(operator.add, shards).best_map()
        rotation[:] = change @ rotation
        return dataclasses.replace(gmm, means=gmm.means @ change.T)

    system = fit_gmm(inputs, training, tree, options, rotate)
    front_end = dataclasses.replace(spliced, projection=rotation @ projection)
    return dataclasses.replace(system, pipeline=Pipeline(front_end))


def train_sat(
    inputs: Inputs, fmllr: FmllrOptions, options: GmmOptions, tree_options: TreeOptions
) -> System:
    """Train a GMM for speech that each speaker's own transform has moved towards it.

    The output's folder `unadapted` gets the same Gaussians fitted to the plain features, for a
    first pass, like Kaldi's final.alimdl.
    """
    front_end = inputs.pipeline.own_front_end.unadapted()
    inputs = _with_front_end(inputs, front_end)
    plain, speakers = inputs.training_set(cached=True), inputs.data.speakers()
    dimension = plain.observations(plain.utterances[0]).shape[1]
    transforms, states = dict.fromkeys(speakers, no_transform(dimension)), dict[str, Ints]()

    def adapted(utt: str) -> Floats:
        transform = transforms[inputs.data.tables["utt2spk"][utt]]
        return linear.transformed(plain.observations(utt), transform)

    training = dataclasses.replace(plain, observations=adapted)
    tree = gaussian_tree(inputs, plain, tree_options)

    def adapt(gmm: Gmm, iteration: Iteration) -> Gmm:
        def better(speaker: str) -> Floats:
            utts = [utt for utt in speakers[speaker] if utt in iteration.states]
            aligned = [(plain.observations(utt), iteration.states[utt]) for utt in utts]
            return better_transform(gmm, tree, aligned, transforms[speaker], fmllr)

        if _is_due(iteration, options):
            found = inputs.workers.over_items(better, list(speakers))
            transforms.update(zip(speakers, found, strict=True))
        states.update(iteration.states)
        return gmm

    def plain_statistics(gmm: Gmm, shard: Sequence[tuple[str, Ints]]) -> Floats:
        statistics = gmm.new_statistics()
        for utt, own in shard:
            gmm.accumulate(statistics, adapted(utt), own, plain.observations(utt))
        return statistics

    system = fit_gmm(inputs, training, tree, options, adapt)
    assert isinstance(system.scorer, Gmm)
    if inputs.output:
        summing = functools.partial(plain_statistics, system.scorer)
        shards = inputs.workers.over_shards(summing, list(states.items()))
        unadapted = system.scorer.updated(functools.reduce(operator.add, shards))
        dataclasses.replace(system, scorer=unadapted).save(inputs.output / "unadapted")
    name = digest_of(system.scorer.means)[:16]
    adapted_front_end = dataclasses.replace(front_end, adapted_to=name)
    return dataclasses.replace(system, pipeline=Pipeline(adapted_front_end))
