"""A lexicon that spells each word with its own letters, in any script."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from posteria.data.spelling import Spelling
from posteria.lang.lexicon import RESERVED_WORDS, SPOKEN_NOISE, Pronunciation

LETTER_UNITS = 3
_PLAIN = Spelling()


def _code(character: str) -> str:
    return f"<U+{ord(character):04X}>"


def _units(text: str, rules: Spelling) -> list[str]:
    units: list[str] = []
    for character in unicodedata.normalize("NFC", text):
        if unicodedata.category(character)[0] in "LMN":
            is_hangul = unicodedata.name(character, "").startswith("HANGUL SYLLABLE")
            units += unicodedata.normalize("NFD", character) if is_hangul else character
        elif rules.is_sounded(character):
            # In a lexicon, these would start a comment or divide two pronunciations.
            units.append(_code(character) if character in '#,;/|"[]()\\' else character)
    return units


def _ruled(word: str, rules: Spelling) -> Iterator[tuple[str, Sequence[str] | None]]:
    """Yield the parts of a word, with the sounds of those that a rule covers. The longest wins."""
    if not rules.sounds:
        yield word, None
        return
    parts = rules.sound_pattern.split(unicodedata.normalize("NFD", word))
    for i, part in enumerate(parts):
        yield part, rules.sounds[part] if i % 2 else None


def graphemes(word: str, rules: Spelling = _PLAIN) -> tuple[str, ...]:
    """Return a word's letters, marks and digits, in lower case and however they were encoded.

    An accented letter is one unit. A vowel sign is its own, as is each part of a Hangul syllable,
    and each mark that the rules give a sound. Punctuation and joiners are silent, unless the word
    has nothing else. Where the rules name the sounds of some letters, those take their place.
    """
    parts = _ruled(word if rules.keeps_case else word.lower(), rules)
    units = [u for part, said in parts for u in (_units(part, rules) if said is None else said)]
    return tuple(units or map(_code, word))


def letters(word: str, rules: Spelling) -> list[str]:
    """Divide a word as finely as its sounds allow. A digraph, accent or silent mark is no part."""
    found, is_heard = [""], False
    for part, said in _ruled(word, rules):
        for text in unicodedata.normalize("NFC", part) if said is None else [part]:
            is_sounded = bool(_units(text.lower(), rules) if said is None else said)
            if is_heard and is_sounded and unicodedata.category(text[0])[0] != "M":
                found.append("")
            found[-1], is_heard = found[-1] + text, is_heard or is_sounded
    return [unicodedata.normalize("NFC", text) for text in found]


def is_tag(word: str) -> bool:
    return word[0] + word[-1] in ("<>", "[]")


def _spelling(word: str, letter_units: int, rules: Spelling) -> tuple[str, ...]:
    if is_tag(word):
        return (SPOKEN_NOISE,)
    units = graphemes(word, rules)
    if len(units) > 1 or letter_units == 0:
        return units
    return tuple(f"{units[0]}<{part}>" for part in range(1, letter_units + 1))


def grapheme_lexicon(
    words: Iterable[str], letter_units: int, rules: Spelling = _PLAIN
) -> list[Pronunciation]:
    """Spell each word with its own letters. Tags such as <NOISE> and [laugh] stand for any noise.

    A word of one letter or digit is mostly said by its name, as "W" is, which the letter's three
    states cannot hold. It gets `letter_units` units of its own instead.
    """
    spelled = sorted(set(words) - set(RESERVED_WORDS))
    return [Pronunciation(word, _spelling(word, letter_units, rules)) for word in spelled]


def is_spelled(lexicon: Sequence[Pronunciation], rules: Spelling) -> bool:
    """Return whether over nine in ten of the longer words are pronounced as their own letters."""
    agree = differ = 0
    for entry in lexicon:
        if len(letters := graphemes(entry.word, rules)) > 1 and entry.phones != (SPOKEN_NOISE,):
            agree += entry.phones == letters
            differ += entry.phones != letters
            if 10 * differ > len(
                lexicon
            ):  # which spares a large lexicon of phones most of the work
                return False
    return agree > 9 * differ
