"""A published encoder: its settings and weights, and the ONNX graph of some of its layers."""

import itertools
import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import safetensors

from posteria.base.arrays import Floats
from posteria.errors import PosteriaError
from posteria.features.pretrained import hub
from posteria.features.pretrained.families import FAMILIES
from posteria.features.pretrained.graph import GraphBuilder, Value

_FIRST_BLOCK = "encoder.layers.0."


def _readers(path: Path) -> dict[str, Callable[[], Floats]]:
    """Return a function that reads each tensor of a file of weights."""
    if path.suffix == ".safetensors":
        file: Any = safetensors.safe_open(path, "numpy")
        return {name: (lambda name=name: file.get_tensor(name)) for name in file.offset_keys()}  # type: ignore[misc]
    try:
        import torch
    except ModuleNotFoundError:
        raise PosteriaError(
            f"{path}: only PyTorch reads this form of weights. Run: pip install torch"
        ) from None
    tensors = torch.load(path, "cpu", weights_only=True)
    return {name: tensor.float().numpy for name, tensor in tensors.items()}


class Network:
    """Layer 0 is the input of the first block, and layer n the output of the nth."""

    def __init__(self, name: str, revision: str | None = None) -> None:
        self._name, self._revision, self._config = name, revision, dict[str, Any]()
        own = hub.required(name, "config.json", revision)
        for path in filter(None, [hub.find(name, "preprocessor_config.json", revision), own]):
            try:
                self._config |= json.loads(path.read_bytes())
            except (ValueError, TypeError):
                raise PosteriaError(f"{path}: it is damaged. Get the encoder again.") from None
        self.family = self._config.get("model_type")
        if (
            self.family not in FAMILIES
            or math.prod(self._config.get("conv_stride", [hub.HOP])) != hub.HOP
        ):
            raise PosteriaError(
                f'"{name}" is a {self.family} model. Name one of Whisper, wav2vec2, HuBERT, WavLM '
                "or w2v-BERT, with frames of 20 ms."
            )
        self.is_whisper = self.family == "whisper"
        self.depth: int = self._config["encoder_layers" if self.is_whisper else "num_hidden_layers"]

    @property
    def first_centre(self) -> int:
        """The sample in the middle of frame 0."""
        return {"whisper": 0, "wav2vec2-bert": 280}.get(str(self.family), 200)

    def layers(self, numbers: Sequence[int], is_quantised: bool = False) -> list[Value]:
        """Return those layers in a new graph, which has no later block."""
        if max(numbers) > self.depth:
            raise PosteriaError(f"{self._name} has layers 0 to {self.depth}. Name one of those.")
        try:
            files = hub.weight_files(self._name, self._revision)
            stored = {name: read for path in files for name, read in _readers(path).items()}
            # A model for some task keeps the encoder's weights behind a prefix of its own.
            [prefix] = {name.partition(_FIRST_BLOCK)[0] for name in stored if _FIRST_BLOCK in name}
            names = {name.removeprefix(prefix) for name in stored}
            graph = GraphBuilder(names, lambda name: stored[prefix + name](), is_quantised)
            made = FAMILIES[str(self.family)](graph, self._config)
            layers = list(itertools.islice(made, max(numbers) + 1))
            if max(numbers) and (odd := [n for n in graph.unread if n.startswith(_FIRST_BLOCK)]):
                raise KeyError(min(odd))
        except (KeyError, ValueError, safetensors.SafetensorError) as error:
            raise PosteriaError(
                f'"{self._name}" is damaged, or is a kind of {self.family} that we do not know '
                f"({error}). Get it again, or name another encoder."
            ) from None
        return [layers[number] for number in numbers]
