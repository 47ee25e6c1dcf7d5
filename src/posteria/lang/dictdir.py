"""Dict dirs: pronunciations and the phone inventory."""

import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from posteria.base.reading import read_fields
from posteria.base.writing import atomic_dir, write_lines
from posteria.data.spelling import SPELLING_FILE, Spelling
from posteria.errors import PosteriaError, located, some
from posteria.hmm import plain_phone
from posteria.lang.graphemes import grapheme_lexicon, is_spelled
from posteria.lang.langdir import (
    LETTERS,
    PHONES,
    SEEN_FILE,
    UNITS_FILE,
    Lang,
    lists_pieces,
    load_seen_words,
    load_units,
    save_seen_words,
    save_units,
)
from posteria.lang.lexicon import (
    OTHER_NOISE,
    SILENCE,
    SPOKEN_NOISE,
    Pronunciation,
    read_lexicon,
)
from posteria.lang.pieces import is_open

log = logging.getLogger(__name__)

UNKNOWN_WORD = "<UNK>"
_WITH_SILENCE_TERMS = "lexiconp_silprob.txt"


def find_lexicon(folder: Path, names: Sequence[str]) -> Path | None:
    """Return the first of these files that is there, and say if silence terms go unused."""
    found = [folder / name for name in (*names, _WITH_SILENCE_TERMS) if (folder / name).is_file()]
    if found[1:] and found[-1].name == _WITH_SILENCE_TERMS:
        log.info("%s is not used: silence is equally likely after every word", found[-1])
    return found[0] if found else None


@dataclass
class DictDir:
    """A lexicon with its inventory of phones, as a Kaldi dict dir holds them.

    Phones on one line of the two inventories, such as stress variants, share a tree.
    """

    lexicon: list[Pronunciation]
    silence_phones: list[list[str]]
    nonsilence_phones: list[list[str]]
    optional_silence: str
    extra_questions: list[list[str]] = field(default_factory=list)
    spelling: Spelling | None = None  # by which its transcripts were divided into words
    units: str | None = None  # PHONES or LETTERS, if whoever made it has said
    has_pieces: bool = False  # its entries are pieces of words, marked as lang.pieces says
    seen_words: set[str] | None = None  # that those were learnt from

    @classmethod
    def from_lexicon(cls, lexicon: list[Pronunciation]) -> "DictDir":
        """Take the inventory from the words, and add silence and the unknown word."""
        if all(entry.word != UNKNOWN_WORD for entry in lexicon):
            lexicon = [*lexicon, Pronunciation(UNKNOWN_WORD, (SPOKEN_NOISE,))]
        variants: dict[str, list[str]] = {}
        used = {phone for entry in lexicon for phone in entry.phones}
        quiet = [SILENCE, SPOKEN_NOISE, *used & {OTHER_NOISE}]
        for phone in sorted(used.difference(quiet)):
            variants.setdefault(re.sub(r"(?<=\D)\d$", "", phone), []).append(phone)
        return cls(lexicon, [[phone] for phone in quiet], list(variants.values()), SILENCE)

    @classmethod
    def of_letters(
        cls, words: Iterable[str], letter_units: int, rules: Spelling | None
    ) -> "DictDir":
        """Spell each word with its own letters, as `grapheme_lexicon` does."""
        lexicon = grapheme_lexicon(words, letter_units, rules or Spelling())
        return replace(cls.from_lexicon(lexicon), spelling=rules, units=LETTERS)

    @classmethod
    def of_lang(cls, lang: Lang, with_pieces: bool = False) -> "DictDir":
        """Recover what a lang dir was made from, without its probabilities and extra questions.

        Of a lang dir of pieces, only those that are whole words are kept, unless all are wanted.
        """

        def plain(phones: Iterable[int]) -> tuple[str, ...]:
            return tuple(plain_phone(lang.phones[phone]) for phone in phones)

        lexicon = [
            Pronunciation(lang.words[w], plain(said))
            for w, said in lang.pronunciations
            if w and (with_pieces or not (lang.has_pieces and any(is_open(lang.words[w]))))
        ]
        quiet: list[list[str]] = []
        spoken: list[list[str]] = []
        for members in lang.phone_sets:
            is_quiet = members[0] in lang.context_independent
            (quiet if is_quiet else spoken).append(list(dict.fromkeys(plain(members))))
        (silence,) = plain([lang.silence])
        units, has_pieces = load_units(lang.path), with_pieces and lang.has_pieces
        return cls(lexicon, quiet, spoken, silence, [], lang.spelling, units, has_pieces)

    @classmethod
    def load(cls, path: Path) -> "DictDir":
        lexicon = find_lexicon(path, ["lexiconp.txt", "lexicon.txt"]) or path / "lexicon.txt"
        quiet, spoken = (read_fields(path / f"{kind}silence_phones.txt") for kind in ("", "non"))
        questions = path / "extra_questions.txt"
        dictionary = cls(
            read_lexicon(lexicon, [phone for line in quiet + spoken for phone in line]),
            quiet,
            spoken,
            " ".join(
                phone for line in read_fields(path / "optional_silence.txt") for phone in line
            ),
            read_fields(questions) if questions.exists() else [],
            Spelling.load(path),
            load_units(path),
            lists_pieces(path),
            load_seen_words(path),
        )
        with located(path):
            dictionary._check()
        return dictionary

    def known_units(self) -> str:
        """Return PHONES or LETTERS. Only where nobody has said is the lexicon itself consulted."""
        return self.units or (
            LETTERS if is_spelled(self.lexicon, self.spelling or Spelling()) else PHONES
        )

    def with_whole_words(self) -> "DictDir":
        """Return a copy in which each word has units of its own.

        Silence and noise stay as they are.
        """
        quiet = {phone for line in self.silence_phones for phone in line}
        kept = [entry for entry in self.lexicon if quiet.issuperset(entry.phones)]
        longest_first = sorted(self.lexicon, key=lambda entry: -len(entry.phones))
        # Units set a word's least duration. With only one, short words would be inserted freely.
        sizes = {e.word: max(2, len(e.phones)) for e in longest_first if e not in kept}
        words = [
            Pronunciation(word, tuple(f"{word}<{part + 1}>" for part in range(size)))
            for word, size in sorted(sizes.items())
        ]
        units = [[unit] for entry in words for unit in entry.phones]
        return DictDir(
            kept + words, self.silence_phones, units, self.optional_silence, [], self.spelling
        )

    def _check(self) -> None:
        listed = [phone for line in self.silence_phones + self.nonsilence_phones for phone in line]
        known = set(listed)
        if repeated := sorted(phone for phone in known if listed.count(phone) > 1):
            raise PosteriaError(f"phone {some(repeated)} is listed twice. Keep one of each.")
        if reserved := [p for p in listed if re.fullmatch(r"<eps>|#\d+|.*_[BEIS]", p)]:
            raise PosteriaError(
                f"phone {some(reserved)} has a name that lang dirs reserve. Rename it."
            )
        if not any(self.optional_silence in line for line in self.silence_phones):
            raise PosteriaError("optional_silence.txt must hold one phone of silence_phones.txt.")
        uses = [(f'the word "{entry.word}"', entry.phones) for entry in self.lexicon]
        for user, phones in uses + [
            ("extra_questions.txt", tuple(q)) for q in self.extra_questions
        ]:
            if not known.issuperset(phones):
                raise PosteriaError(
                    f"{user} has the unlisted phone {some(sorted(set(phones) - known))}. "
                    "Correct it, or add it to nonsilence_phones.txt."
                )

    def save(self, path: Path) -> None:
        outdated = "lexiconp.txt", _WITH_SILENCE_TERMS, SEEN_FILE, SPELLING_FILE, UNITS_FILE
        with atomic_dir(
            path, "optional_silence.txt", writer="dict dir", outdates=outdated
        ) as folder:
            if self.spelling:
                self.spelling.save(folder)
            if self.units or self.has_pieces:
                save_units(folder, self.known_units(), self.has_pieces)
            if self.seen_words:
                save_seen_words(folder, self.seen_words)
            entries = [(e.word, e.probability, " ".join(e.phones)) for e in self.lexicon]
            write_lines(folder / "lexicon.txt", (f"{w} {phones}" for w, _, phones in entries))
            if any(probability != 1 for _, probability, _ in entries):
                write_lines(folder / "lexiconp.txt", (f"{w} {p:#.7g} {ph}" for w, p, ph in entries))
            write_lines(folder / "silence_phones.txt", map(" ".join, self.silence_phones))
            write_lines(folder / "nonsilence_phones.txt", map(" ".join, self.nonsilence_phones))
            write_lines(folder / "optional_silence.txt", [self.optional_silence])
            write_lines(folder / "extra_questions.txt", map(" ".join, self.extra_questions))
