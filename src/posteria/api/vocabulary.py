"""Other words for a trained system: a new lang dir in the old one's phones."""

import collections
import dataclasses
import logging
import os
import re
import tempfile
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from posteria import fst
from posteria.base.reading import read_lines
from posteria.base.writing import write_lines
from posteria.data.spelling import Spelling
from posteria.data.transcripts import Normaliser
from posteria.data.wordlist import WordList, folded, respelling
from posteria.errors import PosteriaError, some
from posteria.hmm import plain_phone
from posteria.lang.arpa import compile_arpa, uniform_model, vocabulary, write_arpa
from posteria.lang.dictdir import DictDir
from posteria.lang.graphemes import LETTER_UNITS, grapheme_lexicon, graphemes, is_tag
from posteria.lang.langdir import LETTERS, SHUFFLED_FILE, Lang
from posteria.lang.lexicon import RESERVED_WORDS, Pronunciation, read_lexicon, sounds_by_word
from posteria.lang.phrases import compile_phrases
from posteria.lang.prepare import LangOptions, prepare_lang
from posteria.lang.shuffling import note_shuffled, shuffled_model

log = logging.getLogger(__name__)

File = str | os.PathLike[str] | None
Files = File | Sequence[File]


def paths_in(files: Files) -> list[Path]:
    given = files if isinstance(files, Sequence) and not isinstance(files, str) else [files]
    return [Path(file) for file in given if file]


@dataclass(frozen=True)
class Vocabulary:
    lexicon: File = None
    lm: File = None
    phrases: File = None
    words: Sequence[Path] = ()  # to add
    text: Sequence[Path] = ()

    def __post_init__(self) -> None:
        if self.lm and self.phrases:
            raise PosteriaError("--lm and --phrases are both grammars. Give one of them.")
        if self.phrases and self.adds:
            raise PosteriaError("--phrases allows no other words. Leave out --words and --text.")

    @property
    def adds(self) -> bool:
        return bool(self.words or self.text)

    def __bool__(self) -> bool:
        return any(vars(self).values())


class Lexicon:
    """A model's pronunciations, with those of the user's file, and spelling for graphemes."""

    def __init__(self, lang: Lang, path: File, with_pieces: bool = False) -> None:
        self._lang, self._dict = lang, DictDir.of_lang(lang, with_pieces)
        lines = self._dict.silence_phones + self._dict.nonsilence_phones
        self._phones = {phone for line in lines for phone in line}
        given = self._in_own_phones(read_lexicon(Path(path)), path) if path else []
        self.given = list(dict.fromkeys(entry.word for entry in given))
        replaced = self._replaced_by(self.given)
        self._entries = given + [e for e in self._dict.lexicon if e.word not in replaced]
        self._rules = lang.spelling or Spelling()
        self._units = self._dict.known_units()

    def _replaced_by(self, given: Collection[str]) -> set[str]:
        """Return its own words that these stand for, in any case unless case tells them apart."""
        if not given:
            return set()
        own, names = sounds_by_word(self._dict.lexicon), set(map(folded, given))
        others = WordList(own).cased - set(respelling(given, own).values())
        return {word for word in own if folded(word) in names} - others

    def _in_own_phones(self, entries: list[Pronunciation], path: File) -> list[Pronunciation]:
        """Rewrite a user's entries in the model's phones.

        Their case and stress marks may differ.
        """
        used = {phone for entry in entries for phone in entry.phones} - self._phones
        bare = {phone: re.sub(r"(?<=\D)\d$", "", phone) for phone in used}
        names = respelling([*used, *bare.values()], self._phones)
        own = {phone: names.get(phone) or names.get(bare[phone], "") for phone in used}
        if unknown := sorted(phone for phone in used if not own[phone]):
            raise PosteriaError(
                f"{path}: the model has no phone {some(unknown)}. Write the words in its own: "
                f"{' '.join(sorted(self._phones))}"
            )
        renamed = (
            dataclasses.replace(e, phones=tuple(own.get(p, p) for p in e.phones)) for e in entries
        )
        return list(dict.fromkeys(renamed))

    @property
    def words(self) -> set[str]:
        return {entry.word for entry in self._entries}

    def spell(self, words: Iterable[str]) -> None:
        """If the units are letters, add each new word that has only known letters."""
        form: Callable[[str], str] = str if self._rules.keeps_case else folded
        known = set(map(form, self.words))
        new = {word for word in words if self._units == LETTERS and form(word) not in known}
        for units in (LETTER_UNITS, 0):
            spelled = grapheme_lexicon(new, units, self._rules)
            found = [entry for entry in spelled if self._phones.issuperset(entry.phones)]
            self._entries += found
            new -= {entry.word for entry in found}

    def spellings(self, words: set[str]) -> dict[str, str]:
        """Add those of these that can be spelled, and return the lexicon's forms of the others."""
        self.spell(words)
        return respelling(words - self.words, self.words)

    def normaliser(self, lines: Sequence[str]) -> Normaliser:
        """Return one with the model's rules or, if it has none, those that these lines suggest."""
        known = sounds_by_word(self._entries)
        rules = self._lang.spelling or Spelling.of_text(lines, known)
        return Normaliser(
            dataclasses.replace(rules, has_lexicon=True) if self.given else rules, known
        )

    def sentences(self, lines: Sequence[str]) -> list[list[str]]:
        """Turn lines of written text into words, spelled as the lexicon has them where it does."""
        known, normalised = self.words, self.normaliser(lines)
        said = [
            s if known >= set(s := line.split()) else normalised(line).split() for line in lines
        ]
        if losses := normalised.losses():
            log.info("dropped these marks from the text: %s", losses)
        spellings = self.spellings({word for sentence in said for word in sentence})
        return [[spellings.get(word, word) for word in sentence] for sentence in said]

    def pronounced(self, text: str, is_part: bool) -> list[list[tuple[str, ...]]]:
        """Return the pronunciations of each word of a query, which may be part of a longer word.

        If the units are not letters, the text may be their names between slashes.
        """
        if self._units != LETTERS and (listed := re.fullmatch(r"/(.*\S.*)/", text)):
            phones = Pronunciation(text, tuple(listed[1].split()))
            return [[self._in_own_phones([phones], "between the slashes")[0].phones]]
        said = text.split() if self._sounds.keys() >= set(text.split()) else None
        words = [w for w in said or self._normalised(text).split() if not is_tag(w)]
        return [self._ways_to_say(word, is_part) for word in words]

    @cached_property
    def _normalised(self) -> Normaliser:
        return self.normaliser([])

    @cached_property
    def _sounds(self) -> dict[str, list[tuple[str, ...]]]:
        sounds = collections.defaultdict(list)
        for entry in self._entries:
            sounds[entry.word].append(entry.phones)
        return dict(sounds)

    def _ways_to_say(self, word: str, is_part: bool) -> list[tuple[str, ...]]:
        letters = graphemes(word, self._rules)
        is_spelled = self._units == LETTERS and self._phones.issuperset(letters)
        if is_spelled and is_part and word not in self.given:
            return [letters]
        if word not in self._sounds and not is_spelled:
            word = respelling([word], self._sounds).get(word, word)
        if word in self._sounds or is_spelled:
            return self._sounds.get(word, [letters])
        own = " ".join(
            sorted({p for line in self._dict.nonsilence_phones for p in line if "<" not in p})
        )
        if self._units == LETTERS:
            lacking = dict.fromkeys(letter for letter in letters if letter not in self._phones)
            raise PosteriaError(f"the model has no letter {some(lacking)}. Spell it with: {own}")
        raise PosteriaError(
            f'the model\'s lexicon lacks "{word}". Give its phones with --lexicon, or type them '
            f"between slashes with spaces between them. They are: {own}"
        )

    def lang_for(self, words: Collection[str], folder: Path) -> Lang:
        """Write a lang dir without a grammar.

        It has these words in any letter case, and the unknown word.
        """
        unknown = self._lang.words[self._lang.unknown_word]
        wanted = set(map(folded, [*words, unknown]))
        entries = [entry for entry in self._entries if folded(entry.word) in wanted]
        unknown = respelling([unknown], [entry.word for entry in entries])[unknown]
        is_marked = any(phone != plain_phone(phone) for phone in self._lang.phones)
        options = LangOptions(position_dependent_phones=is_marked)
        prepare_lang(
            dataclasses.replace(self._dict, lexicon=entries, units=self._units),
            unknown,
            folder,
            options,
        )
        return Lang(folder)


def _narrowed(old: Lang, new: Lang) -> fst.Fst:
    """Return the old grammar without the words that the new lang dir lacks."""
    arcs, spellings = (
        fst.Arcs.from_fst(fst.read(old.path / "G.fst")),
        respelling(old.words, new.words),
    )
    names = (word if word in new.word_ids else spellings.get(word, "") for word in old.words)
    ids = np.array([new.word_ids.get(name, -1) for name in names])
    kept = ids[arcs.ilabel] >= 0
    source, target, weight = arcs.source[kept], arcs.target[kept], arcs.weight[kept]
    labels = ids[arcs.ilabel[kept]], ids[arcs.olabel[kept]]
    return fst.Arcs(arcs.start, arcs.final, source, target, *labels, weight).to_fst()


def _phrase_lang(lexicon: Lexicon, path: Path, folder: Path) -> tuple[Lang, fst.Fst]:
    lines = dict(read_lines(path))
    sentences, known = (
        dict(zip(lines, lexicon.sentences(list(lines.values())), strict=True)),
        lexicon.words,
    )
    for number, sentence in sentences.items():
        if missing := [word for word in sentence if word not in known]:
            raise PosteriaError(
                f"{path}:{number}: the model cannot say {some(missing)}. "
                "Give its pronunciation with --lexicon."
            )
    if not any(sentences.values()):
        raise PosteriaError(f"{path}: the file has no words. List one sentence on each line.")
    lang = lexicon.lang_for({word for sentence in sentences.values() for word in sentence}, folder)
    write_lines(folder / "phrases.txt", map(" ".join, sentences.values()))
    return lang, compile_phrases(folder / "phrases.txt", lang)


def changed_lang(old: Lang, wanted: Vocabulary, folder: Path) -> Lang:
    """Write the lang dir and grammar for a changed vocabulary.

    A lexicon alone is the whole vocabulary. Beside a grammar, it adds pronunciations.
    """
    lexicon = Lexicon(old, wanted.lexicon)
    if wanted.phrases:
        lang, grammar = _phrase_lang(lexicon, Path(wanted.phrases), folder)
    elif wanted.lm:
        lexicon.spell(words := vocabulary(Path(wanted.lm)))
        lang = lexicon.lang_for(words, folder)
        grammar = compile_arpa(Path(wanted.lm), lang)
    else:
        lang, known = lexicon.lang_for(lexicon.given, folder), set(map(folded, old.words))
        if known.issuperset(map(folded, lexicon.given)) and (old.path / "G.fst").is_file():
            grammar = _narrowed(old, lang)
        else:
            log.info(
                "%s has new words and no --lm, so all its words are equally likely", wanted.lexicon
            )
            words = [word for word in lexicon.given if word not in RESERVED_WORDS]
            write_arpa(folder / "lm.arpa", uniform_model(words))
            grammar = compile_arpa(folder / "lm.arpa", lang)
    fst.write(folder / "G.fst", grammar)
    return lang


def shuffled_lang(folder: Path) -> Lang:
    """Replace a lang dir's grammar by one from which no sentence can be read."""
    with tempfile.TemporaryDirectory(prefix="posteria-") as scratch:
        write_arpa(arpa := Path(scratch, "lm.arpa"), shuffled_model(lang := Lang(folder)))
        grammar = compile_arpa(arpa, lang)
    for name in ("G.fst", "phrases.txt", SHUFFLED_FILE):
        (folder / name).unlink(missing_ok=True)
    fst.write(folder / "G.fst", grammar)
    note_shuffled(folder)
    return lang
