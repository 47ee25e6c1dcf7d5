"""Looking words up in a lexicon, as a text may write them: in another case, or run together."""

import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property

from posteria.data.spelling import LETTER_APOSTROPHES, plain_apostrophes

JOINER = "_"
"""Stands for the space in an entry of several words."""
_CLITIC_MARKS = "'-="
_ALIKE = str.maketrans({"\u2011": "-", "\u0130": "i"} | dict.fromkeys(LETTER_APOSTROPHES, "'"))


def _encoded_alike(word: str) -> str:
    return unicodedata.normalize("NFC", plain_apostrophes(word).replace("\u2010", "-"))


def folded(word: str) -> str:
    """Return a form that is equal for two spellings which differ only in case or in encoding."""
    if word.isascii():
        return word.lower().replace("`", "'")
    plain = _encoded_alike(word).translate(_ALIKE)
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", plain).casefold())


def respelling(words: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """Return the closest known spelling of each word that has one. Lower case wins a tie."""
    if not (words := list(words)):
        return {}
    spellings: dict[str, list[str]] = {}
    for word in sorted(known, reverse=True):
        spellings.setdefault(folded(word), []).append(word)

    def closest(word: str, choices: list[str]) -> str:
        for form in (lambda w: unicodedata.normalize("NFC", w), _encoded_alike, str.lower):
            if alike := [choice for choice in choices if form(choice) == form(word)]:
                return alike[0]
        return choices[0]

    return {w: closest(w, choices) for w in words if (choices := spellings.get(folded(w)))}


class WordList:
    """The words of a lexicon. As a mapping it gives each one's sounds, in any comparable form."""

    def __init__(self, words: Collection[str] | Mapping[str, object] = ()) -> None:
        self._words = words
        self._spellings: dict[str, list[str]] = {}
        for word in words:
            self._spellings.setdefault(folded(word), []).append(word)

    def __bool__(self) -> bool:
        return bool(self._spellings)

    def __contains__(self, word: str) -> bool:
        return folded(word) in self._spellings

    @cached_property
    def cased(self) -> set[str]:
        """The words that only their case tells from another one, which has other sounds."""
        sounds = self._words.get if isinstance(self._words, Mapping) else _encoded_alike
        return {
            _encoded_alike(word)
            for alike in self._spellings.values()
            if any(sounds(other) != sounds(alike[0]) for other in alike[1:])
            for word in alike
        }

    @cached_property
    def _longest(self) -> int:
        return max(map(len, self._spellings), default=0)

    @cached_property
    def _most_words(self) -> int:
        return 1 + max((word.count(JOINER) for word in self._spellings), default=0)

    def divided(self, pieces: Sequence[str]) -> list[str]:
        """Join the pieces into words, so that the fewest are unknown and then the words are fewest.

        A piece that is in no word of the lexicon stays by itself.
        """
        # For each start: (unknown pieces, words, minus the end of the first word).
        best = {len(pieces): (0, 0, 0)}
        for start in reversed(range(len(pieces))):
            choices = []
            for end in range(start + 1, min(len(pieces), start + max(1, self._longest)) + 1):
                if (is_known := "".join(pieces[start:end]) in self) or end == start + 1:
                    choices.append((best[end][0] + (not is_known), best[end][1] + 1, -end))
            best[start] = min(choices)
        words, start = [], 0
        while start < len(pieces):
            words.append("".join(pieces[start : (start := -best[start][2])]))
        return words

    def with_clitics(self, word: str, needs_host: bool) -> list[str]:
        """Split off the clitics that the lexicon lists, such as l' or 's, from an unknown word.

        With `needs_host`, it stays whole unless all that is left is known too.
        """
        if word in self or len(word) > 4 * self._longest:
            return [word]
        choices = []
        for at in (i for i, character in enumerate(word) if character in _CLITIC_MARKS):
            if 0 < at < len(word) - 1:
                if word[: at + 1] in self:
                    return self._split(word, at + 1, needs_host)
                choices += [cut for cut in (at, at - 1) if cut and word[cut:] in self]
        cut = next((cut for cut in choices if word[:cut] in self), choices[0] if choices else 0)
        return self._split(word, cut, needs_host) if cut else [word]

    def _split(self, word: str, cut: int, needs_host: bool) -> list[str]:
        parts = [
            p for half in (word[:cut], word[cut:]) for p in self.with_clitics(half, needs_host)
        ]
        return [word] if needs_host and not all(part in self for part in parts) else parts

    def with_phrases(self, words: Sequence[str]) -> list[str]:
        """Join the words of an entry such as buenos_aires, where one of them is unknown alone."""
        if self._most_words == 1:
            return list(words)
        joined, start = [], 0
        while start < len(words):
            spans = (words[start : start + size] for size in range(self._most_words, 1, -1))
            is_needed = (
                s for s in spans if JOINER.join(s) in self and not all(w in self for w in s)
            )
            phrase = next(is_needed, words[start : start + 1])
            joined.append(JOINER.join(phrase))
            start += len(phrase)
        return joined
