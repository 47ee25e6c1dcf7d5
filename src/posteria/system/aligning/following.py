"""Following a text through the utterances of one recording, in their order."""

import itertools
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from posteria.annotations.transcript import Missing, Word
from posteria.audio.segments import Segment
from posteria.base.arrays import Floats, Ints
from posteria.search.anchors import anchors
from posteria.search.viterbi import SearchOptions
from posteria.system.aligning.matching import FILLER, Shortfall, TextMatcher
from posteria.system.decoding.decoder import Decoder

# Of a longer passage between anchors, only this many words next to each are looked for.
_NEARBY_WORDS, _WORDS_PER_SECOND = 30, 5
_LUCKY_CONFIDENCE = 0.88
_SHORTEST_STRETCH, _LONGEST_PAUSE = 0.25, 1.5  # of speech without text, in seconds
_JOINED = 0.3  # seconds between two words of one phrase
_BEAM, _MAX_ACTIVE = 14.0, 2000

Refine = Callable[[list[Word]], list[Word]]
"""Gives an utterance's words better times."""


def _longest(text: str) -> float:
    """Return the most seconds that an unknown word may take. A digit or symbol may be a word."""
    return 0.8 + sum(0.2 if sign.isalpha() else 1.0 for sign in text)


def _part(word: Word, start: float, end: float) -> Word:
    phones = (replace(word.phones[0], start=round(start, 3), end=round(end, 3)),)
    return replace(word, start=phones[0].start, end=phones[0].end, phones=phones)


@dataclass
class Follower:
    """Takes each utterance once, and gathers what is missing and what is unexplained."""

    matcher: TextMatcher
    text: Sequence[str]
    penalty: float = 0.0
    unexplained: list[Segment] = field(default_factory=list)
    # Rows of (utterance, place in the text).
    _anchored: Ints = field(default_factory=lambda: np.zeros((0, 2), int))
    _found: dict[int, float] = field(default_factory=dict)  # by place: the time at which it ends
    _next_word: int = 0
    _next_utterance: int = 0
    _is_in_stretch: bool = False

    @cached_property
    def ids(self) -> list[int]:
        return list(map(self.matcher.aligner.lang.id_of, self.text))

    @cached_property
    def _decoder(self) -> Decoder | None:
        return self.matcher.biased_decoder(self.ids)

    def survey(self, scores: Floats, measures: bool) -> tuple[list[str], Shortfall | None]:
        """Decode an utterance with a bias to the text, and perhaps measure how well that fits."""
        aligner = self.matcher.aligner
        search = SearchOptions(aligner.lm_weight, 0.0, _BEAM, _MAX_ACTIVE)
        words = self._decoder.decode(scores, search)[0] if self._decoder else []
        ids = list(map(aligner.lang.id_of, words))
        return words, self.matcher.shortfall(ids, scores) if ids and measures else None

    def anchor(self, surveyed: Sequence[tuple[Sequence[str], Shortfall | None]]) -> None:
        """Take what `survey` gave for each utterance, which `next_words` needs."""
        id_of = self.matcher.aligner.lang.id_of
        owners = np.repeat(np.arange(len(surveyed)), [len(words) for words, _ in surveyed])
        self._anchored = anchors([id_of(word) for words, _ in surveyed for word in words], self.ids)
        self._anchored[:, 0] = owners[self._anchored[:, 0]]
        usual = Shortfall.usual(shortfall for _, shortfall in surveyed if shortfall)
        self.penalty = usual.penalty if usual else 0.0

    @property
    def anchored(self) -> Ints:
        """The places in the text that its anchors have."""
        return self._anchored[:, 1]

    def _own_anchors(self) -> slice:
        """Return the rows of the next utterance's anchors."""
        number = self._next_utterance
        return slice(*self._anchored[:, 0].searchsorted([number, number + 1]))

    def _candidates(self, seconds: float) -> list[int]:
        """Return the places from the last word found up to the first anchor of later speech."""
        own = self._own_anchors()
        places, first, stop = self.anchored, own.start, own.stop
        start, end = self._next_word, int(places[stop]) if stop < len(places) else len(self.ids)
        reach = _NEARBY_WORDS + round(_WORDS_PER_SECOND * seconds) * int(first == stop)
        known = start, *places[first:stop].tolist(), end
        near = {place + step for place in known for step in range(-reach, reach)}
        return sorted(place for place in near if start <= place < end)

    def _note_stretch(self, start: float, end: float) -> None:
        if self._is_in_stretch and start - self.unexplained[-1].end < _LONGEST_PAUSE:
            start = self.unexplained.pop().start
        elif end - start < _SHORTEST_STRETCH:
            return
        self.unexplained.append(Segment(start, end))
        self._is_in_stretch = True

    def _timed(self, places: Sequence[int], scores: Floats, span: Segment) -> list[Word]:
        unknown = self.matcher.aligner.lang.unknown_word
        ids = [unknown if place == FILLER else self.ids[place] for place in places]
        return self.matcher.timed(ids, scores, self.penalty, span)

    def _bounded(self, said: Sequence[int], timed: Sequence[Word]) -> tuple[list[int], list[Word]]:
        """Give to the filler what an unknown word has taken, if that is more than it can stand for.

        The word keeps the end that is next to its neighbour in the text.
        """
        unknown, kept = self.matcher.aligner.lang.unknown_word, list[tuple[int, Word]]()
        for place, group in itertools.groupby(zip(said, timed, strict=False), lambda row: row[0]):
            words = [word for _, word in group]
            start, end = words[0].start, words[-1].end
            is_unknown = place != FILLER and self.ids[place] == unknown
            if not is_unknown or end - start <= (most := _longest(self.text[place])):
                kept += [(place, word) for word in words]
                continue
            has_neighbour = bool(kept) and kept[-1][0] == place - 1 != FILLER
            follows = has_neighbour and start - kept[-1][1].end < _JOINED
            is_last = not follows and place + 1 in said
            cut, owners = (
                (end - most / 2, (FILLER, place))
                if is_last
                else (start + most / 2, (place, FILLER))
            )
            kept += zip(
                owners, (_part(words[0], start, cut), _part(words[0], cut, end)), strict=True
            )
        return [place for place, _ in kept], [word for _, word in kept]

    def _words(self, places: Sequence[int], timed: Sequence[Word], within: Segment) -> list[Word]:
        words = list[Word]()
        for place, word in zip(places, timed, strict=False):
            if place == FILLER:
                if (start := max(word.start, within.start)) < (end := min(word.end, within.end)):
                    self._note_stretch(start, end)
                continue
            if place in self._found:  # more of the speech that an unknown word stands for
                words[-1] = replace(words[-1], end=word.end, phones=words[-1].phones + word.phones)
            elif word.end <= (reached := self._found.get(self._next_word - 1, 0.0)):
                continue  # timed utterances overlap at their edges, and the one before has this
            else:
                phones = (replace(p, start=max(p.start, reached)) for p in word.phones)
                kept = tuple(phone for phone in phones if phone.start < phone.end)
                words.append(replace(word, text=self.text[place], start=kept[0].start, phones=kept))
            self._found[place], self._next_word, self._is_in_stretch = word.end, place + 1, False
        return words

    def _matched(
        self, among: Sequence[int], scores: Floats, must_end: bool, sure: Container[int] = ()
    ) -> list[int]:
        joined = {n for n in range(1, len(among)) if among[n] in sure and among[n - 1] in sure}
        said = self.matcher.places([self.ids[place] for place in among], scores, must_end, joined)
        return [FILLER if n == FILLER else among[n] for n in said]

    def next_words(self, scores: Floats, span: Segment, refine: Refine = list) -> list[Word]:
        """Return the words of the next utterance, wherever its anchors put it in the text."""
        among = self._candidates(span.end - span.start)
        scores = self.matcher.with_filler(scores, self.penalty)
        own = self._anchored[self._own_anchors(), 1].tolist()
        sure = {
            p
            for a, b, c in zip(own, own[1:], own[2:], strict=False)
            if c == a + 2
            for p in (a, b, c)
        }
        self._next_utterance += 1
        said = self._matched(among, scores, False, sure)
        said, timed = self._bounded(said, self._timed(said, scores, span))
        return self._words(said, refine(timed), span)

    def _is_sure(self, timed: Sequence[Word]) -> bool:
        """Return whether these words fit better than the luckiest of a wrong text do."""
        lang = self.matcher.aligner.lang
        words = (word for word in timed if lang.id_of(word.text) != lang.unknown_word)
        return (
            sum((w.end - w.start) * ((w.confidence or 0) - _LUCKY_CONFIDENCE) for w in words) >= 0
        )

    def words_among(
        self,
        places: range,
        scores: Floats,
        span: Segment,
        within: Segment | None,
        is_forced: bool,
        refine: Refine,
    ) -> list[Word]:
        """Return those of an utterance's own words that are said, or all if they are forced."""
        ids = [self.ids[place] for place in places]
        if own := self.matcher.shortfall(ids, scores):
            self.penalty = own.penalty
        scores = self.matcher.with_filler(scores, self.penalty)
        said = places if is_forced else self._matched(places, scores, must_end=True)
        timed = self._timed(said, scores, span)
        if own and own.is_chance and not is_forced and not self._is_sure(timed):
            timed = self._timed(said := [FILLER], scores, span)
        if not is_forced:
            said, timed = self._bounded(said, timed)
        return self._words(said, refine(timed), within or span)

    @property
    def missing(self) -> list[Missing]:
        return [Missing(word, n) for n, word in enumerate(self.text) if n not in self._found]
