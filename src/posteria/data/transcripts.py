"""From text as people write it to the words that are spoken, in any script."""

import collections
import functools
import re
import unicodedata
from collections.abc import Collection, Iterator

from posteria.data.spelling import TAG, UNSPACED, Spelling, plain_apostrophes, quotations
from posteria.data.wordlist import WordList
from posteria.errors import some

_JOINERS = "\u200c\u200d\u180e"
_HYPHENS = dict.fromkeys("\u2010\u2011", "-")
# These belong to a word between two of its letters: also Catalan's dot and Hebrew's gershayim.
_INSIDE_WORDS = "'-\u00b7\u05f4"
# And these after any letter: Hebrew's geresh, which makes another sound of it.
_AFTER_LETTERS = f"{_JOINERS}\u05f3"
# Never said: Arabic's stretching stroke, Armenian's marks over a vowel, and variation selectors.
_SILENT = re.compile("[\u0640\u055b\u055c\u055e\ufe00-\ufe0f]")
SPOKEN_SYMBOLS = "%&+@"
# Other shapes of ordinary letters. NFKC would also take Thai vowels and "²" apart.
_SHAPES = ("<wide>", "<narrow>", "<isolated>", "<initial>", "<medial>", "<final>")
_SENTENCE_MARKS = ("<s>", "</s>", "<eps>")
_UNSPACED_LETTER = re.compile(f"[{UNSPACED}]")
# An accent that was typed after a space belongs to the letter before it.
_LONE_ACCENT = re.compile(r"(?<=\w) (?=[\u0300-\u036f]+(?!\w))")
_MOST_OUTER_MARKS = 6


def _is_letter(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN"


@functools.cache
def _plain_shape(character: str) -> str:
    if character == "\u200b":  # divides the words of Khmer and Thai
        return " "
    if unicodedata.category(character) == "Cf" and character not in _JOINERS:
        return ""
    is_ligature = "\ufb00" <= character <= "\ufb17"
    if is_ligature or unicodedata.decomposition(character).startswith(_SHAPES):
        return unicodedata.normalize("NFKC", character)
    return _HYPHENS.get(character, character)


def _without_punctuation(token: str, rules: Spelling) -> list[str]:
    kept, marks = " ", rules.marks
    for character, following in zip(token, f"{token[1:]} ", strict=True):
        category, in_word = unicodedata.category(character), kept[-1] != " "
        goes_on = _is_letter(following) or following in marks
        if (
            category[0] in "LN"
            or (character in marks and (in_word or goes_on))
            or (category[0] == "M" and (in_word or goes_on))
            or (in_word and character in _AFTER_LETTERS)
            or (in_word and character in _INSIDE_WORDS + rules.inner_marks and goes_on)
            or (character in ".,:" and kept[-1].isdigit() and following.isdigit())
        ):
            kept += character
        else:
            kept += f" {character} " if category == "Sc" or character in SPOKEN_SYMBOLS else " "
    return [word for word in kept.split() if word.strip(marks) or word in SPOKEN_SYMBOLS]


def _by_letters(word: str) -> list[str]:
    """Make a word of each letter, with its marks, in a script that has no spaces."""
    spaced = ""
    for character in word:
        is_mark = unicodedata.category(character)[0] == "M" or character in _JOINERS
        is_edge = _UNSPACED_LETTER.search(spaced[-1:] + character) and not is_mark
        spaced += f" {character}" if is_edge else character
    return spaced.split()


def _shown(character: str) -> str:
    return character if character.isprintable() else f"U+{ord(character):04X}"


class Normaliser:
    """Turns written text into words, in lower case and NFC and without punctuation, when called.

    What the rules or the lexicon keep apart stays apart, and tags such as [noise] stay.
    """

    def __init__(self, rules: Spelling, vocabulary: Collection[str] = ()) -> None:
        """Take the rules and the known words, whose sounds, if given, tell where case matters."""
        self.rules, self._known = rules, WordList(vocabulary if rules.has_lexicon else ())
        self._tokens: collections.Counter[str] = collections.Counter()  # of all calls so far
        self._words_of: dict[str, list[str]] = {}

    def choices(self) -> str:
        """Say what it does to a text."""
        rules, cased = self.rules, sorted(self._known.cased)
        case = "" if rules.keeps_case else "lower case and "
        unit = "the lexicon's words" if self._known else "single characters"
        return "; ".join(
            [f"putting the transcripts in {case}Unicode's NFC, without punctuation"]
            + [f"keeping {' '.join(rules.marks)} as spelling"] * bool(rules.marks)
            + [f"keeping {' '.join(rules.inner_marks)} inside words"] * bool(rules.inner_marks)
            + [f"taking all apostrophes as the letter {rules.apostrophe}"] * bool(rules.apostrophe)
            + [f"keeping the case of {some(cased)}, as the lexicon does"] * bool(cased)
            + ["taking I as the capital of \u0131"] * rules.dotless_i
            + [f"cutting them into {unit}, since they have no spaces"] * rules.is_unspaced
        )

    @property
    def dropped(self) -> collections.Counter[str]:
        """How often each character has been dropped."""
        lost: collections.Counter[str] = collections.Counter()
        for token, count in self._tokens.items():
            kept = collections.Counter("".join(self._words(token)))
            for character, n in (collections.Counter(token) - kept).items():
                lost[character] += n * count
        return lost

    def losses(self) -> str:
        """List each character that has been dropped, with its count. Empty if there was none."""
        return ", ".join(f'"{_shown(c)}" {count}' for c, count in self.dropped.most_common())

    def _listed_form(self, token: str) -> str | None:
        """Return the longest word of the lexicon that is left when outer punctuation goes."""

        def outer(characters: Iterator[str]) -> range:
            is_inner = (_is_letter(c) or self.rules.is_mark(c) for c in characters)
            count = next((i for i, found in enumerate(is_inner) if found), -1)
            return range(min(count, _MOST_OUTER_MARKS) + 1)

        cuts = [(i, len(token) - j) for i in outer(iter(token)) for j in outer(reversed(token))]
        for start, end in sorted(cuts, key=lambda cut: cut[0] - cut[1]):
            outside = token[:start] + token[end:]
            is_spoken = any(c in SPOKEN_SYMBOLS or unicodedata.category(c) == "Sc" for c in outside)
            if not is_spoken and token[start:end] in self._known:
                return token[start:end]
        return None

    def _divided(self, word: str) -> list[str]:
        """Divide a word that the lexicon lacks into those that it has."""
        known, rules = self._known, self.rules
        if word in known:
            return [word]
        if _UNSPACED_LETTER.search(word):
            parts = known.divided(_by_letters(word))
            return parts if rules.is_unspaced or all(part in known for part in parts) else [word]
        # Where an apostrophe is a sound, a word that ends in one is no clitic.
        parts = known.with_clitics(word, needs_host=rules.is_mark("'"))
        if parts != [word]:
            return [piece for part in parts for piece in self._divided(part)]
        if known and "-" in word and not rules.is_mark("-"):
            return [piece for part in word.split("-") if part for piece in self._divided(part)]
        return [word]

    def _words(self, token: str) -> list[str]:
        if listed := self._known and self._listed_form(token):
            return [listed]
        words = _without_punctuation(token, self.rules)
        return [part for word in words for part in self._divided(word)]

    def _unquoted(self, text: str) -> str:
        """Drop a pair of apostrophes if the lexicon knows both of its words only without them."""
        for opening, closing in list(quotations(text)) if self._known else ():
            first, last = text[opening:].split()[0], text[: closing + 1].split()[-1]
            bare = (self._listed_form(token.strip("'")) for token in (first, last))
            if all(bare) and not (self._listed_form(first) or self._listed_form(last)):
                text = f"{text[:opening]} {text[opening + 1 : closing]} {text[closing + 1 :]}"
        return text

    def _cased(self, word: str) -> str:
        if self.rules.keeps_case or word in self._known.cased:
            return word
        word = word.replace("I", "\u0131") if self.rules.dotless_i else word
        return word.replace("\u0130", "i").lower()

    def _tidied(self, token: str) -> list[str]:
        words = [self.rules.with_own_apostrophe(self._cased(word)) for word in self._words(token)]
        return self._words_of.setdefault(token, words)

    def __call__(self, text: str) -> str:
        if not text.isascii():
            text = _LONE_ACCENT.sub("", _SILENT.sub("", "".join(map(_plain_shape, text))))
        text, words = plain_apostrophes(unicodedata.normalize("NFC", text), self.rules.marks), []
        # Turkish capitals are looked up by their own lower case.
        text = " ".join(map(self._cased, text.split())) if self.rules.dotless_i else text
        for number, part in enumerate(TAG.split(text)):
            if number % 2:
                words += [part.lower()] * (part.lower() not in _SENTENCE_MARKS)
                continue
            self._tokens.update(tokens := self._unquoted(part).split())
            found = [w for each in tokens for w in self._words_of.get(each) or self._tidied(each)]
            words += self._known.with_phrases(found)
        return unicodedata.normalize("NFC", " ".join(words))
