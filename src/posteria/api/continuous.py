"""A system with a lexicon and a grammar, as a model of audio."""

import dataclasses
import logging
import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from posteria.api.model import Model, OnError, SpeakerOptions, Words
from posteria.api.speech import Speech
from posteria.api.timing import WordAligner
from posteria.api.transcript import Transcript, Word
from posteria.api.vocabulary import Lexicon, Vocabulary, changed_lang
from posteria.audio.recordings import Audio, Recording
from posteria.base.threads import map_each
from posteria.base.writing import copy_files
from posteria.errors import PosteriaError
from posteria.hmm import plain_phone
from posteria.lang.langdir import Lang, report_unknown
from posteria.search.viterbi import SearchOptions
from posteria.system.decoding import GRAPH_FILE, OPTIONS_FILE, Decoder, tuned_options
from posteria.system.links import Links
from posteria.system.pipeline import PosteriorOptions
from posteria.system.records import describe
from posteria.system.system import System, load_estimator

log = logging.getLogger(__name__)

Text = Mapping[str, Sequence[str]]


def _for_lang(system: System, lang: Lang) -> System:
    if lang.phones == system.tree.phones:
        return system
    return dataclasses.replace(system, tree=system.tree.for_phones(lang.phones))


class ContinuousModel(Model):
    def __init__(self, folder: Path, wanted: Vocabulary) -> None:
        self._system, self._wanted = System.load(folder), wanted
        if (source := Links.load(folder).source) and source.exists():
            pipeline = load_estimator(source, PosteriorOptions())
            for estimator in self._system.pipeline.estimators:
                pipeline = pipeline.then(estimator)
            self._system = dataclasses.replace(self._system, pipeline=pipeline)
        super().__init__(folder, self._system)
        self._tuned = tuned_options(folder)

    @cached_property
    def _own_lang(self) -> Lang:
        self._system.check_lang(lang := Lang(self._linked("lang", "its lang dir")))
        return lang

    @cached_property
    def _lang(self) -> Lang:
        if not self._wanted:
            return self._own_lang
        scratch = tempfile.mkdtemp(prefix="posteria-")
        weakref.finalize(self, shutil.rmtree, scratch, ignore_errors=True)
        return changed_lang(self._own_lang, self._wanted, Path(scratch, "lang"))

    @cached_property
    def _decoder(self) -> Decoder:
        if self._wanted or not (self.folder / GRAPH_FILE).is_file():
            return Decoder.compile(_for_lang(self._system, self._lang), self._lang)
        return Decoder.load(self.folder / GRAPH_FILE)

    @cached_property
    def _search(self) -> SearchOptions:
        if self._tuned is None:
            log.warning("%s was never tuned, so it may err more. Run steps/tune.sh", self.folder)
            return SearchOptions(self._system.scorer.lm_weight)
        return self._tuned

    @cached_property
    def _adapted_gmm(self) -> System:
        gmm = System.load(folder := self._linked("adapted_gmm", "the GMM that speakers adapt to"))
        if gmm.pipeline.own_front_end.adapted_to != self._front_end.adapted_to:
            raise PosteriaError(f"{folder} was trained again after {self.folder}. Train that too.")
        return gmm

    @cached_property
    def _first_pass(self) -> "ContinuousModel | None":
        """Without an unadapted system on the same features, this one is its own first pass."""
        if not self._links.first_pass:
            return None
        folder = self._linked("first_pass", "the system of its first pass")
        first = ContinuousModel(folder, self._wanted)
        if self._wanted:
            first._lang = self._lang
        is_alike = first._front_end.description == self._front_end.description
        return first if is_alike and not first._front_end.adapted_to else None

    def _adapt(self, speech: Speech, text: Text | None, lang: Lang, threads: int) -> None:
        from posteria.training.adaptation import FmllrOptions, no_transform, speaker_transforms

        gmm, target = _for_lang(self._adapted_gmm, lang), self._front_end.adapted_to
        if text is None:
            none = no_transform(gmm.scorer.dimension)
            speech.add_transforms(((name, none) for name in speech.data.speakers()), target)
            found = (self._first_pass or self)._decode(speech, threads, times=False)
            text = {utt: [word.text for word in words] for utt, words in found.items()}
        lines = {utt: " ".join(map(lang.as_known, words)) for utt, words in text.items()}
        data = dataclasses.replace(speech.data, tables=speech.data.tables | {"text": lines})
        transforms = speaker_transforms(gmm, lang, data, FmllrOptions(), threads)
        speech.add_transforms(transforms.items(), target)

    def _aligner(self, lang: Lang) -> WordAligner:
        system = _for_lang(self._system, lang)
        return WordAligner(lang, system.tree, system.scorer.lm_weight, self._features.frame_shift)

    def _decode(self, speech: Speech, threads: int, times: bool) -> Words:
        system, decoder, search = self._system, self._decoder, self._search
        observations = system.pipeline.reader(speech.data)
        aligner = self._aligner(self._lang) if times else None
        if aligner and aligner.lang.words != decoder.words:
            raise PosteriaError(
                f"{aligner.lang.path} has changed since {self.folder} was tuned. Run steps/tune.sh."
            )

        def decode(utt: str) -> list[Word]:
            scores, at = system.scores(observations(utt)), speech.utterances[utt]
            if aligner is None:
                return [Word(word, at.start, at.end) for word in decoder.decode(scores, search)[0]]
            words, confidences = decoder.decode_with_confidences(scores, search)
            # If speech is cut off, the last word may not fit, and then takes all that is left.
            timed = aligner.words(words, scores, at) or aligner.words(words[:-1], scores, at)
            start, left = timed[-1].end if timed else at.start, words[len(timed) :]
            step = (at.end - start) / max(1, len(left))
            for i, word in enumerate(left):
                begins = start + i * step
                timed.append(Word(word, round(begins, 3), round(begins + step, 3)))
            pairs = zip(timed, confidences, strict=True)
            return [dataclasses.replace(word, confidence=round(c, 4)) for word, c in pairs]

        utts = speech.data.utterances
        return dict(zip(utts, map_each(decode, utts, threads), strict=True))

    def _recognise(self, speech: Speech, threads: int, times: bool) -> Words:
        if self._front_end.adapted_to:
            self._adapt(speech, None, self._lang, threads)
        return self._decode(speech, threads, times)

    def align_all(
        self, audio: Sequence[Audio], texts: Sequence[str], on_error: OnError = None, **options: Any
    ) -> Iterator[Transcript]:
        if len(audio) != len(texts):
            raise PosteriaError(f"{len(audio)} recordings have {len(texts)} texts. Give one each.")
        chosen, lexicon = SpeakerOptions(**options), Lexicon(self._own_lang, self._wanted.lexicon)
        sentences = lexicon.sentences(texts)
        spoken = [word for sentence in sentences for word in sentence]
        report_unknown(spoken, lexicon.words, "the text", "the model's lexicon", "noise")

        def find(speech: Speech) -> Words:
            text = {utt: sentences[at.recording] for utt, at in speech.utterances.items()}
            if self._front_end.adapted_to:
                self._adapt(speech, text, aligner.lang, chosen.num_threads)
            observations = self._system.pipeline.reader(speech.data)

            def aligned(utt: str) -> list[Word]:
                scores = self._system.scores(observations(utt))
                return aligner.words(text[utt], scores, speech.utterances[utt])

            return dict(zip(text, map_each(aligned, list(text), chosen.num_threads), strict=True))

        with tempfile.TemporaryDirectory(prefix="posteria-") as scratch:
            lang = self._own_lang
            if lexicon.given or (set(spoken) - lang.spoken_ids.keys()) & lexicon.words:
                lang = lexicon.lang_for(spoken, Path(scratch, "lang"))
            aligner = self._aligner(lang)
            for number, transcript in self._process(audio, chosen, Recording.whole, find, on_error):
                if len(transcript.words) == len(sentences[number]):
                    yield transcript
                    continue
                error = PosteriaError(
                    f"{transcript.path or 'the audio'}: {transcript.duration:g} s are too short "
                    f"for {len(sentences[number])} words. Check that the text is this recording's."
                )
                if on_error is None:
                    raise error
                on_error(error)

    def _facts(self) -> dict[str, Any]:
        tree, lang = self._system.tree, self._lang
        facts = {
            "kind": "continuous speech",
            "parts": describe([self._system.pipeline, self._system.scorer]),
            "tied states": tree.num_states,
            "training frames": round(float(self._system.counts.sum())),
            "words": len(lang.spoken_ids) - 1,
            "phones": sorted(set(map(plain_phone, tree.phones[1:]))),
        }
        return facts | {"search": self._tuned.as_dict() if self._tuned else "not tuned"}

    def _save_decoder(self, folder: Path, system: System) -> None:
        system.save(folder)
        self._decoder.save(folder / GRAPH_FILE)
        if (self.folder / OPTIONS_FILE).is_file():
            shutil.copyfile(self.folder / OPTIONS_FILE, folder / OPTIONS_FILE)

    def _save(self, folder: Path) -> Links:
        self._save_decoder(folder, _for_lang(self._system, self._lang))
        links = Links(lang=copy_files(self._lang.path, folder / "lang"))
        if self._front_end.adapted_to:
            self._adapted_gmm.save(gmm := folder / "adapted_gmm")
            links = dataclasses.replace(links, adapted_gmm=gmm)
            if first := self._first_pass:
                first._save_decoder(folder / "first_pass", first._system)
                links = dataclasses.replace(links, first_pass=folder / "first_pass")
        return links
