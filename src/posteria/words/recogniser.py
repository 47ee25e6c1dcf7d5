"""A recogniser of isolated words, its file, and what it writes for a data dir."""

import abc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from posteria import tables
from posteria.base import receipts, storage
from posteria.base.arrays import Floats
from posteria.base.writing import write_lines
from posteria.data.datadir import WORD_LISTS, DataDir
from posteria.errors import PosteriaError, located, some
from posteria.features.frontend import FrontEnd, Speech, StoredSpeech
from posteria.jobs.workers import Workers
from posteria.system.pipeline import Pipeline
from posteria.system.records import components_of, from_record, to_record
from posteria.words.matchers import Matcher

WORDS_FILE = "words.npz"
_CLIPS_AT_ONCE = 16

Vocabulary = dict[str, list[str]]
"""The words of each list. Without utt2list there is one list, whose name is empty."""

Scores = Mapping[str, Floats]
"""For each utterance that has frames, a score for each word of its list. Higher is better."""


class Recogniser(abc.ABC):
    @property
    @abc.abstractmethod
    def vocabulary(self) -> Vocabulary: ...

    @abc.abstractmethod
    def match(
        self, speech: Callable[[str], Speech], lists: Mapping[str, str], workers: Workers
    ) -> Scores:
        """Score the utterances in `lists`, each against the words of the list that it names."""

    def scores(self, data: DataDir, workers: Workers) -> Scores:
        """Score the utterances of a data dir."""
        front_ends = [part for part in components_of(self) if isinstance(part, FrontEnd)]
        lists = word_lists(data, self.vocabulary)
        return self.match(StoredSpeech(data, front_ends), lists, workers)


def word_lists(data: DataDir, known: Vocabulary | None = None) -> dict[str, str]:
    """Return the name of each utterance's list, which must be one of those that are `known`."""
    names = data.require(WORD_LISTS) if WORD_LISTS in data.tables else {}
    lists = {utt: names.get(utt, "") for utt in data.utterances}
    if known is not None and (unknown := sorted(set(lists.values()) - set(known))):
        raise PosteriaError(
            f"{data.path / WORD_LISTS}: the system has the word lists {some(known)}, but not "
            f"{some(unknown)}. Give each utterance one of those, or train on examples of its list."
        )
    return lists


@dataclass(frozen=True)
class WordSystem(Recogniser):
    pipeline: Pipeline
    list_names: list[str]
    words: list[list[str]]  # by list, like the next
    matchers: list[Matcher]

    @property
    def vocabulary(self) -> Vocabulary:
        return dict(zip(self.list_names, self.words, strict=True))

    def match(
        self, speech: Callable[[str], Speech], lists: Mapping[str, str], workers: Workers
    ) -> Scores:
        def observations(utt: str) -> Floats:
            with located(f'key "{utt}"'):
                return self.pipeline.observations(speech(utt))

        batches: list[tuple[Matcher, list[str]]] = []
        for name, matcher in zip(self.list_names, self.matchers, strict=True):
            utts = [utt for utt in lists if lists[utt] == name]
            starts = range(0, len(utts), _CLIPS_AT_ONCE)
            batches += [(matcher, utts[i : i + _CLIPS_AT_ONCE]) for i in starts]

        def score(batch: tuple[Matcher, Sequence[str]]) -> Scores:
            matcher, utts = batch
            clips = {utt: clip for utt in utts if len(clip := observations(utt))}
            if not clips:
                return {}
            return dict(zip(clips, matcher.scores(list(clips.values())), strict=True))

        return {
            utt: row for part in workers.in_threads(score, batches) for utt, row in part.items()
        }


def save(recogniser: Recogniser, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    storage.save_arrays(folder / WORDS_FILE, "words", {"recogniser": to_record(recogniser)})


def load(folder: Path) -> Recogniser:
    if not (path := folder / WORDS_FILE).is_file():
        raise PosteriaError(f"{folder}: it has no {WORDS_FILE}. Run steps/train_words.sh.")
    record = storage.load_arrays(path, "words")
    with located(path):
        return from_record(record["recogniser"])


def write_decoding(scores: Scores, vocabulary: Vocabulary, data: DataDir, system: Path) -> None:
    """Write SYSTEM/decode_<set>/scores.ark, then hyp.txt. A clip without frames gets no word."""
    folder, lists = system / f"decode_{data.path.name}", word_lists(data, vocabulary)
    folder.mkdir(parents=True, exist_ok=True)
    receipts.discard([folder / "hyp.txt"], receipts.ANYONE)
    entries = ((utt, scores[utt].astype(np.float32)) for utt in sorted(scores))
    tables.convert(entries, f"ark:{folder}/scores.ark", tables.VECTOR, lambda _, row: row)
    best = {utt: vocabulary[lists[utt]][row.argmax()] for utt, row in scores.items()}
    write_lines(folder / "hyp.txt", (f"{utt} {best.get(utt, '')}".strip() for utt in lists))


def stored_scores(system: Path, data: DataDir) -> Scores:
    folder = system / f"decode_{data.path.name}"
    if not (folder / "hyp.txt").is_file():
        raise PosteriaError(f"{folder}: it has no hyp.txt. Run steps/decode_words.sh.")
    if list(tables.lookup(f"ark:{folder}/hyp.txt", tables.TOKENS)) != data.utterances:
        raise PosteriaError(f"{folder}: it is for other clips than {data.path}. Decode them again.")
    return dict(tables.read(f"ark:{folder}/scores.ark", tables.VECTOR))
