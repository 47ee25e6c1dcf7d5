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
APOSTROPHES = "\u2019\u2018`\u00b4\u2032"
# Unicode calls these letters: the modifier apostrophe, the okina, the saltillo and the prime.
LETTER_APOSTROPHES = "\u02bc\u02bb\ua78c\ua78b\u02b9"
_TURNED = "\u2018\u02bb"
# English and Romance words in which an apostrophe stands for no sound.
_ELISION = re.compile(r".*'(?:[stdm]|re|ll|ve|clock)|(?:[ldjmnstc]|\w*qu|\w*ll|un|aujourd)'.*")
TAG = re.compile(r"(</?[\w-]+>|\[[\w-]+\])")  # such as <unk> or [noise]
_LONGEST_MEAN_WORD = {False: 12, True: 4}  # by whether the script is Han or kana
# Orthographies write length, clicks, glottal stops, tone and boundaries with these.
_POSSIBLE_MARKS = ":!?=^~*@+|_\u00b7\u00b0\u2191\u2193\u2197\u2198"
_BEGIN_WORDS, _END_WORDS = "!?^\u2191\u2193", ":^~\u00b7\u2191\u2193"
# These are spelling only between two letters, since they end sentences or divide words as well.
_POSSIBLE_INNER_MARKS = ".\u2022\u2027\u2219\u22c5#$%&"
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
    for shape in APOSTROPHES:
        text = text if shape in kept else text.replace(shape, "'")
    return text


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
    """Return whether it is a tone letter or a spacing accent, which Unicode calls a symbol."""
    is_typed_for_another = character in APOSTROPHES or character == "^"
    return (
        unicodedata.category(character) == "Sk"
        and character <= "\uab6f"
        and not is_typed_for_another
    )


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


def _spells_inside_with(mark: str, text: str) -> bool:
    """Initials such as u.s.a., and a sentence that follows without a space, do not count."""
    sign = re.escape(mark)
    words = (
        re.findall(rf"(?:{_LETTER_OR_ACCENT}+{sign})+{_LETTER_OR_ACCENT}+", text)
        if mark in text
        else []
    )
    parts = [word.split(mark) for word in words]
    inside = sum(
        len(own) - 1 for own in parts if max(map(len, own)) > 1 and not own[1][0].isupper()
    )
    return inside >= max(2, _LEAST_SHARE * text.count(mark))


def _distinct_apostrophes(text: str) -> str:
    """Return the shapes that a corpus sets against each other, as for two tones or two sounds."""
    if all(re.search(rf"{_LETTER}{accent}", text) for accent in "`\u00b4"):
        return "`\u00b4"
    inside = rf"{_LETTER}+[%s]{_LETTER}+"
    turned, plain = (
        {
            re.sub(f"[{shapes}]", "'", word)
            for word in re.findall(rf"\b{inside % shapes}", text.lower())
        }
        for shapes in (_TURNED, "\u2019\u02bc")
    )
    is_distinct = turned and plain and 10 * len(turned & plain) < min(len(turned), len(plain))
    return "".join(shape for shape in _TURNED if is_distinct and shape in text)


def _apostrophe_letter(text: str, kept: str) -> str:
    """Return the shape in which to write an apostrophe that is a letter, or "" if it is none."""
    counts = {shape: text.count(shape) for shape in LETTER_APOSTROPHES if shape not in kept}
    if any(counts.values()):
        return max(counts, key=counts.__getitem__).lower()
    # A capital may begin a name, which Turkish parts from its ending.
    words = {w for w in re.findall(r"\b\w+(?:'\w+)+", text) if not w[0].isupper()}
    sounded = sum(not _ELISION.fullmatch(word) for word in words)
    return "'" * (sounded >= max(3, len(words) / 2))


@dataclass(frozen=True)
class Spelling:
    marks: str = ""  # the characters besides letters and digits that belong to words
    keeps_case: bool = False  # for all words. A lexicon can tell single ones apart without it
    dotless_i: bool = False  # as in Turkish, where the lower case of I has no dot
    is_unspaced: bool = False  # so a character is a word, unless a lexicon says otherwise
    has_lexicon: bool = False  # whose entries decide where clitics and compounds are divided
    sounds: dict[str, list[str]] = field(default_factory=dict)  # by letters in NFD: a user's rules
    inner_marks: str = ""  # those that belong to a word only between two of its letters
    apostrophe: str = ""  # if that is a letter, the one shape that all its look-alikes get

    @classmethod
    def of_text(cls, lines: Collection[str], vocabulary: Collection[str]) -> "Spelling":
        """Work out the rules from transcripts, and from the words of any lexicon."""
        text = unicodedata.normalize("NFC", "\n".join(lines))
        shapes = _distinct_apostrophes(text)
        text = TAG.sub(" ", plain_apostrophes(text, shapes))
        marks = {*shapes, *filter(_is_modifier, {*text, *"".join(vocabulary)})}
        marks |= {mark for mark in _POSSIBLE_MARKS if _spells_with(mark, text, vocabulary)}
        letter = "" if vocabulary else _apostrophe_letter(text, shapes)
        if _spells_with_apostrophes(text.replace(letter or "'", "'").split("\n")):
            marks.add("'")
        inner = "".join(mark for mark in _POSSIBLE_INNER_MARKS if _spells_inside_with(mark, text))
        if vocabulary:  # a mark that no entry has would only make words unknown
            listed = plain_apostrophes("".join(vocabulary), shapes)
            marks &= {*listed, *"'" * any(shape in listed for shape in LETTER_APOSTROPHES)}
            inner = "".join(mark for mark in inner if mark in listed)
        runs = re.findall(f"[{UNSPACED}]+", text)
        letters = "".join(runs)
        limit = _LONGEST_MEAN_WORD[max(letters, default="") >= "\u3040"]
        return cls(
            "".join(sorted(marks)),
            dotless_i=text.count("\u0131") + text.count("\u0130") > 0.005 * len(text),
            is_unspaced=4 * len(letters) > len(text) and len(letters) > limit * len(runs),
            has_lexicon=bool(vocabulary),
            inner_marks=inner,
            apostrophe=letter,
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
            written = self.with_own_apostrophe(written)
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

    @cached_property
    def _look_alikes(self) -> dict[int, str]:
        shapes = ["'", *(shape for shape in LETTER_APOSTROPHES if shape not in self.marks)]
        return dict.fromkeys(map(ord, shapes), self.apostrophe) if self.apostrophe else {}

    def with_own_apostrophe(self, word: str) -> str:
        return word.translate(self._look_alikes) if self.apostrophe else word

    def is_mark(self, character: str) -> bool:
        return character in self.marks

    def is_sounded(self, character: str) -> bool:
        """Return whether a mark gets a unit of its own when words are spelled out."""
        is_kept = character in self.marks + self.inner_marks + self.apostrophe
        return is_kept and character not in _UNSOUNDED

    def save(self, folder: Path) -> None:
        storage.save_json(folder / SPELLING_FILE, "spelling", asdict(self))

    @classmethod
    def load(cls, folder: Path) -> "Spelling | None":
        """Read the rules in a dict dir or lang dir. None means that it has none."""
        if not (path := folder / SPELLING_FILE).is_file():
            return None
        return storage.load_json_as(cls, path, "spelling")
