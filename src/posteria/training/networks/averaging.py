"""Training an MLP over several jobs, by averaging their models (Povey et al., 2015).

In each round every job takes the model and Adam's moments, and learns from utterances of its own.
"""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.progress import Progress
from posteria.estimators.mlp import Mlp
from posteria.jobs.workers import Workers
from posteria.training.networks.descent import Descent
from posteria.training.networks.epochs import Checkpoint, Epoch, train_epochs
from posteria.training.networks.mlp import (
    Examples,
    Minibatches,
    MlpOptions,
    TrainedMlp,
    feature_sums,
    hold_out,
    standardised_mlp,
    train_mlp,
    usable_threads,
)

log = logging.getLogger(__name__)

_MOST_JOBS, _LEAST_FRAMES_PER_JOB = 16, 300_000  # unless their number is given
_LEAST_ROUNDS, _MOST_FRAMES_PER_ROUND, _LEAST_UTTERANCES_PER_ROUND = 32, 400_000, 8
# Models that set out from nearly random weights soon have too little in common, so one job begins.
_SOLO_SHARE, _MOST_SOLO_FRAMES = 0.1, 2_000_000
_MOMENTUM, _SETTLING_SHARE = 0.6, 0.25  # it fades over that last share of training


def _survey(examples: Examples, num_classes: int, shard: Sequence[str]) -> tuple[Floats, Floats]:
    """Return the frames of each class, and the sums of the features."""
    counts, sums = np.zeros(num_classes), np.zeros((3, 1))
    for features, classes in map(examples, shard):
        counts += np.bincount(classes, minlength=num_classes)
        sums = sums + feature_sums([features])
    return counts, sums


def _train_in_job(
    batches: Minibatches,
    mlp: Mlp,
    state: Sequence[Floats],
    total: float,
    jobs: int,
    threads: int,
    work: tuple[list[str], int],
) -> tuple[list[Floats], float]:
    """Return the optimiser's state after one job's part of a round, and the summed loss."""
    options, rng = batches.options, np.random.default_rng(work[1])
    mlp = replace(mlp, parameters=np.empty_like(mlp.parameters))
    # The mean of several steps has less noise than one, so each may be longer.
    rate = options.learning_rate * math.sqrt(jobs)
    with Descent(mlp.parameters, total / jobs, rate, options.weight_decay, threads, "") as descent:
        for own, given in zip(descent.state, state, strict=True):
            own[:] = given
        descent.state[-1][1] /= jobs  # its frames so far, as if it had always had its share
        loss = batches.train_pass(mlp, descent, work[0], rng, rng.spawn(threads))
        descent.state[-1][1] *= jobs
    return descent.state, loss


def _average(
    state: Sequence[Floats], results: Iterable[tuple[list[Floats], float]], jobs: int
) -> float:
    """Put the mean of the jobs' states in the place of this one, and return their summed loss."""
    means, loss = [np.zeros_like(array) for array in state], 0.0
    for found, own_loss in results:
        loss += own_loss
        for mean, array in zip(means, found, strict=True):
            mean += array / jobs
    for array, mean in zip(state, means, strict=True):
        array[:] = mean
    return loss


def _train_averaged(
    batches: Minibatches,
    utterances: Sequence[str],
    num_classes: int,
    workers: Workers,
    jobs: int,
    saved: Checkpoint,
) -> TrainedMlp:
    examples, options = batches.examples, batches.options
    rng = np.random.default_rng(options.seed)
    training, held_out = hold_out(examples, utterances, options.held_out, rng)
    surveys = workers.over_shards(partial(_survey, examples, num_classes), training)
    counts, sums = (np.sum(parts, axis=0) for parts in zip(*surveys, strict=True))
    mlp, frames = standardised_mlp(sums, num_classes, options, rng), counts.sum()
    batches, total = batches.sized(mlp, frames, len(training)), options.epochs * frames
    threads = usable_threads(min(workers.count // jobs, workers.max_threads), options)
    saved.depends_on(repr((options, jobs, threads, batches.num_cepstra, held_out)), counts, sums)
    rounds = max(_LEAST_ROUNDS / options.epochs, frames / jobs / _MOST_FRAMES_PER_ROUND)
    rounds = max(1, min(math.ceil(rounds), len(training) // _LEAST_UTTERANCES_PER_ROUND // jobs))
    log.info("%d jobs of %d threads, and %d rounds in each epoch", jobs, threads, rounds)
    drift = np.zeros_like(mlp.parameters)
    state = Descent.first_state(mlp.parameters)

    def one_round(part: Ints) -> float:
        done, before = state[-1][1], mlp.parameters.copy()
        count = min(jobs, len(part)) if done > min(_SOLO_SHARE * total, _MOST_SOLO_FRAMES) else 1
        shards = ([training[i] for i in own] for own in np.array_split(part, count))
        work = [(shard, int(rng.integers(2**63))) for shard in shards]
        job = partial(_train_in_job, batches, mlp, state, total, count, threads)
        loss = _average(state, workers.over_jobs(job, work, threads), count)
        if count > 1:  # an average moves less far than one job would, so it gets momentum
            drift[:] = _MOMENTUM * (drift + mlp.parameters - before)
            mlp.parameters[:] += drift * np.clip((1 - state[-1][1] / total) / _SETTLING_SHARE, 0, 1)
        progress.show(state[-1][1])
        return loss

    def one_epoch(_: int) -> Epoch:
        loss = sum(map(one_round, np.array_split(rng.permutation(len(training)), rounds)))
        return batches.evaluated(mlp, loss / frames, held_out)

    with Progress("MLP", total) as progress:
        epochs = train_epochs(one_epoch, options.epochs, [*state, drift], [rng], saved)
    return TrainedMlp(mlp, counts, epochs)


def train_mlp_over(
    workers: Workers,
    examples: Examples,
    utterances: Sequence[str],
    num_classes: int,
    options: MlpOptions,
    num_cepstra: int = 0,
    checkpoint: Checkpoint | None = None,
) -> TrainedMlp:
    """Do as `train_mlp` does, but on a cluster in as many jobs as there is speech for."""
    jobs = options.averaged_jobs
    if not jobs and workers.cmd:
        sample = utterances[:: 1 + len(utterances) // 100]
        frames = len(utterances) * np.mean([len(examples(utt)[1]) for utt in sample])
        jobs = min(workers.count, _MOST_JOBS, int(frames / _LEAST_FRAMES_PER_JOB))
    if jobs > 1:
        batches, saved = Minibatches(examples, options, num_cepstra), checkpoint or Checkpoint()
        return _train_averaged(batches, utterances, num_classes, workers, jobs, saved)
    return workers.as_one_job(
        lambda threads: train_mlp(
            examples, utterances, num_classes, options, threads, num_cepstra, checkpoint
        )
    )
