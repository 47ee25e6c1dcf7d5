"""Dictionaries and sparse HMMs from aligned posteriors."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import sums_by_label, with_counts
from posteria.base.options import Options, option
from posteria.errors import PosteriaError, some
from posteria.lang.langdir import Lang
from posteria.sparse.coding import CodingOptions
from posteria.sparse.dictionary import PAUSE, Dictionary
from posteria.sparse.hmm import NO_DICTIONARY, SparseHmm
from posteria.sparse.learning import DictionaryOptions, learn_atoms
from posteria.system.system import System
from posteria.training.systems import Inputs
from posteria.training.trees import given_tree
from posteria.tying.tree import Tree

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LabelOptions(Options):
    """The choice of what has a dictionary of its own. All silence shares one."""

    unit: str = option("state", "word needs a whole-word lang dir", choices=("state", "word"))
    tree: str = option("", "folder whose tree to take, instead of monophones")
    tied_states: int = option(100_000, "cut that tree to this many states", low=0)


@dataclass(frozen=True)
class SparseHmmOptions(Options):
    sharing: float = option(0.9, "0 gives each label its own noise and prior", low=0, high=1)
    max_utterances: int = option(300, "most utterances to estimate the states from", low=1)
    slack: bool = option(True, "rank the labels that a group solver leaves out of a code")


def _word_of_each_phone_set(lang: Lang, tree: Tree) -> dict[int, str]:
    words: dict[int, str] = {}
    for word, phones in lang.shortest_pronunciations.items():
        for phone in set(phones) - set(lang.context_independent):
            if words.setdefault(tree.phone_set[phone], lang.words[word]) != lang.words[word]:
                raise PosteriaError(
                    f'{lang.path}: several words have the phone "{lang.phones[phone]}". '
                    "For --unit=word, make the lang dir from the output of whole-word-dict."
                )
    return words


def labelled_states(inputs: Inputs, options: LabelOptions) -> tuple[Tree, list[str]]:
    """Return a tree, and the label of each state: a word, the state's number, or the pause."""
    lang, tree = inputs.lang, inputs.monophones()
    if options.tree:
        tree = given_tree(Path(options.tree), lang, options.tied_states, inputs.topology)
    words = _word_of_each_phone_set(lang, tree) if options.unit == "word" else {}
    names = words | {tree.phone_set[lang.silence]: PAUSE}
    return tree, [names.get(phones, str(i)) for i, phones in enumerate(tree.state_phone_sets)]


def learn_dictionary(
    inputs: Inputs,
    labelling: LabelOptions,
    options: DictionaryOptions,
    coding: CodingOptions,
    max_frames: int,
) -> Dictionary:
    """Learn each label's atoms from about `max_frames` of its frames, drawn at random, or all."""
    assert inputs.alignments
    tree, names = labelled_states(inputs, labelling)
    labels = list(dict.fromkeys(names))
    label_of_state = np.array([labels.index(name) for name in names])
    observations, alignments = inputs.pipeline.reader(inputs.data), inputs.alignments
    counts = np.bincount(label_of_state, alignments.occupancy(tree).frames)

    def chosen_frames(numbered: tuple[int, str]) -> tuple[Ints, Floats]:
        number, utt = numbered
        posteriors = observations(utt)
        found = label_of_state[alignments.states(utt, tree, len(posteriors))]
        draws = np.random.default_rng([options.seed, number]).random(len(found))
        kept = draws * counts[found] < max_frames
        return found[kept], coding.stacked(posteriors, options.context)[kept]

    chosen = inputs.workers.in_threads(chosen_frames, list(enumerate(alignments.utterances)))
    seen = np.unique(np.concatenate([found for found, _ in chosen]))

    def atoms_of(label: int) -> Floats:
        frames = np.concatenate([frames[found == label] for found, frames in chosen])
        return learn_atoms(frames, options, coding)

    groups = inputs.workers.in_threads(atoms_of, list(seen))
    log.info("%d atoms for %d of %d labels", sum(map(len, groups)), len(seen), len(labels))
    return Dictionary.from_groups({labels[i]: g for i, g in zip(seen, groups, strict=True)})


def train_sparse_hmm(
    inputs: Inputs,
    dictionary: Dictionary,
    labelling: LabelOptions,
    coding: CodingOptions,
    options: SparseHmmOptions,
) -> System:
    """Estimate each label's noise variance and Laplace weight, from the codes of its frames."""
    assert inputs.alignments
    tree, names = labelled_states(inputs, labelling)
    if strangers := sorted(set(dictionary.labels) - set(names)):
        raise PosteriaError(
            f"the dictionary's label {some(strangers)} is no {labelling.unit} here. "
            "Give the lang dir, --unit and --tree that it was made for."
        )
    numbers = {label: i for i, label in enumerate(dictionary.labels)}
    state_labels = np.array([numbers.get(name, NO_DICTIONARY) for name in names])
    observations, alignments = inputs.pipeline.reader(inputs.data), inputs.alignments
    dimension, ones = observations(alignments.utterances[0]).shape[1], np.ones(len(numbers))
    model = SparseHmm(dictionary, coding, state_labels, dimension, ones, ones, 1.0, options.slack)

    def accumulate(shard: Sequence[str]) -> Floats:
        sums = np.zeros((len(numbers), 3))
        for utt in shard:
            frames = dictionary.stacked(observations(utt), coding)
            found = state_labels[alignments.states(utt, tree, len(frames))]
            if len(rows := np.flatnonzero(found != NO_DICTIONARY)):
                labels, columns = np.unique(found[rows], return_inverse=True)
                own = model.fits(frames, labels)[:, rows, columns].T
                sums[labels] += sums_by_label(with_counts(own), found[rows])[1]
        return sums

    step = -(-len(alignments.utterances) // options.max_utterances)
    shards = inputs.workers.over_shards(accumulate, alignments.utterances[::step])
    sums = np.sum(list(shards), axis=0)
    if not sums.any():
        raise PosteriaError("no training frame has a label of the dictionary. Check its labels.")
    model = model.with_estimates(sums, options.sharing)
    used = alignments.occupancy(tree)
    return System(inputs.pipeline, model, tree.with_transitions(used), used.frames)
