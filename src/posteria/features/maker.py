"""Making features again from their description, as a feats.json or a model holds it."""

import functools
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from posteria.audio.waves import Wave
from posteria.base.arrays import Floats
from posteria.features.extractor import Extractor, mono_samples
from posteria.features.options import ANY_RATE, described_options
from posteria.features.pretrained import compact, encoder, hub


class FeatureMaker:
    """Makes the features that a model describes, from audio at any rate.

    `encoder_copy` is a folder that stands in for the encoder described.
    """

    def __init__(self, description: Mapping[str, Any], encoder_copy: Path | None = None) -> None:
        self.description, self._encoder, self._compact = dict(description), None, None
        self.local_encoder: Path | None = None
        if description["kind"] == compact.KIND:
            self.local_encoder, self.rate = (
                encoder_copy or Path(description["folder"]),
                hub.RATE,
            )
            self._compact = functools.cache(
                functools.partial(compact.CompactEncoder, self.local_encoder, description["digest"])
            )
        elif description["kind"] == encoder.KIND:
            name = str(encoder_copy or description["model"])
            options = encoder.EncoderOptions(
                name, description["layer"], description["isolated"], description.get("revision", "")
            )
            self._encoder, self.rate = encoder.Encoder(options), hub.RATE
            self.local_encoder = Path(name) if os.path.isabs(name) else None
        else:
            self._options = described_options(self.description | ANY_RATE)
            self.rate = round(self._options.sample_frequency)

    @classmethod
    def of_encoder(cls, loaded: encoder.Encoder) -> "FeatureMaker":
        features = cls(loaded.description)
        features._encoder = loaded
        return features

    def __call__(self, wave: Wave, warp: float = 1.0) -> Floats:
        if self._compact:
            return next(self.each([wave]))
        if self._encoder:
            return self._encoder(wave)
        samples = mono_samples(wave, self._options)
        features = Extractor(self._options, warp)(samples, np.random.default_rng(0))
        is_centred = self.description.get("subtract_mean") and len(features)
        return features - features.mean(axis=0) if is_centred else features

    def each(self, waves: Iterable[Wave], warp: float = 1.0, threads: int = 0) -> Iterator[Floats]:
        """Yield the features of one speaker's utterances. This may read ahead."""
        if self._compact:
            return self._compact().each(waves, threads)
        return (self(wave, warp) for wave in waves)
