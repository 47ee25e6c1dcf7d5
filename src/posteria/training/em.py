"""The one Viterbi-EM loop. Models differ only in their statistics and their update."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Protocol, Self, TypeVar

from posteria import hmm
from posteria.base.arrays import Floats, Ints
from posteria.base.progress import tracked
from posteria.hmm import Topology
from posteria.jobs.workers import Workers
from posteria.system.aligning.forced import Aligner, report_unaligned
from posteria.system.pipeline import Scorer
from posteria.training.history import PERCENT_MOVED, History
from posteria.tying.tree import Occupancy, Tree

log = logging.getLogger(__name__)


class Trainable(Scorer, Protocol):
    def new_statistics(self) -> Floats:
        """Return statistics of zero. They add up over utterances and shards."""

    def accumulate(self, statistics: Floats, observations: Floats, states: Ints) -> None:
        """Add one utterance, given the tied state of each frame."""

    def updated(self, statistics: Floats) -> Self:
        """Return the model that fits the statistics best, which is the M-step."""


M = TypeVar("M", bound=Trainable)


@dataclass(frozen=True)
class TrainingSet:
    utterances: Sequence[str]
    observations: Callable[[str], Floats]
    first_alignment: Callable[[str, int], Ints | None]
    """From an utterance and its number of frames."""
    topology: Topology = hmm.DEFAULT  # of those alignments


@dataclass(frozen=True)
class Iteration:
    """The statistics and alignments that led to an update."""

    number: int  # from 0
    statistics: Floats
    states: Mapping[str, Ints]  # of each frame of each utterance that could be aligned


@dataclass
class _Totals:
    statistics: Floats
    frames: int = 0
    moved: int = 0
    unaligned: list[str] = field(default_factory=list)
    states: dict[str, Ints] = field(default_factory=dict)  # of those that were aligned anew

    def merged(self, other: "_Totals") -> Self:
        self.statistics += other.statistics
        self.frames += other.frames
        self.moved += other.moved
        self.unaligned += other.unaligned
        self.states |= other.states
        return self


def viterbi_em(
    model: M,
    tree: Tree,
    training: TrainingSet,
    aligner: Aligner | None,
    realign: Sequence[bool],
    workers: Workers,
    after_update: Callable[[M, Iteration], M] = lambda model, iteration: model,
    history: History | None = None,
) -> tuple[M, Occupancy]:
    """Train for one iteration for each entry of `realign`, which says whether it aligns anew.

    Without an aligner, none does. Returns the model, and how much its tied states are used.
    """
    states: dict[str, Ints] = {}

    def expect(model: M, realigning: bool, shard: Sequence[tuple[str, Ints | None]]) -> _Totals:
        totals = _Totals(model.new_statistics())
        for utt, aligned in shard:
            observations = training.observations(utt)
            if realigning or aligned is None:
                alignment = (
                    aligner.align(utt, model, observations)
                    if realigning and aligner
                    else training.first_alignment(utt, len(observations))
                )
                if alignment is None:
                    totals.unaligned.append(utt)
                    continue
                before, aligned = aligned, tree.states_of(alignment)
                totals.moved += 0 if before is None else int((aligned != before).sum())
                totals.states[utt] = aligned
            model.accumulate(totals.statistics, observations, aligned)
            totals.frames += len(observations)
        return totals

    reported: list[str] = []
    moved: dict[int, float] = {}
    for iteration, realigning in enumerate(tracked(realign, "Viterbi-EM", len(realign))):
        known = [(utt, states.get(utt)) for utt in training.utterances]
        shards = workers.over_shards(partial(expect, model, realigning), known)
        totals = reduce(_Totals.merged, shards)
        states |= totals.states
        if totals.unaligned != reported:
            report_unaligned(reported := totals.unaligned, len(training.utterances))
        model = after_update(
            model.updated(totals.statistics), Iteration(iteration, totals.statistics, states)
        )
        if realigning:
            moved[iteration] = 100 * totals.moved / totals.frames
            log.info(
                "iteration %d: %.1f%% of the frames changed state", iteration, moved[iteration]
            )
    if history:
        history.record(PERCENT_MOVED, moved.items())
    return model, Occupancy.of(states.values(), tree.num_states)
