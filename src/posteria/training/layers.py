"""Choosing the layer of a pretrained encoder on dev. The first third are not tried."""

import random
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from posteria.base import versions
from posteria.base.arrays import Floats, Ints
from posteria.base.progress import tracked
from posteria.data.datadir import DataDir
from posteria.data.partition import take_per_text, utterance_wave
from posteria.errors import PosteriaError, located
from posteria.estimators.pooling import FrameMeans, Standardised
from posteria.estimators.readout import Gram, squared_error
from posteria.features.pretrained.encoder import Encoder, EncoderOptions
from posteria.jobs.workers import Workers
from posteria.lang.langdir import Lang
from posteria.system.aligning.stored import Alignments
from posteria.training.trees import monophone_tree
from posteria.words.matchers import Templates
from posteria.words.recogniser import word_lists

_TRAINING_FRAMES, _DEV_FRAMES = 24_000, 12_000
_MAX_TAKES, _MAX_DEV_CLIPS = 4, 300
_RIDGE = 0.1
# Errors within this factor tie, and the later layer wins: it is better at words than they show.
_TIE = 1.02


def _candidates(encoder: Encoder) -> list[int]:
    return list(range(encoder.network.depth // 3, encoder.network.depth + 1))


def _encoded(
    encoder: Encoder, data: DataDir, utts: Sequence[str]
) -> Iterator[tuple[str, list[Floats]]]:
    for utt in tracked(utts, "encoding", len(utts)):
        with located(f'{data.path / "wav.scp"}: key "{utt}"'):
            layers = encoder.layers(utterance_wave(data, utt), _candidates(encoder))
        if len(layers[0]):
            yield utt, layers


def frame_errors(
    encoder: Encoder,
    data: DataDir,
    dev: DataDir,
    alignments: Alignments,
    dev_alignments: Alignments,
    lang: Lang,
) -> dict[int, float]:
    """Return for each layer the squared error of a ridge regression onto the phones.

    States as targets would favour early layers, which time a phone well but tell words apart less.
    """
    tree = monophone_tree(lang)

    def sample(data: DataDir, aligned: Alignments, limit: int) -> tuple[list[Floats], Ints]:
        frames, phones = [], list[Ints]()
        utts = random.Random(0).sample(aligned.utterances, len(aligned.utterances))
        for utt, layers in _encoded(encoder, data, utts):
            frames.append([layer[::2] for layer in layers])
            states = aligned.states(utt, tree, len(layers[0]))
            phones.append(tree.state_phone_sets[states[::2]])
            if 2 * sum(map(len, phones)) >= limit:
                break
        return list(map(np.concatenate, zip(*frames, strict=True))), np.concatenate(phones)

    training, phones = sample(data, alignments, _TRAINING_FRAMES)
    held_out, dev_phones = sample(dev, dev_alignments, _DEV_FRAMES)
    errors = {}
    for number, frames, dev_frames in zip(_candidates(encoder), training, held_out, strict=True):
        mean, deviation = frames.mean(axis=0), frames.std(axis=0) + np.float32(1e-6)
        x, dev_x = (
            np.pad((each - mean) / deviation, ((0, 0), (0, 1)), constant_values=1)
            for each in (frames, dev_frames)
        )
        weights = Gram.of([(x, phones)], x.shape[1], len(tree.set_names)).weights(_RIDGE)
        errors[number] = (
            np.inf if weights is None else squared_error(weights, [(dev_x, dev_phones)])
        )
    return errors


def word_errors(
    encoder: Encoder, data: DataDir, dev: DataDir, workers: Workers
) -> dict[int, float]:
    """Return for each layer the mean log rank of the right word. Errors alone would often tie."""
    lists, text = word_lists(data), data.require("text")
    dev_lists, dev_text = word_lists(dev), dev.require("text")
    name = dev_lists[dev.utterances[0]]  # one list is enough
    examples = take_per_text(data.subset(u for u in lists if lists[u] == name), _MAX_TAKES, 0)
    takes = dict(_encoded(encoder, data, examples.utterances))
    words = sorted({text[utt] for utt in takes})
    utts = [utt for utt in dev_lists if dev_lists[utt] == name and dev_text[utt] in words]
    if not (clips := dict(_encoded(encoder, dev, utts[:_MAX_DEV_CLIPS]))):
        raise PosteriaError(f"{dev.path}: no clip has a word of {data.path}. Check its text.")
    said = [words.index(dev_text[utt]) for utt in clips]

    def error(index: int) -> float:
        scaling = Standardised.fit(np.concatenate([layers[index] for layers in takes.values()]))

        def frames(layers: list[Floats]) -> Floats:
            return FrameMeans(2).outputs(scaling.outputs(layers[index]))

        by_word = [[frames(takes[utt]) for utt in takes if text[utt] == word] for word in words]
        scores = Templates.of(by_word, "cosine", 0.15).scores(list(map(frames, clips.values())))
        ranks = (scores >= scores[np.arange(len(said)), said][:, None]).sum(axis=1)
        return float(np.log(ranks).mean())

    numbers = _candidates(encoder)
    return dict(zip(numbers, workers.in_threads(error, range(len(numbers))), strict=True))


def config_lines(
    encoder: Encoder, options: EncoderOptions, errors: Mapping[int, float]
) -> Iterator[str]:
    best = [number for number, error in errors.items() if error <= _TIE * min(errors.values())]
    yield "# compute-encoder-feats"
    yield versions.heading("feature options")
    yield f"--model={encoder.name}"
    yield f"--layer={max(best, default=options.layer)}"
    yield f"--isolated={str(options.isolated).lower()}"
    yield from (f"# layer {number}: dev error {error:.4f}" for number, error in errors.items())
