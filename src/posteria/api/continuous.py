"""A system with a lexicon and a grammar, as a model of audio."""

import dataclasses
import itertools
import logging
import math
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

from posteria.annotations.conventions import Conventions
from posteria.annotations.tokens import Text, as_written, tokenised
from posteria.annotations.transcript import Alignment, Alternative, Word
from posteria.api.additions import enlarged_lang
from posteria.api.aligning import AlignmentJob, Refiner
from posteria.api.checking import CheckedSet, Suspect
from posteria.api.exporting import without_paths
from posteria.api.model import AlignTextOptions, Model, OnError, TranscribeOptions, Words, pass_on
from posteria.api.speech import SegmentFeatures, Speaker
from posteria.api.vocabulary import Lexicon, Vocabulary, changed_lang, shuffled_lang
from posteria.audio.recordings import Audio
from posteria.base.writing import copy_matching
from posteria.data.membership import Membership
from posteria.errors import PosteriaError
from posteria.features.maker import FeatureMaker
from posteria.hmm import plain_phone
from posteria.jobs.workers import Workers
from posteria.lang.langdir import DECODING_FILES, Lang, report_unknown
from posteria.lang.punctuation import Punctuator
from posteria.lang.shuffling import is_shuffled
from posteria.search.viterbi import SearchOptions
from posteria.system.aligning import fit
from posteria.system.aligning.edges import EdgeFinder
from posteria.system.aligning.forced import Aligner
from posteria.system.aligning.matching import TextMatcher
from posteria.system.aligning.words import WordAligner
from posteria.system.decoding.decoder import (
    GRAPH_FILE,
    OPTIONS_FILE,
    Decoder,
    tuned_options,
)
from posteria.system.decoding.rescoring import Rescorer
from posteria.system.decoding.transcriber import Transcriber
from posteria.system.links import Links
from posteria.system.pipeline import PosteriorOptions
from posteria.system.records import describe
from posteria.system.speakers.adaptation import FmllrOptions, estimate_transform, lacks_transform
from posteria.system.system import System, load_estimator

log = logging.getLogger(__name__)


def _for_lang(system: System, lang: Lang) -> System:
    if lang.phones == system.tree.phones:
        return system
    return dataclasses.replace(system, tree=system.tree.for_phones(lang.phones))


class ContinuousModel(Model):
    def __init__(self, folder: Path, wanted: Vocabulary) -> None:
        self._system, self._wanted = System.load(folder), wanted
        if (source := (links := Links.load(folder)).source) and source.exists():
            pipeline = load_estimator(source, PosteriorOptions())
            for estimator in self._system.pipeline.estimators:
                pipeline = pipeline.then(estimator)
            self._system = dataclasses.replace(self._system, pipeline=pipeline)
        super().__init__(folder, self._system, links)
        self._tuned = tuned_options(folder)
        self._rescorer = lru_cache(1)(lambda model: Rescorer.of(self._lang, Path(model)))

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
        lang, wanted = self._own_lang, self._wanted
        if wanted.lm or not wanted.adds:
            lang = changed_lang(lang, wanted, Path(scratch, "changed"))
        return enlarged_lang(lang, wanted, Path(scratch, "enlarged")) if wanted.adds else lang

    @cached_property
    def _punctuator(self) -> Punctuator | None:
        """That of its lang dir. Listed phrases are commands, which programs match as they are."""
        lang = self._links.lang
        found = Punctuator.load(lang) if lang and not self._wanted.phrases else None
        # A system on other features may share the lang dir of one on an encoder.
        is_fit = found and len(found.ending_weights) in (0, self._front_end.dimension)
        return found if is_fit else None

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
        """An unadapted model on the same features, whose words this one adapts to.

        With None, this model is its own first pass.
        """
        if not self._links.first_pass:
            return None
        folder = self._linked("first_pass", "the system of its first pass")
        first = ContinuousModel(folder, self._wanted)
        if self._wanted:
            first._lang = self._lang
        is_alike = first._front_end.description == self._front_end.description
        return first if is_alike and not first._front_end.adapted_to else None

    @cached_property
    def _transcriber(self) -> Transcriber:
        return Transcriber(self._system, self._decoder, self._search)

    def _adapted(
        self,
        speakers: Sequence[Speaker],
        text: Sequence[Sequence[str]],
        lang: Lang,
        workers: Workers,
    ) -> list[SegmentFeatures]:
        """Return the speakers' utterances with fMLLR transforms, given the words of each."""
        gmm = _for_lang(self._adapted_gmm, lang)
        ids = {
            str(n): [i for word in said for i in lang.ids_of(word)] for n, said in enumerate(text)
        }
        aligner, keys = Aligner(ids, lang, gmm.tree), iter(ids)
        keyed = [{next(keys): utt.speech for utt in speaker} for speaker in speakers]
        transforms = workers.in_threads(
            lambda speech: estimate_transform(gmm, aligner, speech, FmllrOptions()), keyed
        )
        return [
            utt._replace(speech=dataclasses.replace(utt.speech, transform=transform))
            for speaker, transform in zip(speakers, transforms, strict=True)
            for utt in speaker
        ]

    def _ready(
        self, speakers: Sequence[Speaker], workers: Workers
    ) -> list[tuple["ContinuousModel", SegmentFeatures]]:
        """Return each utterance with any transform, after the model that is to take it.

        That is this one, or its first pass for a speaker who says too little to adapt to.
        """
        utts = [utt for own in speakers for utt in own]
        if self._front_end.adapted_to:
            first = (self._first_pass or self)._transcriber
            text = workers.in_threads(first.words, [utt.speech for utt in utts])
            utts = self._adapted(speakers, text, self._lang, workers)
        return [((lacks_transform(utt.speech) and self._first_pass) or self, utt) for utt in utts]

    def _aligner(self, lang: Lang) -> WordAligner:
        return WordAligner.of(_for_lang(self._system, lang), lang)

    @cached_property
    def _timing(self) -> System:
        return System.load(self._linked("timing", "the GMM that finds exact times"))

    def _refiner(self, lang: Lang) -> Refiner:
        if not self._links.timing:
            return lambda utt, words: words
        system = _for_lang(self._timing, lang)
        if not (description := system.pipeline.own_front_end.description):  # so it takes no audio
            return lambda utt, words: words
        finder = EdgeFinder(system, WordAligner.of(system, lang), FeatureMaker(description))
        return lambda utt, words: (
            finder.refined(words, utt.wave, utt.segment.start) if utt.wave else words
        )

    def _recognise(
        self, speakers: Sequence[Speaker], options: TranscribeOptions, times: bool
    ) -> Words:
        workers = Workers(options.num_threads)
        rescorer = self._rescorer(options.rescore) if options.rescore else None
        ready = self._ready(speakers, workers)
        models, utts = [model for model, _ in ready], [utt for _, utt in ready]
        transcribers = {
            m: dataclasses.replace(m._transcriber, rescorer=rescorer) for m in set(models)
        }
        if (times or rescorer) and self._lang.words != self._decoder.words:
            raise PosteriaError(
                f"{self._lang.path} has changed since {self.folder} was tuned. Run steps/tune.sh."
            )
        aligners = {model: model._aligner(self._lang) for model in transcribers if times}
        refine = self._refiner(self._lang) if times else None

        def words(i: int) -> list[Word]:
            speech, start, end = utts[i].speech, utts[i].segment.start, utts[i].segment.end
            if refine:
                rough = transcribers[models[i]].timed_words(speech, aligners[models[i]], start, end)
                return refine(utts[i], rough)
            return [Word(word, start, end) for word in transcribers[models[i]].words(speech)]

        def alternatives(i: int) -> Iterator[Alternative]:
            found = transcribers[models[i]].sentences(utts[i].speech, options.nbest)
            span = round(utts[i].segment.start, 3), round(utts[i].segment.end, 3)
            for rank, (cost, said) in enumerate(found, 1):
                yield Alternative(" ".join(said), *span, rank, round(cost, 3))

        return workers.in_threads(
            lambda i: [*words(i), *(alternatives(i) if options.nbest else ())], range(len(utts))
        )

    @contextmanager
    def _lang_for(self, lexicon: Lexicon, sentences: Iterable[Sequence[str]]) -> Iterator[Lang]:
        """Give a lang dir that has all of these words that can be said."""
        spoken = [word for sentence in sentences for word in sentence]
        # No lexicon is expected to have numbers and symbols.
        lettered = [word for word in spoken if any(map(str.isalpha, word))]
        report_unknown(lettered, lexicon.words, "the text", "the model's lexicon", "any speech")
        with tempfile.TemporaryDirectory(prefix="posteria-") as scratch:
            lang = self._own_lang
            if lexicon.given or (set(spoken) - lang.spoken_ids.keys()) & lexicon.words:
                lang = lexicon.lang_for(spoken, Path(scratch, "lang"))
            yield lang

    def _align_all(
        self,
        audio: Sequence[Audio],
        texts: Sequence[Text],
        conventions: Conventions | None,
        on_error: OnError,
        options: AlignTextOptions,
    ) -> Iterator[Alignment]:
        if len(audio) != len(texts):
            raise PosteriaError(f"{len(audio)} recordings have {len(texts)} texts. Give one each.")
        workers = Workers(options.num_threads)

        def find(speakers: Sequence[Speaker]) -> Words:
            utts = [utt for speaker in speakers for utt in speaker]
            if self._front_end.adapted_to:
                utts = self._adapted(speakers, job.likely_words(speakers), lang, workers)
            return job.words(utts)

        lexicon = Lexicon(self._own_lang, self._wanted.lexicon)
        lines = {
            str(n): own for n, own in enumerate(tokenised(texts, lexicon.sentences, conventions))
        }
        with self._lang_for(lexicon, (x.tokens for own in lines.values() for x in own)) as lang:
            first = self._first_pass if self._front_end.adapted_to else None
            job = AlignmentJob(
                self._system,
                TextMatcher(self._aligner(lang)),
                lines,
                workers,
                partial(self._speakers, threads=options.num_threads),
                self._refiner(lang),
                options.forced,
                (first._system, TextMatcher(first._aligner(lang))) if first else None,
            )
            for number, transcript in self._process(audio, options, job.cut, find, on_error):
                try:
                    yield as_written(job.finished(str(number), transcript), lines[str(number)])
                except PosteriaError as error:
                    pass_on(error, on_error)

    def _check(self, checked: CheckedSet, workers: Workers) -> list[Suspect]:
        """A wrong text would spoil a speaker's transform, so this takes any first pass."""
        system = ((self._front_end.adapted_to and self._first_pass) or self)._system
        text = checked.data.tables["text"]
        lexicon = Lexicon(self._own_lang, self._wanted.lexicon)
        sentences = lexicon.sentences([text.get(utt, "") for utt in checked.utterances])
        with self._lang_for(lexicon, sentences) as lang:
            ids = (list(map(lang.id_of, sentence)) for sentence in sentences)
            scorer = fit.FitScorer(
                _for_lang(system, lang), lang, dict(zip(checked.utterances, ids, strict=True))
            )
            found = dict.fromkeys(checked.utterances, fit.Fit(-math.inf, 0))

            def measure(utt: SegmentFeatures) -> tuple[str, fit.Fit]:
                name = utt.segment.recording
                return name, scorer(name, system.scores_of(utt.speech))

            for speakers in self._speakers(checked, workers.count):
                found.update(workers.in_threads(measure, list(itertools.chain(*speakers))))
        doubts = fit.doubts(found, checked.data, is_strict=True)
        doubts |= {
            utt: (0.0, "it has no text")
            for utt, s in zip(checked.utterances, sentences, strict=True)
            if not s
        }
        doubts |= {utt: (0.0, fault) for utt, fault in checked.faults.items()}
        suspects = (
            checked.suspect(utt, problem, score) for utt, (score, problem) in doubts.items()
        )
        return sorted(suspects, key=lambda each: (each.score, each.path, each.start))

    def _tokens(self, lines: Sequence[str]) -> list[list[str]]:
        return Lexicon(self._own_lang, self._wanted.lexicon).sentences(lines)

    @property
    def _seen_words(self) -> set[str] | None:
        return self._lang.seen_words

    def _facts(self) -> dict[str, Any]:
        tree, lang = self._system.tree, self._lang
        facts = {
            "kind": "continuous speech",
            "parts": describe([self._system.pipeline, self._system.scorer]),
            "tied states": tree.num_states,
            "topology": str(tree.topology),
            "frame shift": f"{1000 * tree.topology.frame_shift:.3g} ms",
            "training frames": round(float(self._system.counts.sum())),
            "words": len(lang.spoken_ids) - 1,
            "phones": sorted(set(map(plain_phone, tree.phones[1:]))),
        }
        return facts | {"search": self._tuned.as_dict() if self._tuned else "not tuned"}

    def _gives_away(self) -> str:
        if is_shuffled(self._lang.path):
            return "the words of its text, but not their order"
        return "the words and most sentences of its text. export --private leaves out the sentences"

    def _save_decoder(self, folder: Path, lang: Lang, is_changed: bool) -> None:
        """Write the system with its graph, or with a new one if the lang dir is changed."""
        system = _for_lang(self._system, lang)
        without_paths(system).save(folder)
        decoder = Decoder.compile(system, lang) if is_changed else self._decoder
        decoder.save(folder / GRAPH_FILE)
        copy_matching(self.folder, [OPTIONS_FILE], folder)

    def _save(self, folder: Path, private: bool) -> Links:
        links = Links(lang=copy_matching(self._lang.path, DECODING_FILES, folder / "lang"))
        lang = shuffled_lang(folder / "lang") if private else self._lang
        self._save_decoder(folder, lang, private)
        if self._punctuator and self._wanted:
            self._punctuator.save(folder / "lang")
        if self._cutting and self._wanted:
            self._cutting.save(folder / "lang")
        if self._has_tdnn and not private:  # for --from
            find = Membership.of_model if self._links.data else Membership.load
            if record := find(self.folder):
                record.save(folder)
        if self._links.timing:
            self._timing.save(folder / "timing")
            links = dataclasses.replace(links, timing=folder / "timing")
        if self._front_end.adapted_to:
            without_paths(self._adapted_gmm).save(gmm := folder / "adapted_gmm")
            links = dataclasses.replace(links, adapted_gmm=gmm)
            if first := self._first_pass:
                first._save_decoder(folder / "first_pass", lang, private)
                links = dataclasses.replace(links, first_pass=folder / "first_pass")
        return links
