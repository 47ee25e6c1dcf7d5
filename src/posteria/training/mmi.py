"""The MMI flat start: an MLP from random weights and transcripts (Grósz et al., 2017, section 4).

With the MLP's scaled outputs as likelihoods, no language model, and w the loop weight, the loss is

    -log p(the transcript's paths) + w log p(all paths of a free phone loop)

Its derivative by the logits is w (the loop's occupancies) + (1 - w) (the outputs) less the
transcript's occupancies, so w < 1 mixes in cross-entropy.

The paper has w = 1, no priors and no ramp. On AN4 that gave four fifths of all frames to silence
and one frame to most other states. Running priors keep any state from winning by default. The
ramp raises the likelihoods to a power that grows from 0, and w with it, so that the first targets
come from the transcripts alone and not from the random weights.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from posteria import hmm
from posteria.base.arrays import Floats
from posteria.base.cache import Cache
from posteria.base.numerics import softmax
from posteria.base.options import option
from posteria.estimators.checkpoint import Checkpoint
from posteria.estimators.descent import Descent
from posteria.estimators.mlp import Mlp
from posteria.estimators.mlp_training import NetworkOptions, untrained_mlp
from posteria.lexical.hybrid import Hybrid
from posteria.search.compose import loop_graph
from posteria.search.forward_backward import Hmm, forward_backward
from posteria.system.alignment import report_unaligned
from posteria.system.history import LOSS, History
from posteria.system.system import System
from posteria.training.systems import Inputs

log = logging.getLogger(__name__)

_CACHE_BYTES = 256 << 20
_PRIOR_MEMORY_FRAMES = 10_000
_MIN_PRIOR = 1e-4


@dataclass(frozen=True)
class MmiOptions(NetworkOptions):
    epochs: int = option(4, "passes over the data", low=1)
    ramp: float = option(0.5, "share of training spent annealing; 0 for none", low=0, high=1)
    prior_scale: float = option(1.0, "power of the priors; 0 for none", low=0, high=1)
    loop_weight: float = option(0.8, "of the phone loop; the rest is cross-entropy", low=0, high=1)


@dataclass
class Objective:
    """The MMI loss, with the priors and the sharpness of one moment of training."""

    loop: Hmm
    options: MmiOptions
    priors: Floats
    sharpness: float = 1.0

    def gradient(
        self, mlp: Mlp, features: Floats, transcript: Hmm, scale: float, gradient: Floats
    ) -> tuple[float, Floats] | None:
        """Fill in the gradient of scale * loss. Gives (the loss, each state's frames), or None."""
        if len(features) == 0:
            return None
        centres = np.arange(len(features)) + mlp.margin
        activations = mlp.forward(mlp.windows(mlp.padded(features), centres))
        posteriors, weight = softmax(activations[-1]), self.sharpness * self.options.loop_weight
        likelihoods = (posteriors / self.priors**self.options.prior_scale) ** self.sharpness
        log_right, targets = forward_backward(transcript, likelihoods)
        if log_right == -np.inf:
            return None
        log_any, rivals = forward_backward(self.loop, likelihoods)
        error = scale * (weight * rivals + (1 - weight) * posteriors - targets)
        error[np.abs(error) < 1e-20] = 0  # would turn denormal
        mlp.backward(activations, error.astype(posteriors.dtype), gradient)
        return weight * log_any - log_right, posteriors.sum(axis=0)


def train_mmi(inputs: Inputs, options: MmiOptions, checkpoint: Checkpoint | None = None) -> System:
    """Train a context-independent hybrid. Each update takes one utterance for each thread."""
    return inputs.workers.as_one_job(partial(_train, inputs, options, checkpoint))


def _train(
    inputs: Inputs, options: MmiOptions, checkpoint: Checkpoint | None, threads: int
) -> System:
    data, pipeline = inputs.data, inputs.pipeline
    tree, rng = inputs.monophones(), np.random.default_rng(options.seed)
    features: Callable[[str], Floats] = Cache(pipeline.reader(data), _CACHE_BYTES)
    aligner = inputs.aligner(tree)
    transcripts = Cache(lambda utt: Hmm.from_graph(aligner.compile(utt)), _CACHE_BYTES)
    loop = Hmm.from_graph(loop_graph(tree.set_roots, tree.topology))
    saved, lengths = checkpoint or Checkpoint(), {}
    saved.depends_on(repr((options, threads, data.transcripts(), inputs.lang.words)))
    saved.depends_on((inputs.lang.path / "L.fst").read_bytes(), tree.phone_set)
    if tree.topology != hmm.DEFAULT:
        saved.depends_on(repr(tree.topology))
    for utt in data.utterances:
        saved.depends_on(matrix := features(utt))
        lengths[utt] = len(matrix)
    if not any(lengths.values()):
        report_unaligned(data.utterances, len(lengths))
    mlp = untrained_mlp(map(features, lengths), tree.num_states, options, rng)
    frames = sum(lengths.values())
    scale = len(lengths) / frames / threads

    objective = Objective(loop, options, np.full(tree.num_states, 1 / tree.num_states))
    losses = np.full(options.epochs, np.nan)
    masses = np.zeros((threads, tree.num_states))

    def shard_gradient(batch: Sequence[str], shard: int, gradient: Floats) -> float:
        for utt in batch[shard : shard + 1]:
            if result := objective.gradient(mlp, features(utt), transcripts(utt), scale, gradient):
                loss, masses[shard] = result
                return loss
            unaligned.append(utt)
        gradient[:] = masses[shard] = 0
        return 0.0

    with Descent(
        mlp.parameters,
        options.epochs * frames,
        options.learning_rate,
        options.weight_decay,
        threads,
    ) as descent:
        for epoch in saved.epochs(
            options.epochs, [*descent.state, objective.priors, losses], [rng]
        ):
            loss, order = 0.0, [str(utt) for utt in rng.permutation(data.utterances)]
            unaligned: list[str] = []
            for start in range(0, len(order), threads):
                batch = order[start : start + threads]
                done = (epoch - 1 + start / len(order)) / options.epochs
                objective.sharpness = (done / options.ramp) ** 2 if done < options.ramp else 1.0
                loss += descent.step(
                    partial(shard_gradient, batch), sum(map(lengths.__getitem__, batch))
                )
                recent = _PRIOR_MEMORY_FRAMES * objective.priors + masses.sum(axis=0)
                objective.priors[:] = np.maximum(recent / recent.sum(), _MIN_PRIOR)
            report_unaligned(unaligned, len(order))
            losses[epoch - 1] = loss / frames
            log.info("epoch %d: loss %.4f per frame", epoch, losses[epoch - 1])
    known = [point for point in enumerate(losses.tolist(), 1) if np.isfinite(point[1])]
    History(inputs.output).record(LOSS, known)
    hybrid = Hybrid(objective.priors**options.prior_scale)
    return System(pipeline.then(mlp), hybrid, tree, frames * objective.priors)
