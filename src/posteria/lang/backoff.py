"""A large ARPA model in little memory, for scoring the words of lattices one after another."""

import array
import functools
import logging
import math
from pathlib import Path

import numpy as np

from posteria.base.arrays import Ints
from posteria.data.wordlist import respelling
from posteria.errors import PosteriaError, some
from posteria.lang.arpa import LOG_OF_ZERO, read_arpa, vocabulary
from posteria.lang.langdir import Lang

log = logging.getLogger(__name__)

History = tuple[int, ...]
_BEGIN, _END, _UNKNOWN = 1 << 40, 2 << 40, 3 << 40  # beyond any id of a word


def _place(keys: Ints, words: History) -> int | None:
    place = int(np.searchsorted(keys, key := hash(words)))
    return place if place < len(keys) and keys[place] == key else None


class BackoffModel:
    """Keeps the n-grams of a lang dir's words, each as a hash of 64 bits and its two weights."""

    def __init__(self, path: Path, lang: Lang) -> None:
        spoken = {w: i for w, i in lang.spoken_ids.items() if i != lang.unknown_word}
        listed = set(vocabulary(path))
        respelled = respelling(listed - spoken.keys() - {"<s>", "</s>"}, spoken.keys() - listed)
        ids = {word: _UNKNOWN for word in listed if word.lower() == "<unk>"}
        ids |= spoken | {theirs: spoken[ours] for theirs, ours in respelled.items()}
        ids |= {"<s>": _BEGIN, "</s>": _END}
        self._known = {ids[word] for word in listed if word in ids}
        self._check(path, [word for word, i in spoken.items() if i not in self._known], lang)
        keys, histories, weights = array.array("q"), array.array("q"), array.array("f")
        for ngram in read_arpa(path):
            if all(words := tuple(ids.get(word, 0) for word in ngram.words)):
                keys.append(hash(words))
                weights.extend(ngram[1:])
                ends = range(1, len(words) + bool(ngram.back_off))
                histories.extend(hash(words[:end]) for end in ends)
        self._keys, firsts = np.unique(keys, return_index=True)
        self._weights = np.frombuffer(weights, np.float32).reshape(-1, 2)[firsts]
        self._histories = np.unique(histories)
        self._step = functools.lru_cache(1 << 17)(self._stepped)

    def _check(self, path: Path, missing: list[str], lang: Lang) -> None:
        if _END not in self._known:
            raise PosteriaError(f"{path}: </s> is not among the 1-grams. Add it.")
        if lang.has_pieces and missing:
            raise PosteriaError(
                f"{path}: it lacks {some(missing)}. This recogniser's tokens are pieces of words, "
                "so give a model of those, or train again with more text."
            )
        if max(self._known - {_BEGIN, _END, _UNKNOWN}, default=0) == 0:
            raise PosteriaError(f"{path}: none of its words is in {lang.path}. Name another model.")
        if missing:
            fate = "count as its <unk>" if _UNKNOWN in self._known else "will hardly be recognised"
            log.warning("%s: it lacks %s, which %s", path, some(missing), fate)

    def _log_probability(self, words: History) -> float:
        if (place := _place(self._keys, words)) is not None:
            return float(self._weights[place, 0])
        if len(words) == 1:
            return LOG_OF_ZERO
        place = _place(self._keys, words[:-1])
        back_off = 0.0 if place is None else float(self._weights[place, 1])
        return back_off + self._log_probability(words[1:])

    def _stepped(self, words: History) -> tuple[History, float]:
        cost = -math.log(10) * self._log_probability(words)
        while words and _place(self._histories, words) is None:
            words = words[1:]
        return words, cost

    def __call__(self, history: History | None, word: int) -> tuple[History, float]:
        """Return what matters of the history after a word, and that word's cost in nats.

        None is the history of a sentence's beginning, and a negative word is its end.
        """
        word = _END if word < 0 else word if word in self._known else _UNKNOWN
        return self._step((*((_BEGIN,) if history is None else history), word))
