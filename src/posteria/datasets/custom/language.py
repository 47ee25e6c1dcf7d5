"""The words of a corpus: its lang dir, dict dir, lexicon and language model, or stand-ins."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from posteria.base.reading import read_lines
from posteria.data.datadir import DataDir
from posteria.data.spelling import Spelling
from posteria.data.transcripts import Normaliser
from posteria.errors import PosteriaError
from posteria.lang import arpa
from posteria.lang.dictdir import UNKNOWN_WORD, DictDir, find_lexicon
from posteria.lang.graphemes import LETTER_UNITS, graphemes, is_tag
from posteria.lang.langdir import Lang, copy_lang
from posteria.lang.lexicon import RESERVED_WORDS, Pronunciation, read_lexicon, sounds_by_word
from posteria.lang.ngrams import kneser_ney, perplexity

log = logging.getLogger(__name__)

_MODEL_NAMES = ("lm.arpa", "lm.arpa.gz", "lm.arpa.bz2", "lm.arpa.xz")
_LEXICON_NAMES = (
    *(f"lexicon.{kind}" for kind in ("txt", "tsv", "csv", "xlsx", "dict")),
    "lexiconp.txt",
)


def _with_unknown_word(dictionary: DictDir) -> DictDir:
    """Add <UNK> if it is missing, since recipes call the unknown word that."""
    known = {entry.word: entry.phones for entry in dictionary.lexicon}
    if UNKNOWN_WORD in known:
        return dictionary
    others = (known[word] for word in ("<unk>", "<SPOKEN_NOISE>", "<oov>") if word in known)
    entry = Pronunciation(UNKNOWN_WORD, next(others, (dictionary.optional_silence,)))
    return dataclasses.replace(dictionary, lexicon=[*dictionary.lexicon, entry])


@dataclass(frozen=True)
class Language:
    lang: Lang | None
    dictionary: DictDir | None
    lm: Path | None
    spelling: Spelling | None = None
    more_text: Sequence[str] = ()  # sentences for the language model, beside the transcripts

    @classmethod
    def find(cls, corpus: Path, lexicon: str, lm: str) -> "Language":
        """Find a corpus's lexicon and language model, unless the command line names others."""
        lang = dictionary = None
        source = Path(lexicon) if lexicon else find_lexicon(corpus, _LEXICON_NAMES)
        if not lexicon and (corpus / "lang/phones.txt").is_file():
            dictionary = DictDir.of_lang(lang := Lang(source := corpus / "lang"))
        elif not lexicon and (corpus / "local/dict").is_dir():
            dictionary = DictDir.load(source := corpus / "local/dict")
        elif source:
            dictionary = DictDir.from_lexicon(read_lexicon(source))
        if dictionary:
            log.info("taking the pronunciations from %s", source)
        else:
            log.info("there is no lexicon, so the units are graphemes")
        models = [Path(lm)] if lm else filter(Path.is_file, map(corpus.joinpath, _MODEL_NAMES))
        return cls(lang, dictionary and _with_unknown_word(dictionary), next(iter(models), None))

    def vocabulary(self) -> set[str]:
        """Return the words that are known, or none if only the transcripts can tell."""
        if self.dictionary:
            return {entry.word for entry in self.dictionary.lexicon}
        return set(arpa.vocabulary(self.lm)) - set(RESERVED_WORDS) if self.lm else set()

    def normaliser(self) -> Normaliser:
        known = sounds_by_word(self.dictionary.lexicon) if self.dictionary else self.vocabulary()
        return Normaliser(self.spelling or Spelling(), known)

    def with_text(self, paths: Sequence[Path], train: DataDir, is_written: bool) -> "Language":
        """Return it with the sentences of these files, tidied as written transcripts are."""
        if not paths:
            return self
        if self.lm or self.keeps_grammar:
            raise PosteriaError(
                f"{self.lm or 'G.fst'} is used as it is, so --text cannot add to it. Give one only."
            )
        rules, sentences = self.spelling or Spelling(), list[str]()
        tidied = self.normaliser() if is_written else str
        heard = {
            u for words in train.transcripts().values() for w in words for u in graphemes(w, rules)
        }

        def can_say(word: str) -> bool:
            return bool(self.dictionary) or is_tag(word) or heard.issuperset(graphemes(word, rules))

        for path in paths:
            lines = [text for _, line in read_lines(path) if (text := tidied(line))]
            kept = [line for line in lines if all(map(can_say, line.split()))]
            if not kept:
                raise PosteriaError(
                    f"{path}: it has no sentence in the letters of the transcripts. Check --text."
                )
            log.info("adding %d sentences of %s to the language model", len(kept), path)
            if lost := len(lines) - len(kept):
                log.warning("%s: passed over %d lines with letters that train lacks", path, lost)
            sentences += kept
        return dataclasses.replace(self, more_text=sentences)

    def text(self, data: DataDir, more: bool) -> list[list[str]]:
        """Return the sentences of a set, and perhaps those of --text."""
        sentences = [*data.transcripts().values(), *map(str.split, self.more_text if more else ())]
        return [[word for word in words if word not in RESERVED_WORDS] for words in sentences]

    def dict_dir(self, sentences: Sequence[str], letter_units: int = LETTER_UNITS) -> DictDir:
        if not (dictionary := self.dictionary):
            words = self.vocabulary().union(*map(str.split, [*sentences, *self.more_text]))
            dictionary = DictDir.of_letters(words, letter_units, self.spelling)
        return dataclasses.replace(dictionary, spelling=self.spelling or dictionary.spelling)

    @property
    def keeps_grammar(self) -> bool:
        return bool(self.lang and not self.lm and (self.lang.path / "G.fst").is_file())

    def model(self, sets: Mapping[str, DataDir]) -> Path | Sequence[arpa.Ngram]:
        """Return the corpus's model, or else the training text's n-gram that is best on dev."""
        if self.lm:
            log.info("taking the language model from %s", self.lm)
            return self.lm
        train, dev = self.text(sets["train"], more=True), self.text(sets["dev"], more=False)
        models = {order: kneser_ney(train, order, self.vocabulary()) for order in (1, 2, 3)}
        scores = {order: perplexity(model, dev) for order, model in models.items()}
        order = min(scores, key=scores.__getitem__)
        if self.keeps_grammar:
            log.info("taking the language model from the lang dir's G.fst")
        else:
            log.info(
                "there is no language model, so a %d-gram is trained on the training text. On dev "
                "its perplexity is %.0f, and it lacks %d of %d words",
                *(order, *scores[order], sum(map(len, dev))),
            )
        return models[order]

    def copy_lang(self, target: Path) -> None:
        """Copy the corpus's lang dir, if it has one.

        The copy has a G.fst only if that is the model to use.
        """
        if self.lang:
            copy_lang(self.lang.path, target, without=[] if self.keeps_grammar else ["G.fst"])
            if self.spelling:
                self.spelling.save(target)
