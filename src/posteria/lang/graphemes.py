"""A lexicon that spells each word with its own letters, in any script."""

import unicodedata
from collections.abc import Iterable

from posteria.lang.dictdir import RESERVED_WORDS, SPOKEN_NOISE, Pronunciation


def graphemes(word: str) -> tuple[str, ...]:
    """A word's letters, marks and digits, in lower case and however they were encoded.

    An accented letter is one unit. A vowel sign is its own, as is each part of a Hangul syllable.
    Punctuation and joiners are silent, unless the word has nothing else.
    """
    units: list[str] = []
    for character in unicodedata.normalize("NFC", word.lower()):
        if unicodedata.category(character)[0] in "LMN":
            is_hangul = unicodedata.name(character, "").startswith("HANGUL SYLLABLE")
            units += unicodedata.normalize("NFD", character) if is_hangul else character
    return tuple(units or (f"<U+{ord(character):04X}>" for character in word))


def grapheme_lexicon(words: Iterable[str]) -> list[Pronunciation]:
    """Tags such as <NOISE> and [laugh] are not spelled, but stand for any noise."""
    return [
        Pronunciation(
            word, (SPOKEN_NOISE,) if word[0] + word[-1] in ("<>", "[]") else graphemes(word)
        )
        for word in sorted(set(words) - set(RESERVED_WORDS))
    ]
