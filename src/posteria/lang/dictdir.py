"""Dict dirs: pronunciations and the phone inventory."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from posteria.errors import PosteriaError, located, some
from posteria.files import atomic_dir, finite_number, read_fields, read_lines, write_lines

UNKNOWN_WORD = "<UNK>"
SILENCE, SPOKEN_NOISE = "SIL", "SPN"
RESERVED_WORDS = ("<eps>", "#0", "<s>", "</s>")
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")


@dataclass(frozen=True)
class Pronunciation:
    word: str
    phones: tuple[str, ...]
    probability: float = 1.0


def _parse_entry(line: str) -> Pronunciation:
    word, *rest = line.split()
    if "#" in rest:
        rest = rest[: rest.index("#")]
    # A phone may be a digit in a grapheme lexicon, so a probability must have a decimal point.
    probability = finite_number(rest[0]) if len(rest) > 1 and "." in rest[0] else None
    phones = rest if probability is None else rest[1:]
    if not phones:
        raise PosteriaError(f'"{word}" has no phones. Add them, or remove the line.')
    if probability is not None and not 0 < probability <= 1:
        raise PosteriaError(f"{probability:g} is not a probability above 0. Correct it.")
    return Pronunciation(_VARIANT.sub("", word), tuple(phones), probability or 1.0)


def read_lexicon(path: Path) -> list[Pronunciation]:
    """Lines of `word [probability] phone...`. Takes CMUdict's `WORD(2)` and comments."""
    entries: dict[tuple[str, tuple[str, ...]], Pronunciation] = {}
    for number, line in read_lines(path):
        if line.startswith(";;;"):
            continue
        if path.name == "lexiconp.txt":
            line = re.sub(r"^(\S+\s+\d+)(?=[\se])", r"\1.", line)
        with located(f"{path}:{number}"):
            entry = _parse_entry(line)
        if entry.word not in RESERVED_WORDS:
            entries.setdefault((entry.word, entry.phones), entry)
    if not entries:
        raise PosteriaError(f"{path}: the lexicon is empty. List each word with its phones.")
    return list(entries.values())


def parse_lexicon(text: str) -> list[Pronunciation]:
    """Entries as in a file, but separated by commas."""
    return [_parse_entry(entry) for entry in text.split(",")]


@dataclass
class DictDir:
    """Phones on one line of the two inventories, such as stress variants, share a tree."""

    lexicon: list[Pronunciation]
    silence_phones: list[list[str]]
    nonsilence_phones: list[list[str]]
    optional_silence: str
    extra_questions: list[list[str]] = field(default_factory=list)

    @classmethod
    def from_lexicon(cls, lexicon: list[Pronunciation]) -> "DictDir":
        """Take the inventory from the words, and add silence and the unknown word."""
        if all(entry.word != UNKNOWN_WORD for entry in lexicon):
            lexicon = [*lexicon, Pronunciation(UNKNOWN_WORD, (SPOKEN_NOISE,))]
        variants: dict[str, list[str]] = {}
        for phone in sorted(
            {p for entry in lexicon for p in entry.phones} - {SILENCE, SPOKEN_NOISE}
        ):
            variants.setdefault(re.sub(r"(?<=\D)\d$", "", phone), []).append(phone)
        return cls(lexicon, [[SILENCE], [SPOKEN_NOISE]], list(variants.values()), SILENCE)

    @classmethod
    def load(cls, path: Path) -> "DictDir":
        lexicon_path = path / (
            "lexiconp.txt" if (path / "lexiconp.txt").exists() else "lexicon.txt"
        )
        questions = path / "extra_questions.txt"
        dictionary = cls(
            read_lexicon(lexicon_path),
            read_fields(path / "silence_phones.txt"),
            read_fields(path / "nonsilence_phones.txt"),
            " ".join(
                phone for line in read_fields(path / "optional_silence.txt") for phone in line
            ),
            read_fields(questions) if questions.exists() else [],
        )
        with located(path):
            dictionary._check()
        return dictionary

    def with_whole_words(self) -> "DictDir":
        """Each word gets units of its own. Silence and noise stay as they are."""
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
        return DictDir(kept + words, self.silence_phones, units, self.optional_silence)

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
        with atomic_dir(path, "optional_silence.txt") as folder:
            entries = [(e.word, e.probability, " ".join(e.phones)) for e in self.lexicon]
            write_lines(folder / "lexicon.txt", (f"{w} {phones}" for w, _, phones in entries))
            if any(probability != 1 for _, probability, _ in entries):
                write_lines(folder / "lexiconp.txt", (f"{w} {p:#.7g} {ph}" for w, p, ph in entries))
            write_lines(folder / "silence_phones.txt", map(" ".join, self.silence_phones))
            write_lines(folder / "nonsilence_phones.txt", map(" ".join, self.nonsilence_phones))
            write_lines(folder / "optional_silence.txt", [self.optional_silence])
            write_lines(folder / "extra_questions.txt", map(" ".join, self.extra_questions))
