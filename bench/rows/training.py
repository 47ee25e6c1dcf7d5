"""One epoch over a tenth of AN4, with three layers of 512 units and no augmentation."""

import itertools

import numpy as np
import torch

from contest import Contest
from inputs import Inputs
from posteria.estimators.mlp import layer_views
from posteria.lang.langdir import Lang
from posteria.system.aligning.stored import Alignments
from posteria.training.networks.descent import rate_factor
from posteria.training.networks.mlp import MlpOptions, train_mlp, untrained_mlp

_SQUARE = 2048


def mlp(inputs: Inputs) -> Contest:
    """The difference is between the mean losses of the epoch, as a share of ours."""
    features, tree = inputs.features("train", 10), inputs.hybrid.tree
    lang = Lang(inputs.an4 / "data/lang")
    alignments = Alignments(inputs.an4 / "exp/gmm_mono_ali", inputs.data("train", 10), lang)
    examples = {u: (features[u], tree.states_of(alignments.read(u))) for u in alignments.utterances}
    options = MlpOptions(hidden_units=512, epochs=1, input_noise=0, warp=0, held_out=0)

    def ours() -> float:
        trained = train_mlp(
            examples.__getitem__, list(examples), tree.num_states, options, inputs.threads
        )
        return trained.epochs[0].training_loss

    # The peer's windows are cut beforehand, and not timed.
    start = untrained_mlp(features.values(), tree.num_states, options, np.random.default_rng(0))
    cut = (
        start.windows(start.padded(x), start.margin + np.arange(len(x)))
        for x, _ in examples.values()
    )
    windows = torch.from_numpy(np.concatenate(list(cut)))
    classes = torch.from_numpy(np.concatenate([y for _, y in examples.values()])).long()
    torch.set_num_threads(inputs.threads)
    torch.set_flush_denormal(True)

    def theirs() -> float:
        torch.manual_seed(options.seed)
        layers = []
        for weights, biases in layer_views(start.parameters, start.sizes):
            layers += [torch.nn.Linear(*weights.shape), torch.nn.ReLU(inplace=True)]
            layers[-2].load_state_dict(
                {"weight": torch.tensor(weights.T), "bias": torch.tensor(biases)}
            )
        network, total = torch.nn.Sequential(*layers[:-1]), 0.0
        adam = torch.optim.AdamW(
            network.parameters(), weight_decay=options.weight_decay, fused=True
        )
        batches = torch.randperm(len(classes)).split(options.batch_size)
        for number, batch in enumerate(batches):
            share = (number + 0.5) / len(batches)
            adam.param_groups[0]["lr"] = options.learning_rate * rate_factor(share)
            loss = torch.nn.functional.cross_entropy(network(windows[batch]), classes[batch])
            adam.zero_grad()
            loss.backward()
            adam.step()
            total += loss.item() * len(batch)
        return total / len(classes)

    # Three products for each layer, but none back to the input.
    sizes = [a * b for a, b in itertools.pairwise(start.sizes)]
    rows = len(classes) * (3 * sum(sizes) - sizes[0]) // _SQUARE**2
    square = np.ones((_SQUARE, _SQUARE), np.float32)

    def as_many_operations() -> None:
        for first in range(0, rows, _SQUARE):
            square[: rows - first] @ square

    return Contest(
        ours,
        {"pytorch": theirs, "sgemm_rate": as_many_operations},
        lambda _, a, b: 0 if b is None else abs(a - b) / a,
        0.1,  # the order of the frames alone moves either side by up to 4%
    )
