"""One function for each kind of system that can be trained."""

from dataclasses import dataclass

import numpy as np

from posteria.alignment import Aligner, Alignments
from posteria.arrays import Floats, Ints
from posteria.data.datadir import DataDir
from posteria.estimators.gmm import Gmm
from posteria.estimators.mlp_training import MlpOptions, train_mlp
from posteria.lang.langdir import Lang
from posteria.lexical.hybrid import Hybrid
from posteria.lexical.klhmm import SCORES, KlHmm
from posteria.options import Options, option
from posteria.parallel import Cache
from posteria.system import Observer, System
from posteria.training import trees
from posteria.training.em import TrainingSet, viterbi_em
from posteria.tying.criteria import CRITERIA

# Observations are computed again in each iteration once they have filled this much.
_CACHE_BYTES = 512 << 20


@dataclass(frozen=True)
class GmmOptions(Options):
    gaussians: int = option(1000, "greatest total number of Gaussians", low=1)
    iterations: int = option(30, "of Viterbi-EM", low=1)
    seed: int = option(0, "seeds the splitting of Gaussians", low=0)


@dataclass(frozen=True)
class KlHmmOptions(Options):
    score: str = option("kl", "the local score: KL(state || frame) or its reverse", choices=SCORES)
    criterion: str = option("kl", "what the tree minimises", choices=tuple(CRITERIA))
    iterations: int = option(4, "of Viterbi-EM", low=1)


def train_mono(
    data: DataDir, lang: Lang, observer: Observer, options: GmmOptions, threads: int
) -> System:
    """A monophone GMM-HMM from a flat start."""
    tree = trees.monophone_tree(lang)
    aligner, observations = Aligner(data, lang, tree), Cache(observer.reader(data), _CACHE_BYTES)
    training = TrainingSet(data.utterances, observations, aligner.equal_alignment)
    rng = np.random.default_rng(options.seed)

    def mix_up(gmm: Gmm, statistics: Floats, iteration: int) -> Gmm:
        # Single Gaussians find the boundaries first. The last iterations settle the full mixture.
        share = (iteration / options.iterations - 0.1) / 0.65
        if iteration == options.iterations - 1:
            return gmm
        return gmm.mixed_up(statistics, round(min(share, 1) * options.gaussians), rng)

    # Boundaries move far at first, and little later.
    realign = [0 < i < 10 or (i >= 10 and i % 2 == 0) for i in range(options.iterations)]
    blank = Gmm.blank(tree.num_states, observations(data.utterances[0]).shape[1])
    return System(
        observer, viterbi_em(blank, tree, training, aligner, realign, threads, mix_up), tree
    )


def train_hybrid(
    data: DataDir,
    lang: Lang,
    observer: Observer,
    alignments: Alignments,
    options: MlpOptions,
    tree_options: trees.TreeOptions,
    threads: int,
) -> System:
    """An MLP with its class priors. The classes are states tied on the MLP's own features."""
    observations = observer.reader(data)
    training = TrainingSet(alignments.utterances, observations, alignments.read)
    tree = trees.tied_tree(training, lang, CRITERIA["gaussian"], tree_options, threads)

    def examples(utt: str) -> tuple[Floats, Ints]:
        features = observations(utt)
        return features, tree.states_of(alignments.read(utt, len(features)))

    trained = train_mlp(examples, alignments.utterances, tree.num_states, options, threads)
    return System(observer.then(trained.mlp), Hybrid(trained.counts), tree)


def train_klhmm(
    data: DataDir,
    lang: Lang,
    observer: Observer,
    alignments: Alignments,
    options: KlHmmOptions,
    tree_options: trees.TreeOptions,
    threads: int,
) -> System:
    """A KL-HMM on the observer's posteriors: a tree from the given alignments, then Viterbi-EM."""
    observations = Cache(observer.reader(data), _CACHE_BYTES)
    training = TrainingSet(alignments.utterances, observations, alignments.read)
    tree = trees.tied_tree(training, lang, CRITERIA[options.criterion], tree_options, threads)
    blank = KlHmm.uniform(
        tree.num_states, observations(training.utterances[0]).shape[1], options.score
    )
    realign = [i > 0 for i in range(options.iterations)]
    return System(
        observer,
        viterbi_em(blank, tree, training, Aligner(data, lang, tree), realign, threads),
        tree,
    )
