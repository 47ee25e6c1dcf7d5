"""Training an MLP on frame labels by cross-entropy, in bounded memory."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import floored_log, softmax
from posteria.base.options import Options, option
from posteria.estimators.dropout import dropout_masks
from posteria.estimators.mlp import Mlp
from posteria.training.distortion import cepstra
from posteria.training.networks.descent import Descent
from posteria.training.networks.epochs import Checkpoint, Epoch, train_epochs

log = logging.getLogger(__name__)

Examples = Callable[[str], tuple[Floats, Ints]]
"""From an utterance to its features and the class of each frame."""

# Below this, a thread's matrix products are too small to run at full speed.
_MIN_FRAMES_PER_THREAD = 64
_MAX_HELD_OUT_FRAMES = 20_000


@dataclass(frozen=True)
class NetworkOptions(Options):
    """The options that training on frame labels shares with the MMI flat start."""

    context: int = option(4, "frames on each side of the window", low=0, high=100)
    hidden_layers: int = option(3, "number of hidden layers", low=0, high=100)
    hidden_units: int = option(256, "units in each hidden layer", low=1, high=65536)
    epochs: int = option(8, "passes over the data", low=1)
    learning_rate: float = option(0.002, "peak of the schedule", low=0, high=1)
    weight_decay: float = option(0.05, "shrinkage per update, over the rate", low=0, high=1)
    seed: int = option(0, "seeds the weights, the order and any noise", low=0)


@dataclass(frozen=True)
class MlpOptions(NetworkOptions):
    batch_size: int = option(256, "frames per update", low=1)
    input_noise: float = option(0.4, "deviation of an offset added to each window", low=0, high=10)
    warp: float = option(0.08, "greatest random frequency warp, for MFCC or PLP", low=0, high=0.5)
    dropout: float = option(0.0, "share of hidden units dropped", low=0, high=0.9)
    prior_scale: float = option(1.0, "factor on the log priors in decoding", low=0, high=2)
    held_out: float = option(0.03, "share of utterances for the held-out loss", low=0, high=0.5)
    buffer_mb: float = option(128.0, "megabytes of features shuffled together", low=0)
    averaged_jobs: int = option(
        0,
        "jobs whose models are averaged; 0 for one, or with --cmd as the speech allows",
        low=0,
        high=1024,
    )


@dataclass(frozen=True)
class TrainedMlp:
    mlp: Mlp
    counts: Floats  # training frames of each class
    epochs: list[Epoch]


def feature_sums(utterances: Iterable[Floats]) -> Floats:
    """Return the sums of 1, x and x^2 for each feature x."""
    sums = np.zeros((3, 1))
    for values in (features.astype(float) for features in utterances):
        own = np.full(values.shape[1], len(values)), values.sum(axis=0), (values**2).sum(axis=0)
        sums = np.add(sums, own)
    return sums


def standardised_mlp(
    sums: Floats, num_classes: int, options: NetworkOptions, rng: np.random.Generator
) -> Mlp:
    """Make an MLP with random weights, whose input is standardised by these `feature_sums`."""
    frames = sums[0, 0]
    mean, square = sums[1:] / frames
    deviation = np.sqrt(np.maximum(square - mean**2, 1e-6))
    sizes = [options.hidden_units] * options.hidden_layers + [num_classes]
    mlp = Mlp.random(mean, deviation, range(-options.context, options.context + 1), sizes, rng)
    log.info("%d frames, layers %s, %d parameters", frames, mlp.sizes, len(mlp.parameters))
    return mlp


def untrained_mlp(
    utterances: Iterable[Floats],
    num_classes: int,
    options: NetworkOptions,
    rng: np.random.Generator,
) -> Mlp:
    """Make an MLP with random weights, whose input is standardised by these features."""
    return standardised_mlp(feature_sums(utterances), num_classes, options, rng)


def _buffers(
    mlp: Mlp, examples: Examples, utterances: Sequence[str], rows: int
) -> Iterator[tuple[Floats, Ints]]:
    """Yield runs of padded utterances, as frames and their classes. Padding has the class -1.

    Each run overwrites the last. An utterance of more than `rows` frames is a run by itself.
    """
    frames, classes = np.empty((rows, len(mlp.mean)), np.float32), np.empty(rows, np.int32)
    end = 0
    for features, labels in map(examples, utterances):
        edge = np.full(mlp.margin, -1)
        own = mlp.padded(features), np.concatenate([edge, labels, edge])
        if end and end + len(own[0]) > rows:
            yield frames[:end], classes[:end]
            end = 0
        if len(own[0]) > rows:
            yield own
        else:
            start, end = end, end + len(own[0])
            frames[start:end], classes[start:end] = own
    if end:
        yield frames[:end], classes[:end]


def batch_gradient(
    mlp: Mlp,
    windows: Floats,
    classes: Ints,
    gradient: Floats,
    options: MlpOptions,
    rng: np.random.Generator,
) -> float:
    """Fill in the gradient of (summed loss / batch size), and return the summed loss."""
    masks, gain = dropout_masks(len(classes), mlp.sizes[1:-1], options.dropout, rng)
    activations, rows = mlp.forward(windows, masks), np.arange(len(classes))
    error = softmax(activations[-1])
    loss = -float(floored_log(error[rows, classes]).sum())
    error[rows, classes] -= 1
    error /= options.batch_size
    mlp.backward(activations, error, gradient, gain)
    return loss


def _evaluate(mlp: Mlp, examples: Examples, utterances: Sequence[str]) -> tuple[float, float]:
    """Return the loss for each frame of some utterances, and the share classed rightly."""
    loss = correct = frames = 0.0
    for features, classes in map(examples, utterances):
        posteriors = mlp.outputs(features)
        loss -= float(floored_log(posteriors[np.arange(len(classes)), classes]).sum())
        correct += int((posteriors.argmax(axis=1) == classes).sum())
        frames += len(classes)
    return (loss / frames, correct / frames) if frames else (math.nan, math.nan)


def hold_out(
    examples: Examples, utterances: Sequence[str], share: float, rng: np.random.Generator
) -> tuple[list[str], list[str]]:
    """Divide utterances into those to train on and those to hold out."""
    shuffled = [utterances[i] for i in rng.permutation(len(utterances))]
    count = frames = 0
    while count < min(share * len(shuffled), len(shuffled) - 1) and frames < _MAX_HELD_OUT_FRAMES:
        count, frames = count + 1, frames + len(examples(shuffled[count])[1])
    return shuffled[count:], shuffled[:count]


def usable_threads(threads: int, options: MlpOptions) -> int:
    return max(1, min(threads, options.batch_size // _MIN_FRAMES_PER_THREAD))


@dataclass(frozen=True)
class Minibatches:
    """The examples as training presents them: shuffled, in batches, and with noise."""

    examples: Examples
    options: MlpOptions
    num_cepstra: int
    rows: int = 0  # of the buffer in which frames are shuffled

    def sized(self, mlp: Mlp, frames: float, utterances: int) -> "Minibatches":
        all_rows = frames + 2 * mlp.margin * utterances
        return replace(
            self, rows=int(min(self.options.buffer_mb * 2**20 / mlp.mean.nbytes, all_rows))
        )

    def train_pass(
        self,
        mlp: Mlp,
        descent: Descent,
        utterances: Sequence[str],
        rng: np.random.Generator,
        shard_rngs: Sequence[np.random.Generator],
    ) -> float:
        """Make one pass with a generator for each thread, and return the summed loss."""
        options, threads, loss = self.options, len(shard_rngs), 0.0

        def shard_gradient(
            frames: Floats, classes: Ints, batch: Ints, shard: int, gradient: Floats
        ) -> float:
            centres, rng = batch[shard::threads], shard_rngs[shard]
            windows = mlp.windows(frames, centres)
            if options.warp and self.num_cepstra > 2:
                cepstra.warp(windows, self.num_cepstra, options.warp, rng)
            if options.input_noise:
                cepstra.offset(windows, len(mlp.mean), options.input_noise, rng)
            return batch_gradient(mlp, windows, classes[centres], gradient, options, rng)

        for frames, classes in _buffers(mlp, self.examples, utterances, self.rows):
            centres = rng.permutation(np.flatnonzero(classes >= 0))
            for batch in np.array_split(centres, math.ceil(len(centres) / options.batch_size)):
                if len(batch) >= threads:
                    loss += descent.step(
                        partial(shard_gradient, frames, classes, batch), len(batch)
                    )
        return loss

    def evaluated(self, mlp: Mlp, loss: float, held_out: Sequence[str]) -> Epoch:
        return Epoch(loss, *_evaluate(mlp, self.examples, held_out))


def train_mlp(
    examples: Examples,
    utterances: Sequence[str],
    num_classes: int,
    options: MlpOptions,
    threads: int,
    num_cepstra: int = 0,
    checkpoint: Checkpoint | None = None,
) -> TrainedMlp:
    """Train an MLP on frames with known classes, by cross-entropy.

    Each thread takes a part of every batch, so the result depends on their number.

    Warping needs `num_cepstra`: the features must be that many cepstra, then their deltas.
    """
    rng, counts = np.random.default_rng(options.seed), np.zeros(num_classes)
    training, held_out = hold_out(examples, utterances, options.held_out, rng)
    saved = checkpoint or Checkpoint()
    saved.depends_on(repr((options, num_classes, threads, num_cepstra, held_out)))

    def counted_features() -> Iterator[Floats]:
        for features, classes in map(examples, training):
            counts[:] += np.bincount(classes, minlength=num_classes)
            saved.depends_on(features, classes)
            yield features

    mlp = untrained_mlp(counted_features(), num_classes, options, rng)
    threads = usable_threads(threads, options)
    shard_rngs = rng.spawn(threads)
    batches = Minibatches(examples, options, num_cepstra).sized(mlp, counts.sum(), len(training))
    total = options.epochs * counts.sum()
    descent = Descent(mlp.parameters, total, options.learning_rate, options.weight_decay, threads)

    def one_epoch(_: int) -> Epoch:
        order = [training[i] for i in rng.permutation(len(training))]
        loss = batches.train_pass(mlp, descent, order, rng, shard_rngs)
        return batches.evaluated(mlp, loss / counts.sum(), held_out)

    with descent:
        epochs = train_epochs(one_epoch, options.epochs, descent.state, [rng, *shard_rngs], saved)
    return TrainedMlp(mlp, counts, epochs)
