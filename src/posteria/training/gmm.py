"""Training GMM-HMMs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from posteria.base.options import Options, option
from posteria.estimators.gmm import Gmm
from posteria.system.system import System
from posteria.training.em import Iteration, TrainingSet, viterbi_em
from posteria.training.history import History
from posteria.training.systems import Inputs, gaussian_tree
from posteria.training.trees import TreeOptions
from posteria.tying.tree import Tree


@dataclass(frozen=True)
class GmmOptions(Options):
    gaussians: int = option(1000, "greatest total number of Gaussians", low=1)
    iterations: int = option(30, "iterations of Viterbi-EM", low=1)
    seed: int = option(0, "seeds the splitting of Gaussians", low=0)


def mixer(options: GmmOptions) -> Callable[[Gmm, Iteration], Gmm]:
    """Return a function that grows a GMM after each update."""
    rng = np.random.default_rng(options.seed)

    def mix_up(gmm: Gmm, iteration: Iteration) -> Gmm:
        # Single Gaussians find the boundaries first. The last iterations settle the full mixture.
        share = (iteration.number / options.iterations - 0.1) / 0.65
        if iteration.number == options.iterations - 1:
            return gmm
        return gmm.mixed_up(iteration.statistics, round(min(share, 1) * options.gaussians), rng)

    return mix_up


def fit_gmm(
    inputs: Inputs,
    training: TrainingSet,
    tree: Tree,
    options: GmmOptions,
    after_update: Callable[[Gmm, Iteration], Gmm] = lambda gmm, iteration: gmm,
) -> System:
    """Train a GMM-HMM on a tree. `after_update` may change the observations."""
    # From a flat start, boundaries move far at first. From alignments they move little.
    realign = [
        i % 5 == 4 if inputs.alignments else i > 0 and (i < 10 or i % 2 == 0)
        for i in range(options.iterations)
    ]
    blank = Gmm.blank(tree.num_states, training.observations(training.utterances[0]).shape[1])
    mix_up = mixer(options)

    def grown(gmm: Gmm, iteration: Iteration) -> Gmm:
        return mix_up(after_update(gmm, iteration), iteration)

    gmm, used = viterbi_em(
        blank,
        tree,
        training,
        inputs.aligner(tree),
        realign,
        inputs.workers,
        grown,
        History(inputs.output),
    )
    return System(inputs.pipeline, gmm, tree.with_transitions(used), used.frames)


def train_gmm(inputs: Inputs, options: GmmOptions, tree_options: TreeOptions) -> System:
    """Train a GMM-HMM, whose states are tied on its own observations."""
    training = inputs.training_set(cached=True)
    tree = gaussian_tree(inputs, training, tree_options)
    return fit_gmm(inputs, training, tree, options)
