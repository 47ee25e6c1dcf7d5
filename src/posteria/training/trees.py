"""Trees for a lang dir: monophones, or triphone states tied on aligned data."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from posteria import hmm
from posteria.arrays import Floats
from posteria.lang.langdir import Lang
from posteria.numerics import sums_by_label
from posteria.options import Options, option
from posteria.parallel import map_shards
from posteria.training.em import TrainingSet
from posteria.tying import builder
from posteria.tying.criteria import Criterion
from posteria.tying.tree import Tree

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TreeOptions(Options):
    tied_states: int = option(500, "greatest number of states; 0 for monophones", low=0)
    min_frames: int = option(20, "fewest training frames in a tied state", low=1)


def monophone_tree(lang: Lang) -> Tree:
    return Tree.monophone(lang.phones, lang.phone_sets, lang.silence)


def context_statistics(
    training: TrainingSet, criterion: Criterion, num_phones: int, threads: int
) -> builder.ContextStatistics:
    shape = (num_phones, num_phones, num_phones, hmm.STATES_PER_PHONE)

    def add(total: dict[int, Floats], key: int, row: Floats) -> None:
        total[key] = total.get(key, 0) + row

    def accumulate(shard: Sequence[str]) -> dict[int, Floats]:
        total: dict[int, Floats] = {}
        for utt in shard:
            observations = training.observations(utt)
            if (alignment := training.first_alignment(utt, len(observations))) is not None:
                keys = np.ravel_multi_index(tuple(hmm.contexts(alignment).T), shape)
                for key, row in zip(
                    *sums_by_label(criterion.statistics(observations), keys), strict=True
                ):
                    add(total, key, row)
        return total

    total, *others = map_shards(accumulate, training.utterances, threads)
    for other in others:
        while other:
            add(total, *other.popitem())
    keys = sorted(total)
    contexts = np.column_stack(np.unravel_index(keys, shape))
    return builder.ContextStatistics(contexts, np.array([total.pop(key) for key in keys]))


def tied_tree(
    training: TrainingSet, lang: Lang, criterion: Criterion, options: TreeOptions, threads: int
) -> Tree:
    """Cross-word triphones. Questions come from the data, and from the lang dir's extra ones."""
    roots = monophone_tree(lang)
    if options.tied_states <= roots.num_roots:
        return roots
    statistics = context_statistics(training, criterion, len(lang.phones), threads)
    cost = partial(criterion.cost, overall=statistics.sums.sum(axis=0))
    questions = builder.derive_questions(roots, statistics, cost) + lang.extra_questions
    tree = builder.grow(
        roots,
        statistics,
        cost,
        questions,
        max_states=options.tied_states,
        min_frames=options.min_frames,
        unsplit_phones=lang.context_independent,
    )
    log.info("tied %d triphone states into %d", len(statistics.contexts), tree.num_states)
    return tree
