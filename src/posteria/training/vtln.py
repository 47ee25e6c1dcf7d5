"""Training the mixtures that choose each speaker's frequency warp."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from posteria import hmm
from posteria.base import storage
from posteria.base.arrays import Floats
from posteria.base.options import Options, option
from posteria.data.datadir import FEATURE_DESCRIPTION, DataDir
from posteria.data.partition import held_out
from posteria.errors import PosteriaError
from posteria.estimators.gmm import Gmm
from posteria.features.options import ANY_RATE
from posteria.jobs.workers import Workers
from posteria.system.speakers.vtln import (
    WARPS,
    Vtln,
    mean_score,
    standardised,
    warped_reader,
    waves_of,
)
from posteria.training.em import TrainingSet, viterbi_em
from posteria.training.gmm import GmmOptions, mixer
from posteria.tying.tree import Tree

_ROUNDS, _MAX_SPEAKERS = 3, 200


@dataclass(frozen=True)
class VtlnOptions(Options):
    method: str = option(
        "ml", "the likeliest warp, or by sex, which needs spk2gender", choices=("ml", "sex")
    )
    gaussians: int = option(64, "Gaussians in each model of all speech", low=1)
    min_frames: int = option(300, "a speaker with fewer is not warped", low=1)
    seed: int = option(0, "seeds the dither and the splitting of Gaussians", low=0)


def _one_mixture(speech: Mapping[str, Floats], options: VtlnOptions, workers: Workers) -> Gmm:
    """Train a GMM-HMM whose frames all stay in the first state of its only phone."""
    frames = {speaker: standardised(features) for speaker, features in speech.items()}
    tree, state = Tree.monophone(["<eps>", "speech"], [[1]], 1), hmm.DEFAULT.phone_states([1])[0]
    training = TrainingSet(list(frames), frames.__getitem__, lambda _, size: np.full(size, state))
    growth = GmmOptions(options.gaussians + tree.num_states - 1, 12, options.seed)
    blank = Gmm.blank(tree.num_states, next(iter(frames.values())).shape[1])
    realign = [False] * growth.iterations
    return viterbi_em(blank, tree, training, None, realign, workers, mixer(growth))[0]


def _by_likelihood(speech: Mapping[str, Floats], options: VtlnOptions, workers: Workers) -> Gmm:
    """Fit the model to the warped speakers, and their warps to the model, in turn."""
    chosen = np.full(len(speech), WARPS.index(1.0))
    for number in range(_ROUNDS):
        warped = {s: each[i] for (s, each), i in zip(speech.items(), chosen, strict=True)}
        gmm = _one_mixture(warped, options, workers)
        if number < _ROUNDS - 1:
            warps = workers.in_threads(Vtln({}, 0, [gmm], []).best_warp, list(speech.values()))
            chosen = np.array(list(map(WARPS.index, warps)))
            # Nothing else keeps all speakers from drifting the same way.
            chosen = (chosen - round(chosen.mean()) + WARPS.index(1.0)).clip(0, len(WARPS) - 1)
    return gmm


def _by_sex(
    speech: Mapping[str, Floats], data: DataDir, options: VtlnOptions, workers: Workers
) -> tuple[list[Gmm], list[float]]:
    sexes = {speaker: sex.lower() for speaker, sex in data.tables["spk2gender"].items()}
    groups = [{s: each[0] for s, each in speech.items() if sexes.get(s) == sex} for sex in "mf"]
    if not all(groups):
        raise PosteriaError(
            f'{data.path / "spk2gender"}: it needs speakers marked "m" and "f". Use --method=ml.'
        )
    men, women = (_one_mixture(group, options, workers) for group in groups)
    leads = ([mean_score(women, x) - mean_score(men, x) for x in g.values()] for g in groups)
    return [men, women], [float(np.mean(each)) for each in leads]


def train_vtln(data: DataDir, options: VtlnOptions, workers: Workers) -> Vtln:
    """Train the models that choose warps, for features of the kind that the data dir has."""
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
    read = warped_reader(
        description | ANY_RATE, WARPS if options.method == "ml" else [1], options.seed
    )
    waves = [waves_of(data, speakers[name]) for name in names]
    found = zip(names, workers.in_threads(read, waves), strict=True)
    speech = {name: each for name, each in found if each.shape[1] >= options.min_frames}
    if not speech:
        raise PosteriaError(
            f"{data.path}: no speaker has {options.min_frames} frames. Lower --min-frames."
        )
    if options.method == "sex":
        return Vtln(description, options.min_frames, *_by_sex(speech, data, options, workers))
    return Vtln(description, options.min_frames, [_by_likelihood(speech, options, workers)], [])
