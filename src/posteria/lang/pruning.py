"""Shrinking a back-off language model by dropping the n-grams that matter least."""

import collections
import math
from collections.abc import Iterable

from posteria.lang.arpa import Ngram, log_probability

Words = tuple[str, ...]


def prune(ngrams: Iterable[Ngram], threshold: float) -> list[Ngram]:
    """Drop n-grams whose probability, times the nats that backing off would lose, is too small.

    Histories of the n-grams that stay are kept, and back-off weights are computed again so that
    each history's probabilities sum to 1.
    """
    model = {ngram.words: ngram for ngram in ngrams}

    def worth(words: Words) -> float:
        # A sentence begins as often as one ends.
        first = ("</s>",) if words[0] == "<s>" else words[:1]
        joint = sum(
            log_probability(model, words[:n] if n > 1 else first) for n in range(1, len(words) + 1)
        )
        history = model.get(words[:-1])
        backed_off = (history.back_off if history else 0) + log_probability(model, words[1:])
        return 10**joint * abs(model[words].log_probability - backed_off) * math.log(10)

    needed = {words for words in model if len(words) == 1 or worth(words) >= threshold}
    needed |= {words[:n] for words in needed for n in range(1, len(words))}
    kept = {
        words: ngram._replace(back_off=0.0) for words, ngram in model.items() if words in needed
    }
    followers = collections.defaultdict(list)
    for words in kept:
        followers[words[:-1]].append(words)
    # Short histories first, because a weight depends on those of shorter ones.
    for history in sorted(followers.keys() & kept.keys(), key=len):
        left = 1 - sum(10 ** kept[words].log_probability for words in followers[history])
        left_below = 1 - sum(10 ** log_probability(kept, words[1:]) for words in followers[history])
        weight = math.log10(left / left_below) if min(left, left_below) > 0 else -99.0
        kept[history] = kept[history]._replace(back_off=weight)
    return list(kept.values())
