"""Growing a tree from statistics that add up and a cost (Young et al., 1994)."""

import dataclasses
import heapq
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from posteria import hmm
from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import sums_by_label
from posteria.tying.tree import Tree

Cost = Callable[[Floats], Floats]

# A gain below this is rounding error.
_MIN_GAIN = 1e-6


@dataclass(frozen=True)
class ContextStatistics:
    """The statistics of each context that occurs, one a row. `sums[:, 0]` counts its frames."""

    contexts: Ints
    sums: Floats


def _clusters(sums: Floats, cost: Cost) -> list[list[int]]:
    """Merge the two rows that lose least by it, until two are left. Gives every cluster formed."""
    members = [[row] for row in range(len(sums))]
    formed = list(members)
    while len(members) > 2:
        first, second = np.triu_indices(len(members), 1)
        costs = cost(sums)
        best = np.argmin(cost(sums[first] + sums[second]) - costs[first] - costs[second])
        i, j = first[best], second[best]
        formed.append(members[i] + members[j])
        members = [m for row, m in enumerate(members) if row not in (i, j)] + [formed[-1]]
        sums = np.vstack([np.delete(sums, [i, j], axis=0), sums[i] + sums[j]])
    return formed


def derive_questions(tree: Tree, statistics: ContextStatistics, cost: Cost) -> list[list[int]]:
    """Find sets of phones that sound alike, at their beginning, in their middle or at their end."""
    questions = []
    for position in range(tree.topology.states):
        rows = statistics.contexts[:, hmm.POSITION] == position
        sets, sums = sums_by_label(
            statistics.sums[rows], tree.phone_set[statistics.contexts[rows, hmm.CENTRE]]
        )
        for cluster in _clusters(sums, cost):
            members = np.flatnonzero(np.isin(tree.phone_set, sets[cluster]))
            questions.append(members[members > 0].tolist())
    return questions


def _best_split(
    contexts: Ints,
    sums: Floats,
    questions: Ints,
    cost: Cost,
    min_frames: float,
    columns: Sequence[int],
) -> tuple[float, int, int]:
    """Return the gain, column and question of the best split of one state's contexts."""
    total = sums.sum(axis=0)
    best = (0.0, 0, 0)
    for column in columns:
        phones, by_phone = sums_by_label(sums, contexts[:, column])
        counts = questions[:, phones] @ by_phone[:, 0]
        allowed = np.flatnonzero(np.minimum(counts, total[0] - counts) >= max(min_frames, 0.5))
        if len(allowed):
            yes = questions[np.ix_(allowed, phones)] @ by_phone
            gains = cost(total) - cost(yes) - cost(total - yes)
            best = max(best, (float(gains.max()), column, int(allowed[gains.argmax()])))
    return best


def grow(
    roots: Tree,
    statistics: ContextStatistics,
    cost: Cost,
    questions: Sequence[Sequence[int]],
    *,
    max_states: int,
    min_frames: float,
    unsplit_phones: Collection[int] = (),
    columns: Sequence[int] = (hmm.LEFT, hmm.CENTRE, hmm.RIGHT),
) -> Tree:
    """Make the split that gains most, anywhere, until there are `max_states` or none gains.

    `roots` is a monophone tree. Both sides of a split keep at least `min_frames` frames.
    The questions are asked of these `columns` of a context.
    """
    membership = np.zeros((len(questions), len(roots.phones)), bool)
    for row, phones in zip(membership, questions, strict=True):
        row[phones] = True
    membership = np.unique(membership, axis=0)
    contexts = roots.visible(statistics.contexts)
    candidates: list[tuple[float, int, int, int, Ints]] = []

    def consider(state: int, rows: Ints) -> None:
        gain, column, question = _best_split(
            contexts[rows], statistics.sums[rows], membership, cost, min_frames, columns
        )
        if gain > _MIN_GAIN:
            heapq.heappush(candidates, (-gain, state, column, question, rows))

    is_blank = contexts[:, hmm.POSITION] == roots.topology.states
    splittable = np.flatnonzero(
        ~(np.isin(contexts[:, hmm.CENTRE], list(unsplit_phones)) | is_blank)
    )
    root_of = roots.states(contexts[splittable])
    for root in np.unique(root_of):
        consider(int(root), splittable[root_of == root])
    splits: list[tuple[int, int, int]] = []
    while candidates and (new_state := roots.num_roots + len(splits)) < max_states:
        _, state, column, question, rows = heapq.heappop(candidates)
        splits.append((state, column, question))
        moves = membership[question, contexts[rows, column]]
        consider(state, rows[~moves])
        consider(new_state, rows[moves])
    states, places, asked = np.array(splits, np.int32).reshape(-1, 3).T
    return dataclasses.replace(
        roots, split_state=states, split_column=places, split_phones=membership[asked]
    )
