"""What every system is trained from, and the training of hybrids, KL-HMMs and trees."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from posteria import hmm
from posteria.base.arrays import Floats, Ints
from posteria.base.cache import Cache
from posteria.base.options import Options, option
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.estimators.mlp import HiddenLayer, Mlp
from posteria.estimators.tandem import Tandem
from posteria.hmm import Topology
from posteria.jobs.workers import Workers
from posteria.lang.langdir import Lang
from posteria.lexical.hybrid import Hybrid
from posteria.lexical.klhmm import SCORES, KlHmm
from posteria.system.aligning.forced import USUAL_ALIGNING, Aligner, AlignOptions
from posteria.system.aligning.stored import Alignments
from posteria.system.pipeline import Pipeline
from posteria.system.system import System
from posteria.training.em import TrainingSet, viterbi_em
from posteria.training.history import History
from posteria.training.networks.averaging import train_mlp_over
from posteria.training.networks.epochs import Checkpoint
from posteria.training.networks.mlp import MlpOptions
from posteria.training.trees import TreeOptions, make_tree, monophone_tree
from posteria.tying.criteria import CRITERIA
from posteria.tying.tree import Occupancy, Tree

_CACHE_BYTES = 48 << 20
_FLAT_START_ITERATIONS = 10
# The four of Grósz et al. (2017). Two fit Gaussians: to the MLP's outputs, or to its last layer.
TYING_METHODS = {"output": "gaussian", "hidden": "gaussian", "kl": "kl", "entropy": "entropy"}


@dataclass(frozen=True)
class KlHmmOptions(Options):
    score: str = option("kl", "local score in training", choices=tuple(SCORES))
    decode_score: str = option("same", "local score afterwards", choices=("same", *SCORES))
    criterion: str = option(
        "auto",
        "tying criterion; auto is kl for --score=kl, else entropy",
        choices=("auto", *CRITERIA),
    )
    iterations: int = option(4, "iterations of Viterbi-EM", low=1)
    prior_scale: float = option(1.0, "power of the priors in the tied score", low=0, high=1)


@dataclass(frozen=True)
class Inputs:
    """What a system is trained from. Without alignments it starts flat."""

    data: DataDir
    lang: Lang
    pipeline: Pipeline
    alignments: Alignments | None
    workers: Workers
    output: Path | None = None  # gets the history, and any observations that overflow the cache
    topology: Topology = hmm.DEFAULT
    aligning: AlignOptions = USUAL_ALIGNING
    seeds_silence: bool = False  # a flat start takes its pauses from a speech detector

    def training_set(self, *, cached: bool) -> TrainingSet:
        observations: Callable[[str], Floats] = self.pipeline.reader(self.data)
        if cached:
            observations = Cache(observations, _CACHE_BYTES, self.output)
        if self.alignments:
            read = partial(self.alignments.read, topology=self.topology)
            return TrainingSet(self.alignments.utterances, observations, read, self.topology)
        aligner = self.aligner(self.monophones())
        flat = aligner.equal_alignment
        if self.seeds_silence:
            front_end = self.pipeline.own_front_end
            is_speech = self.pipeline.speech_in(self.data).mapped(front_end.is_speech)
            return TrainingSet(
                self.data.utterances,
                observations,
                lambda utt, _: aligner.seeded_alignment(utt, is_speech(utt)),
                self.topology,
            )
        return TrainingSet(self.data.utterances, observations, flat, self.topology)

    def monophones(self) -> Tree:
        return monophone_tree(self.lang, self.topology)

    def with_transitions(self, tree: Tree) -> Tree:
        """Return a tree with self-loops from the alignments, if its topology has them trained."""
        if not (self.alignments and self.topology.transitions):
            return tree
        return tree.with_transitions(self.alignments.occupancy(tree))

    def aligner(self, tree: Tree) -> Aligner:
        return Aligner.of_data(self.data, self.lang, tree, self.aligning)


def gaussian_tree(inputs: Inputs, training: TrainingSet, options: TreeOptions) -> Tree:
    """Return the tree of a model of features. Unless it is given, it is grown on those features."""
    tree = make_tree(training, inputs.lang, CRITERIA["gaussian"], options, inputs.workers)
    return inputs.with_transitions(tree)


def with_tandem_features(inputs: Inputs, dimension: int) -> Inputs:
    """Return the same inputs, with their posteriors turned into features for a GMM."""
    tandem = Tandem.fit((z for _, z in inputs.pipeline.stream(inputs.data)), dimension)
    return dataclasses.replace(inputs, pipeline=inputs.pipeline.then(tandem))


def train_hybrid(
    inputs: Inputs,
    options: MlpOptions,
    tree_options: TreeOptions,
    checkpoint: Checkpoint | None = None,
) -> System:
    """Train an MLP with its class priors.

    Unless a tree is given, states are tied on its features.
    """
    training = inputs.training_set(cached=True)
    tree = gaussian_tree(inputs, training, tree_options)

    def states_of(utt: str) -> Ints:
        assert inputs.alignments
        return inputs.alignments.states(utt, tree, len(training.observations(utt)))

    states = Cache(states_of, _CACHE_BYTES // 16, inputs.output)

    def examples(utt: str) -> tuple[Floats, Ints]:
        return training.observations(utt), states(utt)

    num_cepstra = inputs.pipeline.own_front_end.num_cepstra
    trained = train_mlp_over(
        inputs.workers,
        examples,
        training.utterances,
        tree.num_states,
        options,
        num_cepstra,
        checkpoint,
    )
    hybrid = Hybrid(trained.counts, options.prior_scale)
    return System(inputs.pipeline.then(trained.mlp), hybrid, tree, trained.counts)


def train_klhmm(inputs: Inputs, options: KlHmmOptions, tree_options: TreeOptions) -> System:
    """Fit a probabilistic lexical model on the pipeline's posteriors: a tree, then Viterbi-EM."""
    training = inputs.training_set(cached=True)
    sums = inputs.workers.over_shards(
        lambda shard: sum(training.observations(utt).sum(axis=0, dtype=float) for utt in shard),
        training.utterances,
    )
    mass = np.sum(list(sums), axis=0)
    priors = (mass / mass.sum()) ** options.prior_scale

    def fit(tree: Tree, aligner: Aligner, score: str, iterations: int) -> tuple[KlHmm, Occupancy]:
        blank = KlHmm.uniform(tree.num_states, priors, score)
        blank = dataclasses.replace(blank, scale=1 / inputs.pipeline.stride)
        realign = [i > 0 for i in range(iterations)]
        return viterbi_em(
            blank, tree, training, aligner, realign, inputs.workers, history=History(inputs.output)
        )

    if not inputs.alignments:
        # The estimator may know other phones, so monophones first find this lexicon's own.
        # From bad boundaries the arithmetic mean recovers better than the geometric one.
        roots, observations = inputs.monophones(), training.observations
        aligner = inputs.aligner(roots)
        monophones, _ = fit(roots, aligner, "rkl", _FLAT_START_ITERATIONS)
        training = dataclasses.replace(
            training,
            first_alignment=lambda utt, _: aligner.align(utt, monophones, observations(utt)),
        )
    # The entropy criterion is the reverse KL. The scalar products have no statistics to tie on.
    automatic = "kl" if options.score == "kl" else "entropy"
    criterion = CRITERIA[automatic if options.criterion == "auto" else options.criterion]
    tree = inputs.with_transitions(
        make_tree(training, inputs.lang, criterion, tree_options, inputs.workers)
    )
    model, used = fit(tree, inputs.aligner(tree), options.score, options.iterations)
    if options.decode_score != "same":
        model = dataclasses.replace(model, score=options.decode_score)
    return System(inputs.pipeline, model, tree.with_transitions(used), used.frames)


def grow_tree(inputs: Inputs, method: str, options: TreeOptions) -> Tree:
    """Grow a tree on the pipeline's posteriors, by one of TYING_METHODS."""
    if method == "hidden":
        *before, mlp = inputs.pipeline.estimators
        if not isinstance(mlp, Mlp):
            raise PosteriaError("--criterion=hidden needs an MLP as the estimator. Name a hybrid.")
        inputs = dataclasses.replace(
            inputs, pipeline=Pipeline(inputs.pipeline.front_end, (*before, HiddenLayer(mlp)))
        )
    criterion = CRITERIA[TYING_METHODS[method]]
    return make_tree(
        inputs.training_set(cached=False), inputs.lang, criterion, options, inputs.workers
    )
