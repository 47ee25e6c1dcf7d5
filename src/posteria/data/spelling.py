"""The rules by which a corpus is spelled: which marks belong to its words, and more.

They are worked out from the training text and stored with the model, so that any later text is
divided into the same words.
"""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path

from posteria.base import storage
from posteria.base.reading import read_lines
from posteria.errors import PosteriaError

SPELLING_FILE = "spelling.json"
# Thai, Lao, Burmese, Khmer, kana and Han.
UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\U00020000-\U0003ffff"
APOSTROPHES = "\u2019\u2018`\u00b4"
TAG = re.compile(r"(</?[\w-]+>|\[[\w-]+\])")  # such as <unk> or [noise]
_LONGEST_MEAN_WORD = {False: 12, True: 4}  # by whether the script is Han or kana
# Orthographies write length, clicks, glottal stops, tone and boundaries with these.
_POSSIBLE_MARKS = ":!?=^~*@+|_\u00b7\u00b0\u2191\u2193\u2197\u2198"
_BEGIN_WORDS, _END_WORDS = "!?^\u2191\u2193", ":^\u00b7\u2191\u2193"
# These join the parts of a word, and stand for no sound.
_UNSOUNDED = "-=_.*+"
_LETTER = rf"[^\W\d_{UNSPACED}]"
_LETTER_OR_ACCENT = rf"(?:{_LETTER}|[\u02e5-\u02e9\u0300-\u036f])"
_VOWELS = "aeiouy\u00e6\u00f8\u0250\u0251\u0252\u0254\u0259\u025b\u0268\u026a\u0289\u028a\u028c"
_EDGE_APOSTROPHE = re.compile(r"(?<![\w'\u0300-\u036f])'(?=\w)|(?<=[^\s'])'(?![\w'])")
# A mark is spelling if this share of its uses is where no punctuation would stand.
_LEAST_SHARE = 0.2
# Arrows from other programs' rules, and what lexicons and lang dirs reserve.
_NO_SOUND = re.compile(r"[-=]*[>=\u2192]|.*[#,;/|\"\[\]()\\].*|.*_[BEIS]|<.*>|[\d.]+|(?i:sil|spn)")


def plain_apostrophes(text: str, kept: str = "") -> str:
    """Give every apostrophe its ASCII shape, but for the shapes that are kept."""
    return text.translate({ord(shape): "'" for shape in APOSTROPHES if shape not in kept})


def quotations(line: str) -> Iterator[tuple[int, int]]:
    """Yield the places of each pair of apostrophes that could be quotation marks."""
    opened = None
    for found in _EDGE_APOSTROPHE.finditer(line):
        if line[found.end() : found.end() + 1].isalnum():
            opened = found.start()
        elif opened is not None:
            yield opened, found.start()
            opened = None


def _is_modifier(character: str) -> bool:
    """Return whether a character is a tone letter or the like, which Unicode calls a symbol."""
    return unicodedata.category(character) == "Sk" and "\u02b0" <= character <= "\uab6f"


def _spells_with_apostrophes(lines: Sequence[str]) -> bool:
    """Return whether apostrophes at the edges of a text's words are letters.

    Quotation marks come in pairs, or close after a stop. Glottal stops do neither.
    """
    text = "\n".join(lines)
    edges = len(_EDGE_APOSTROPHE.findall(text))
    quotes = sum(
        2 if re.match(r"\w", line[end - 1]) else 1 for line in lines for _, end in quotations(line)
    )
    quotes += len(re.findall(r"[.,!?]'(?!\w)", text))
    return edges - quotes >= max(1, _LEAST_SHARE * edges, 0.001 * len(text.split()))


def _spells_with(mark: str, text: str, vocabulary: Collection[str]) -> bool:
    sign = re.escape(mark)
    inside = re.compile(rf"{_LETTER_OR_ACCENT}{sign}+(?={_LETTER}|['-]\w)")
    listed = sum(mark in word and bool(inside.search(word)) for word in vocabulary)
    if mark != "_" and listed > 0.01 * len(vocabulary):  # that one only joins entries of two words
        return True
    if not (uses := len(re.findall(f"{sign}+", text))):
        return False
    telling = len(inside.findall(text))
    if mark in _BEGIN_WORDS:
        telling += len(re.findall(rf"(?<!\S){sign}{_LETTER}", text))
    if mark in _END_WORDS:
        telling += len(re.findall(rf"{_LETTER_OR_ACCENT}{sign}+[.,;!?]", text))
        bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.lower()))
        if uses >= 5 and len(re.findall(f"[{_VOWELS}]{sign}", bare)) >= 0.95 * uses:
            return True
    return telling >= _LEAST_SHARE * uses


def _distinct_apostrophes(text: str) -> str:
    """Return the shapes that a corpus sets against each other, as for two tones or two sounds."""
    if all(re.search(rf"{_LETTER}{accent}", text) for accent in "`\u00b4"):
        return "`\u00b4"
    is_inside = (re.search(rf"{_LETTER}{shape}{_LETTER}", text) for shape in "\u2018\u2019")
    return "\u2018" * all(is_inside)


@dataclass(frozen=True)
class Spelling:
    marks: str = ""  # the characters besides letters and digits that belong to words
    keeps_case: bool = False  # for all words. A lexicon can tell single ones apart without it
    dotless_i: bool = False  # as in Turkish, where the lower case of I has no dot
    is_unspaced: bool = False  # so a character is a word, unless a lexicon says otherwise
    has_lexicon: bool = False  # whose entries decide where clitics and compounds are divided
    sounds: dict[str, list[str]] = field(default_factory=dict)  # by letters in NFD: a user's rules

    @classmethod
    def of_text(cls, lines: Collection[str], vocabulary: Collection[str]) -> "Spelling":
        """Work out the rules from transcripts, and from the words of any lexicon."""
        text = unicodedata.normalize("NFC", "\n".join(lines))
        shapes = _distinct_apostrophes(text)
        text = TAG.sub(" ", plain_apostrophes(text, shapes))
        marks = {*shapes, *filter(_is_modifier, {*text, *"".join(vocabulary)})}
        marks |= {mark for mark in _POSSIBLE_MARKS if _spells_with(mark, text, vocabulary)}
        if _spells_with_apostrophes(text.split("\n")):
            marks.add("'")
        if vocabulary:  # a mark that no entry has would only make words unknown
            marks &= set(plain_apostrophes("".join(vocabulary), shapes))
        runs = re.findall(f"[{UNSPACED}]+", text)
        letters = "".join(runs)
        limit = _LONGEST_MEAN_WORD[max(letters, default="") >= "\u3040"]
        return cls(
            "".join(sorted(marks)),
            dotless_i=text.count("\u0131") + text.count("\u0130") > 0.005 * len(text),
            is_unspaced=4 * len(letters) > len(text) and len(letters) > limit * len(runs),
            has_lexicon=bool(vocabulary),
        )

    @cached_property
    def sound_pattern(self) -> re.Pattern[str]:
        """Matches, as its one group, the longest run of letters that `sounds` has."""
        return re.compile(f"({'|'.join(map(re.escape, sorted(self.sounds, key=len)[::-1]))})")

    def with_sounds(self, path: Path) -> "Spelling":
        """Return it with the rules of a file: on each line some letters, and then their sounds.

        A mark that a rule names becomes part of words.
        """
        sounds: dict[str, list[str]] = {}
        for number, line in read_lines(path):
            # An accent is usually typed on a dotted circle.
            written, *said = line.replace("\u25cc", "").split() or ["#"]
            if written.startswith("#"):
                continue
            written = plain_apostrophes(written if self.keeps_case else written.lower(), self.marks)
            said = [unicodedata.normalize("NFC", sound) for sound in said]
            if odd := [sound for sound in said if _NO_SOUND.fullmatch(sound)]:
                raise PosteriaError(
                    f'{path}:{number}: "{odd[0]}" cannot name a sound. Write the letters and then '
                    "their sounds, with only spaces between them, as in: ng \u014b"
                )
            if sounds.setdefault(unicodedata.normalize("NFD", written), said) != said:
                raise PosteriaError(f'{path}:{number}: "{written}" has a rule already. Keep one.')
        if not sounds:
            raise PosteriaError(f"{path}: it has no rule. Add lines such as: ng \u014b")
        marks = {c for c in "".join(sounds) if unicodedata.category(c)[0] in "PS"}
        return replace(self, marks="".join(sorted({*self.marks, *marks})), sounds=sounds)

    def is_mark(self, character: str) -> bool:
        return character in self.marks

    def is_sounded(self, character: str) -> bool:
        """Return whether a mark gets a unit of its own when words are spelled out."""
        return character in self.marks and character not in _UNSOUNDED

    def save(self, folder: Path) -> None:
        storage.save_json(folder / SPELLING_FILE, "spelling", asdict(self))

    @classmethod
    def load(cls, folder: Path) -> "Spelling | None":
        """Read the rules in a dict dir or lang dir. None means that it has none."""
        if not (path := folder / SPELLING_FILE).is_file():
            return None
        return storage.load_json_as(cls, path, "spelling")
