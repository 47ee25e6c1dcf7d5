"""Training a TDNN by lattice-free MMI, on speech that is distorted anew in every epoch."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from posteria.base.arrays import Floats
from posteria.base.numerics import softmax
from posteria.base.options import Options, option
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError, located
from posteria.estimators.tdnn import Layer, Tdnn
from posteria.features.frontend import FrontEnd, Speech, description_of
from posteria.lexical.hybrid import Hybrid
from posteria.system.records import components_of
from posteria.system.system import System
from posteria.training.distortion import DistortionOptions
from posteria.training.distortion.frames import mask, mix
from posteria.training.networks.chunks import Chunk, Chunks
from posteria.training.networks.descent import Descent
from posteria.training.networks.epochs import Checkpoint, Epoch, train_epochs
from posteria.training.networks.mmi import ChunkLoss
from posteria.training.systems import Inputs, gaussian_tree
from posteria.training.trees import TreeOptions
from posteria.tying.tree import Tree

log = logging.getLogger(__name__)

_MOST_UNFIT = 0.25  # of the chunks, which give no gradient


@dataclass(frozen=True)
class TdnnOptions(Options):
    stride: int = option(3, "frames of features for each of the network's", low=1, high=4)
    band_channels: int = option(
        32, "channels of the layers along frequency; 0 for none", low=0, high=1024
    )
    context: int = option(
        -1,
        "frames on each side for a first layer without bands; -1 for stride + 1",
        low=-1,
        high=50,
    )
    hidden_layers: int = option(4, "number of layers along time alone", low=1, high=100)
    hidden_units: int = option(192, "units in each layer along time", low=1, high=65536)
    epochs: int = option(30, "passes over the data", low=1)
    learning_rate: float = option(0.002, "peak of the schedule", low=0, high=1)
    weight_decay: float = option(0.5, "shrinkage per update, over the rate", low=0, high=1)
    dropout: float = option(0.2, "share of hidden units dropped", low=0, high=0.9)
    mmi_weight: float = option(
        0.8, "weight of the MMI loss; the rest is cross-entropy", low=0, high=1
    )
    consistency: float = option(0.5, "weight of making two distortions of a chunk agree", low=0)
    prior_scale: float = option(0.3, "power of the priors", low=0, high=1)
    tolerance: float = option(
        0.05, "seconds by which a phone may leave its alignment", low=0, high=5
    )
    chunk_seconds: float = option(2.0, "length of the pieces of speech", low=0.2, high=30)
    batch_size: int = option(4, "chunks per update", low=1)
    seed: int = option(0, "seeds the weights, the order and the distortions", low=0)

    def layers(self, num_states: int, has_bands: bool) -> list[Layer]:
        units, channels = self.hidden_units, self.band_channels
        context = self.stride + 1 if self.context < 0 else self.context
        first = [Layer(units, 2 * context + 1, stride=self.stride)]
        if channels and has_bands:
            first = [
                Layer(channels, 2 * self.stride + 1, 1, self.stride, bands=5, band_stride=2),
                Layer(channels, 3, bands=3),
                *[Layer(2 * channels, 3, bands=3, band_stride=2)] * 2,
                Layer(units),
            ]
        hidden = (Layer(units, 3, min(i + 1, 3)) for i in range(self.hidden_layers))
        return [*first, *hidden, Layer(num_states)]


def earlier_network(model: Path, data: DataDir) -> tuple[FrontEnd, Tdnn]:
    """Return the TDNN of a system or exported model, and its input, which the data must suit."""
    parts = list(components_of(System.load(model).pipeline))
    if not (tdnn := next((part for part in parts if isinstance(part, Tdnn)), None)):
        raise PosteriaError(
            f"{model}: it has no time-delay network to start from. Name a model from posteria "
            "train, or leave out --from."
        )
    before = parts[: [part is tdnn for part in parts].index(True)]
    front_end = [part for part in before if isinstance(part, FrontEnd)][-1].unadapted()
    own, found = front_end.description or {}, description_of(data) or {}
    if (
        "digest" in own
        and own | {name: found.get(name) for name in ("digest", "folder", "model")} == found
    ):
        front_end = replace(front_end, description=found)  # the same encoder, made compact again
    with located(f"--from {model}"):
        front_end.check_description(data)
    return front_end, tdnn


def train_tdnn(
    inputs: Inputs,
    options: TdnnOptions,
    distortion: DistortionOptions,
    tree_options: TreeOptions,
    checkpoint: Checkpoint | None = None,
    start: Tdnn | None = None,
    copies: Sequence[DataDir] = (),
    start_tree: Tree | None = None,
) -> System:
    """Train a hybrid system. Unless a tree is given, states are tied on its features.

    A network to start from gives all layers but the last, with their sizes. Given its tree, it
    also gives the last for the phones that it has. `copies` are as in `Chunks`.
    """
    options = replace(options, stride=start.stride) if start else options
    tree = gaussian_tree(inputs, inputs.training_set(cached=False), tree_options)
    shift = options.stride * inputs.topology.frame_shift
    topology = replace(tree.topology, frame_shift=shift, transitions=0.0)
    tree = replace(tree, topology=topology, self_loops=None)
    if start:
        none = np.full(tree.num_states, -1)
        start = start.with_classes(tree.counterparts_in(start_tree) if start_tree else none)
    saved = checkpoint or Checkpoint()
    return inputs.workers.as_one_job(
        partial(_train, inputs, tree, options, distortion, saved, start, copies)
    )


def _stacked(chunks: Sequence[Chunk]) -> Floats:
    """Return (chunks * views) x frames x features."""
    return np.concatenate([frames.swapaxes(0, 1) for frames, _ in chunks])


def _train(
    inputs: Inputs,
    tree: Tree,
    options: TdnnOptions,
    distortion: DistortionOptions,
    saved: Checkpoint,
    start: Tdnn | None,
    copies: Sequence[DataDir],
    threads: int,
) -> System:
    views, front_end = 2 if options.consistency else 1, inputs.pipeline.own_front_end
    chunks = Chunks(inputs, tree, distortion, options.stride, options.chunk_seconds, views, copies)
    rng, threads = np.random.default_rng(options.seed), min(threads, options.batch_size)
    saved.depends_on(repr((options, distortion, threads, tree.topology, front_end, len(copies))))
    counts = np.zeros(tree.num_states)
    for utt, phones in chunks.phones.items():
        saved.depends_on(chunks.features(utt), phones.edges, phones.chains)
        states = phones.states_at(np.arange(phones.edges[-1]) + 0.5)
        counts += np.bincount(states, minlength=len(counts)) / options.stride
    tolerance = max(1, options.tolerance / tree.topology.frame_shift)
    objective = ChunkLoss.of(chunks.phones.values(), tree, options.mmi_weight, tolerance)
    hybrid = Hybrid(counts, options.prior_scale, round(0.04 / tree.topology.frame_shift, 2))
    priors = hybrid.priors**options.prior_scale
    dimension = front_end.frames(Speech(np.zeros((0, 0)))).shape[1]
    if start:
        saved.depends_on(start.parameters)
        tdnn = replace(start, parameters=start.parameters.copy())
    else:
        tdnn = Tdnn.random(dimension, options.layers(tree.num_states, front_end.has_bands), rng)
    log.info("%d frames, %d parameters", counts.sum(), len(tdnn.parameters))
    shard_rngs = rng.spawn(threads)

    unfit: list[bool] = []

    def shard_gradient(batch: Sequence[Chunk], shard: int, gradient: Floats) -> float:
        if not (own := batch[shard::threads]):
            gradient[:] = 0
            return 0.0
        features, rng = _stacked(own), shard_rngs[shard]
        if distortion.mixing:
            mix(features, _stacked([*batch[1:], batch[0]][shard::threads]), distortion.mixing, rng)
        for chunk in features if distortion.masking else ():
            mask(chunk, distortion.masking, rng)
        logits, kept = tdnn.forward(features, options.dropout, rng)
        posteriors = softmax(logits).reshape(len(own), chunks.views, *logits.shape[1:])
        # The derivative of the KL divergence from the other view, which is held fixed.
        error, loss = options.consistency * (posteriors - posteriors[:, ::-1]), 0.0
        for i, view in np.ndindex(posteriors.shape[:2]):
            own_loss, own_error = objective.error(own[i][1], posteriors[i, view], priors)
            unfit.append(not own_error.any())
            loss += own_loss / chunks.views
            error[i, view] += own_error
        error[np.abs(error) < 1e-10] = 0  # would turn denormal
        error /= options.batch_size * chunks.frames * chunks.views
        tdnn.backward(kept, error.reshape(logits.shape), gradient)
        return loss if np.isfinite(logits).all() else np.nan

    def one_epoch(_: int) -> Epoch:
        # Children of a generator depend on more than the state that a checkpoint keeps.
        drawn = chunks.epoch(np.random.default_rng(rng.integers(2**63)), threads)
        loss = frames = 0.0
        unfit.clear()
        while batch := list(itertools.islice(drawn, options.batch_size)):
            loss += descent.step(partial(shard_gradient, batch), len(batch) * chunks.frames)
            frames += len(batch) * chunks.frames
        if (share := np.mean(unfit)) > _MOST_UNFIT:
            raise PosteriaError(
                f"{share:.0%} of the speech has more phones than frames of "
                f"{1000 * tree.topology.frame_shift:g} ms can hold. Lower --stride, or give "
                "the topology fewer states."
            )
        return Epoch(loss / frames)

    # Stretching makes an epoch a little longer on the whole, and each is another length.
    total = options.epochs * (1.02 * max(counts.sum(), chunks.frames))
    rates = options.learning_rate, options.weight_decay
    with Descent(tdnn.parameters, total, *rates, threads, "TDNN") as descent:
        train_epochs(one_epoch, options.epochs, descent.state, [rng, *shard_rngs], saved)
    return System(inputs.pipeline.then(tdnn), hybrid, tree, counts)
