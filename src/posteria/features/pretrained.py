"""The hidden layers of a wav2vec2 or Whisper encoder. Only this module needs PyTorch."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from posteria.base.arrays import Floats
from posteria.errors import PosteriaError
from posteria.features.hub import NOT_INSTALLED, fetched

try:
    import torch
    import transformers
except ModuleNotFoundError:
    raise PosteriaError(NOT_INSTALLED) from None

RATE, HOP = 16000, 320
_WHISPER, _LIKE_WAV2VEC2 = "whisper", ("wav2vec2", "hubert", "wavlm")
# Attention takes memory by the square of the length, and Whisper has positions for only 30 s.
_WINDOW_FRAMES, _OVERLAP_FRAMES = 1000, 100
# Whisper learned on short speech only with silence after it, and its layers are poorer without.
_WHISPER_TAIL = 5 * RATE
_OLDEST_TRANSFORMERS = (5, 4)


class Network:
    """A pretrained encoder in PyTorch. Layer 0 is the input to the first transformer block."""

    def __init__(self, name: str, commit: str | None = None) -> None:
        if tuple(map(int, transformers.__version__.split(".")[:2])) < _OLDEST_TRANSFORMERS:
            raise PosteriaError(NOT_INSTALLED)
        load = functools.partial(fetched, name=name, revision=commit)
        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        config = load(transformers.AutoConfig.from_pretrained, trust_remote_code=False)
        self.is_whisper = config.model_type == _WHISPER
        is_like_wav2vec2 = config.model_type in _LIKE_WAV2VEC2
        if not (self.is_whisper or (is_like_wav2vec2 and math.prod(config.conv_stride) == HOP)):
            raise PosteriaError(
                f'"{name}" is a {config.model_type} model. Name a wav2vec2 or Whisper one, with '
                "frames of 20 ms."
            )
        self._inputs = load(
            transformers.AutoFeatureExtractor.from_pretrained, trust_remote_code=False
        )
        self._whole = load(transformers.AutoModel.from_pretrained, dtype=torch.float32)
        self._device = torch.accelerator.current_accelerator(check_available=True) or "cpu"
        self._model = (self._whole.encoder if self.is_whisper else self._whole).to(self._device)
        self._blocks = self._whole.encoder.layers
        self.depth = len(self._blocks)

    @property
    def first_centre(self) -> int:
        """The sample in the middle of frame 0."""
        return 0 if self.is_whisper else 200

    def _whisper(self, samples: Floats, depth: int) -> list[Any]:
        """Run Whisper's encoder on only as much audio as there is.

        Its own `forward` takes only 30 s, which makes a short clip thirty times as slow.
        """
        model, gelu = self._model, torch.nn.functional.gelu
        length, samples = len(samples) // HOP, np.pad(samples, (0, _WHISPER_TAIL))
        mel = self._inputs(samples, sampling_rate=RATE, padding="longest", return_tensors="pt")
        frames = gelu(model.conv2(gelu(model.conv1(mel.input_features.to(self._device))))).mT
        layers = [frames + model.embed_positions.weight[: frames.shape[1]]]
        for block in self._blocks[:depth]:
            layers.append(block(layers[-1], None))
        if depth == self.depth:
            layers[-1] = model.layer_norm(layers[-1])
        return [layer[:, :length] for layer in layers]

    def _wav2vec2(self, samples: Floats, depth: int) -> list[Any]:
        layers: list[Any] = []
        blocks = self._blocks[: max(1, depth)]
        hooks = [blocks[0].register_forward_pre_hook(lambda _, inputs: layers.append(inputs[0]))]
        for block in blocks:
            hooks.append(
                block.register_forward_hook(
                    lambda _, __, out: layers.append(out[0] if isinstance(out, tuple) else out)
                )
            )
        self._model.encoder.layers = blocks  # the later ones are not run
        try:
            inputs = self._inputs(samples, sampling_rate=RATE, return_tensors="pt")
            self._model(inputs.input_values.to(self._device))
        finally:
            self._model.encoder.layers = self._blocks
            for hook in hooks:
                hook.remove()
        return layers

    def layers(self, samples: Floats, numbers: Sequence[int]) -> Floats:
        """Return layers x frames x units, for at least 25 ms of samples between -1 and 1."""
        run, parts = self._whisper if self.is_whisper else self._wav2vec2, []
        for frame in range(0, (len(samples) - 400) // HOP + 1, _WINDOW_FRAMES):
            first = max(0, frame - _OVERLAP_FRAMES)
            window = samples[first * HOP : (frame + _WINDOW_FRAMES + _OVERLAP_FRAMES) * HOP]
            with torch.inference_mode():
                layers = run(window, max(numbers))
                chosen = torch.cat([layers[number] for number in numbers]).cpu().numpy()
            parts.append(chosen[:, frame - first :][:, :_WINDOW_FRAMES])
        return np.concatenate(parts, axis=1)
