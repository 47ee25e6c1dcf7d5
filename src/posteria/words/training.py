"""Making a recogniser from examples."""

from dataclasses import dataclass, replace

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.options import Options, option
from posteria.base.threads import map_each
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.estimators.pooling import FrameMeans, Standardised, Trim
from posteria.features.frontend import FrontEnd, FrontEndOptions
from posteria.lang.lexicon import SPOKEN_NOISE
from posteria.lexical.distances import DISTANCES
from posteria.sparse.coding import CodingOptions
from posteria.sparse.dictionary import Dictionary
from posteria.sparse.learning import DictionaryOptions, learn_atoms
from posteria.system.pipeline import Pipeline
from posteria.tying.tree import Tree
from posteria.words.matchers import LeastError, Matcher, Templates, WordPosteriors
from posteria.words.recogniser import WordSystem, word_lists

_CLIPS_FOR_SCALE = 500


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
    pool: int = option(2, "average this many frames into one; --context counts those", low=1)


def silent_classes(tree: Tree, classes: str) -> Ints:
    """Which of a system's states, or of its phones, are silence or noise."""
    noise = [i for i, phone in enumerate(tree.phones) if phone.upper() == SPOKEN_NOISE]
    phone_sets = np.unique(tree.phone_set[[tree.silence, *noise]])
    if classes == "phones":
        return phone_sets
    return np.flatnonzero(np.isin(tree.state_phone_sets, phone_sets))


def direct_pipeline(data: DataDir) -> Pipeline:
    """For matching the stored features themselves, such as a pretrained encoder's."""
    front_end = FrontEnd.for_data(data, FrontEndOptions("none", norm_vars=False, delta_order=0))
    some_clips = data.utterances[:: 1 + len(data.utterances) // _CLIPS_FOR_SCALE]
    frames = np.concatenate(list(map(front_end.reader(data), some_clips)))
    return Pipeline(front_end, (Standardised.fit(frames),))


def train_words(
    data: DataDir,
    posteriors: Pipeline,
    silent: Ints,
    options: WordOptions,
    learning: DictionaryOptions,
    coding: CodingOptions,
    threads: int,
) -> WordSystem:
    """Each transcript is one entry of the vocabulary, even if it has several words."""
    pipeline = posteriors.then(Trim(silent, options.trim)) if options.trim else posteriors
    pipeline = replace(pipeline.then(FrameMeans(options.pool)), classes=posteriors.classes)
    text, lists = data.transcripts(), word_lists(data)
    clips = map_each(pipeline.reader(data), data.utterances, threads)
    examples: dict[str, dict[str, list[Floats]]] = {}
    for utt, clip in zip(data.utterances, clips, strict=True):
        if not text[utt] or len(clip) == 0:
            lack = "frames" if text[utt] else "transcript"
            raise PosteriaError(f'{data.path}: the example "{utt}" has no {lack}. Replace it.')
        examples.setdefault(lists[utt], {}).setdefault(" ".join(text[utt]), []).append(clip)

    def atoms(takes: list[Floats]) -> Floats:
        frames = [coding.stacked(take, learning.context) for take in takes]
        return learn_atoms(np.concatenate(frames), learning, coding)

    def matcher(words: dict[str, list[Floats]]) -> Matcher:
        takes = [words[word] for word in sorted(words)]
        if options.matcher == "dtw":
            return Templates.of(takes, options.distance, options.rivals)
        groups = dict(zip(sorted(words), map_each(atoms, takes, threads), strict=True))
        kind = WordPosteriors if options.matcher == "posteriors" else LeastError
        return kind(Dictionary.from_groups(groups), coding)

    names = sorted(examples)
    vocabulary = [sorted(examples[name]) for name in names]
    return WordSystem(pipeline, names, vocabulary, [matcher(examples[name]) for name in names])
