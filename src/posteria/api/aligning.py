"""Aligning one call's recordings with their texts, which may be imperfect and of any length."""

import dataclasses
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

from posteria.api.speech import Heard, Speaker, Utterance, in_turns
from posteria.audio.pauses import MIN_PAUSE, ONE_UTTERANCE_SECONDS
from posteria.audio.recordings import Piece, Recording
from posteria.audio.segments import Segment
from posteria.base.progress import Progress
from posteria.errors import PosteriaError
from posteria.jobs.workers import Workers
from posteria.system.adaptation import lacks_transform
from posteria.system.agreement import is_more_than_chance
from posteria.system.following import Follower
from posteria.system.matching import Matcher, Shortfall
from posteria.system.system import System
from posteria.system.transcript import Alignment, Transcript, Word

log = logging.getLogger(__name__)

_SHORT_WORDS = 150  # up to this, the text of a short recording needs no anchors
_LOOSE_EDGE = 0.3  # seconds that are heard on each side of a timed utterance
_MEASURED_SECONDS = 300  # of a long recording, on which the filler's toll is measured

Part = tuple[Segment | None, Sequence[str]]
"""Some words, after their times if those are known. An untimed text has one for each line."""

Refiner = Callable[[Utterance, list[Word]], list[Word]]
"""Gives an utterance's words better times."""


@dataclass(frozen=True)
class _Plan:
    """What to look for in one utterance."""

    words: Sequence[str]  # that it probably has
    places: range | None = None  # in the text. Without them, anchors tell
    within: Segment | None = None  # speech outside it is another utterance's


@dataclass
class Job:
    """The state of one call. The model hands it recordings, and then their utterances in order."""

    system: System
    matcher: Matcher
    texts: Sequence[Sequence[Part]]
    workers: Workers
    hear: Callable[[Iterable[Heard]], Iterator[list[Speaker]]]
    refine: Refiner
    is_forced: bool = False
    first_pass: tuple[System, Matcher] | None = None  # for speech that is too little to adapt to
    _followers: dict[int, Follower] = field(default_factory=dict)
    _plans: dict[int, dict[float, _Plan]] = field(default_factory=dict)  # by an utterance's start

    def _survey(self, recording: Recording, follower: Follower) -> dict[float, _Plan]:
        """Decode with a bias to the text, and so give the follower its anchors and its toll."""
        starts, surveyed = list[float](), list[tuple[list[str], Shortfall | None]]()
        step = max(1, round(recording.seconds / _MEASURED_SECONDS))

        def survey(item: tuple[int, Utterance]) -> tuple[list[str], Shortfall | None]:
            return follower.survey(self.system.scores_of(item[1].speech), item[0] % step == 0)

        with Progress("Finding the text", recording.seconds) as progress:
            turns = in_turns(recording.mixed_pieces(MIN_PAUSE), recording.seconds)
            for speakers in self.hear((0, str(turn), piece) for turn, piece in turns):
                utts = list(itertools.chain(*speakers))
                surveyed += self.workers.in_threads(survey, [*enumerate(utts, len(starts))])
                starts += [utt.start for utt in utts]
                progress.show(utts[-1].end)
        follower.anchor(surveyed)
        return {start: _Plan(words) for start, (words, _) in zip(starts, surveyed, strict=True)}

    def _timed_pieces(self, number: int, recording: Recording) -> Iterator[Piece]:
        """Yield the utterances that the text times. Those that begin together are joined."""
        plans, first = dict[float, _Plan](), 0
        for span, words in self.texts[number]:
            assert span
            start, stop = round(max(0, span.start - _LOOSE_EDGE), 1), first + len(words)
            if earlier := plans.get(start):
                assert earlier.places is not None and earlier.within
                words, first = [*earlier.words, *words], earlier.places.start
                span = Segment(earlier.within.start, max(span.end, earlier.within.end))
            plans[start], first = _Plan(words, range(first, stop), span), stop
        wanted = [(t, p) for t, p in plans.items() if p.words and t < recording.seconds - 0.1]
        spans = [(start, plan.within.end + _LOOSE_EDGE) for start, plan in wanted if plan.within]
        for (_, plan), piece in zip(wanted, recording.mixed_spans(spans), strict=True):
            self._plans[number][piece.start] = plan
            yield piece

    def cut(self, number: int, recording: Recording) -> Iterator[Piece]:
        """Yield a recording's utterances. A long one without times is first heard to its end."""
        parts = self.texts[number]
        if not (text := [word for _, words in parts for word in words]):
            raise PosteriaError(
                f"{recording.path or 'the audio'}: its text has no words. Add them."
            )
        follower = self._followers[number] = Follower(self.matcher, text)
        if parts[0][0]:
            self._plans[number], pieces = {}, self._timed_pieces(number, recording)
        elif self.is_forced or (
            recording.seconds <= ONE_UTTERANCE_SECONDS and len(text) <= _SHORT_WORDS
        ):
            self._plans[number] = {0.0: _Plan(text, range(len(text)))}
            yield from recording.whole()
            return
        else:
            self._plans[number] = self._survey(recording, follower)
            pieces = recording.mixed_pieces(MIN_PAUSE)
        with Progress("Aligning", recording.seconds) as progress:
            for piece in pieces:
                progress.show(piece.start)
                yield piece

    def likely_words(self, speakers: Sequence[Speaker]) -> list[Sequence[str]]:
        """Return what each of these utterances probably says, to adapt to."""
        return [self._plans[u.recording][u.start].words for speaker in speakers for u in speaker]

    def _followed(self, utt: Utterance) -> list[Word]:
        follower, plan = self._followers[utt.recording], self._plans[utt.recording][utt.start]
        span, refine = Segment(utt.start, utt.end), partial(self.refine, utt)
        if plan.places is None:
            return follower.next_words(self.system.scores_of(utt.speech), span, refine)
        unadapted = self.first_pass if lacks_transform(utt.speech) else None
        system, follower.matcher = unadapted or (self.system, self.matcher)
        scores = system.scores_of(utt.speech)
        return follower.words_among(plan.places, scores, span, plan.within, self.is_forced, refine)

    def words(self, utts: Sequence[Utterance]) -> list[list[Word]]:
        """Return the words of each. Only those of different recordings are found at once."""

        def follow(run: Sequence[Utterance]) -> list[list[Word]]:
            return list(map(self._followed, run))

        runs = [list(run) for _, run in itertools.groupby(utts, lambda utt: utt.recording)]
        return [words for found in self.workers.in_threads(follow, runs) for words in found]

    def finished(self, number: int, transcript: Transcript) -> Alignment:
        """Add what was not found, unless that is so much that the text must be another's."""
        follower, name = self._followers.pop(number), transcript.path or "the audio"
        del self._plans[number]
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
