"""Trees for a lang dir: monophones, or triphone states from aligned data."""

import dataclasses
import logging
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from posteria import hmm
from posteria.base.arrays import Floats
from posteria.base.numerics import sums_by_label
from posteria.base.options import Options, option
from posteria.errors import PosteriaError
from posteria.hmm import Topology
from posteria.jobs.workers import Workers
from posteria.lang.langdir import Lang
from posteria.system.system import load_tree
from posteria.training.em import TrainingSet
from posteria.tying import builder
from posteria.tying.criteria import CRITERIA, Criterion
from posteria.tying.tree import Tree

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TreeOptions(Options):
    tied_states: int = option(500, "greatest number of states; 0 for monophones", low=0)
    min_frames: int = option(20, "fewest training frames in a tied state", low=1)
    questions: str = option("", "file of phone sets, one a line, instead of those from the data")
    tree: str = option(
        "", "folder whose tree to take, cut to --tied-states, instead of growing one"
    )
    word_internal: bool = option(False, "use untied word-internal triphones, and grow no tree")
    word_ends: bool = option(False, "ask only whether a phone ends its word, and not of neighbours")


def monophone_tree(lang: Lang, topology: Topology = hmm.DEFAULT) -> Tree:
    return Tree.monophone(lang.phones, lang.phone_sets, lang.silence, topology)


def given_tree(folder: Path, lang: Lang, max_states: int, topology: Topology) -> Tree:
    tree = load_tree(folder)
    if tree.phones != lang.phones:
        raise PosteriaError(
            f"{folder}: its tree is for other phones than {lang.path}. Grow it again."
        )
    shape = operator.attrgetter("states", "blank", "blank_is_silence")
    if shape(tree.topology) != shape(topology):
        raise PosteriaError(f"{folder}: its tree has the topology {tree.topology}. Give that one.")
    return dataclasses.replace(tree.truncated(max_states), topology=topology)


def context_statistics(
    training: TrainingSet, roots: Tree, criterion: Criterion, workers: Workers
) -> builder.ContextStatistics:
    shape = (*[len(roots.phones)] * 3, roots.topology.positions)

    def add(total: dict[int, Floats], key: int, row: Floats) -> None:
        total[key] = total.get(key, 0) + row

    def accumulate(shard: Sequence[str]) -> dict[int, Floats]:
        total: dict[int, Floats] = {}
        for utt in shard:
            observations = training.observations(utt)
            if (alignment := training.first_alignment(utt, len(observations))) is not None:
                contexts = roots.visible(roots.topology.contexts(alignment))
                keys = np.ravel_multi_index(tuple(contexts.T), shape)
                for key, row in zip(
                    *sums_by_label(criterion.statistics(observations), keys), strict=True
                ):
                    add(total, key, row)
        return total

    total: dict[int, Floats] = {}
    for part in workers.over_shards(accumulate, training.utterances):
        while part:
            add(total, *part.popitem())
    keys = sorted(total)
    contexts = np.column_stack(np.unravel_index(keys, shape))
    return builder.ContextStatistics(contexts, np.array([total.pop(key) for key in keys]))


def phone_classes(training: TrainingSet, lang: Lang, workers: Workers) -> list[list[str]]:
    """Return the questions that a GMM's tree would find. They favour no criterion on posteriors."""
    roots, criterion = monophone_tree(lang, training.topology), CRITERIA["gaussian"]
    statistics = context_statistics(training, roots, criterion, workers)
    cost = partial(criterion.cost, overall=statistics.sums.sum(axis=0))
    distinct = sorted(set(map(tuple, builder.derive_questions(roots, statistics, cost))))
    return [[lang.phones[phone] for phone in phones] for phones in distinct]


def _word_internal_roots(lang: Lang, topology: Topology) -> Tree:
    places = lang.word_positions()
    edges = [
        [places.get(p) in (side, "singleton") for p in range(len(lang.phones))]
        for side in ("begin", "end")
    ]
    return dataclasses.replace(monophone_tree(lang, topology), word_edges=np.array(edges))


def make_tree(
    training: TrainingSet, lang: Lang, criterion: Criterion, options: TreeOptions, workers: Workers
) -> Tree:
    """Return the tree that the options ask for, growing it on the training set if need be."""
    roots, questions = monophone_tree(lang, training.topology), None
    max_states, min_frames = options.tied_states, options.min_frames
    if options.word_internal:
        # Asking about each phone alone, without limits, gives every triphone seen its own state.
        # One that was not seen follows the answers "no" to a triphone that was.
        roots, questions = _word_internal_roots(lang, training.topology), lang.phone_sets
        max_states, min_frames = 2**31, 1
    elif options.tree:
        return given_tree(Path(options.tree), lang, max_states, training.topology)
    elif options.questions:
        questions = lang.read_questions(Path(options.questions)) + lang.extra_questions
    is_marked = any(phone != hmm.plain_phone(phone) for phone in lang.phones)
    if max_states <= roots.num_roots or (options.word_ends and not is_marked):
        return roots
    statistics = context_statistics(training, roots, criterion, workers)
    cost = partial(criterion.cost, overall=statistics.sums.sum(axis=0))
    columns = [hmm.LEFT, hmm.CENTRE, hmm.RIGHT]
    if options.word_ends:
        places, columns = lang.word_positions(), [hmm.CENTRE]
        questions = [[phone for phone, place in places.items() if place in ("end", "singleton")]]
    questions = (
        questions or builder.derive_questions(roots, statistics, cost) + lang.extra_questions
    )
    tree = builder.grow(
        roots,
        statistics,
        cost,
        questions,
        max_states=max_states,
        min_frames=min_frames,
        unsplit_phones=lang.context_independent,
        columns=columns,
    )
    log.info(
        "%d triphone states in the data, %d in the tree", len(statistics.contexts), tree.num_states
    )
    return tree
