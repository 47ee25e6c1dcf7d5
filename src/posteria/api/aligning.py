"""Aligning one call's recordings with their texts, which may be imperfect and of any length."""

import dataclasses
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from posteria.annotations.tokens import Line
from posteria.annotations.transcript import Alignment, Transcript, Word
from posteria.api.speech import SegmentFeatures, Speaker, with_speakers
from posteria.audio.pauses import MIN_PAUSE, ONE_UTTERANCE_SECONDS
from posteria.audio.recordings import Clip, Recording
from posteria.audio.segments import Segment
from posteria.base.progress import Progress
from posteria.errors import PosteriaError
from posteria.jobs.workers import Workers
from posteria.system.agreement import is_more_than_chance
from posteria.system.aligning.following import Follower
from posteria.system.aligning.matching import Shortfall, TextMatcher
from posteria.system.speakers.adaptation import lacks_transform
from posteria.system.system import System

log = logging.getLogger(__name__)

_SHORT_WORDS = 150  # up to this, the text of a short recording needs no anchors
_LOOSE_EDGE = 0.3  # seconds that are taken on each side of a timed utterance
_MEASURED_SECONDS = 300  # of a long recording, on which the filler's penalty is measured

Refiner = Callable[[SegmentFeatures, list[Word]], list[Word]]
"""Gives an utterance's words better times."""


@dataclass(frozen=True)
class _Plan:
    """What to look for in one utterance."""

    words: Sequence[str]  # that it probably has
    places: range | None = None  # in the text. Without them, anchors tell
    within: Segment | None = None  # speech outside it is another utterance's


@dataclass
class AlignmentJob:
    """The state of one call. The model hands it recordings, and then their utterances in order."""

    system: System
    matcher: TextMatcher
    texts: Mapping[str, Sequence[Line]]  # by the key of their recording
    workers: Workers
    features: Callable[[Iterable[Clip]], Iterator[list[Speaker]]]
    refine: Refiner
    is_forced: bool = False
    first_pass: tuple[System, TextMatcher] | None = (
        None  # for speech that is too little to adapt to
    )
    _followers: dict[str, Follower] = field(default_factory=dict)
    _plans: dict[str, dict[float, _Plan]] = field(default_factory=dict)  # by an utterance's start

    def _survey(self, recording: Recording, follower: Follower) -> dict[float, _Plan]:
        """Decode with a bias to the text, and so give the follower its anchors and its penalty."""
        starts, surveyed = list[float](), list[tuple[list[str], Shortfall | None]]()
        step = max(1, round(recording.seconds / _MEASURED_SECONDS))

        def survey(item: tuple[int, SegmentFeatures]) -> tuple[list[str], Shortfall | None]:
            return follower.survey(self.system.scores_of(item[1].speech), item[0] % step == 0)

        with Progress("Finding the text", recording.seconds) as progress:
            clips = with_speakers(recording.mixed_speech(MIN_PAUSE), recording.seconds, "")
            for speakers in self.features(clips):
                utts = list(itertools.chain(*speakers))
                surveyed += self.workers.in_threads(survey, [*enumerate(utts, len(starts))])
                starts += [utt.segment.start for utt in utts]
                progress.show(utts[-1].segment.end)
        follower.anchor(surveyed)
        return {start: _Plan(words) for start, (words, _) in zip(starts, surveyed, strict=True)}

    def _timed_clips(self, key: str, recording: Recording) -> Iterator[Clip]:
        """Yield the utterances that the text times. Those that begin together are joined."""
        plans, first = dict[float, _Plan](), 0
        for span, words in ((line.segment, line.tokens) for line in self.texts[key]):
            start, stop = round(max(0, span.start - _LOOSE_EDGE), 1), first + len(words)
            if earlier := plans.get(start):
                assert earlier.places is not None and earlier.within
                words, first = [*earlier.words, *words], earlier.places.start
                span = Segment(earlier.within.start, max(span.end, earlier.within.end))
            plans[start], first = _Plan(words, range(first, stop), span), stop
        wanted = [(t, p) for t, p in plans.items() if p.words and t < recording.seconds - 0.1]
        spans = [Segment(t, plan.within.end + _LOOSE_EDGE) for t, plan in wanted if plan.within]
        for (_, plan), (segment, wave) in zip(wanted, recording.clips_of(spans), strict=True):
            self._plans[key][segment.start] = plan
            yield segment, wave

    def cut(self, key: str, recording: Recording) -> Iterator[Clip]:
        """Yield a recording's utterances. A long one without times is first decoded to its end."""
        lines = self.texts[key]
        if not (text := [token for line in lines for token in line.tokens]):
            raise PosteriaError(
                f"{recording.path or 'the audio'}: its text has no words. Add them."
            )
        follower = self._followers[key] = Follower(self.matcher, text)
        if lines[0].segment.has_end:
            self._plans[key], clips = {}, self._timed_clips(key, recording)
        elif self.is_forced or (
            recording.seconds <= ONE_UTTERANCE_SECONDS and len(text) <= _SHORT_WORDS
        ):
            self._plans[key] = {0.0: _Plan(text, range(len(text)))}
            yield from recording.whole()
            return
        else:
            self._plans[key] = self._survey(recording, follower)
            clips = recording.mixed_speech(MIN_PAUSE)
        with Progress("Aligning", recording.seconds) as progress:
            for segment, wave in clips:
                progress.show(segment.start)
                yield segment, wave

    def likely_words(self, speakers: Sequence[Speaker]) -> list[Sequence[str]]:
        """Return what each of these utterances probably says, to adapt to."""
        segments = (utt.segment for speaker in speakers for utt in speaker)
        return [self._plans[each.recording][each.start].words for each in segments]

    def _followed(self, utt: SegmentFeatures) -> list[Word]:
        span, refine = utt.segment, partial(self.refine, utt)
        follower, plan = self._followers[span.recording], self._plans[span.recording][span.start]
        if plan.places is None:
            return follower.next_words(self.system.scores_of(utt.speech), span, refine)
        unadapted = self.first_pass if lacks_transform(utt.speech) else None
        system, follower.matcher = unadapted or (self.system, self.matcher)
        scores = system.scores_of(utt.speech)
        return follower.words_among(plan.places, scores, span, plan.within, self.is_forced, refine)

    def words(self, utts: Sequence[SegmentFeatures]) -> list[list[Word]]:
        """Return the words of each. Only those of different recordings are found at once."""

        def follow(run: Sequence[SegmentFeatures]) -> list[list[Word]]:
            return list(map(self._followed, run))

        runs = [list(run) for _, run in itertools.groupby(utts, lambda u: u.segment.recording)]
        return [words for found in self.workers.in_threads(follow, runs) for words in found]

    def finished(self, key: str, transcript: Transcript) -> Alignment:
        """Add what was not found, unless that is so much that the text must be another's."""
        follower, name = self._followers.pop(key), transcript.path or "the audio"
        del self._plans[key]
        missing, stretches, total = follower.missing, follower.unexplained, len(follower.text)
        fields = {f.name: getattr(transcript, f.name) for f in dataclasses.fields(transcript)}
        alignment = Alignment(**fields, missing=tuple(missing), unexplained=tuple(stretches))
        found, remedy = total - len(missing), "Check that the text is this recording's."
        if not found and self.is_forced:
            raise PosteriaError(
                f"{name}: {transcript.duration:g} s are too short for {total} words. {remedy}"
            )
        if not is_more_than_chance(alignment):
            raise PosteriaError(
                f"{name}: only {found} of the text's {total} words can be found in it, which "
                f"may be chance. {remedy} If you are sure, give --forced true."
            )
        if missing or stretches:
            log.warning(
                "%s: %d of %d words were not found, and %.1f s of speech have no text",
                *(name, len(missing), total, sum(x.end - x.start for x in stretches)),
            )
        return alignment
