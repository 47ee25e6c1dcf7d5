"""Training one layer of a reservoir network: set it up, sum its states in jobs, fit its readout."""

import dataclasses
import functools
import itertools
import logging
import random
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from posteria.base import storage
from posteria.base.arrays import Floats, Ints
from posteria.base.options import Options, flag, option
from posteria.base.progress import tracked
from posteria.base.reading import finite_number
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.estimators.readout import Examples, Gram, Readout, squared_error
from posteria.estimators.reservoir import Reservoir, ReservoirLayer, ReservoirOptions, input_scaling
from posteria.estimators.tandem import Tandem
from posteria.features.frontend import FrontEnd
from posteria.lexical.hybrid import Hybrid
from posteria.system.aligning.stored import Alignments
from posteria.system.pipeline import Pipeline
from posteria.system.records import from_record, to_record
from posteria.system.system import System
from posteria.training.distortion.cepstra import Warping
from posteria.training.systems import Inputs, gaussian_tree
from posteria.training.trees import TreeOptions
from posteria.tying.tree import Tree

log = logging.getLogger(__name__)

UNTRAINED_FILE = "reservoir.npz"
_SAMPLE_FRAMES, _DEV_FRAMES = 60_000, 20_000
_CANDIDATES: dict[str, Sequence[Any]] = {
    "input_scale": (0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0),
    "leak": (0.15, 0.2, 0.3, 0.45, 0.7, 1.0),
    "radius": (0.2, 0.35, 0.5, 0.65, 0.8, 0.95),
}
_USUAL_RIDGE = 1e-3
# Of the Tandem features for a stacked layer. Those for a GMM do worse than plain roots here.
_SOFTENING, _WHITENING = 0.01, 0.5

Labelled = Sequence[tuple[Floats, Ints]]


@dataclass(frozen=True)
class LayerOptions(Options):
    group_weights: str = option("1,0.7,0.3", "energy of the features, and of each order of deltas")
    search_neurons: int = option(
        0, "choose the input scale, leak and radius on dev with this many; 0 does not", low=0
    )
    components: int = option(
        0, "principal components of the log posteriors from below; 0 takes their roots", low=0
    )


@dataclass(frozen=True)
class SumOptions(Options):
    frame_step: int = option(1, "sum one frame in so many", low=1)
    warp: float = option(0.0, "greatest random frequency warp, for MFCC or PLP", low=0, high=0.5)


@dataclass(frozen=True)
class ReadoutOptions(Options):
    ridge: float = option(
        0.0, "penalty on the squared weights; 0 chooses it on dev", low=0, high=1e6
    )
    prior_scale: float = option(1.0, "factor on the log priors in decoding", low=0, high=2)


def _labelled(
    pipeline: Pipeline, tree: Tree, data: DataDir, alignments: Alignments, max_frames: int = 0
) -> Iterator[tuple[Floats, Ints]]:
    """Yield each utterance's inputs and states.

    With a limit, those of a random choice of utterances.
    """
    utts, frames = alignments.utterances, 0
    utts = random.Random(0).sample(utts, len(utts)) if max_frames else utts
    shown = tracked(utts, "" if max_frames else "reservoir", len(utts))
    for utt, inputs in zip(shown, pipeline.observations_of(data, utts), strict=True):
        yield inputs, alignments.states(utt, tree, len(inputs))
        if 0 < max_frames <= (frames := frames + len(inputs)):
            return


def _driven(
    reservoir: Reservoir, labelled: Iterable[tuple[Floats, Ints]], step: int = 1
) -> Examples:
    ahead, behind = itertools.tee(labelled)
    states = reservoir.states_of((inputs for inputs, _ in ahead), step)
    return zip(states, (classes[::step] for _, classes in behind), strict=True)


def _group_weights(pipeline: Pipeline, text: str) -> list[float]:
    """Return the weight of each group of inputs.

    Posteriors and projected features are one group.
    """
    if pipeline.estimators or pipeline.own_front_end.projection is not None:
        return [1.0]
    count, weights = pipeline.own_front_end.delta_order + 1, []
    for word in text.replace(",", " ").split():
        if (weight := finite_number(word)) is None or weight <= 0:
            raise PosteriaError(f'--group-weights: "{word}" is not a number above 0. Correct it.')
        weights.append(weight)
    if len(weights) < count:
        raise PosteriaError(f"--group-weights needs {count} numbers for these features. Add more.")
    return weights[:count]


@dataclass(frozen=True)
class Untrained:
    """A layer without its readout."""

    pipeline: Pipeline
    reservoir: Reservoir
    tree: Tree

    @classmethod
    def make(
        cls,
        inputs: Inputs,
        dev: Inputs,
        options: ReservoirOptions,
        layer: LayerOptions,
        tree_options: TreeOptions,
    ) -> "Untrained":
        assert inputs.alignments
        assert dev.alignments
        pipeline, is_stacked = inputs.pipeline, bool(inputs.pipeline.estimators)
        weights = _group_weights(pipeline, layer.group_weights)
        tree = gaussian_tree(inputs, inputs.training_set(cached=False), tree_options)
        sample = list(_labelled(pipeline, tree, inputs.data, inputs.alignments, _SAMPLE_FRAMES))
        roots = is_stacked and not layer.components
        if is_stacked and layer.components:
            tandem = Tandem.fit((z for z, _ in sample), layer.components, _SOFTENING, _WHITENING)
            pipeline = pipeline.then(tandem)
            sample = [(tandem.outputs(z), states) for z, states in sample]
        frames = np.concatenate([frames for frames, _ in sample])
        scaling = input_scaling(np.sqrt(frames) if roots else frames, weights)

        def error(held_out: Labelled, trial: ReservoirOptions) -> float:
            small = dataclasses.replace(trial, neurons=max(2, layer.search_neurons))
            reservoir = Reservoir.random(scaling, roots, small)
            gram = Gram.of(_driven(reservoir, sample), reservoir.width, tree.num_states)
            return _dev_error(gram.weights(_USUAL_RIDGE), reservoir, held_out)

        if layer.search_neurons:
            held_out = list(_labelled(pipeline, tree, dev.data, dev.alignments, _DEV_FRAMES))
            for name, values in _CANDIDATES.items():
                trials = [dataclasses.replace(options, **{name: v}) for v in values]
                errors = inputs.workers.in_threads(functools.partial(error, held_out), trials)
                options = trials[np.argmin(errors)]
                log.info("%s=%g: dev error %.4f", flag(name), getattr(options, name), min(errors))
        return cls(pipeline, Reservoir.random(scaling, roots, options), tree)

    def _warped(self, greatest: float) -> Pipeline:
        """Return the pipeline with warps before its first layer. Each layer gets other ones."""
        front_end = self.pipeline.front_end
        if not isinstance(front_end, FrontEnd) or front_end.num_cepstra <= 2:
            log.warning("--warp is left out, since these features are not plain MFCCs or PLPs")
            return self.pipeline
        seed = zlib.crc32(self.reservoir.weights.tobytes())
        warping = Warping(front_end.num_cepstra, greatest, seed)
        return Pipeline(front_end, (warping, *self.pipeline.estimators))

    def accumulate(
        self, data: DataDir, alignments: Alignments, step: int = 1, warp: float = 0
    ) -> Gram:
        """Sum the Gram matrix over one frame in `step`. The neurons still run on every frame."""
        pipeline = self._warped(warp) if warp else self.pipeline
        labelled = _labelled(pipeline, self.tree, data, alignments)
        examples = _driven(self.reservoir, labelled, step)
        return Gram.of(examples, self.reservoir.width, self.tree.num_states)

    def trained(
        self, gram: Gram, dev: DataDir, alignments: Alignments, options: ReadoutOptions
    ) -> System:
        """Return the hybrid system of this layer, whose ridge and calibration are fitted to dev."""
        held_out = list(_labelled(self.pipeline, self.tree, dev, alignments, _DEV_FRAMES))
        ridge = options.ridge
        if (weights := gram.weights(ridge) if ridge else self._best(gram, held_out)) is None:
            raise PosteriaError("the readout has no stable solution. Give a larger --ridge.")
        readout = Readout.calibrated(weights, gram.counts, _driven(self.reservoir, held_out))
        pipeline = self.pipeline.then(ReservoirLayer(self.reservoir, readout))
        return System(pipeline, Hybrid(gram.counts, options.prior_scale), self.tree, gram.counts)

    def _best(self, gram: Gram, held_out: Labelled) -> Floats | None:
        """Change the ridge tenfold for as long as dev gains."""

        def tried(ridge: float) -> tuple[float, float, Floats | None]:
            weights = gram.weights(ridge)
            error = _dev_error(weights, self.reservoir, held_out)
            log.info("ridge %g: dev error %.4f", ridge, error)
            return error, ridge, weights

        best = tried(_USUAL_RIDGE)
        for factor in (10, 0.1):
            while 1e-7 < best[1] < 100 and (other := tried(best[1] * factor))[0] < best[0]:
                best = other
            if best[1] != _USUAL_RIDGE:
                break
        return best[2]

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        parts = to_record([self.pipeline, self.reservoir, self.tree])
        storage.save_arrays(folder / UNTRAINED_FILE, "reservoir", {"parts": parts})

    @classmethod
    def load(cls, folder: Path) -> "Untrained":
        if not (folder / UNTRAINED_FILE).is_file():
            raise PosteriaError(f"{folder}: it has no {UNTRAINED_FILE}. Run init-reservoir.")
        return cls(*from_record(storage.load_arrays(folder / UNTRAINED_FILE, "reservoir")["parts"]))

    def save_gram(self, gram: Gram, path: Path) -> None:
        storage.save_arrays(path, "gram", vars(gram) | {"weights": self.reservoir.weights})

    def summed_grams(self, paths: Sequence[Path]) -> Gram:
        def load(path: Path) -> Gram:
            record = storage.load_arrays(path, "gram")
            is_ours = np.array_equal(record.pop("weights"), self.reservoir.weights)
            if not is_ours or len(record["class_sums"]) != self.tree.num_states:
                raise PosteriaError(f"{path}: these are another reservoir's sums. Sum them again.")
            return Gram(**record)

        total = load(paths[0])
        for path in paths[1:]:
            total.add(load(path))
        return total


def _dev_error(weights: Floats | None, reservoir: Reservoir, held_out: Labelled) -> float:
    return np.inf if weights is None else squared_error(weights, _driven(reservoir, held_out))
