"""The words of a corpus: its lang dir, dict dir, lexicon and language model, or stand-ins."""

import dataclasses
import logging
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from posteria.base.events import decide
from posteria.data.datadir import DataDir
from posteria.data.spelling import Spelling
from posteria.data.transcripts import Normaliser
from posteria.datasets.custom.more_text import read_more_text
from posteria.errors import PosteriaError
from posteria.lang import arpa
from posteria.lang.dictdir import UNKNOWN_WORD, DictDir, find_lexicon
from posteria.lang.graphemes import LETTER_UNITS, graphemes, is_tag
from posteria.lang.langdir import Lang, copy_lang
from posteria.lang.lexicon import RESERVED_WORDS, Pronunciation, read_lexicon, sounds_by_word
from posteria.lang.ngrams import MOST_NGRAMS, kneser_ney, perplexity
from posteria.lang.prepare import LangOptions, prepare_lang
from posteria.lang.segmenting import MOST_PIECE_WORDS
from posteria.lang.text import Text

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


def _said(*sets: DataDir) -> list[list[str]]:
    sentences = (words for data in sets for words in data.transcripts().values())
    return [[word for word in words if word not in RESERVED_WORDS] for words in sentences]


@dataclass(frozen=True)
class Language:
    lang: Lang | None
    dictionary: DictDir | None
    lm: Path | None
    spelling: Spelling | None = None
    more_text: Text | None = None  # for the language model, beside the transcripts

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
            decide("lexicon", "taking the pronunciations from %s", source, path=source)
        else:
            decide("lexicon", "there is no lexicon, so the units are graphemes", path=None)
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

    def with_text(
        self, paths: Sequence[Path], sets: Mapping[str, DataDir], is_written: bool
    ) -> "Language":
        """Return it with the sentences of these files, tidied as written transcripts are."""
        if not paths:
            return self
        if self.lm or self.keeps_grammar:
            raise PosteriaError(
                f"{self.lm or 'G.fst'} is used as it is, so --text cannot add to it. Give one only."
            )
        rules, known = self.spelling or Spelling(), {w for s in _said(sets["train"]) for w in s}
        units = {unit for word in known for unit in graphemes(word, rules)}

        def can_say(word: str) -> bool:
            return bool(self.dictionary) or is_tag(word) or units.issuperset(graphemes(word, rules))

        tidied, scored = self.normaliser() if is_written else str, _said(sets["dev"], sets["test"])
        text = read_more_text(paths, tidied, can_say, scored, known | self.vocabulary())
        return dataclasses.replace(self, more_text=text)

    def open_text(self, train: DataDir) -> list[list[str]]:
        """Return the sentences to learn pieces of words from."""
        return [
            *_said(train),
            *(self.more_text.sentences(MOST_PIECE_WORDS) if self.more_text else ()),
        ]

    def dict_dir(self, sentences: Sequence[str], letter_units: int = LETTER_UNITS) -> DictDir:
        if not (dictionary := self.dictionary):
            more = self.more_text.vocabulary() if self.more_text else ()
            words = self.vocabulary().union(more, *map(str.split, sentences))
            dictionary = DictDir.of_letters(words, letter_units, self.spelling)
        return dataclasses.replace(dictionary, spelling=self.spelling or dictionary.spelling)

    @contextmanager
    def lang_of(self, words: Collection[str]) -> Iterator[Lang]:
        """Give a lang dir of these words, without a grammar."""
        dictionary = self.dict_dir(sorted({*words} - {UNKNOWN_WORD}), 0)
        lexicon = [e for e in dictionary.lexicon if e.word in words or e.word == UNKNOWN_WORD]
        with tempfile.TemporaryDirectory(prefix="posteria-") as scratch:
            own, folder = dataclasses.replace(dictionary, lexicon=lexicon), Path(scratch, "lang")
            prepare_lang(own, UNKNOWN_WORD, folder, LangOptions())
            yield Lang(folder)

    @property
    def keeps_grammar(self) -> bool:
        return bool(self.lang and not self.lm and (self.lang.path / "G.fst").is_file())

    def model(self, sets: Mapping[str, DataDir]) -> Path | Sequence[arpa.Ngram]:
        """Return the corpus's model, or else the training text's n-gram that is best on dev."""
        if self.lm:
            decide("language model", "taking the language model from %s", self.lm, path=self.lm)
            return self.lm
        train, dev = Text.of(_said(sets["train"]), self.more_text), _said(sets["dev"])
        models = {n: kneser_ney(train, n, self.vocabulary(), MOST_NGRAMS) for n in (1, 2, 3)}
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
