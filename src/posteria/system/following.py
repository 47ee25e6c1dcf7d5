"""Following a text through the utterances of one recording, in their order."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.search.anchors import anchors
from posteria.system.matching import FILLER, Matcher
from posteria.system.transcript import Missing, Stretch, Word

# Of a longer passage between anchors, only this many words next to each are looked for.
_NEARBY_WORDS, _WORDS_PER_SECOND = 30, 5
_LUCKY_CONFIDENCE = 0.88
_SHORTEST_STRETCH, _LONGEST_PAUSE = 0.25, 1.5  # of speech without text, in seconds


@dataclass
class Follower:
    """Takes each utterance once, and gathers what is missing and what is unexplained."""

    matcher: Matcher
    text: Sequence[str]
    ids: Sequence[int]
    toll: float = 0.0
    unexplained: list[Stretch] = field(default_factory=list)
    # Rows of (utterance, place in the text).
    _anchored: Ints = field(default_factory=lambda: np.zeros((0, 2), int))
    _found: dict[int, float] = field(default_factory=dict)  # by place: the time at which it ends
    _next_word: int = 0
    _next_utterance: int = 0
    _is_in_stretch: bool = False

    def anchor(self, heard: Sequence[Sequence[int]]) -> None:
        """Take a rough transcript of each utterance, for `next_words`."""
        owners = np.repeat(np.arange(len(heard)), list(map(len, heard)))
        self._anchored = anchors([word for words in heard for word in words], self.ids)
        self._anchored[:, 0] = owners[self._anchored[:, 0]]

    def _candidates(self, seconds: float) -> list[int]:
        """Return the places from the last word found up to the first anchor of later speech."""
        utterances, places = self._anchored.T
        first, stop = utterances.searchsorted([self._next_utterance, self._next_utterance + 1])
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
        self.unexplained.append(Stretch(start, end))
        self._is_in_stretch = True

    def _ids_of(self, places: Sequence[int]) -> list[int]:
        unknown = self.matcher.aligner.lang.unknown_word
        return [unknown if place == FILLER else self.ids[place] for place in places]

    def _words(
        self, places: Sequence[int], scores: Floats, span: Stretch, within: Stretch
    ) -> list[Word]:
        timed, words = (
            self.matcher.timed(self._ids_of(places), scores, self.toll, span),
            list[Word](),
        )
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

    def _matched(self, among: Sequence[int], scores: Floats, must_end: bool) -> list[int]:
        said = self.matcher.places([self.ids[place] for place in among], scores, must_end)
        return [FILLER if n == FILLER else among[n] for n in said]

    def next_words(self, scores: Floats, span: Stretch) -> list[Word]:
        """Return the words of the next utterance, wherever its anchors put it in the text."""
        among = self._candidates(span.end - span.start)
        scores = self.matcher.with_filler(scores, self.toll)
        self._next_utterance += 1
        return self._words(self._matched(among, scores, must_end=False), scores, span, span)

    def _is_sure(self, said: Sequence[int], scores: Floats, span: Stretch) -> bool:
        """Return whether these words fit better than the luckiest of a wrong text do."""
        timed = zip(
            self._ids_of(said),
            self.matcher.timed(self._ids_of(said), scores, self.toll, span),
            strict=False,
        )
        words = [word for i, word in timed if i != self.matcher.aligner.lang.unknown_word]
        return (
            sum((w.end - w.start) * ((w.confidence or 0) - _LUCKY_CONFIDENCE) for w in words) >= 0
        )

    def words_among(
        self, places: range, scores: Floats, span: Stretch, within: Stretch | None, is_forced: bool
    ) -> list[Word]:
        """Return those of an utterance's own words that are said, or all if they are forced."""
        ids = [self.ids[place] for place in places]
        if own := self.matcher.shortfall(ids, scores):
            self.toll = own.toll
        scores = self.matcher.with_filler(scores, self.toll)
        said = places if is_forced else self._matched(places, scores, must_end=True)
        if own and own.is_chance and not is_forced and not self._is_sure(said, scores, span):
            said = [FILLER]
        return self._words(said, scores, span, within or span)

    @property
    def missing(self) -> list[Missing]:
        return [Missing(word, n) for n, word in enumerate(self.text) if n not in self._found]
