"""A recogniser of isolated words or phrases as a model of audio, and making one from examples."""

import itertools
import logging
import math
import os
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from posteria.annotations.conventions import Conventions
from posteria.annotations.tokens import Text
from posteria.annotations.transcript import Alignment, Alternative, Word
from posteria.api.checking import CheckedSet, Suspect
from posteria.api.exporting import check_replaceable, without_paths
from posteria.api.model import (
    AlignTextOptions,
    Model,
    OnError,
    TranscribeOptions,
    Words,
)
from posteria.api.speech import Speaker, speakers_in
from posteria.api.vocabulary import File, Vocabulary
from posteria.audio.recordings import Audio, Clip, Recording, audio_files
from posteria.base.arrays import Floats
from posteria.base.numerics import softmax
from posteria.base.reading import read_lines
from posteria.base.receipts import ENROLL
from posteria.data.spelling import Spelling
from posteria.data.transcripts import Normaliser
from posteria.data.wordlist import respelling
from posteria.errors import PosteriaError, some
from posteria.features.frontend import FrontEnd
from posteria.features.maker import FeatureMaker
from posteria.features.pretrained import encoder
from posteria.jobs.workers import Workers
from posteria.sparse.coding import CodingOptions
from posteria.sparse.learning import DictionaryOptions
from posteria.system.links import Links
from posteria.system.pipeline import PosteriorOptions
from posteria.system.records import describe
from posteria.system.system import System
from posteria.words import recogniser
from posteria.words.training import (
    Example,
    WordOptions,
    silent_classes,
    standardising,
    words_from,
)

log = logging.getLogger(__name__)


class IsolatedModel(Model):
    _cuts_short_recordings = True

    def __init__(
        self, folder: Path, words: recogniser.Recogniser, links: Links, phrases: File = None
    ) -> None:
        self._recogniser, self._phrases = words, phrases
        super().__init__(folder, words, links)

    @classmethod
    def load(cls, folder: Path, wanted: Vocabulary) -> "IsolatedModel":
        if wanted.lexicon or wanted.lm or wanted.adds:
            raise PosteriaError(
                f"{folder} knows its words from examples, so it takes no --lexicon or --lm, "
                "--words or --text. Enrol it again with examples of the new words."
            )
        return cls(folder, recogniser.load(folder), Links.load(folder), wanted.phrases)

    def _choice(self) -> tuple[str, list[int]]:
        """Return the word list to use, and which of its entries are allowed."""
        lists = self._recogniser.vocabulary
        if not self._phrases:
            if len(lists) > 1:
                raise PosteriaError(f"{self.folder} has several word lists. Give one as --phrases.")
            return next((name, list(range(len(words)))) for name, words in lists.items())
        wanted = {" ".join(line.split()) for _, line in read_lines(Path(self._phrases))}
        name = max(lists, key=lambda name: len(respelling(wanted, lists[name])))
        spelled = respelling(wanted, lists[name])
        if not wanted:
            raise PosteriaError(f"{self._phrases}: the file is empty. List one entry on each line.")
        if missing := wanted - spelled.keys():
            raise PosteriaError(
                f"{self._phrases}: the model has no example of {some(sorted(missing))}. "
                f"List some of {some(lists[name])}."
            )
        return name, [i for i, word in enumerate(lists[name]) if word in spelled.values()]

    def _confidence(self, name: str, scores: Floats, best: int) -> float:
        """Return the confidence in the best word.

        For templates, it is the share of unknown words that would match worse.
        """
        system = self._recogniser
        if isinstance(system, recogniser.WordSystem):
            impostors = getattr(system.matchers[system.list_names.index(name)], "impostors", None)
            if impostors is not None:
                return (1 + math.erf((scores[best] - impostors[0]) / impostors[1] / 2**0.5)) / 2
        return float(softmax(3 * scores / max(scores.std(), 1e-9))[best])

    def _recognise(
        self, speakers: Sequence[Speaker], options: TranscribeOptions, times: bool
    ) -> Words:
        if options.rescore:
            raise PosteriaError(f"{self.folder} recognises single words. Leave out --rescore.")
        (name, allowed), workers = self._choice(), Workers(options.num_threads)
        entries, found = self._recogniser.vocabulary[name], list[list[Word | Alternative]]()
        utts = {str(n): utt for n, utt in enumerate(itertools.chain(*speakers))}
        scores = self._recogniser.match(
            lambda n: utts[n].speech, dict.fromkeys(utts, name), workers
        )
        for key, utt in utts.items():
            own, span = scores[key], (round(utt.segment.start, 3), round(utt.segment.end, 3))
            best, *_ = ranked = sorted(allowed, key=(-own).__getitem__)
            found.append([Word(entries[best], *span, round(self._confidence(name, own, best), 4))])
            found[-1] += (
                Alternative(entries[i], *span, rank, round(float(own[best] - own[i]), 3))
                for rank, i in enumerate(ranked[: options.nbest], 1)
            )
        return found

    def _align_all(
        self,
        audio: Sequence[Audio],
        texts: Sequence[Text],
        conventions: Conventions | None,
        on_error: OnError,
        options: AlignTextOptions,
    ) -> Iterator[Alignment]:
        raise PosteriaError(f"{self.folder} has no phones, so it cannot align. Name a KL-HMM.")

    def _check(self, checked: CheckedSet, workers: Workers) -> list[Suspect]:
        raise PosteriaError(f"{self.folder} has no phones, so it cannot check. Name a KL-HMM.")

    def _tokens(self, lines: Sequence[str]) -> list[list[str]]:
        said = [line.split() for line in map(Normaliser(Spelling()), lines)]
        spellings = respelling({word for own in said for word in own}, self._seen_words)
        return [[spellings.get(word, word) for word in own] for own in said]

    @property
    def _seen_words(self) -> set[str]:
        lists = self._recogniser.vocabulary.values()
        return {word for phrases in lists for phrase in phrases for word in phrase.split()}

    def _facts(self) -> dict[str, Any]:
        words = [word for words in self._recogniser.vocabulary.values() for word in words]
        parts = describe(self._recogniser)
        return {"kind": "isolated words", "parts": parts, "words": len(words), "vocabulary": words}

    def _gives_away(self) -> str:
        return "its words and phrases, and the sounds of each example, though not as audio"

    def _save(self, folder: Path, private: bool) -> Links:
        if private:
            raise PosteriaError(
                f"{self.folder}: an enrolled model is its examples, so it has no private form."
            )
        if self._phrases:
            raise PosteriaError("--phrases cannot be built into enrolled words. Enrol only those.")
        recogniser.save(without_paths(self._recogniser), folder)
        return Links()


def _examples(folder: Path) -> list[tuple[str, Path]]:
    layout = "Put each word's clips in a folder of that name: EXAMPLES/WORD/CLIP."
    if not folder.is_dir():
        raise PosteriaError(f"{folder}: no such folder. {layout}")
    clips = audio_files(folder)
    if loose := [clip.name for clip in clips if clip.parent == folder]:
        raise PosteriaError(f"{folder}: {some(loose)} is in no word's folder. {layout}")
    names = [clip.relative_to(folder).parts[0] for clip in clips]
    for name in sorted(path.name for path in folder.glob("[!._]*") if path.is_dir()):
        if name not in names:
            log.warning("%s has no audio that we read, so it is not enrolled", folder / name)
    words = [unicodedata.normalize("NFC", " ".join(name.split())) for name in names]
    if odd := [
        ascii(n)
        for n, w in zip(names, words, strict=True)
        if not w or w != w.encode(errors="replace").decode()
    ]:
        raise PosteriaError(f"{folder}: the name {odd[0]} is blank or not UTF-8. Rename it.")
    return list(zip(words, clips, strict=True))


def _spoken(words: Sequence[str], files: Sequence[Path], channel: int) -> Iterator[Clip]:
    """Yield the speech in each file, as a speaker of its own and with its word as text."""
    for word, file in zip(words, files, strict=True):
        if (recording := Recording(file, channel)).voices > 1:
            recording = Recording(next(recording.whole())[1])
        found = list(recording.speech(math.inf))
        if len(found) != 1:
            cause = "is far longer than a phrase" if found else "is silent"
            raise PosteriaError(f"{file}: this example {cause}. Record it again, or remove it.")
        yield replace(found[0][0], text=word, speaker=str(file), recording=str(file)), found[0][1]


def enroll(
    folder: Path,
    target: Path,
    estimator: str | os.PathLike[str],
    layer: int,
    workers: Workers,
    channel: int,
) -> None:
    words, clips = zip(*_examples(folder), strict=True)
    check_replaceable(target, ENROLL)
    system, name = None, os.fspath(estimator)
    if name.startswith(encoder.PREFIX):
        options = encoder.EncoderOptions(name.removeprefix(encoder.PREFIX), layer, isolated=True)
        features = FeatureMaker.of_encoder(encoder.Encoder(options))
    else:
        if layer >= 0:
            raise PosteriaError(f"--layer is for a {encoder.PREFIX} estimator. Leave it out.")
        front_end = (system := System.load(name)).pipeline.own_front_end
        if front_end.adapted_to or front_end.description is None:
            raise PosteriaError(
                f"{name}: it adapts to speakers, or another program made its features. "
                "Name a plain hybrid."
            )
        features = FeatureMaker(front_end.description, Links.load(Path(name)).encoder)
    examples = [
        Example(segment.recording, "", segment.text, speech)
        for [(segment, speech, _)] in speakers_in(_spoken(words, clips, channel), features)
    ]
    if system:
        pipeline = system.as_estimator(PosteriorOptions(classes="phones"))
        silent, matching = silent_classes(system.tree, "phones"), WordOptions()
    else:
        as_they_are = FrontEnd(
            features.description, examples[0].speech.features.shape[1], "none", False, 0
        )
        pipeline = standardising(as_they_are, [e.speech for e in examples], as_they_are.frames)
        silent, matching = np.zeros(0, int), WordOptions(distance="cosine", trim=0.0)
    made = words_from(
        examples, pipeline, silent, matching, DictionaryOptions(), CodingOptions(), workers
    )
    IsolatedModel(target, made, Links(encoder=features.local_encoder))._export(target, ENROLL)
    log.info("enrolled %d words or phrases from %d clips", len(set(words)), len(clips))
