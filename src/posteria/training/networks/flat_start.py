"""The MMI flat start: an MLP from random weights and transcripts (Grósz et al., 2017, section 4).

The MLP's scaled outputs are the likelihoods. The numerator has the transcript's paths, and the
denominator, with the weight w, those of a free phone loop. There is no language model.

The paper has w = 1, no priors and no ramp. On AN4 that gave four fifths of all frames to silence
and one frame to most other states. Running priors keep any state from winning by default. The
ramp raises the likelihoods to a power that grows from 0, and w with it, so that the first targets
come from the transcripts alone and not from the random weights.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from posteria import hmm
from posteria.base.arrays import Floats
from posteria.base.cache import Cache
from posteria.base.numerics import softmax
from posteria.base.options import option
from posteria.estimators.mlp import Mlp
from posteria.lexical.hybrid import Hybrid
from posteria.search.compose import loop_graph
from posteria.search.forward_backward import Hmm
from posteria.system.aligning.forced import report_unaligned
from posteria.system.system import System
from posteria.training.networks.descent import Descent
from posteria.training.networks.epochs import Checkpoint, Epoch, train_epochs
from posteria.training.networks.mlp import NetworkOptions, untrained_mlp
from posteria.training.networks.mmi import mmi_error
from posteria.training.systems import Inputs

_CACHE_BYTES = 256 << 20
_PRIOR_MEMORY_FRAMES = 10_000
_MIN_PRIOR = 1e-4


@dataclass(frozen=True)
class MmiOptions(NetworkOptions):
    epochs: int = option(4, "passes over the data", low=1)
    ramp: float = option(0.5, "share of training spent annealing; 0 for none", low=0, high=1)
    prior_scale: float = option(1.0, "power of the priors; 0 for none", low=0, high=1)
    loop_weight: float = option(
        0.8, "weight of the phone loop; the rest is cross-entropy", low=0, high=1
    )


@dataclass
class FlatStartLoss:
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
        if not (found := mmi_error(transcript, self.loop, likelihoods, posteriors, weight)):
            return None
        error = scale * found[1]
        error[np.abs(error) < 1e-20] = 0  # would turn denormal
        mlp.backward(activations, error, gradient)
        return found[0], posteriors.sum(axis=0)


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

    objective = FlatStartLoss(loop, options, np.full(tree.num_states, 1 / tree.num_states))
    masses, unaligned = np.zeros((threads, tree.num_states)), list[str]()

    def shard_gradient(batch: Sequence[str], shard: int, gradient: Floats) -> float:
        for utt in batch[shard : shard + 1]:
            if result := objective.gradient(mlp, features(utt), transcripts(utt), scale, gradient):
                loss, masses[shard] = result
                return loss
            unaligned.append(utt)
        gradient[:] = masses[shard] = 0
        return 0.0

    def one_epoch(number: int) -> Epoch:
        loss, order = 0.0, [str(utt) for utt in rng.permutation(data.utterances)]
        unaligned.clear()
        for start in range(0, len(order), threads):
            batch, done = (
                order[start : start + threads],
                (number + start / len(order)) / options.epochs,
            )
            objective.sharpness = (done / options.ramp) ** 2 if done < options.ramp else 1.0
            loss += descent.step(partial(shard_gradient, batch), sum(lengths[u] for u in batch))
            recent = _PRIOR_MEMORY_FRAMES * objective.priors + masses.sum(axis=0)
            objective.priors[:] = np.maximum(recent / recent.sum(), _MIN_PRIOR)
        report_unaligned(unaligned, len(order))
        return Epoch(loss / frames)

    rates = options.learning_rate, options.weight_decay
    with Descent(mlp.parameters, options.epochs * frames, *rates, threads) as descent:
        train_epochs(one_epoch, options.epochs, [*descent.state, objective.priors], [rng], saved)
    hybrid = Hybrid(objective.priors**options.prior_scale)
    return System(pipeline.then(mlp), hybrid, tree, frames * objective.priors)
