"""Reading a lang dir, ours or Kaldi's."""

import collections
import logging
import re
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from posteria import fst
from posteria.base import storage
from posteria.base.reading import read_fields, read_lines, split_blanks
from posteria.base.writing import atomic_dir, copy_matching
from posteria.data.spelling import SPELLING_FILE, Spelling
from posteria.errors import PosteriaError, some
from posteria.hmm import plain_phone
from posteria.lang import pieces
from posteria.lang.graphemes import letters

log = logging.getLogger(__name__)

UNITS_FILE, SHUFFLED_FILE = "units.json", "shuffled.json"
PUNCTUATION_FILE, SEEN_FILE, UTTERANCES_FILE = "punctuation.npz", "seen.json", "utterances.json"
LEXICON_FILES = (
    *("oov.*", "phones.txt", "words.txt", SPELLING_FILE, UNITS_FILE),
    *(f"phones/{name}.*" for name in ("align_lexicon", "context_indep", "*disambig*", "*silence")),
    *(f"phones/{name}.*" for name in ("extra_questions", "roots", "sets", "word_boundary")),
)
"""The patterns of what says how words are spelled and pronounced."""
DECODING_FILES = (
    *("[GL].fst", "L_disambig.fst", "phrases.txt", "topo", *LEXICON_FILES),
    *(PUNCTUATION_FILE, SEEN_FILE, SHUFFLED_FILE, UTTERANCES_FILE),
)
"""The patterns of what an exported model needs of a lang dir."""
PHONES, LETTERS = "phones", "letters"
_MAX_UNKNOWN_SHARE = 0.2


def save_units(folder: Path, units: str, has_pieces: bool = False) -> None:
    tokens = "pieces" if has_pieces else "words"
    storage.save_json(folder / UNITS_FILE, "units", {"units": units, "tokens": tokens})


def lists_pieces(folder: Path) -> bool:
    """Return whether the tokens of a dict dir or lang dir are pieces of words."""
    path = folder / UNITS_FILE
    return path.is_file() and storage.load_json(path, "units").get("tokens") == "pieces"


def load_units(folder: Path) -> str | None:
    """Return PHONES or LETTERS, or None for a dir that does not say, such as Kaldi's."""
    if not (path := folder / UNITS_FILE).is_file():
        return None
    if (units := storage.load_json(path, "units").get("units")) not in (PHONES, LETTERS):
        raise PosteriaError(f'{path}: "units" must be "{PHONES}" or "{LETTERS}". Correct it.')
    return units


def save_seen_words(folder: Path, words: set[str]) -> None:
    storage.save_json(folder / SEEN_FILE, "seen words", {"words": sorted(words)}, compact=True)


def load_seen_words(folder: Path) -> set[str] | None:
    """Return the words that the pieces of a dict dir or lang dir were learnt from, if it says."""
    path = folder / SEEN_FILE
    return (
        storage.load_json_as(lambda words: set(words), path, "seen words")
        if path.is_file()
        else None
    )


def _is_id(text: str) -> bool:
    return text.isdecimal() and len(text) < 10


def read_symbols(path: Path) -> list[str]:
    """Read a symbol table as a list. Ids must run from 0 without gaps."""
    symbols: dict[int, str] = {}
    for number, line in read_lines(path, strip=False):
        fields = split_blanks(line)
        if len(fields) != 2 or not _is_id(fields[1]) or int(fields[1]) in symbols:
            raise PosteriaError(
                f"{path}:{number}: expected a symbol and a new id. Make the lang dir again."
            )
        symbols[int(fields[1])] = fields[0]
    if not symbols or max(symbols) != len(symbols) - 1:
        raise PosteriaError(
            f"{path}: the ids do not run from 0 without gaps. Make the lang dir again."
        )
    return [symbols[i] for i in range(len(symbols))]


def report_unknown(
    words: Sequence[str], known: Container[str], source: object, lexicon: object, stand_in: str
) -> None:
    """Warn about a few words outside the lexicon, and stop if they are many."""
    if unknown := collections.Counter(word for word in words if word not in known):
        summary = (
            f"{source}: {unknown.total()} of {len(words)} words are not in "
            f"{lexicon}: {some(word for word, _ in unknown.most_common())}"
        )
        if unknown.total() > max(2, _MAX_UNKNOWN_SHARE * len(words)):
            raise PosteriaError(f"{summary}. Check their letter case, or add them to the lexicon.")
        log.warning("%s. They count as %s.", summary, stand_in)


@contextmanager
def writing_lang(path: Path) -> Iterator[Path]:
    """Give a folder to write a lang dir in. An old grammar stays only if the words' ids do."""
    outdated = [
        PUNCTUATION_FILE,
        SEEN_FILE,
        SPELLING_FILE,
        UNITS_FILE,
        UTTERANCES_FILE,
        *(x for x in DECODING_FILES if "/" in x),
    ]
    with atomic_dir(path, "L.fst", "phones.txt", writer="lang dir", outdates=outdated) as folder:
        yield folder
        old, new = path / "words.txt", folder / "words.txt"
        if not (old.is_file() and old.read_bytes() == new.read_bytes()):
            outdated += ["G.fst", "G.carpa"]


def copy_lang(source: Path, target: Path, without: Sequence[str] = ()) -> None:
    """Copy a lang dir's own files, but for those named. Kaldi's tmp/ and the like stay behind."""
    with writing_lang(target) as folder:
        copy_matching(source, ["*", "phones/*"], folder)
        for name in without:
            (folder / name).unlink(missing_ok=True)


class Lang:
    """A lang dir, whose phones and words go by their ids in phones.txt and words.txt."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        if not (self.path / "phones.txt").is_file():
            raise PosteriaError(
                f"{path}: not a lang dir: it has no phones.txt. Run utils/prepare_lang.sh."
            )
        symbols = read_symbols(self.path / "phones.txt")
        self.words = read_symbols(self.path / "words.txt")
        self.word_ids = {word: i for i, word in enumerate(self.words)}
        self.disambig = self._ids("phones/disambig.int")
        self.phones = symbols[: min(self.disambig, default=len(symbols))]
        self.phone_sets = self._id_lines("phones/sets.int")
        self.context_independent = self._ids("phones/context_indep.int")
        self.extra_questions = self._id_lines("phones/extra_questions.int")
        self.silence = self._one_id("phones/optional_silence.int")
        self.unknown_word = self._one_id("oov.int")
        self.has_pieces = lists_pieces(self.path)

    def __reduce__(self) -> tuple[type["Lang"], tuple[Path]]:
        """Send only the path to a job, which reads the lang dir again."""
        return Lang, (self.path,)

    def _id_lines(self, name: str) -> list[list[int]]:
        lines = []
        for number, line in read_lines(self.path / name):
            if not all(map(_is_id, line.split())):
                raise PosteriaError(
                    f"{self.path / name}:{number}: expected ids. Make the lang dir again."
                )
            lines.append([int(field) for field in line.split()])
        return lines

    def _ids(self, name: str) -> list[int]:
        return [i for line in self._id_lines(name) for i in line]

    def _one_id(self, name: str) -> int:
        if len(ids := self._ids(name)) != 1:
            raise PosteriaError(f"{self.path / name}: expected one id. Make the lang dir again.")
        return ids[0]

    def word_positions(self) -> dict[int, str]:
        """Return each phone's place in its word: begin, end, internal, singleton or nonword."""
        path = self.path / "phones/word_boundary.txt"
        if not path.is_file():
            raise PosteriaError(
                f"{path}: no such file. Make the lang dir with word-position phones."
            )
        places = {fields[0]: fields[-1] for fields in read_fields(path)}
        return {i: places[phone] for i, phone in enumerate(self.phones) if phone in places}

    def read_questions(self, path: Path) -> list[list[int]]:
        """Read sets of phones, one a line.

        A name stands for all its word positions and stresses.
        """
        named = collections.defaultdict(list)
        for i, phone in enumerate(self.phones):
            for name in {
                phone,
                plain_phone(phone),
                re.sub(r"\d?(_[BEIS])?$", "", phone),
            }:
                named[name].append(i)
        questions = []
        for number, line in read_lines(path):
            if unknown := [name for name in line.split() if name not in named]:
                raise PosteriaError(
                    f"{path}:{number}: {some(unknown)} is no phone of {self.path}. Correct it."
                )
            questions.append([i for name in line.split() for i in named[name]])
        if not questions:
            raise PosteriaError(f"{path}: the file is empty. List one set of phones on each line.")
        return questions

    @cached_property
    def spelling(self) -> Spelling | None:
        """The rules by which its transcripts were divided into words, if they were by us."""
        return Spelling.load(self.path)

    @cached_property
    def lexicon_fst(self) -> fst.Fst:
        return fst.read(self.path / "L.fst")

    def grammar(self) -> fst.Fst:
        if not (self.path / "G.fst").is_file():
            raise PosteriaError(f"{self.path}: it has no G.fst. Run utils/add_lm.sh.")
        return fst.read(self.path / "G.fst")

    @property
    def seen_words(self) -> set[str] | None:
        """The words that its grammar knows. One of pieces may not say."""
        if self.has_pieces:
            return load_seen_words(self.path)
        return {self.words[i] for i in set(fst.Arcs.from_fst(self.grammar()).olabel.tolist()) if i}

    @property
    def pronunciations(self) -> list[tuple[int, list[int]]]:
        return [(line[0], line[2:]) for line in self._id_lines("phones/align_lexicon.int")]

    @cached_property
    def shortest_pronunciations(self) -> dict[int, list[int]]:
        return {w: min(reversed(said), key=len) for w, said in self.pronunciations_of.items()}

    @cached_property
    def pronunciations_of(self) -> dict[int, list[list[int]]]:
        by_word: dict[int, list[list[int]]] = {}
        for word, phones in self.pronunciations:
            by_word.setdefault(word, []).append(phones)
        return by_word

    @cached_property
    def spoken_ids(self) -> dict[str, int]:
        """The id of each word that has a pronunciation."""
        return {w: i for w, i in self.word_ids.items() if i and i in self.pronunciations_of}

    def as_known(self, word: str) -> str:
        return word if word in self.spoken_ids else self.words[self.unknown_word]

    def id_of(self, word: str) -> int:
        """Return the id of a whole word, or the unknown's."""
        return self.spoken_ids.get(word, self.unknown_word)

    def ids_of(self, word: str) -> list[int]:
        """Return the id of a word, or those of its letters if they are tokens, or the unknown's."""
        tokens = [word]
        if self.has_pieces and word not in self.spoken_ids:
            tokens = pieces.marked(letters(word, self.spelling or Spelling()))
        ids = [self.spoken_ids.get(token, 0) for token in tokens]
        return ids if all(ids) else [self.unknown_word]

    def encode(
        self, transcripts: Mapping[str, Sequence[str]], source: object
    ) -> dict[str, list[int]]:
        """Return each utterance's word ids. Words outside the lexicon become the unknown word."""
        words = [word for transcript in transcripts.values() for word in transcript]
        ids, unknown = {word: self.ids_of(word) for word in set(words)}, self.unknown_word
        known = {word for word in ids if ids[word] != [unknown] or word in self.spoken_ids}
        report_unknown(words, known, source, self.path / "words.txt", self.words[unknown])
        return {
            utt: [i for word in transcript for i in ids[word]]
            for utt, transcript in transcripts.items()
        }
