"""What all models share: taking recordings in, describing themselves, and moving out."""

import abc
import dataclasses
import itertools
import logging
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from posteria.annotations.conventions import Conventions
from posteria.annotations.tokens import Text
from posteria.annotations.transcript import Alignment, Alternative, Transcript, Word
from posteria.api.checking import CheckedSet, Suspect, opened_set
from posteria.api.exporting import check_inside, check_replaceable, copy_encoder
from posteria.api.segmenting import CountOptions, clips_by_speaker, who_speaks
from posteria.api.speech import SegmentFeatures, Speaker, batches, speakers_in, with_speakers
from posteria.audio.pauses import MIN_PAUSE, ONE_UTTERANCE_SECONDS
from posteria.audio.recordings import Audio, Clip, Recording, Tracker, untracked
from posteria.audio.segments import Segment
from posteria.audio.waves import ChannelOptions
from posteria.base.options import option
from posteria.base.receipts import EXPORT
from posteria.base.threads import map_meanwhile
from posteria.base.writing import atomic_dir
from posteria.data.membership import SETS_FILE
from posteria.diarisation.voices import VOICES_FILE, Voices
from posteria.errors import PosteriaError
from posteria.estimators.tdnn import Tdnn
from posteria.features.frontend import FrontEnd
from posteria.features.maker import FeatureMaker
from posteria.features.pretrained import detector
from posteria.jobs.runner import ThreadOptions
from posteria.jobs.workers import Workers
from posteria.lang.langdir import DECODING_FILES
from posteria.lang.punctuation import Punctuator, with_ending
from posteria.lang.utterances import Cutting
from posteria.system.links import LINKS_FILE, Links
from posteria.system.records import components_of
from posteria.system.speakers.vtln import Vtln

log = logging.getLogger(__name__)

OnError = Callable[[PosteriaError], None] | None
Words = Sequence[Sequence[Word | Alternative]]
"""The words of each utterance of some speakers, in their order, and any alternatives."""

DETECTOR_FILE = "detector.onnx"
_MARKERS = "final.npz", "words.npz", LINKS_FILE
_OUTDATED = (
    *("graph.npz", "decode.conf", SETS_FILE, DETECTOR_FILE, VOICES_FILE),
    *(f"lang/{name}" for name in DECODING_FILES),
    *(f"{part}/[!.]*" for part in ("adapted_gmm", "encoder", "first_pass", "timing", "vtln")),
)
_RECORDINGS_AT_ONCE, _UTTERANCES_AT_ONCE = 32, 64


@dataclass(frozen=True)
class SpeakerOptions(ChannelOptions, ThreadOptions):
    speaker_by: str = option(
        "file", "what is normalised and adapted together", choices=("file", "folder")
    )


@dataclass(frozen=True)
class TranscribeOptions(SpeakerOptions, CountOptions):
    min_pause: float = option(MIN_PAUSE, "cut at pauses of this many seconds", low=0.1, high=3600)
    reject: float = option(0.0, "leave out words whose confidence is below this", low=0, high=1)
    nbest: int = option(0, "give that many sentences for each utterance", low=0, high=10_000)
    rescore: str = option("", "ARPA language model to choose among the sentences that were found")
    plain: bool = option(False, "write tokens, without the corpus's capitals and punctuation")


@dataclass(frozen=True)
class AlignTextOptions(SpeakerOptions):
    forced: bool = option(
        False, "trust the text, and give every word a time; for 30 minutes at most"
    )


_USUAL = TranscribeOptions()


def pass_on(error: PosteriaError, on_error: OnError) -> None:
    """Give an error to its handler, or raise it if there is none."""
    if on_error is None:
        raise error
    on_error(error)


def _filled(empty: Transcript, found: Sequence[Word | Alternative]) -> Transcript:
    return dataclasses.replace(
        empty,
        words=tuple(each for each in found if isinstance(each, Word)),
        alternatives=tuple(each for each in found if isinstance(each, Alternative)),
    )


def _with_endings(
    said: Sequence[Word | Alternative], utt: SegmentFeatures, frame_shift: float
) -> list[Word | Alternative]:
    frames = utt.speech.features, utt.segment.start, frame_shift
    return [with_ending(w, *frames) if isinstance(w, Word) else w for w in said]


def _as_written(
    transcript: Transcript, punctuator: Punctuator | None, cutting: Cutting
) -> Transcript:
    """Punctuate each voice's words, and cut them into utterances."""
    voices, lines = dict[tuple[int | None, str | None], list[Word]](), list[Segment]()
    for word in transcript.words:
        voices.setdefault((word.channel, word.speaker), []).append(word)
    for (channel, speaker), own in voices.items():
        own[:] = punctuator(own) if punctuator else own
        for run in (own[run.start : run.stop] for run in cutting.runs(own)):
            text = " ".join(word.text for word in run)
            lines.append(Segment(run[0].start, run[-1].end, text, speaker, channel))
    written = {voice: iter(own) for voice, own in voices.items()}
    words = tuple(next(written[word.channel, word.speaker]) for word in transcript.words)
    return dataclasses.replace(
        transcript, words=words, lines=tuple(sorted(lines, key=lambda x: x.start))
    )


class Model(abc.ABC):
    """A trained recogniser of audio. `posteria.load` opens one."""

    _cuts_short_recordings = False

    def __init__(self, folder: Path, content: object, links: Links) -> None:
        self.folder, self._content, self._links = folder, content, links
        self._take_speakers_from(folder)

    def _take_speakers_from(self, folder: Path) -> None:
        """Use any detector and voices that lie there."""
        finder, voices = folder / DETECTOR_FILE, folder / VOICES_FILE
        self._detector = detector.Detector(finder) if finder.is_file() else None
        self._voices = Voices.load(voices) if voices.is_file() else None

    def _use_detector(self, name: str) -> None:
        self._detector = None if name == "none" else detector.Detector(detector.find_detector(name))

    @abc.abstractmethod
    def _recognise(
        self, speakers: Sequence[Speaker], options: TranscribeOptions, times: bool
    ) -> Words: ...

    @abc.abstractmethod
    def _tokens(self, lines: Sequence[str]) -> list[list[str]]:
        """Turn written lines into words as this model would give them."""

    @property
    @abc.abstractmethod
    def _seen_words(self) -> set[str] | None:
        """The words that it was given, in text or in a list, if it can tell."""

    @abc.abstractmethod
    def _facts(self) -> dict[str, Any]: ...

    @abc.abstractmethod
    def _gives_away(self) -> str:
        """Say what anyone who has the model can learn of its corpus."""

    @abc.abstractmethod
    def _save(self, folder: Path, private: bool) -> Links:
        """Write its own files, and copies of what only this kind of model links to."""

    @abc.abstractmethod
    def _align_all(
        self,
        audio: Sequence[Audio],
        texts: Sequence[Text],
        conventions: Conventions | None,
        on_error: OnError,
        options: AlignTextOptions,
    ) -> Iterator[Alignment]: ...

    @abc.abstractmethod
    def _check(self, checked: CheckedSet, workers: Workers) -> list[Suspect]: ...

    @cached_property
    def _front_ends(self) -> list[FrontEnd]:
        return [part for part in components_of(self._content) if isinstance(part, FrontEnd)]

    @property
    def _front_end(self) -> FrontEnd:
        return self._front_ends[0]

    @cached_property
    def _punctuator(self) -> Punctuator | None:
        return None

    @cached_property
    def _cutting(self) -> Cutting | None:
        return Cutting.load(self._links.lang) if self._links.lang else None

    @property
    def _has_tdnn(self) -> bool:
        return any(isinstance(part, Tdnn) for part in components_of(self._content))

    def _linked(self, name: str, what: str) -> Path:
        if not (path := getattr(self._links, name)) or not path.exists():
            raise PosteriaError(
                f"{self.folder}: it needs {what}{f', {path}' if path else ''}, which is missing. "
                "Run its recipe's decoding stage. To move a model, use posteria export."
            )
        return path

    @cached_property
    def _features(self) -> FeatureMaker:
        if (description := self._front_end.description) is None:
            raise PosteriaError(
                f"{self.folder}: another program made its features or posteriors, so it cannot "
                "take audio. Put them in a data dir, and run steps/decode.sh."
            )
        return FeatureMaker(description, self._links.encoder)

    @cached_property
    def _vtln(self) -> Vtln | None:
        return Vtln.load(self._linked("vtln", "its VTLN models")) if self._links.vtln else None

    def _speakers(self, clips: Iterable[Clip], threads: int) -> Iterator[list[Speaker]]:
        """Yield the features of a few speakers at a time."""
        together = any(each.cmvn == "speaker" or each.adapted_to for each in self._front_ends)
        keeps_audio = bool(self._links.timing)
        speakers = speakers_in(clips, self._features, self._vtln, together, threads, keeps_audio)
        return batches(speakers, _UTTERANCES_AT_ONCE)

    def _process(
        self,
        audio: Sequence[Audio],
        options: SpeakerOptions,
        cut: Callable[[str, Recording], Iterator[Clip]],
        find: Callable[[Sequence[Speaker]], Words],
        on_error: OnError,
    ) -> Iterator[tuple[int, Transcript]]:
        """Yield each recording's number and transcript, in order.

        A few speakers are worked on at a time. A segment's recording is that number, as text.
        """
        if isinstance(audio, str | os.PathLike):
            raise PosteriaError(f"{audio}: this call takes a list of recordings. Put it in one.")
        by_folder, groups = options.speaker_by == "folder", dict[str, list[int]]()
        for number, source in enumerate(audio):
            is_alone = isinstance(source, tuple) or not by_folder
            name = str(number) if is_alone else os.path.dirname(os.path.abspath(source))  # type: ignore[arg-type]
            groups.setdefault(name, []).append(number)
        speakers = {number: name for name, numbers in groups.items() for number in numbers}
        opened: dict[int, Transcript | None] = {}
        named: dict[
            tuple[str, float], str
        ] = {}  # the speaker of a clip, by its recording and start

        def noted(key: str, own: Iterable[Clip]) -> Iterator[Clip]:
            for each, wave in own:
                named.update({(key, each.start): each.speaker} if each.speaker else {})
                yield each, wave

        def clips(numbers: Iterable[int]) -> Iterator[Clip]:
            for number in numbers:
                try:
                    recording, key = Recording(audio[number], options.channel), str(number)
                    divisible = 0 if by_folder else recording.seconds
                    for each, wave in with_speakers(
                        noted(key, cut(key, recording)), divisible, speakers[number]
                    ):
                        yield dataclasses.replace(each, recording=key), wave
                    opened[number] = Transcript(recording.path, round(recording.seconds, 3), ())
                except PosteriaError as error:
                    opened[number] = None
                    pass_on(error, on_error)

        def placed(batch: list[Speaker]) -> list[tuple[Segment, Sequence[Word | Alternative]]]:
            return [
                *zip((utt.segment for utt in itertools.chain(*batch)), find(batch), strict=True)
            ]

        words, due = dict[int, list[Word | Alternative]](), 0
        for numbers in batches(groups.values(), _RECORDINGS_AT_ONCE):
            made = self._speakers(clips(itertools.chain(*numbers)), options.num_threads)
            # Making features leaves cores idle, which the search of the batch before can use.
            with threadpool_limits(1):  # around all threads, or each would undo another's limit
                found = list((map_meanwhile if options.num_threads > 1 else map)(placed, made))
            for segment, said in sorted(itertools.chain(*found), key=lambda item: item[0].start):
                said = [dataclasses.replace(w, channel=segment.channel) for w in said]
                if name := named.pop((segment.recording, segment.start), ""):
                    said = [
                        dataclasses.replace(w, speaker=name) if isinstance(w, Word) else w
                        for w in said
                    ]
                words.setdefault(int(segment.recording), []).extend(said)
            while due in opened:
                if empty := opened.pop(due):
                    yield due, _filled(empty, words.pop(due, []))
                due += 1

    def transcribe_all(
        self,
        audio: Sequence[Audio],
        on_error: OnError = None,
        times: bool = True,
        *,
        speaker_by: str = _USUAL.speaker_by,
        channel: int = _USUAL.channel,
        min_pause: float = _USUAL.min_pause,
        reject: float = _USUAL.reject,
        num_threads: int = _USUAL.num_threads,
        nbest: int = _USUAL.nbest,
        rescore: str | os.PathLike[str] = _USUAL.rescore,
        plain: bool = _USUAL.plain,
        speakers: int = _USUAL.speakers,
    ) -> Iterator[Transcript]:
        """Yield a transcript of each recording, in order, as they are done.

        on_error: is given the error of a recording that cannot be read, which is then skipped.
        times: false is quicker, but words have no confidence and the times of their utterance.
        speaker_by: "file" or "folder": what is normalised and adapted together.
        channel: the only channel to use, counted from 0. With -1 all are used.
        min_pause: a long recording is cut at pauses of this many seconds.
        reject: words whose confidence is below this are left out.
        num_threads: how many utterances are worked on at once.
        nbest: how many sentences to give for each utterance, as `alternatives`.
        rescore: an ARPA language model, which chooses among the sentences that were found.
        plain: words come without the capitals and punctuation that the corpus had.
        speakers: how many speak in each recording. With 0, a model with a detector finds that.
        """
        chosen = TranscribeOptions(
            speaker_by=speaker_by,
            channel=channel,
            min_pause=min_pause,
            reject=reject,
            num_threads=num_threads,
            nbest=nbest,
            rescore=os.fspath(rescore),
            plain=plain,
            speakers=speakers,
        )

        if speakers > 1 and speaker_by == "folder":
            raise PosteriaError(
                "--speaker-by folder means one speaker. Leave out that or --speakers."
            )
        cut = self._cutter(chosen)
        return self._transcribed(audio, chosen, lambda _, own: cut(own), times, on_error)

    def _cutter(
        self,
        chosen: TranscribeOptions,
        advice: str = ". Choose one with --channel",
        tracked: Tracker = untracked,
    ) -> Callable[[Recording], Iterator[Clip]]:
        """Return a function from a recording to its utterances. `advice` is on channels."""
        finder, wanted = self._detector, 1 if chosen.speaker_by == "folder" else chosen.speakers
        if wanted > 1 and not finder:
            finder = detector.Detector(detector.find_detector(detector.DEFAULT))

        def cut(recording: Recording) -> Iterator[Clip]:
            is_cut = self._cuts_short_recordings or recording.seconds > ONE_UTTERANCE_SECONDS
            if recording.voices > 1:  # the turns of its speakers must be put in order
                is_cut = True
                log.info(
                    "%s: %d channels have voices of their own, and all are used%s",
                    *(recording.path or "the audio", recording.voices, advice),
                )
            pause = chosen.min_pause if is_cut else ONE_UTTERANCE_SECONDS
            if not finder:
                return recording.speech(pause)
            speaking = who_speaks(
                recording, finder, wanted, chosen.num_threads, self._voices, tracked
            )
            return clips_by_speaker(recording, speaking, pause)

        return cut

    def _transcribed(
        self,
        audio: Sequence[Audio],
        chosen: TranscribeOptions,
        cut: Callable[[str, Recording], Iterator[Clip]],
        times: bool,
        on_error: OnError = None,
    ) -> Iterator[Transcript]:
        punctuator, reject = None if chosen.plain else self._punctuator, chosen.reject

        def find(speakers: Sequence[Speaker]) -> Words:
            found = self._recognise(speakers, chosen, times or reject > 0 or bool(punctuator))
            if punctuator and len(punctuator.ending_weights):
                shifts = itertools.repeat(self._front_end.frame_shift)
                found = list(map(_with_endings, found, itertools.chain(*speakers), shifts))
            return [
                [
                    w
                    for w in said
                    if isinstance(w, Alternative) or w.confidence is None or w.confidence >= reject
                ]
                for said in found
            ]

        found = (each for _, each in self._process(audio, chosen, cut, find, on_error))
        return (_as_written(each, punctuator, self._cutting or Cutting()) for each in found)

    def transcribe(
        self,
        audio: Audio,
        *,
        channel: int = _USUAL.channel,
        min_pause: float = _USUAL.min_pause,
        reject: float = _USUAL.reject,
        times: bool = True,
        speaker_by: str = _USUAL.speaker_by,
        num_threads: int = _USUAL.num_threads,
        on_error: OnError = None,
        nbest: int = _USUAL.nbest,
        rescore: str | os.PathLike[str] = _USUAL.rescore,
        plain: bool = _USUAL.plain,
        speakers: int = _USUAL.speakers,
    ) -> Transcript:
        """Return the words of a file, or of (samples, rate). The options are `transcribe_all`'s."""
        [transcript] = self.transcribe_all(
            [audio],
            on_error,
            times,
            speaker_by=speaker_by,
            channel=channel,
            min_pause=min_pause,
            reject=reject,
            num_threads=num_threads,
            nbest=nbest,
            rescore=rescore,
            plain=plain,
            speakers=speakers,
        )
        return transcript

    def align_all(
        self,
        audio: Sequence[Audio],
        texts: Sequence[Text],
        on_error: OnError = None,
        *,
        speaker_by: str = _USUAL.speaker_by,
        channel: int = _USUAL.channel,
        num_threads: int = _USUAL.num_threads,
        forced: bool = False,
        conventions: Conventions | None = None,
    ) -> Iterator[Alignment]:
        """Yield the times of each recording's words and phones, and what does not match.

        forced: every word gets a time, whether it is said or not.
        conventions: those of the file that the texts come from. By default each tells its own.
        The other options are as in transcribing.
        """
        options = AlignTextOptions(
            speaker_by=speaker_by, channel=channel, num_threads=num_threads, forced=forced
        )
        return self._align_all(audio, texts, conventions, on_error, options)

    def align(self, audio: Audio, text: Text, channel: int = -1, forced: bool = False) -> Alignment:
        """Find the times of a text's words in the audio, and those of their phones."""
        [alignment] = self.align_all([audio], [text], channel=channel, forced=forced)
        return alignment

    def check(
        self,
        speech: str | os.PathLike[str],
        *,
        tier: str | Sequence[str] = (),
        num_threads: int = _USUAL.num_threads,
    ) -> list[Suspect]:
        """Return the utterances of a set whose text does not fit their audio, worst first."""
        with opened_set(Path(speech), [tier] if isinstance(tier, str) else tier) as checked:
            found = self._check(checked, Workers(num_threads))
        log.info("%d of %d utterances are suspect", len(found), len(checked.utterances))
        return found

    def info(self) -> dict[str, Any]:
        """Describe the model in a dict of JSON values."""
        front_end = self._front_end
        known = front_end.description or {"kind": "another program's"}
        features = f"{front_end.dimension} {known['kind']}"
        if "model" in known:
            layers = known.get("layers") or [known["layer"]]
            features = f"layer{'s' * (len(layers) > 1)} {', '.join(map(str, layers))}"
            features += f" of the pretrained {known['model']}"
            features += f" at revision {known['revision']}" if "revision" in known else ""
        steps = {
            "VTLN": self._links.vtln,
            f"{front_end.cmvn} mean{' and variance' * front_end.norm_vars}": front_end.cmvn
            != "none",
            "LDA and MLLT": front_end.projection is not None,
            "fMLLR": front_end.adapted_to,
        }
        return self._facts() | {
            "features": features,
            "encoder": known.get("model"),
            "has detector": self._detector is not None,
            "has tdnn": self._has_tdnn,
            "sample rate": self._features.rate if front_end.description else None,
            "normalisation": [name for name, is_used in steps.items() if is_used],
            "gives away": "the names and voices of its speakers, " * bool(self._voices)
            + self._gives_away(),
        }

    def export(self, folder: str | os.PathLike[str], *, private: bool = False) -> None:
        """Write a copy that needs nothing outside its folder.

        private: keep the words, but nothing of their order, so that no sentence can be read in it.

        A hub's encoder that was not made compact is only named. Other files in the folder stay. An
        earlier copy there is backed up, and a trained model is not touched.
        """
        if private and any(Path(folder).glob("*")):
            raise PosteriaError(f"{folder}: a private copy needs an empty folder. Name a new one.")
        check_inside(self.folder, self._links, self._features.local_encoder)
        self._export(Path(folder), EXPORT, private)

    def _export(self, target: Path, writer: str, private: bool = False) -> None:
        encoder = self._features.local_encoder
        check_replaceable(target, writer)
        with atomic_dir(target, *_MARKERS, writer=writer, outdates=_OUTDATED) as new:
            links = self._save(new, private)
            if self._vtln:
                self._vtln.save(new / "vtln")
                links = dataclasses.replace(links, vtln=new / "vtln")
            if encoder:
                copy = copy_encoder(encoder, self._features.description, new / "encoder")
                links = dataclasses.replace(links, encoder=copy)
            if self._detector:
                shutil.copyfile(self._detector.path, new / DETECTOR_FILE)
            if self._voices and not private:
                self._voices.save(new / VOICES_FILE)
            links.save(new)
