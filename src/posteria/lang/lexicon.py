"""Reading a lexicon as Kaldi, CMUdict, the Montreal Forced Aligner or a spreadsheet writes it."""

import collections
import csv
import logging
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from posteria.base.reading import BLANKS, read_lines, split_blanks
from posteria.data.sheets import Row, is_workbook, workbook_rows
from posteria.data.wordlist import JOINER
from posteria.errors import PosteriaError, located, some

log = logging.getLogger(__name__)

SILENCE, SPOKEN_NOISE, OTHER_NOISE = "SIL", "SPN", "NSN"
RESERVED_WORDS = ("<eps>", "#0", "<s>", "</s>")
_PERHAPS_A_SPACE = "\x1f"  # white space to str.split, but no blank
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_SEPARATOR = re.compile(r"[-.,;/|\\\"\[\]()]+|.*[,;].*|.*(?<!_)/.*|\".*\"|\[.*|.*\]")
# Between two pronunciations: a comma, a semicolon, a slash at the edge of a phone, or "] [".
_BETWEEN = re.compile(r"[,;]|(?<![^\s,;])/|(?<!_)/(?![^\s,;])|(?<![^\s,;])\[|\](?![^\s,;])")
_HEADER_LINES = 5
_HEADINGS = (
    r"(head ?)?words?|orthography|spelling|lemma|entry|graphemes?",
    r"prob(ability)?",
    r"pron(unciations?)?|phone(me|tic)?s?|ipa|arpabet|(phonetic )?transcription",
)


@dataclass(frozen=True)
class Pronunciation:
    word: str
    phones: tuple[str, ...]
    probability: float = 1.0


@dataclass
class _Line:
    number: int
    word: str
    cells: list[str]  # all after the word: any numbers, then the phones

    @property
    def fields(self) -> list[str]:
        return " ".join(self.cells).split()


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    is_quoted = len(cell) > 2 and re.fullmatch(r'"(?:[^"]|"")*"', cell)
    return cell[1:-1].replace('""', '"') if is_quoted else cell


def _named_columns(cells: Sequence[str]) -> list[int]:
    """Return the places of the word, any probability and the phones, if this line is a header."""
    names = [cell.strip(' "').lower() for cell in cells]
    word, probability, phones = (
        [i for i, name in enumerate(names) if re.fullmatch(pattern, name)][:1]
        for pattern in _HEADINGS
    )
    return word + probability + phones if word and phones else []


def _separator(texts: Sequence[str]) -> str:
    """Return what follows the word in most lines. A space stands for any blanks."""
    if 2 * sum("\t" in text for text in texts) > len(texts):
        return "\t"
    for separator in ",;|":
        opening = re.compile(rf'("[^"]*"|[^\s,;|]+( [\d.]+)*) *[{separator}]')
        is_headed = any(_named_columns(text.split(separator)) for text in texts[:_HEADER_LINES])
        if is_headed or 2 * sum(bool(opening.match(text)) for text in texts) > len(texts):
            return separator
    opening = re.compile(r"\S+ *( =|:) ")
    return "=" if all(map(opening.match, texts)) and len(texts) > 2 else " "


def _cells(text: str, separator: str) -> list[str]:
    if separator == "=":
        return re.split(r" *(?: =|:) ", text, maxsplit=1)
    if separator in " \t" and "\t" in text:
        word, *rest = map(_unquoted, text.split("\t"))
        word, *numbers = re.split(r" +(?=\d+\.\d+(?: |$))", word)  # as in Kaldi's lexiconp.txt
        # Among lines without one, a tab may also stand between two phones.
        word = word if separator == "\t" else word.replace(" ", _PERHAPS_A_SPACE)
        return [word, *numbers, *rest]
    if separator in ",;|" and separator in text:
        try:
            return next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise PosteriaError(f"{error}. Correct the line.") from None
    if quoted := re.fullmatch(r'"([^"]+)"[ \t]+(.*)', text):
        return [quoted[1], _unquoted(quoted[2])]
    word, *rest = re.split(f"[{BLANKS}]+", text, maxsplit=1)
    return [word, *map(_unquoted, rest)] if rest else word.split(maxsplit=1)


def _under_header(path: Path, lines: list[_Line]) -> list[_Line]:
    """If one of the first lines names the columns, keep only those that matter, below it."""
    for place, line in enumerate(lines[:_HEADER_LINES]):
        if used := _named_columns(names := [line.word, *line.cells]):
            if unused := [name for i, name in enumerate(names) if name and i not in used]:
                log.info("%s: not using the columns %s", path, some(unused))
            for other in lines[place + 1 :] if used[2:] else ():
                cell = "".join([other.word, *other.cells][used[1] : used[1] + 1]).strip()
                if cell and not _NUMBER.fullmatch(cell):
                    raise PosteriaError(
                        f'{path}:{other.number}: "{cell}" is not a probability. Correct it.'
                    )
            if not unused and used == sorted(used):  # then further cells hold further phones
                return lines[place + 1 :]
            rows = ((x.number, [x.word, *x.cells, *[""] * len(names)]) for x in lines[place + 1 :])
            return [_Line(n, row[used[0]], [row[i] for i in used[1:]]) for n, row in rows]
    return lines


def _without_remarks(rows: Sequence[Row], remarks: Collection[int], is_kaldis: bool) -> list[Row]:
    """Drop the lines that start as remarks, unless they give that sign the other words' phones."""
    phones = {p for n, row in rows if n not in remarks for cell in row[1:] for p in cell.split()}

    def is_entry(row: Sequence[str]) -> bool:
        said = " ".join(row[1:]).split()
        return bool(said) and (is_kaldis or phones.issuperset(said))

    return [(number, row) for number, row in rows if number not in remarks or is_entry(row)]


def _lines(path: Path, is_kaldis: bool) -> list[_Line]:
    if is_workbook(path):
        rows = list(workbook_rows(path))
    else:
        read = ((number, line.strip(BLANKS)) for number, line in read_lines(path, strip=False))
        texts = {n: re.sub(r"[ \t]#([ \t].*)?$", "", x) for n, x in read if not x.startswith(";;;")}
        remarks = {n for n, x in texts.items() if re.match(r"(#+|;+|//)([ \t]|$)|sep=.$", x)}
        separator = _separator([x for n, x in texts.items() if n not in remarks])
        rows = []
        for number, text in texts.items():
            with located(f"{path}:{number}"):
                rows.append((number, split_blanks(text) if is_kaldis else _cells(text, separator)))
        if remarks:
            rows = _without_remarks(rows, remarks, is_kaldis)
    lines = [_Line(number, row[0], row[1:]) for number, row in rows if "".join(row).strip()]
    return lines if is_kaldis else _under_header(path, lines)


def _take_numbers(path: Path, lines: Sequence[_Line]) -> Iterator[float]:
    """Remove each line's probability and any silence terms, and yield the probability.

    A phone may be a digit, so a whole number counts only in a column of numbers.
    """

    def leading(line: _Line) -> list[str]:
        fields = line.fields[:-1][:4]
        return fields[: next((i for i, f in enumerate(fields) if not _NUMBER.fullmatch(f)), 4)]

    def value(field: str) -> float:
        return float(field.replace(",", "."))

    runs = list(map(leading, lines))
    most = max(1, len(lines) // 2)
    has_column = path.name.startswith("lexiconp") or (
        sum(bool(run) and 0 < value(run[0]) <= 1 for run in runs) > most
    )
    has_terms = has_column and all(len(run) == 4 for run in runs)
    with_terms = 0
    for line, run in zip(lines, runs, strict=True):
        fractions = [not field.isdecimal() for field in run]
        count = int(bool(run) and (has_column or fractions[0]))
        if len(run) == 4 and (has_terms or any(fractions[1:])):
            count, with_terms = 4, with_terms + 1
        if count and not 0 < value(run[0]) <= 1:
            raise PosteriaError(
                f"{path}:{line.number}: {run[0]} is not a probability above 0. Correct it."
            )
        for _ in range(count):
            first, *others = filter(str.strip, line.cells)
            line.cells = [*first.split(maxsplit=1)[1:], *others]
        yield value(run[0]) if count else 1.0
    if with_terms:
        log.info("%s: taking the pronunciations' probabilities, but not their silence terms", path)


def _mend_words(lines: Sequence[_Line]) -> None:
    """Where only blanks follow the word, find its end from the phones that the others have."""
    counts = collections.Counter(phone for line in lines for phone in line.fields)
    in_capitals = sum(n for phone, n in counts.items() if phone.isupper()) > 0.95 * counts.total()
    # A no-break space is part of a word, unless most lines have one.
    is_usual = 2 * sum(len(line.word.split()) > 1 for line in lines) > len(lines)
    for line in lines:
        word, *inner = line.word.split() or [line.word]
        if inner and " " not in line.word and (is_usual or all(part in counts for part in inner)):
            line.word, line.cells = word, [" ".join([*inner, *line.fields])]
        if len(line.cells) > 1 and line.cells[0] in ("[]", f"[{line.word}]"):  # HTK's output symbol
            del line.cells[0]
        while len(line.cells) == 1 and len(fields := line.fields) > 1:
            first = fields[0]
            is_word = (
                first.isalpha() and len(first) > 1 and first[1:].islower() and counts[first] < 9
            )
            if (
                in_capitals
                and is_word
                and first.upper() not in (SILENCE, SPOKEN_NOISE, OTHER_NOISE)
            ):
                line.word += f" {first}"
            elif first not in ("[]", f"[{line.word}]"):
                break
            line.cells = [" ".join(fields[1:])]
        line.word = JOINER.join(split_blanks(line.word.replace(_PERHAPS_A_SPACE, " ")))


def _alternatives(path: Path, lines: Sequence[_Line]) -> Iterator[list[list[str]]]:
    """Yield each line's pronunciations, which further cells, commas or slashes may divide."""
    cells = [[cell for cell in line.cells if cell.strip()] for line in lines]
    pieces = [[p.split() for c in row for p in _BETWEEN.split(c) if p.strip()] for row in cells]
    # If no piece has two phones, it is the phones that are divided so.
    are_phones = all(len(piece) == 1 for row in pieces for piece in row)
    usual = {
        phone for row in cells for cell in row[:1] for phone in _BETWEEN.sub(" ", cell).split()
    }
    if len(lines) > 2 and min(map(len, cells)) > 1:  # not every word has two pronunciations
        usual = set()
    for line, row, found in zip(lines, cells, pieces, strict=True):
        if are_phones:
            spaced = re.sub("[,;]", " ", " ".join(row))
            found = [piece.split() for piece in _BETWEEN.split(spaced) if piece.strip()]
        elif odd := [c for c in row[1:] if usual.isdisjoint(_BETWEEN.sub(" ", c).split())]:
            raise PosteriaError(
                f'{path}:{line.number}: "{odd[0]}" follows the phones, and is no pronunciation. '
                "Remove that column, or add a header that names the columns word and pronunciation."
            )
        yield found or [line.fields]


def _warn_of_odd_phones(path: Path, first_lines: dict[str, tuple[int, str]]) -> None:
    """Warn of phones that look like numbers, separators or words.

    `first_lines` gives the line and the word in which each phone first occurs.
    """
    lengths, odd = sorted(map(len, first_lines)), collections.defaultdict(list)
    for phone, (_, word) in first_lines.items():
        if _NUMBER.fullmatch(phone) and phone not in word:
            odd["a number. If it is none of your phones, remove it"].append(phone)
        elif _SEPARATOR.fullmatch(phone):
            odd["a separator. Give each pronunciation a line, with spaces in it"].append(phone)
        elif phone.isalpha() and len(phone) > 3 and lengths[len(lengths) // 2] < 3:
            odd["a word. Put a tab before the phones, and spaces between them"].append(phone)
    for kind, phones in odd.items():
        number = first_lines[phones[0]][0]
        log.warning("%s:%d: the phone %s looks like %s", path, number, some(phones), kind)


def read_lexicon(path: Path, inventory: Collection[str] = ()) -> list[Pronunciation]:
    """Read entries of a word, any probability and silence terms, and its phones.

    A dict dir gives the `inventory` of its phones. Its lines then mean just what they do in Kaldi.
    """
    lines = _lines(path, is_kaldis=bool(inventory))
    probabilities = list(_take_numbers(path, lines))
    if not inventory:
        _mend_words(lines)
    said = ([line.fields] for line in lines) if inventory else _alternatives(path, lines)
    quiet = {} if inventory else {p.lower(): p for p in (SILENCE, SPOKEN_NOISE, OTHER_NOISE)}
    entries: dict[tuple[str, tuple[str, ...]], Pronunciation] = {}
    first_lines: dict[str, tuple[int, str]] = {}
    for line, probability, alternatives in zip(lines, probabilities, said, strict=True):
        if not line.word or not alternatives[0]:
            lack = f'"{line.word}" has no phones' if line.word else "these phones have no word"
            raise PosteriaError(f"{path}:{line.number}: {lack}. Complete or remove the line.")
        if (word := _VARIANT.sub("", line.word)) in RESERVED_WORDS:
            continue
        for names in alternatives:
            phones = tuple(quiet.get(name.lower(), name) for name in names)
            entries.setdefault((word, phones), Pronunciation(word, phones, probability))
            for phone in phones:
                if phone not in first_lines:
                    first_lines[phone] = line.number, word
    if not entries:
        raise PosteriaError(f"{path}: the lexicon is empty. List each word with its phones.")
    if not inventory:
        _warn_of_odd_phones(path, first_lines)
        whole = [e for e in entries.values() if len(e.phones) == 1 and len(e.phones[0]) > 2]
        if 2 * len(whole := [e for e in whole if e.phones[0].lower() != e.word.lower()]) > len(
            entries
        ):
            message = '%s: most words have one long phone, such as "%s". Put spaces between phones'
            log.warning(message, path, whole[0].phones[0])
    return list(entries.values())


def parse_lexicon(text: str) -> list[Pronunciation]:
    """Parse entries of a word and its phones, with commas between them."""
    return [Pronunciation(word, tuple(said)) for word, *said in map(str.split, text.split(","))]


def sounds_by_word(entries: Iterable[Pronunciation]) -> dict[str, set[tuple[str, ...]]]:
    """Return each word's pronunciations."""
    sounds: dict[str, set[tuple[str, ...]]] = {}
    for entry in entries:
        sounds.setdefault(entry.word, set()).add(entry.phones)
    return sounds
