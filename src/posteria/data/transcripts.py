"""From text as people write it to the words that are spoken, in any script."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass

_JOINERS = "\u200c\u200d\u180e"
_APOSTROPHES = dict.fromkeys("\u2019\u2018`\u00b4", "'") | dict.fromkeys("\u2010\u2011", "-")
# These belong to a word between two of its letters: also Catalan's dot and Hebrew's gershayim.
_INSIDE_WORDS = "'-\u00b7\u05f4"
# And these after any letter: Hebrew's geresh, which makes another sound of it.
_AFTER_LETTERS = f"{_JOINERS}\u05f3"
# Never heard: Arabic's stretching stroke, Armenian's marks over a vowel, and variation selectors.
_SILENT = re.compile("[\u0640\u055b\u055c\u055e\ufe00-\ufe0f]")
_SPOKEN_SYMBOLS = "%&+@"
# Other shapes of ordinary letters. NFKC would also take Thai vowels and "²" apart.
_SHAPES = ("<wide>", "<narrow>", "<isolated>", "<initial>", "<medial>", "<final>")
_TAG = re.compile(r"(</?[\w-]+>|\[[\w-]+\])")
_SENTENCE_MARKS = ("<s>", "</s>", "<eps>")
# Thai, Lao, Burmese, Khmer, kana and Han.
_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\U00020000-\U0003ffff"
_UNSPACED_LETTER = re.compile(f"[{_UNSPACED}]")
_LONGEST_MEAN_WORD = {False: 12, True: 4}  # by whether the script is Han or kana


def folded(word: str) -> str:
    """Equal for two spellings that differ only in case or in encoding."""
    plain = word.translate(str.maketrans(_APOSTROPHES)).replace("\u0130", "i")
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", plain).casefold())


def respelling(words: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For each of the words that has one, its spelling among the known. Lower case wins a tie."""
    if not (words := list(words)):
        return {}
    spellings = {folded(word): word for word in sorted(known)}
    return {word: spellings[folded(word)] for word in words if folded(word) in spellings}


def _is_letter(character: str) -> bool:
    return unicodedata.category(character)[0] in "LMN"


def _plain_shape(character: str) -> str:
    if character == "\u200b":  # divides the words of Khmer and Thai
        return " "
    if unicodedata.category(character) == "Cf" and character not in _JOINERS:
        return ""
    is_ligature = "\ufb00" <= character <= "\ufb17"
    if is_ligature or unicodedata.decomposition(character).startswith(_SHAPES):
        return unicodedata.normalize("NFKC", character)
    return _APOSTROPHES.get(character, character)


def _without_punctuation(token: str) -> list[str]:
    kept = " "
    for character, following in zip(token, f"{token[1:]} ", strict=True):
        category, in_word = unicodedata.category(character), kept[-1] != " "
        if (
            category[0] in "LN"
            or (in_word and (category[0] == "M" or character in _AFTER_LETTERS))
            or (in_word and character in _INSIDE_WORDS and _is_letter(following))
            or (character in ".,:" and kept[-1].isdigit() and following.isdigit())
        ):
            kept += character
        else:
            kept += f" {character} " if category == "Sc" or character in _SPOKEN_SYMBOLS else " "
    return kept.split()


def _by_letters(word: str) -> list[str]:
    """Each letter of a script without spaces becomes a word, with its marks."""
    spaced = ""
    for character in word:
        is_mark = unicodedata.category(character)[0] == "M" or character in _JOINERS
        is_edge = _UNSPACED_LETTER.search(spaced[-1:] + character) and not is_mark
        spaced += f" {character}" if is_edge else character
    return spaced.split()


@dataclass(frozen=True)
class Normaliser:
    """Lower case, NFC and no punctuation. Marks, joiners and tags such as [noise] stay."""

    known: Collection[str] = ()  # folded words that keep their punctuation, such as "a.m."
    dotless_i: bool = False  # as in Turkish, where the lower case of I has no dot
    by_letters: bool = False

    @classmethod
    def for_text(cls, lines: Collection[str], vocabulary: Collection[str]) -> "Normaliser":
        """With the choices that these lines call for."""
        text = unicodedata.normalize("NFC", " ".join(lines))
        dotless = text.count("\u0131") + text.count("\u0130") > 0.005 * len(text)
        runs = re.findall(f"[{_UNSPACED}]+", text)
        letters = "".join(runs)
        limit = _LONGEST_MEAN_WORD[max(letters, default="") >= "\u3040"]
        is_unspaced = 4 * len(letters) > len(text) and len(letters) > limit * len(runs)
        return cls(set(map(folded, vocabulary)), dotless, is_unspaced)

    def choices(self) -> str:
        return "; ".join(
            ["putting the transcripts in lower case and Unicode's NFC, without punctuation"]
            + ["taking I as the capital of \u0131"] * self.dotless_i
            + ["taking each character as a word, since they have no spaces"] * self.by_letters
        )

    def _words(self, token: str) -> list[str]:
        for spelled in (token, token.strip('"(),;:!?')):
            if folded(spelled) in self.known and any(map(_is_letter, spelled)):
                return [spelled]
        words = _without_punctuation(token)
        if self.known:
            is_compound = {w: "-" in w and folded(w) not in self.known for w in words}
            words = [part for w in words for part in (w.split("-") if is_compound[w] else [w])]
        return [part for w in words for part in _by_letters(w)] if self.by_letters else words

    def __call__(self, text: str) -> str:
        text = unicodedata.normalize("NFC", _SILENT.sub("", "".join(map(_plain_shape, text))))
        text = text.replace("I", "\u0131") if self.dotless_i else text
        parts = _TAG.split(text.replace("\u0130", "i").lower())
        words = [
            word
            for number, part in enumerate(parts)
            for token in part.split()
            for word in ([token] if number % 2 else self._words(token))
        ]
        return unicodedata.normalize("NFC", " ".join(w for w in words if w not in _SENTENCE_MARKS))
