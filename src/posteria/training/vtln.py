"""Vocal tract length normalisation: a frequency warp for each speaker, from the audio alone.

Factors are Kaldi's. One below 1 moves the filters up, and so suits a short vocal tract.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from posteria import hmm
from posteria.audio.waves import Wave
from posteria.base import storage
from posteria.base.arrays import Floats
from posteria.base.options import Options, option
from posteria.base.threads import map_each
from posteria.data.datadir import FEATURE_DESCRIPTION, DataDir
from posteria.data.partition import held_out, utterance_wave
from posteria.errors import PosteriaError, located, some
from posteria.estimators.gmm import Gmm
from posteria.features import transforms
from posteria.features.extractor import Extractor, mono_samples
from posteria.features.options import ANY_RATE, described_options
from posteria.system.records import from_record, to_record
from posteria.training.em import TrainingSet, viterbi_em
from posteria.training.gmm import GmmOptions, mixer
from posteria.tying.tree import Tree

log = logging.getLogger(__name__)

VTLN_FILE = "vtln.npz"
_WARPS = tuple(round(0.84 + 0.02 * i, 2) for i in range(17))
_MAX_FRAMES, _MAX_SPEAKERS = 2000, 200
_ROUNDS = 3
# A typical man and woman get factors this far above and below 1: tracts that differ by 12%.
_SEX_OFFSET = 0.06
_ONE_STATE = np.zeros(1, int)


@dataclass(frozen=True)
class VtlnOptions(Options):
    method: str = option(
        "ml", "the likeliest warp, or by sex, which needs spk2gender", choices=("ml", "sex")
    )
    gaussians: int = option(64, "in each model of all speech", low=1)
    min_frames: int = option(300, "a speaker with fewer is not warped", low=1)
    seed: int = option(0, "seeds the dither and the splitting of Gaussians", low=0)


def _waves(data: DataDir, utts: Sequence[str]) -> Iterator[Wave]:
    for utt in utts:
        with located(f'{data.path / "wav.scp"}: key "{utt}"'):
            yield utterance_wave(data, utt)


def _speech_reader(
    description: Mapping[str, Any], warps: Sequence[float], seed: int
) -> Callable[[Iterable[Wave]], Floats]:
    """From a speaker's audio to warps x frames x features, for the first 20 s or so."""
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


def _standardised(features: Floats) -> Floats:
    """A warp also squeezes the features. With variance 1 at every warp, likelihoods compare."""
    return transforms.add_deltas(
        transforms.apply_cmvn(features, transforms.cmvn_stats(features), True), 1
    )


def _mean_score(gmm: Gmm, features: Floats) -> float:
    return float(gmm.scores(_standardised(features), _ONE_STATE).mean())


def _one_mixture(speech: Mapping[str, Floats], options: VtlnOptions, threads: int) -> Gmm:
    """A GMM-HMM whose frames all stay in the first state of its only phone."""
    frames = {speaker: _standardised(features) for speaker, features in speech.items()}
    tree, state = Tree.monophone(["<eps>", "speech"], [[1]], 1), hmm.phone_states([1])[0]
    training = TrainingSet(list(frames), frames.__getitem__, lambda _, size: np.full(size, state))
    growth = GmmOptions(options.gaussians + tree.num_states - 1, 12, options.seed)
    blank = Gmm.blank(tree.num_states, next(iter(frames.values())).shape[1])
    realign = [False] * growth.iterations
    return viterbi_em(blank, tree, training, None, realign, threads, mixer(growth))[0]


@dataclass(frozen=True)
class Vtln:
    description: dict[str, Any]  # of the features
    min_frames: int
    models: list[Gmm]  # one of warped speech, or one of men and one of women
    typical: list[float]  # for the latter: how much better the women's fits a man, and a woman

    @property
    def _warps(self) -> Sequence[float]:
        return _WARPS if len(self.models) == 1 else (1.0,)

    def _warp(self, speech: Floats) -> float:
        if len(self.models) == 1:
            return _WARPS[np.argmax([_mean_score(self.models[0], each) for each in speech])]
        (male, female), (men, women) = self.typical, self.models
        lead = _mean_score(women, speech[0]) - _mean_score(men, speech[0])
        place = np.clip(2 * (lead - male) / max(female - male, 1e-6) - 1, -1.5, 1.5)
        return round(1 - _SEX_OFFSET * float(place), 2)

    def warp_of(self, waves: Iterable[Wave]) -> float | None:
        """One speaker's factor, or None for too little speech. It takes only the audio it needs."""
        speech = _speech_reader(self.description | ANY_RATE, self._warps, 0)(waves)
        return self._warp(speech) if speech.shape[1] >= self.min_frames else None

    def warps(self, data: DataDir, threads: int) -> dict[str, float]:
        """Each speaker's factor."""
        speakers = data.speakers()
        speech = [_waves(data, utts) for utts in speakers.values()]
        found = dict(zip(speakers, map_each(self.warp_of, speech, threads), strict=True))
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


def _by_likelihood(speech: Mapping[str, Floats], options: VtlnOptions, threads: int) -> Gmm:
    """Fit the model to the warped speakers, and their warps to the model, in turn."""
    chosen = np.full(len(speech), _WARPS.index(1.0))
    for number in range(_ROUNDS):
        warped = {s: each[i] for (s, each), i in zip(speech.items(), chosen, strict=True)}
        gmm = _one_mixture(warped, options, threads)
        if number < _ROUNDS - 1:
            warps = map_each(Vtln({}, 0, [gmm], [])._warp, list(speech.values()), threads)
            chosen = np.array(list(map(_WARPS.index, warps)))
            # Nothing else keeps all speakers from drifting the same way.
            chosen = (chosen - round(chosen.mean()) + _WARPS.index(1.0)).clip(0, len(_WARPS) - 1)
    return gmm


def _by_sex(
    speech: Mapping[str, Floats], data: DataDir, options: VtlnOptions, threads: int
) -> tuple[list[Gmm], list[float]]:
    sexes = {speaker: sex.lower() for speaker, sex in data.tables["spk2gender"].items()}
    groups = [{s: each[0] for s, each in speech.items() if sexes.get(s) == sex} for sex in "mf"]
    if not all(groups):
        raise PosteriaError(
            f'{data.path / "spk2gender"}: it needs speakers marked "m" and "f". Use --method=ml.'
        )
    men, women = (_one_mixture(group, options, threads) for group in groups)
    leads = ([_mean_score(women, x) - _mean_score(men, x) for x in g.values()] for g in groups)
    return [men, women], [float(np.mean(each)) for each in leads]


def train_vtln(data: DataDir, options: VtlnOptions, threads: int) -> Vtln:
    """For features of the kind that the data dir has."""
    if not (data.path / FEATURE_DESCRIPTION).is_file():
        raise PosteriaError(
            f"{data.path}: it has no {FEATURE_DESCRIPTION}. Run steps/make_mfcc.sh."
        )
    if options.method == "sex" and "spk2gender" not in data.tables:
        raise PosteriaError(f"{data.path}: it has no spk2gender. Add one, or use --method=ml.")
    description, speakers = (
        storage.load_json(data.path / FEATURE_DESCRIPTION, "features"),
        data.speakers(),
    )
    names = held_out(list(speakers), min(len(speakers), _MAX_SPEAKERS))
    read = _speech_reader(
        description | ANY_RATE, _WARPS if options.method == "ml" else [1], options.seed
    )
    waves = [_waves(data, speakers[name]) for name in names]
    found = zip(names, map_each(read, waves, threads), strict=True)
    speech = {name: each for name, each in found if each.shape[1] >= options.min_frames}
    if not speech:
        raise PosteriaError(
            f"{data.path}: no speaker has {options.min_frames} frames. Lower --min-frames."
        )
    if options.method == "sex":
        return Vtln(description, options.min_frames, *_by_sex(speech, data, options, threads))
    return Vtln(description, options.min_frames, [_by_likelihood(speech, options, threads)], [])
