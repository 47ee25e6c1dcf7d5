"""Making a compact encoder of a pretrained one."""

import logging
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from posteria.base.arrays import Floats
from posteria.base.writing import atomic_dir
from posteria.errors import PosteriaError
from posteria.features.compact import GRAPH_FILE, ORIGIN_FILE, Origin, open_graph
from posteria.features.encoder import Encoder
from posteria.features.hub import NOT_INSTALLED, RATE
from posteria.features.pretrained import Network

try:
    import torch
    from onnxruntime.quantization import quantize_dynamic
except ModuleNotFoundError:
    raise PosteriaError(NOT_INSTALLED) from None

_LEAST_CORRELATION = 0.7  # with the original. A graph that went wrong has next to none


def usual_layers(network: Network) -> list[int]:
    """Return four, spread over Whisper's upper half or over the middle of any other.

    The last layers of the others have turned from sounds to the task that they were trained on.
    """
    sixths = range(3, 7) if network.is_whisper else range(2, 6)
    return sorted({round(network.depth * sixth / 6) for sixth in sixths})


class _FrameScaled(torch.nn.Module):
    """A linear layer that brings each frame to one scale first.

    ONNX Runtime has one step of quantisation for all frames, and a few of them hold huge values.
    """

    def __init__(self, layer: torch.nn.Linear) -> None:
        super().__init__()
        self.matrix = torch.nn.Parameter(layer.weight.T.contiguous(), requires_grad=False)
        self.bias = layer.bias

    def forward(self, frames: torch.Tensor) -> torch.Tensor:
        peaks = frames.abs().amax(-1, keepdim=True) + 1e-6
        product = (frames / peaks) @ self.matrix * peaks
        return product if self.bias is None else product + self.bias


class _MeanOfLayers(torch.nn.Module):
    def __init__(self, network: Network, layers: Sequence[int]) -> None:
        super().__init__()
        self.network, self.layers = network, layers

    def forward(self, samples: torch.Tensor) -> torch.Tensor:
        layers = self.network(samples, self.layers)
        centred = layers - layers.mean(2, keepdim=True)
        scaled = centred / (centred.square().mean(2, keepdim=True) + 1e-5).sqrt()
        return scaled.mean(0)


def _scale_frames(network: Network) -> None:
    for parent in list(network.blocks.modules()):
        # WavLM's attention reads its layers' weights, and does not call them.
        for name, child in () if hasattr(parent, "gru_rel_pos_linear") else parent.named_children():
            if isinstance(child, torch.nn.Linear):
                setattr(parent, name, _FrameScaled(child))


def _export(model: _MeanOfLayers, samples: torch.Tensor, path: Path) -> None:
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            model,
            (samples,),
            str(path),
            input_names=["samples"],
            dynamic_axes={"samples": {1: "length"}},
            opset_version=20,
            dynamo=False,
        )


def _quantise(source: Path, target: Path) -> None:
    logging.disable(logging.WARNING)
    try:
        # With all 8 bits in the weights, the sums overflow on processors without VNNI.
        quantize_dynamic(source, target, ["MatMul"], per_channel=True, reduce_range=True)
    finally:
        logging.disable(logging.NOTSET)


def _correlation(first: Floats, second: Floats) -> float:
    """Return that of their changes from frame to frame, since much of each is constant."""
    return float(
        np.corrcoef(*((each - each.mean(axis=0)).ravel() for each in (first, second)))[0, 1]
    )


def write_compact(encoder: Encoder, layers: Sequence[int], folder: Path, quantise: bool) -> None:
    """Write those layers, or else the usual ones. This uses up the encoder's network."""
    network = encoder.network.cpu()
    layers = sorted(set(layers)) or usual_layers(network)
    encoder.check_layers(layers)
    model = _MeanOfLayers(network, layers).eval()
    sweep = 0.1 * torch.sin(torch.linspace(0, 150, 2 * RATE) ** 2)[None]
    sweep += 0.01 * torch.randn(sweep.shape, generator=torch.Generator().manual_seed(0))
    expected = model(sweep).numpy()
    with atomic_dir(folder, ORIGIN_FILE) as new, tempfile.TemporaryDirectory(dir=new) as scratch:
        if quantise:
            _scale_frames(network)
            _export(model, sweep[:, :RATE], whole := Path(scratch, GRAPH_FILE))
            _quantise(whole, new / GRAPH_FILE)
        else:
            _export(model, sweep[:, :RATE], new / GRAPH_FILE)
        # Tracing can fix the length that it saw, so this check has another.
        [found] = open_graph(new / GRAPH_FILE, 1).run(None, {"samples": sweep.numpy()})
        if found.shape != expected.shape or not _correlation(found, expected) > _LEAST_CORRELATION:
            raise PosteriaError(
                f"{encoder.name}: its compact form gives other frames than it does. Try "
                "--quantise=false, or name another encoder."
            )
        Origin(encoder.name, encoder.revision, layers, network.is_whisper).save(new)
