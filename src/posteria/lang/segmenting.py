"""Learning the pieces of words from a text, by SentencePiece's unigram model (Kudo, 2018)."""

import collections
import dataclasses
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from posteria.base.options import Options, option
from posteria.data.spelling import Spelling
from posteria.errors import PosteriaError, some
from posteria.lang import pieces
from posteria.lang.arpa import Ngram
from posteria.lang.dictdir import DictDir
from posteria.lang.graphemes import graphemes, is_tag, letters
from posteria.lang.langdir import LETTERS
from posteria.lang.lexicon import Pronunciation
from posteria.lang.ngrams import MOST_NGRAMS, kneser_ney

_PRIVATE_USE = 0xF0000
MOST_PIECE_WORDS = 500_000  # of more text, that are divided into pieces


@dataclass(frozen=True)
class PieceOptions(Options):
    pieces: int = option(300, "greatest number to learn; 0 for single letters", low=0)
    whole_from: int = option(0, "a word seen this often stays whole; 0 for none", low=0)
    order: int = option(4, "order of the n-gram model of the pieces", low=1, high=12)


def _learnt(spelled: Mapping[str, list[str]], size: int) -> dict[str, list[str]]:
    """Divide words, given their letters. Each counts once, since the aim is to spell new ones."""
    alphabet = sorted({letter for word in spelled.values() for letter in word})
    if size <= len(alphabet):
        return dict(spelled)
    import sentencepiece

    # One character stands for each letter, so that no piece ends inside a digraph.
    codes = {letter: chr(_PRIVATE_USE + i) for i, letter in enumerate(alphabet)}
    coded = ["".join(map(codes.__getitem__, word)) for word in spelled.values()]
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(coded),
        model_writer=(model := io.BytesIO()),
        vocab_size=size + 3,
        hard_vocab_limit=False,
        character_coverage=1.0,
        normalization_rule_name="identity",
        add_dummy_prefix=False,
        split_by_unicode_script=False,
        max_sentence_length=4 * max(64, *map(len, coded)),
        num_threads=1,
        minloglevel=2,
    )
    divided = sentencepiece.SentencePieceProcessor(model_proto=model.getvalue()).encode(
        coded, out_type=str
    )
    return {
        word: ["".join(alphabet[ord(code) - _PRIVATE_USE] for code in part) for part in parts]
        for word, parts in zip(spelled, divided, strict=True)
    }


def in_pieces(
    sentences: Sequence[Sequence[str]], words: DictDir, options: PieceOptions
) -> tuple[DictDir, list[Ngram]]:
    """Return a dict dir of pieces in the units of one of words, and their language model.

    Every letter is a piece in each place of a word, so any word can be written.
    """
    if words.known_units() != LETTERS:
        raise PosteriaError("its units are phones, and a piece of a word has none. Use letters.")
    rules = words.spelling or Spelling()
    counts = collections.Counter(word for sentence in sentences for word in sentence)
    if clashes := [word for word in counts if pieces.MARK in word]:
        raise PosteriaError(f"{some(clashes)} has {pieces.MARK}, which marks pieces. Respell it.")
    units = {unit for line in words.nonsilence_phones for unit in line}
    spelled = {
        word: letters(word, rules)
        for word in sorted(counts)
        if not is_tag(word) and units.issuperset(graphemes(word, rules))
    }
    divided = _learnt(spelled, options.pieces)
    divided |= {word: [word] for word in spelled if 0 < options.whole_from <= counts[word]}
    alphabet = {letter for word in spelled.values() for letter in word}
    tokens = {token for each in alphabet for token in [each, *pieces.marked([each] * 3)]}
    tokens.update(token for parts in divided.values() for token in pieces.marked(parts))
    said = (Pronunciation(token, graphemes(pieces.bare(token), rules)) for token in sorted(tokens))
    # A word with units of its own, such as a letter that is said by its name, keeps them.
    own = {e.word: e for e in words.lexicon if e.word in tokens or e.word not in spelled}
    lexicon = [*own.values(), *(e for e in said if e.word not in own and units >= {*e.phones})]
    known = {entry.word for entry in lexicon}
    text = [
        [t for word in sentence for t in pieces.marked(divided.get(word, [word])) if t in known]
        for sentence in sentences
    ]
    model = kneser_ney(text, options.order, sorted(tokens & known), MOST_NGRAMS)
    return dataclasses.replace(
        words, lexicon=lexicon, has_pieces=True, seen_words=set(spelled)
    ), model
