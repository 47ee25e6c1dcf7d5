"""Adding a user's words and sentences to a trained model, beside those that it has."""

import functools
import logging
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from posteria import fst
from posteria.api.vocabulary import Lexicon, Vocabulary
from posteria.data.spelling import Spelling
from posteria.errors import PosteriaError, some
from posteria.lang.arpa import LOG_OF_ZERO, Ngram, compile_arpa, log_probability, write_arpa
from posteria.lang.graphemes import letters
from posteria.lang.headwords import read_headwords
from posteria.lang.interpolation import Ngrams, interpolated, likeliest_pieces, ngrams_of
from posteria.lang.langdir import Lang, save_seen_words
from posteria.lang.ngrams import MOST_NGRAMS, kneser_ney
from posteria.lang.segmenting import MOST_PIECE_WORDS
from posteria.lang.shuffling import is_shuffled, note_shuffled
from posteria.lang.text import Text

log = logging.getLogger(__name__)

# The probability that listed words share, and the fewest among which it is divided.
_LIST_SHARE, _LEAST_LISTED = 0.01, 1000
_MOST_GAIN = 30_000  # over the probability of a word's pieces
_TEXT_WEIGHTS = 0.1, 0.7  # the least and the most


def _report_unsaid(source: object, words: set[str], known: set[str]) -> None:
    if words.isdisjoint(known):
        raise PosteriaError(
            f"{source}: the model can say none of its words. Write them in the letters of its "
            "transcripts or, if it has phones, give their pronunciations with --lexicon."
        )
    if unsaid := sorted(words - known):
        message = "%s: passed over %d of %d words, whose letters or sounds the model lacks: %s"
        log.warning(message, source, len(unsaid), len(words), some(unsaid))


def _listed(path: Path, lexicon: Lexicon) -> set[str]:
    words = {word for said in lexicon.sentences(read_headwords(path)) for word in said}
    _report_unsaid(path, words, known := lexicon.words)
    return words & known


def _with_text(model: Ngrams, text: Text, lang: Lang) -> Ngrams:
    """Mix in a model of the text. Each weighs as much as it has pairs of tokens, within limits."""
    order, rules = max(2, *map(len, model)), lang.spelling or Spelling()

    @functools.cache
    def tokens(word: str) -> Sequence[str]:
        return (lang.has_pieces and likeliest_pieces(letters(word, rules), model, order)) or [word]

    divided = (
        [t for word in said for t in tokens(word)] for said in text.sentences(MOST_PIECE_WORDS)
    )
    new = {each.words: each for each in kneser_ney(divided, order, (), MOST_NGRAMS)}
    own, added = (sum(len(words) <= 2 for words in each) for each in (model, new))
    least, most = _TEXT_WEIGHTS
    return interpolated(model, new, min(max(added / (own + added), least), most))


def _shares(listed: set[str], model: Ngrams, lang: Lang) -> dict[str, float]:
    """Return the probability to add to each word.

    A long one stays within reach of its pieces, or it would displace like words that are unlisted.
    """
    order, rules = max(2, *map(len, model)), lang.spelling or Spelling()

    def most(word: str) -> float:
        parts = likeliest_pieces(letters(word, rules), model, order) if lang.has_pieces else ()
        logs = (log_probability(model, parts[:n][-order:]) for n in range(1, len(parts) + 1))
        return _MOST_GAIN * 10 ** max(sum(logs), LOG_OF_ZERO)

    even = _LIST_SHARE / max(len(listed), _LEAST_LISTED)
    return {word: min(even, most(word)) for word in sorted(listed)}


def _sayable_text(paths: Sequence[Path], lexicon: Lexicon) -> Text:
    from posteria.datasets.custom.more_text import read_more_text  # slow to import

    text = read_more_text(paths, lexicon.normaliser([]), lambda _: True, [], lexicon.words)
    spellings, known = lexicon.spellings(text.vocabulary()), lexicon.words
    text = Text([spellings.get(word, word) for word in text.words], text.ids)
    _report_unsaid(some(map(str, paths)), text.vocabulary(), known)
    return text.without(np.array([word not in known for word in text.words])[text.ids])


def enlarged_lang(old: Lang, wanted: Vocabulary, folder: Path) -> Lang:
    """Write a lang dir that has the wanted words and text too."""
    lexicon, model = Lexicon(old, wanted.lexicon, with_pieces=True), ngrams_of(old)
    added = listed = set[str]().union(*(_listed(path, lexicon) for path in wanted.words))
    if wanted.text:
        text = _sayable_text(wanted.text, lexicon)
        model, added = _with_text(model, text, old), listed | text.vocabulary()
    # A listed word is reached by backing off from any history. No other word becomes less likely.
    for word, share in _shares(listed, model, old).items():
        own = model.get((word,), Ngram((word,), LOG_OF_ZERO))
        model[word,] = own._replace(log_probability=math.log10(10**own.log_probability + share))
    tokens = {words[0] for words in model} | old.spoken_ids.keys() | {*lexicon.given}
    lang = lexicon.lang_for(tokens, folder)
    if old.has_pieces and (seen := old.seen_words) is not None:
        save_seen_words(folder, seen | added)
    write_arpa(folder / "lm.arpa", list(model.values()))
    fst.write(folder / "G.fst", compile_arpa(folder / "lm.arpa", lang))
    if is_shuffled(old.path) and not wanted.text:
        note_shuffled(folder)
    return lang
