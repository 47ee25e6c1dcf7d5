"""What an index stores of speech: a model's phone posteriors, or a pretrained encoder's frames."""

import itertools
import os
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from posteria.api.continuous import ContinuousModel
from posteria.api.model import Model, TranscribeOptions
from posteria.api.speech import SegmentFeatures, speakers_in, with_speakers
from posteria.api.vocabulary import Vocabulary
from posteria.archive.catalogue import Place
from posteria.archive.index import LANG, ArchiveIndex, IndexSource
from posteria.archive.parts import Analysed
from posteria.audio import pauses
from posteria.audio.recordings import Clip, Recording
from posteria.audio.segments import Segment
from posteria.audio.waves import Wave
from posteria.base.arrays import Floats, Ints
from posteria.base.digests import digest_of, file_digest
from posteria.base.writing import copy_matching
from posteria.errors import PosteriaError
from posteria.features import transforms
from posteria.features.maker import FeatureMaker
from posteria.features.pretrained import compact, hub
from posteria.features.pretrained.encoder import PREFIX
from posteria.hmm import plain_phone
from posteria.jobs.workers import Workers
from posteria.keywords import frames, posteriorgrams
from posteria.keywords.examples import PhoneExample
from posteria.lang.langdir import LEXICON_FILES
from posteria.system.decoding.phone_posteriors import PhoneDecoder, phone_scores
from posteria.system.system import MODEL_FILE

_POOLED = round(frames.FRAME_SHIFT / compact.FRAME_SHIFT)


def _analysed(
    utt: SegmentFeatures, arrays: dict[str, Ints], words: Sequence[tuple[str, int]] = ()
) -> Analysed:
    channel = -1 if utt.segment.channel is None else utt.segment.channel
    return Analysed(utt.segment.start, utt.segment.end, channel, arrays, words)


def _alone(wave: Wave) -> list[Clip]:
    return [(Segment(0, wave.seconds, speaker="example"), wave)]


def _within(values: Floats, span: Segment, shift: float) -> Floats:
    return values[round(span.start / shift) : round(span.end / shift)]


class PhoneAnalyser:
    """Gives a trained model's posteriorgrams."""

    def __init__(self, folder: Path, opened: Model | None = None) -> None:
        """The model may be open already. It is then used, unless its vocabulary is changed."""
        if not (folder / MODEL_FILE).is_file():
            raise PosteriaError(
                f"{folder}: not a model of continuous speech, because it has no {MODEL_FILE}. Name "
                f"one from posteria train. For examples, {PREFIX}openai/whisper-small will do."
            )
        self._folder, self._decoders = folder, dict[ContinuousModel, PhoneDecoder]()
        if isinstance(opened, ContinuousModel) and not opened._wanted:
            self._model = opened

    def __reduce__(self) -> tuple[type["PhoneAnalyser"], tuple[Path]]:
        return PhoneAnalyser, (self._folder.absolute(),)

    @cached_property
    def _model(self) -> ContinuousModel:
        return ContinuousModel(self._folder, Vocabulary())

    def source(self, index: Path) -> IndexSource:
        tree = self._model._system.tree
        sets = {plain_phone(p): int(tree.phone_set[i]) for i, p in enumerate(tree.phones) if i}
        return IndexSource(
            file_digest(self._folder / MODEL_FILE),
            Place.of(self._folder, index),
            posteriorgrams.FRAME_SHIFT,
            int(tree.phone_set[tree.silence]),
            sets,
        )

    def prepare(self, index: ArchiveIndex) -> None:
        """Give an index what typed queries need, so that they work without the model."""
        _ = self._model._features  # which refuses a model that takes no audio
        copy_matching(self._model._lang.path, LEXICON_FILES, index.folder / LANG)

    def utterances(self, recording: Recording, threads: int) -> Iterator[Analysed]:
        def analysed(ready: tuple[ContinuousModel, SegmentFeatures]) -> Analysed:
            own, utt = ready
            posteriorgram, words = self._decoders[own](own._system.scores_of(utt.speech))
            return _analysed(utt, posteriorgram._asdict(), words)

        model, workers = self._model, Workers(threads)
        clips = model._cutter(TranscribeOptions(num_threads=threads), advice="")(recording)
        for speakers in model._speakers(with_speakers(clips, recording.seconds, ""), threads):
            ready = model._ready(speakers, workers)
            for own in {own for own, _ in ready} - self._decoders.keys():
                self._decoders[own] = PhoneDecoder(own._system.tree, model._lang, own._search)
            yield from workers.in_threads(analysed, ready)

    @property
    def has_encoder(self) -> bool:
        return "model" in self._model._features.description

    def example(self, wave: Wave, span: Segment, threads: int) -> PhoneExample | None:
        """Return what is said in that span of some audio, unless that is nothing."""
        for speakers in self._model._speakers(_alone(wave), threads):
            [(own, utt)] = self._model._ready(speakers, Workers(threads))
            tree, shift = own._system.tree, posteriorgrams.FRAME_SHIFT
            scores = phone_scores(own._system.scores_of(utt.speech), tree, own._search)
            if len(said := _within(scores, span, shift)):
                quiet = tree.phone_set[self._model._lang.context_independent]
                least = int(tree.topology.states * tree.topology.frame_shift / shift)
                return PhoneExample.of(said, quiet, least)
        return None


def _pooled(features: Floats) -> Floats:
    return np.add.reduceat(features, np.arange(0, len(features), _POOLED))


@lru_cache(1)
def _compact_encoder(name: str, revision: str) -> FeatureMaker:
    """Open an encoder's compact form, which is kept in the user's cache for all indexes."""
    import pooch  # slow to import

    folder = pooch.os_cache("posteria") / "encoders" / digest_of(revision)
    if not (folder / compact.ORIGIN_FILE).is_file():
        compact.write_compact(name, (), folder, is_quantised=True)
    return FeatureMaker(compact.CompactEncoder(folder).description)


class FrameAnalyser:
    """Gives a pretrained encoder's frames."""

    has_encoder = True

    def __init__(self, name: str) -> None:
        self._name = os.path.abspath(name) if os.path.isdir(name) else name

    def __reduce__(self) -> tuple[type["FrameAnalyser"], tuple[str]]:
        return FrameAnalyser, (self._name,)

    @cached_property
    def _revision(self) -> str:
        return hub.revision_of(self._name)

    @property
    def _maker(self) -> FeatureMaker:
        return _compact_encoder(self._name, self._revision)

    def source(self, index: Path) -> IndexSource:
        return IndexSource(self._revision, [PREFIX + self._name], frames.FRAME_SHIFT)

    def prepare(self, index: ArchiveIndex) -> None:
        """Make the encoder before any job needs it."""
        _ = self._maker

    def utterances(self, recording: Recording, threads: int) -> Iterator[Analysed]:
        is_long = recording.seconds > pauses.ONE_UTTERANCE_SECONDS
        clips = recording.speech(pauses.MIN_PAUSE if is_long else pauses.ONE_UTTERANCE_SECONDS)
        named = with_speakers(clips, recording.seconds, "")
        for utt in itertools.chain.from_iterable(speakers_in(named, self._maker, threads=threads)):
            assert utt.speech.speaker_stats is not None
            centred = transforms.apply_cmvn(utt.speech.features, utt.speech.speaker_stats, False)
            yield _analysed(utt, {"signs": frames.signs(_pooled(centred))})

    def example(self, wave: Wave, span: Segment, threads: int) -> Floats | None:
        """Return the frames in that span of some audio, unless they are too few."""
        [features] = self._maker.each([wave], threads=threads)
        if len(said := _within(features, span, compact.FRAME_SHIFT)) < 2 * _POOLED:
            return None
        return _pooled(transforms.apply_cmvn(said, transforms.cmvn_stats(features), True))


Analyser = PhoneAnalyser | FrameAnalyser


def analyser_of(model: Model | str | os.PathLike[str]) -> Analyser:
    name = os.fspath(model.folder if isinstance(model, Model) else model)
    if name.startswith(PREFIX):
        return FrameAnalyser(name.removeprefix(PREFIX))
    return PhoneAnalyser(Path(name), model if isinstance(model, Model) else None)
