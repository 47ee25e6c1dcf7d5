"""What pretrained encoders make of samples before their first layer, as PyTorch modules.

`transformers` does this outside its models. As modules they go into a compact encoder, which then
needs nothing but samples.
"""

from typing import Any

import numpy as np
import torch
from torch.nn.functional import conv1d, pad

from posteria.base.arrays import Floats

_WINDOW, _SHIFT = 400, 160


class _MelPowers(torch.nn.Module):
    def __init__(self, shaping: Floats, size: int, filters: Floats) -> None:
        """`shaping` is the matrix that windows a frame, and `size` that of the transform."""
        super().__init__()
        spectra = np.fft.rfft(shaping, size).T
        waves, twice = np.vstack([spectra.real, spectra.imag]), np.vstack([filters, filters])
        self.waves = torch.nn.Buffer(torch.tensor(waves[:, None], dtype=torch.float32))
        self.filters = torch.nn.Buffer(torch.tensor(twice.T[..., None], dtype=torch.float32))

    def forward(self, samples: torch.Tensor) -> torch.Tensor:
        return conv1d(conv1d(samples[:, None], self.waves, stride=_SHIFT).square(), self.filters)


class WhisperInput(torch.nn.Module):
    """Gives batch x filters x frames of 10 ms."""

    def __init__(self, settings: Any) -> None:
        super().__init__()
        window = np.diag(np.hanning(_WINDOW + 1)[:-1])
        self.powers = _MelPowers(window, _WINDOW, settings.mel_filters)

    def forward(self, samples: torch.Tensor) -> torch.Tensor:
        centred = pad(samples[:, None], (_WINDOW // 2, _WINDOW // 2), "reflect")[:, 0]
        logs = self.powers(centred)[..., :-1].clamp(min=1e-10).log10()
        return torch.maximum(logs, logs.max() - 8) / 4 + 1


class BertInput(torch.nn.Module):
    """Gives w2v-BERT's batch x frames x features: Kaldi's filter banks, standardised, in pairs."""

    def __init__(self, settings: Any) -> None:
        super().__init__()
        emphasis = np.eye(_WINDOW) - 0.97 * np.eye(_WINDOW, k=1)
        emphasis[0, 0] -= 0.97
        shaping = 2**15 * (np.eye(_WINDOW) - 1 / _WINDOW) @ emphasis * settings.window
        self.powers = _MelPowers(shaping, 512, settings.mel_filters)

    def forward(self, samples: torch.Tensor) -> torch.Tensor:
        logs = self.powers(samples).clamp(min=2.0**-23).log().transpose(1, 2)
        logs = (logs - logs.mean(1, keepdim=True)) / (logs.var(1, keepdim=True) + 1e-7).sqrt()
        return torch.cat([logs[:, :-1:2], logs[:, 1::2]], 2)


class SampleInput(torch.nn.Module):
    """Gives the samples, standardised if the encoder was trained so."""

    def __init__(self, settings: Any) -> None:
        super().__init__()
        self.is_standardised = settings.do_normalize

    def forward(self, samples: torch.Tensor) -> torch.Tensor:
        if not self.is_standardised:
            return samples
        centred = samples - samples.mean()
        return centred / (centred.square().mean() + 1e-7).sqrt()
