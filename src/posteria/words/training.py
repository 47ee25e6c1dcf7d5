"""Making a recogniser from examples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.options import Options, option
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError, located
from posteria.estimators.pooling import FrameMeans, Standardised, Trim
from posteria.features.frontend import FrontEnd, FrontEndOptions, Speech
from posteria.jobs.workers import Workers
from posteria.lang.lexicon import SPOKEN_NOISE
from posteria.lexical.distances import DISTANCES
from posteria.sparse.coding import CodingOptions
from posteria.sparse.dictionary import Dictionary
from posteria.sparse.learning import DictionaryOptions, learn_atoms
from posteria.system.pipeline import Pipeline
from posteria.tying.tree import Tree
from posteria.words.matchers import LeastError, Matcher, Templates, WordPosteriors
from posteria.words.recogniser import WordSystem, word_lists

T = TypeVar("T")

_CLIPS_FOR_SCALE = 500


@dataclass(frozen=True)
class Example:
    name: str
    word_list: str  # empty if there is only one
    text: str
    speech: Speech


@dataclass(frozen=True)
class WordOptions(Options):
    matcher: str = option(
        "dtw",
        "templates, sparse word posteriors, or least reconstruction error",
        choices=("dtw", "posteriors", "error"),
    )
    distance: str = option("skl", "between frames, for dtw", choices=DISTANCES)
    rivals: float = option(0.15, "share of examples that set a dtw handicap", low=0, high=1)
    trim: float = option(0.8, "P(speech) that a word's frames average; 0 keeps all", low=0, high=1)
    pool: int = option(2, "average this many frames into one; --context counts such means", low=1)


def silent_classes(tree: Tree, classes: str) -> Ints:
    """Return which of a system's states, or of its phones, are silence or noise."""
    noise = [i for i, phone in enumerate(tree.phones) if phone.upper() == SPOKEN_NOISE]
    phone_sets = np.unique(tree.phone_set[[tree.silence, *noise]])
    if classes == "phones":
        return phone_sets
    return np.flatnonzero(np.isin(tree.state_phone_sets, phone_sets))


def standardising(
    front_end: FrontEnd, clips: Sequence[T], frames: Callable[[T], Floats]
) -> Pipeline:
    """Return a pipeline for matching the features themselves, such as a pretrained encoder's."""
    some_clips = clips[:: 1 + len(clips) // _CLIPS_FOR_SCALE]
    return Pipeline(front_end, (Standardised.fit(np.concatenate(list(map(frames, some_clips)))),))


def direct_pipeline(data: DataDir) -> Pipeline:
    """Return such a pipeline for the features of a data dir."""
    front_end = FrontEnd.for_data(data, FrontEndOptions("none", norm_vars=False, delta_order=0))
    return standardising(front_end, data.utterances, front_end.reader(data))


def train_words(
    data: DataDir,
    posteriors: Pipeline,
    silent: Ints,
    options: WordOptions,
    learning: DictionaryOptions,
    coding: CodingOptions,
    workers: Workers,
) -> WordSystem:
    """Make a recogniser from a data dir. A transcript is one entry, even of several words."""
    text, lists, speech = data.transcripts(), word_lists(data), posteriors.speech_in(data)
    examples = [Example(utt, lists[utt], " ".join(text[utt]), speech(utt)) for utt in text]
    with located(data.path):
        return words_from(examples, posteriors, silent, options, learning, coding, workers)


def words_from(
    given: Sequence[Example],
    posteriors: Pipeline,
    silent: Ints,
    options: WordOptions,
    learning: DictionaryOptions,
    coding: CodingOptions,
    workers: Workers,
) -> WordSystem:
    """Make a recogniser from examples. The `silent` classes are trimmed from their ends."""
    pipeline = posteriors.then(Trim(silent, options.trim)) if options.trim else posteriors
    pipeline = replace(pipeline.then(FrameMeans(options.pool)), classes=posteriors.classes)

    def observed(example: Example) -> Floats:
        with located(f'the example "{example.name}"'):
            return pipeline.observations(example.speech)

    examples: dict[str, dict[str, list[Floats]]] = {}
    for example, clip in zip(given, workers.in_threads(observed, given), strict=True):
        if not example.text or len(clip) == 0:
            lack = "frames" if example.text else "transcript"
            raise PosteriaError(f'the example "{example.name}" has no {lack}. Replace it.')
        examples.setdefault(example.word_list, {}).setdefault(example.text, []).append(clip)

    def atoms(takes: list[Floats]) -> Floats:
        frames = [coding.stacked(take, learning.context) for take in takes]
        return learn_atoms(np.concatenate(frames), learning, coding)

    def matcher(words: dict[str, list[Floats]]) -> Matcher:
        takes = [words[word] for word in sorted(words)]
        if options.matcher == "dtw":
            return Templates.of(takes, options.distance, options.rivals)
        groups = dict(zip(sorted(words), workers.in_threads(atoms, takes), strict=True))
        kind = WordPosteriors if options.matcher == "posteriors" else LeastError
        return kind(Dictionary.from_groups(groups), coding)

    names = sorted(examples)
    vocabulary = [sorted(examples[name]) for name in names]
    return WordSystem(pipeline, names, vocabulary, [matcher(examples[name]) for name in names])
