"""Training an n-gram model by interpolated, modified Kneser-Ney (Chen and Goodman, 1999)."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from posteria.base.arrays import Floats, Ints
from posteria.base.reading import read_lines
from posteria.errors import PosteriaError
from posteria.lang.arpa import LOG_OF_ZERO, Ngram
from posteria.lang.lexicon import RESERVED_WORDS
from posteria.lang.text import END, MARKS, START, Text

_START, _END = MARKS
# For counts of 1, 2 and more, where the counts of counts are too odd to estimate them.
_FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)
MOST_NGRAMS = 150_000
"""Of two words and more, in a model that a recipe makes a graph of."""


def read_sentences(path: Path, keyed: bool) -> list[list[str]]:
    """Read a text with a sentence on each line, after its key if it is keyed."""
    sentences = []
    for number, line in read_lines(path):
        words = line.split()[keyed:]
        words = words[words[:1] == ["<s>"] : len(words) - (words[-1:] == ["</s>"])]
        if reserved := [word for word in words if word in RESERVED_WORDS]:
            raise PosteriaError(f'{path}:{number}: "{reserved[0]}" cannot be a word. Remove it.')
        sentences.append(words)
    if not any(sentences):
        raise PosteriaError(f"{path}: it has no words. Check the path, and --keyed.")
    return sentences


@dataclass(frozen=True)
class _Level:
    """The n-grams of one order. Prefixes and suffixes are places among those of the order below."""

    word: Ints
    prefix: Ints
    suffix: Ints
    count: Ints


def _levels(text: Text, order: int) -> Iterator[_Level]:
    size, none = len(text.words), np.zeros(len(text.words), np.int32)
    yield _Level(np.arange(size), none, none, text.counts() * (np.arange(size) != START))
    ending = text.ids  # the n-gram that ends at each place, or -1
    for _ in range(1, order):
        places = np.flatnonzero((ending[:-1] >= 0) & (text.ids[1:] != START)).astype(np.int32) + 1
        keys = ending[places - 1].astype(np.int64) * size + text.ids[places]
        places = places[np.argsort(keys)]
        keys.sort()
        is_first = np.append(True, keys[1:] != keys[:-1])[: len(keys)]
        del keys
        firsts, counts = places[is_first], np.diff(np.flatnonzero(is_first), append=len(places))
        yield _Level(text.ids[firsts], ending[firsts - 1], ending[firsts], counts.astype(np.int32))
        ending = np.full(len(ending), -1, np.int32)
        ending[places] = np.cumsum(is_first, dtype=np.int32) - 1


def _discounts(counts: Ints) -> Sequence[float]:
    n = np.bincount(np.minimum(counts, 5), minlength=5).tolist()
    if all(n[k] for k in (1, 2, 3, 4)):
        y = n[1] / (n[1] + 2 * n[2])
        discounts = [k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3)]
        if min(discounts) > 0:
            return discounts
    return _FALLBACK_DISCOUNTS


def _estimated(levels: Sequence[_Level], uniform: float) -> Iterator[tuple[Floats, Floats]]:
    """Yield for each order its probabilities, and the back-off weights of the order below."""
    below, is_opening = np.array([uniform]), levels[0].word == START
    for n, level in enumerate(levels):
        counts, is_opening = level.count, is_opening[level.prefix] if n else is_opening
        # Below the highest order, an n-gram counts the words seen before it, if any can be.
        if higher := levels[n + 1 : n + 2]:
            before = np.bincount(higher[0].suffix, minlength=len(counts))
            counts = np.where(is_opening, counts, before)
        own = np.array([0, *_discounts(counts)])[np.minimum(counts, 3)]
        totals, freed = (np.bincount(level.prefix, x, len(below)) for x in (counts, own))
        weights = np.divide(freed, totals, out=np.ones(len(below)), where=totals > 0)
        np.subtract(counts, own, out=own)
        own /= totals[level.prefix]
        own += weights[level.prefix] * below[level.suffix]
        yield (below := own), weights


def _most_useful(
    levels: Sequence[_Level], model: Sequence[tuple[Floats, Floats]], most: int
) -> list[NDArray[np.bool_]]:
    """Mark about that many n-grams above the first order, and their histories.

    They are those without which the text would lose the most (Seymore and Rosenfeld, 1996).
    """
    worth = [
        (level.count * np.log(p / (weights[level.prefix] * below[level.suffix]))).astype("f4")
        for level, (p, weights), (below, _) in zip(levels[1:], model[1:], model, strict=False)
    ]
    least = np.partition(np.concatenate(worth), -most - 1)[-most - 1]
    kept = [np.ones(len(levels[0].word), bool), *(each > least for each in worth)]
    for n in range(len(levels) - 1, 1, -1):
        kept[n - 1][levels[n].prefix[kept[n]]] = True
    return kept


def _pruned(
    levels: Sequence[_Level],
    model: Sequence[tuple[Floats, Floats]],
    kept: Sequence[NDArray[np.bool_]],
) -> Iterator[tuple[Floats, Floats]]:
    """Yield the model with the weights that make each history's probabilities sum to 1 again."""
    yield model[0]
    below = model[0][0]
    for level, (own, _), is_kept in zip(levels[1:], model[1:], kept[1:], strict=True):
        prefix, both = level.prefix[is_kept], (own[is_kept], below[level.suffix[is_kept]])
        left, left_below = (np.maximum(1 - np.bincount(prefix, p, len(below)), 1e-9) for p in both)
        weights = left / left_below
        yield (
            (below := np.where(is_kept, own, weights[level.prefix] * below[level.suffix])),
            weights,
        )


def kneser_ney(
    sentences: Text | Iterable[Sequence[str]],
    order: int,
    vocabulary: Collection[str] = (),
    most: int | None = None,
) -> list[Ngram]:
    """Estimate an interpolated Kneser-Ney model, and prune it to about `most` n-grams.

    Words of the vocabulary that no sentence has get the share of the uniform distribution.
    """
    text = sentences if isinstance(sentences, Text) else Text.of(sentences)
    unseen = set(vocabulary).difference(text.words)
    text = Text([*text.words, *unseen], text.ids)
    levels = list(_levels(text, order))
    listed = set(vocabulary)
    is_word = (levels[0].count > 0) | np.array([word in listed for word in text.words])
    is_word[[START, END]] = False, True
    model = list(_estimated(levels, 1 / is_word.sum()))
    kept = [np.ones(len(level.word), bool) for level in levels]
    if most and sum(map(len, kept[1:])) > most:
        model = list(_pruned(levels, model, kept := _most_useful(levels, model, most)))
    kept[0] = is_word | (levels[0].word == START)
    ngrams, names = [], {0: tuple[str, ...]()}
    for n, (level, places) in enumerate(zip(levels, map(np.flatnonzero, kept), strict=True)):
        parts = zip(level.prefix[places].tolist(), level.word[places].tolist(), strict=True)
        own = [(*names[prefix], text.words[word]) for prefix, word in parts]
        names, logs = dict(zip(places.tolist(), own, strict=True)), np.log10(model[n][0][places])
        weights = np.log10(model[n + 1][1][places]) if n + 1 < order else np.zeros(len(own))
        logs[level.word[places] == START] = LOG_OF_ZERO
        ngrams += sorted(map(Ngram, own, logs.tolist(), weights.tolist()))
    return ngrams


def perplexity(model: Iterable[Ngram], sentences: Iterable[Sequence[str]]) -> tuple[float, int]:
    """Return the perplexity per word, sentence ends included, and the number of unknown words.

    Those are passed over.
    """
    known = {ngram.words: ngram for ngram in model}
    order, total, count, unknown = max(map(len, known)), 0.0, 0, 0
    for sentence in sentences:
        words = (_START, *sentence, _END)
        for stop in range(2, len(words) + 1):
            ngram = words[max(0, stop - order) : stop]
            if ngram[-1:] not in known:
                unknown += 1
                continue
            while ngram not in known:
                total += known[ngram[:-1]].back_off if ngram[:-1] in known else 0
                ngram = ngram[1:]
            total, count = total + known[ngram].log_probability, count + 1
    return 10 ** (-total / max(count, 1)), unknown
