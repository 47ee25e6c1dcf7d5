"""The hidden layers of a pretrained encoder, in PyTorch."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from posteria.base.arrays import Floats
from posteria.errors import PosteriaError
from posteria.features.hub import HOP, NOT_INSTALLED, RATE, fetched

try:
    import torch
    import transformers

    from posteria.features.waveform_inputs import BertInput, SampleInput, WhisperInput
except ModuleNotFoundError:
    raise PosteriaError(NOT_INSTALLED) from None

_WHISPER, _BERT, _LIKE_WAV2VEC2 = "whisper", "wav2vec2-bert", ("wav2vec2", "hubert", "wavlm")
# Attention takes memory by the square of the length, and Whisper has positions for only 30 s.
_WINDOW_FRAMES, _OVERLAP_FRAMES = 1000, 100
# Whisper learned on short speech only with silence after it, and its layers are poorer without.
_WHISPER_TAIL = 5 * RATE
_OLDEST_TRANSFORMERS = (5, 4)


class Network(torch.nn.Module):
    """A pretrained encoder. Layer 0 is the input to the first transformer block."""

    def __init__(self, name: str, commit: str | None = None) -> None:
        super().__init__()
        if tuple(map(int, transformers.__version__.split(".")[:2])) < _OLDEST_TRANSFORMERS:
            raise PosteriaError(NOT_INSTALLED)
        load = functools.partial(fetched, name=name, revision=commit)
        transformers.logging.set_verbosity_error()
        transformers.logging.disable_progress_bar()
        config = load(transformers.AutoConfig.from_pretrained, trust_remote_code=False)
        self.family, self.is_whisper = config.model_type, config.model_type == _WHISPER
        is_like_wav2vec2 = self.family in _LIKE_WAV2VEC2 and math.prod(config.conv_stride) == HOP
        if not (is_like_wav2vec2 or self.family in (_WHISPER, _BERT)):
            raise PosteriaError(
                f'"{name}" is a {self.family} model. Name one of Whisper, wav2vec2, HuBERT, WavLM '
                "or w2v-BERT, with frames of 20 ms."
            )
        settings = load(transformers.AutoFeatureExtractor.from_pretrained, trust_remote_code=False)
        inputs = WhisperInput if self.is_whisper else SampleInput
        self.inputs: Any = (BertInput if self.family == _BERT else inputs)(settings)
        whole = load(transformers.AutoModel.from_pretrained, dtype=torch.float32)
        self.model, self.depth = (
            whole.encoder if self.is_whisper else whole,
            len(whole.encoder.layers),
        )
        self.device = torch.accelerator.current_accelerator(check_available=True) or "cpu"
        self.to(self.device).eval().requires_grad_(False)

    @property
    def blocks(self) -> Any:
        return (self.model if self.is_whisper else self.model.encoder).layers

    @property
    def first_centre(self) -> int:
        """The sample in the middle of frame 0."""
        return {_WHISPER: 0, _BERT: 280}.get(self.family, 200)

    def _whisper(self, mel: torch.Tensor, depth: int) -> list[torch.Tensor]:
        """Run Whisper's encoder on only as much audio as there is.

        Its own `forward` takes only 30 s, which makes a short clip thirty times as slow.
        """
        model, gelu = self.model, torch.nn.functional.gelu
        frames = gelu(model.conv2(gelu(model.conv1(mel)))).transpose(1, 2)
        layers = [frames + model.embed_positions.weight[: frames.shape[1]]]
        for block in self.blocks[:depth]:
            layers.append(block(layers[-1], None))
        if depth == self.depth:
            layers[-1] = model.layer_norm(layers[-1])
        return layers

    def _wav2vec2(self, inputs: torch.Tensor, depth: int) -> list[torch.Tensor]:
        layers: list[torch.Tensor] = []
        every, blocks = self.blocks, self.blocks[: max(1, depth)]
        hooks = [blocks[0].register_forward_pre_hook(lambda _, given: layers.append(given[0]))]
        for block in blocks:
            hooks.append(
                block.register_forward_hook(
                    lambda _, __, out: layers.append(out[0] if isinstance(out, tuple) else out)
                )
            )
        self.model.encoder.layers = blocks  # the later ones are not run
        try:
            self.model(inputs)
        finally:
            self.model.encoder.layers = every
            for hook in hooks:
                hook.remove()
        return layers

    def forward(self, samples: torch.Tensor, numbers: Sequence[int]) -> torch.Tensor:
        """Return layers x frames x units, for one row of at most 30 s of samples."""
        run = self._whisper if self.is_whisper else self._wav2vec2
        layers = run(self.inputs(samples), max(numbers))
        return torch.cat([layers[number] for number in numbers])

    def layers(self, samples: Floats, numbers: Sequence[int]) -> Floats:
        """Return layers x frames x units, for at least 25 ms of samples between -1 and 1."""
        parts = []
        for frame in range(0, (len(samples) - 400) // HOP + 1, _WINDOW_FRAMES):
            first = max(0, frame - _OVERLAP_FRAMES)
            window = samples[first * HOP : (frame + _WINDOW_FRAMES + _OVERLAP_FRAMES) * HOP]
            # w2v-BERT needs two frames of 25 ms.
            tail = {_WHISPER: _WHISPER_TAIL, _BERT: HOP // 2}.get(self.family, 0)
            padded = torch.tensor(np.pad(window, (0, tail))[None], dtype=torch.float32)
            with torch.inference_mode():
                chosen = self(padded.to(self.device), numbers).cpu().numpy()
            parts.append(chosen[:, frame - first : len(window) // HOP][:, :_WINDOW_FRAMES])
        return np.concatenate(parts, axis=1)
