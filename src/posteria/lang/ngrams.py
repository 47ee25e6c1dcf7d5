"""Training an n-gram model by interpolated, modified Kneser-Ney (Chen and Goodman, 1999)."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from posteria.base.reading import read_lines
from posteria.errors import PosteriaError
from posteria.lang.arpa import LOG_OF_ZERO, Ngram
from posteria.lang.lexicon import RESERVED_WORDS

Words = tuple[str, ...]

_START, _END = "<s>", "</s>"
# For counts of 1, 2 and more, where the counts of counts are too odd to estimate them.
_FALLBACK_DISCOUNTS = (0.5, 1.0, 1.5)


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


def _adjusted_counts(sentences: Iterable[Sequence[str]], order: int) -> list[Counter[Words]]:
    """Return Kneser-Ney's counts for each order from 1.

    Below the highest, an n-gram counts the words seen before it.
    """
    counts: list[Counter[Words]] = [Counter() for _ in range(order)]
    for sentence in sentences:
        words = (_START, *sentence, _END)
        for stop in range(2, len(words) + 1):
            # Shorter ones begin the sentence. Nothing is before them, so they count as they are.
            ngram = words[max(0, stop - order) : stop]
            counts[len(ngram) - 1][ngram] += 1
    for length in range(order - 1, 0, -1):
        counts[length - 1].update(ngram[1:] for ngram in counts[length])
    return counts


def _discounts(counts: Iterable[int]) -> Sequence[float]:
    n = Counter(counts)
    if all(n[k] for k in (1, 2, 3, 4)):
        y = n[1] / (n[1] + 2 * n[2])
        discounts = [k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3)]
        if min(discounts) > 0:
            return discounts
    return _FALLBACK_DISCOUNTS


def kneser_ney(
    sentences: Iterable[Sequence[str]], order: int, vocabulary: Collection[str] = ()
) -> list[Ngram]:
    """Estimate an interpolated Kneser-Ney model.

    Words of the vocabulary that no sentence has get the share of the uniform distribution.
    """
    counts = _adjusted_counts(sentences, order)
    for word in vocabulary:
        counts[0].setdefault((word,), 0)
    probabilities: dict[Words, float] = {(): 1 / len(counts[0])}
    back_offs: dict[Words, float] = {}
    for level in counts:
        discounts = (0, *_discounts(level.values()))
        totals: dict[Words, int] = defaultdict(int)
        freed: dict[Words, float] = defaultdict(float)
        for ngram, count in level.items():
            totals[ngram[:-1]] += count
            freed[ngram[:-1]] += discounts[min(count, 3)]
        back_offs |= {context: freed[context] / total for context, total in totals.items()}
        for ngram, count in level.items():
            own = (count - discounts[min(count, 3)]) / totals[ngram[:-1]]
            probabilities[ngram] = own + back_offs[ngram[:-1]] * probabilities[ngram[1:]]
    logs = {ngram: math.log10(p) for ngram, p in probabilities.items() if ngram}
    logs[(_START,)] = LOG_OF_ZERO
    return [
        Ngram(ngram, logs[ngram], math.log10(back_offs.get(ngram, 1)))
        for ngram in sorted(logs, key=lambda ngram: (len(ngram), ngram))
    ]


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
