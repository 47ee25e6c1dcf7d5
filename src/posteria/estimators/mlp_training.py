"""Training an MLP on frame labels by cross-entropy, in bounded memory."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from posteria.arrays import Floats, Ints
from posteria.errors import PosteriaError
from posteria.estimators.adam import Adam, rate_factor
from posteria.estimators.mlp import Mlp
from posteria.numerics import floored_log, softmax
from posteria.options import Options, option
from posteria.progress import Progress

log = logging.getLogger(__name__)

Examples = Callable[[str], tuple[Floats, Ints]]
"""From an utterance to its features and the class of each frame."""

# Below this, a thread's matrix products are too small to run at full speed.
_MIN_FRAMES_PER_THREAD = 64
_MAX_HELD_OUT_UTTERANCES = 300


@dataclass(frozen=True)
class MlpOptions(Options):
    context: int = option(4, "frames on each side of the window", low=0, high=100)
    context_step: int = option(1, "distance between the window's frames", low=1, high=100)
    hidden_layers: int = option(3, "number of hidden layers", low=0, high=100)
    hidden_units: int = option(256, "units in each hidden layer", low=1, high=65536)
    epochs: int = option(8, "passes over the data", low=1)
    batch_size: int = option(256, "frames per update", low=1)
    learning_rate: float = option(0.002, "peak of the schedule", low=0, high=1)
    weight_decay: float = option(
        0.05, "shrinkage per update, over the learning rate", low=0, high=1
    )
    dropout: float = option(0.0, "share of hidden units dropped", low=0, high=0.9)
    input_noise: float = option(0.5, "deviation of an offset added to each window", low=0, high=10)
    held_out: float = option(
        0.03, "share of utterances kept for the held-out loss", low=0, high=0.5
    )
    buffer_mb: float = option(256.0, "megabytes of features shuffled together", low=0)
    seed: int = option(0, "seeds the weights, the order and the noise", low=0)


@dataclass(frozen=True)
class Epoch:
    """Losses are cross-entropies in nats per frame. The training loss includes the noise."""

    training_loss: float
    held_out_loss: float
    held_out_accuracy: float


@dataclass(frozen=True)
class TrainedMlp:
    mlp: Mlp
    counts: Floats  # training frames of each class
    epochs: list[Epoch]


def _survey(
    examples: Examples, utterances: Sequence[str], num_classes: int
) -> tuple[Floats, Floats, Floats]:
    """(the features' means, their deviations, the frames of each class)."""
    counts, sums = np.zeros(num_classes), np.zeros((2, 1))
    for features, classes in map(examples, utterances):
        counts += np.bincount(classes, minlength=num_classes)
        values = features.astype(float)
        sums = np.add(sums, [values.sum(axis=0), (values**2).sum(axis=0)])
    mean, square = sums / counts.sum()
    return mean, np.sqrt(np.maximum(square - mean**2, 1e-6)), counts


def _buffers(
    mlp: Mlp, examples: Examples, utterances: Sequence[str], max_bytes: float
) -> Iterator[tuple[Floats, Ints]]:
    """Runs of padded utterances, as (frames, their classes). Padding has the class -1."""
    frames: list[Floats] = []
    classes: list[Ints] = []
    size = 0
    for number, (features, labels) in enumerate(map(examples, utterances), 1):
        frames.append(mlp.padded(features))
        classes.append(np.pad(labels, mlp.margin, constant_values=-1))
        size += frames[-1].nbytes
        if size >= max_bytes or number == len(utterances):
            buffer = np.concatenate(frames), np.concatenate(classes)
            frames, classes, size = [], [], 0
            yield buffer


def batch_gradient(
    mlp: Mlp,
    windows: Floats,
    classes: Ints,
    gradient: Floats,
    options: MlpOptions,
    rng: np.random.Generator,
) -> float:
    """Fill in the gradient of (summed loss / batch size), and return the summed loss."""
    size, rows = len(classes), np.arange(len(classes))
    if options.input_noise:
        # The same offset on every frame of a window, as a new speaker or channel would give.
        offsets = options.input_noise * rng.standard_normal((size, 1, len(mlp.mean)), np.float32)
        windows.reshape(size, -1, len(mlp.mean))[:] += offsets
    # Masks come from random bytes, which are several times cheaper than random floats.
    threshold = round(256 * options.dropout)
    gain = np.float32(256 / (256 - threshold))
    masks = [
        gain
        * (
            rng.bit_generator.random_raw(-(-size * units // 8)).view(np.uint8)[: size * units]
            >= threshold
        ).reshape(size, units)
        for units in (mlp.sizes[1:-1] if threshold else [])
    ]
    activations = mlp.forward(windows, masks)
    error = softmax(activations[-1])
    loss = -float(floored_log(error[rows, classes]).sum())
    error[rows, classes] -= 1
    error /= options.batch_size
    mlp.backward(activations, error, gradient, float(gain))
    return loss


def _evaluate(mlp: Mlp, examples: Examples, utterances: Sequence[str]) -> tuple[float, float]:
    """(loss, accuracy)."""
    loss = correct = frames = 0.0
    for features, classes in map(examples, utterances):
        posteriors = mlp.posteriors(features)
        loss -= float(floored_log(posteriors[np.arange(len(classes)), classes]).sum())
        correct += int((posteriors.argmax(axis=1) == classes).sum())
        frames += len(classes)
    return (loss / frames, correct / frames) if frames else (math.nan, math.nan)


def train_mlp(
    examples: Examples,
    utterances: Sequence[str],
    num_classes: int,
    options: MlpOptions,
    threads: int,
) -> TrainedMlp:
    """Each thread takes a part of every batch, so the result depends on their number."""
    rng = np.random.default_rng(options.seed)
    shuffled = [utterances[i] for i in rng.permutation(len(utterances))]
    num_held = min(
        math.ceil(options.held_out * len(shuffled)), _MAX_HELD_OUT_UTTERANCES, len(shuffled) - 1
    )
    held_out, training = shuffled[:num_held], shuffled[num_held:]
    mean, deviation, counts = _survey(examples, training, num_classes)
    offsets = [options.context_step * i for i in range(-options.context, options.context + 1)]
    mlp = Mlp.random(
        mean,
        deviation,
        offsets,
        [options.hidden_units] * options.hidden_layers + [num_classes],
        rng,
    )
    log.info("%d frames, layers %s, %d parameters", counts.sum(), mlp.sizes, len(mlp.parameters))
    threads = max(1, min(threads, options.batch_size // _MIN_FRAMES_PER_THREAD))
    adam, shard_rngs = Adam(mlp.parameters, threads, options.weight_decay), rng.spawn(threads)

    def shard_gradient(frames: Floats, classes: Ints, batch: Ints, shard: int) -> float:
        centres = batch[shard::threads]
        return batch_gradient(
            mlp,
            mlp.windows(frames, centres),
            classes[centres],
            adam.gradients[shard],
            options,
            shard_rngs[shard],
        )

    total, done, step, epochs = options.epochs * counts.sum(), 0, 0, []
    with (
        threadpool_limits(1),
        ThreadPoolExecutor(threads) as pool,
        Progress("MLP", total) as progress,
    ):

        def on_all_shards(task: Callable[[int], float | None]) -> list[float | None]:
            others = [pool.submit(task, shard) for shard in range(1, threads)]
            return [task(0), *(future.result() for future in others)]

        for number in range(1, options.epochs + 1):
            loss, order = 0.0, [training[i] for i in rng.permutation(len(training))]
            for frames, classes in _buffers(mlp, examples, order, options.buffer_mb * 2**20):
                centres = rng.permutation(np.flatnonzero(classes >= 0))
                for batch in np.array_split(centres, math.ceil(len(centres) / options.batch_size)):
                    if len(batch) < threads:
                        continue
                    loss += sum(
                        filter(None, on_all_shards(partial(shard_gradient, frames, classes, batch)))
                    )
                    rate = options.learning_rate * rate_factor((done + len(batch) / 2) / total)
                    step, done = step + 1, done + len(batch)
                    on_all_shards(partial(adam.update, step=step, rate=rate))
                    progress.show(done)
            if not np.isfinite(mlp.parameters).all():
                raise PosteriaError(f"training diverged in epoch {number}. Lower --learning-rate.")
            epochs.append(Epoch(loss / counts.sum(), *_evaluate(mlp, examples, held_out)))
            log.info(
                "epoch %d: loss %.3f, held-out loss %.3f and accuracy %.3f",
                number,
                *vars(epochs[-1]).values(),
            )
    return TrainedMlp(mlp, counts, epochs)
