"""Vocal tract length normalisation: a frequency warp for each speaker, from the audio alone.

Factors are Kaldi's. One below 1 moves the filters up, and so suits a short vocal tract.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from posteria.audio.waves import Wave
from posteria.base import storage
from posteria.base.arrays import Floats
from posteria.data.datadir import DataDir
from posteria.data.partition import utterance_wave
from posteria.errors import PosteriaError, located, some
from posteria.estimators.gmm import Gmm
from posteria.features import transforms
from posteria.features.extractor import Extractor, mono_samples
from posteria.features.options import ANY_RATE, described_options
from posteria.jobs.workers import Workers
from posteria.system.records import from_record, to_record

log = logging.getLogger(__name__)

VTLN_FILE = "vtln.npz"
WARPS = tuple(round(0.84 + 0.02 * i, 2) for i in range(17))
_MAX_FRAMES = 2000
# A typical man and woman get factors this far above and below 1: tracts that differ by 12%.
_SEX_OFFSET = 0.06
_ONE_STATE = np.zeros(1, int)


def waves_of(data: DataDir, utts: Sequence[str]) -> Iterator[Wave]:
    for utt in utts:
        with located(f'{data.path / "wav.scp"}: key "{utt}"'):
            yield utterance_wave(data, utt)


def warped_reader(
    description: Mapping[str, Any], warps: Sequence[float], seed: int
) -> Callable[[Iterable[Wave]], Floats]:
    """Return a function from about 20 s of a speaker's audio to warps x frames x features."""
    options = described_options(description)
    extractors = [Extractor(options, warp) for warp in warps]

    def read(waves: Iterable[Wave]) -> Floats:
        parts: list[Floats] = []
        for wave in waves:
            samples = mono_samples(wave, options)[: _MAX_FRAMES * options.window_shift]
            if (part := Extractor.each(extractors, samples, np.random.default_rng(seed))).size:
                parts.append(part)
            if sum(part.shape[1] for part in parts) >= _MAX_FRAMES:
                break
        return np.concatenate(parts, axis=1) if parts else np.zeros((len(warps), 0, 0), np.float32)

    return read


def standardised(features: Floats) -> Floats:
    """Give features mean 0 and variance 1, and append deltas.

    A warp also squeezes the features. With variance 1 at every warp, likelihoods compare.
    """
    return transforms.add_deltas(
        transforms.apply_cmvn(features, transforms.cmvn_stats(features), True), 1
    )


def mean_score(gmm: Gmm, features: Floats) -> float:
    return float(gmm.scores(standardised(features), _ONE_STATE).mean())


@dataclass(frozen=True)
class Vtln:
    description: dict[str, Any]  # of the features
    min_frames: int
    models: list[Gmm]  # one of warped speech, or one of men and one of women
    typical: list[float]  # for the latter: how much better the women's fits a man, and a woman

    @property
    def _warps(self) -> Sequence[float]:
        return WARPS if len(self.models) == 1 else (1.0,)

    def best_warp(self, speech: Floats) -> float:
        if len(self.models) == 1:
            return WARPS[np.argmax([mean_score(self.models[0], each) for each in speech])]
        (male, female), (men, women) = self.typical, self.models
        lead = mean_score(women, speech[0]) - mean_score(men, speech[0])
        place = np.clip(2 * (lead - male) / max(female - male, 1e-6) - 1, -1.5, 1.5)
        return round(1 - _SEX_OFFSET * float(place), 2)

    def warp_of(self, waves: Iterable[Wave]) -> float | None:
        """Return one speaker's factor, or None for too little speech.

        It takes only the audio it needs.
        """
        speech = warped_reader(self.description | ANY_RATE, self._warps, 0)(waves)
        return self.best_warp(speech) if speech.shape[1] >= self.min_frames else None

    def warps(self, data: DataDir, workers: Workers) -> dict[str, float]:
        """Return each speaker's factor."""
        speakers = data.speakers()
        speech = [waves_of(data, utts) for utts in speakers.values()]
        found = dict(zip(speakers, workers.in_threads(self.warp_of, speech), strict=True))
        if short := [speaker for speaker in found if found[speaker] is None]:
            log.warning("too little speech for a warp, so not warped: %s", some(short))
        return {speaker: factor or 1.0 for speaker, factor in found.items()}

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        storage.save_arrays(folder / VTLN_FILE, "vtln", to_record(self))

    @classmethod
    def load(cls, folder: Path) -> "Vtln":
        if not (folder / VTLN_FILE).is_file():
            raise PosteriaError(f"{folder}: it has no {VTLN_FILE}. Run steps/train_vtln.sh.")
        return from_record(storage.load_arrays(folder / VTLN_FILE, "vtln"))
