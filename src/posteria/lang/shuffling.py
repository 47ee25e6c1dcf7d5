"""A grammar with the words of another and their frequencies, but nothing of their order.

An n-gram model of a small text gives back its sentences. So many words are drawn from it, and a new
model is trained on them in a random order. That of pieces still knows how words are spelled.
"""

import bisect
import itertools
import random
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from posteria import fst
from posteria.base import storage
from posteria.base.digests import file_digest
from posteria.errors import PosteriaError
from posteria.lang import pieces
from posteria.lang.arpa import Ngram
from posteria.lang.langdir import SHUFFLED_FILE, Lang
from posteria.lang.ngrams import kneser_ney

_STEPS, _LONGEST_SENTENCE = 1_000_000, 1000
_PIECE_ORDER, _MOST_NGRAMS = 4, 30_000


def _drawn(grammar: fst.Arcs, rng: random.Random) -> Iterator[list[int]]:
    """Yield the labels of random paths."""
    order = np.argsort(grammar.source, kind="stable")
    firsts = grammar.source[order].searchsorted(np.arange(len(grammar.final) + 1)).tolist()
    sums = np.append(0, np.cumsum(np.exp(-grammar.weight[order].astype(float).clip(-20)))).tolist()
    targets, labels = grammar.target[order].tolist(), grammar.olabel[order].tolist()
    endings, state, path = np.exp(-grammar.final.clip(-20)).tolist(), grammar.start, list[int]()
    for _ in range(_STEPS):
        low, high = sums[firsts[state]], sums[firsts[state + 1]]
        if (drawn := rng.uniform(low, high + endings[state])) < high and len(
            path
        ) < _LONGEST_SENTENCE:
            arc = bisect.bisect(sums, drawn) - 1
            state = targets[arc]
            path.append(labels[arc])
        else:
            yield path
            state, path = grammar.start, []


def shuffled_model(lang: Lang) -> list[Ngram]:
    grammar, rng = fst.Arcs.from_fst(lang.grammar()), random.Random(0)
    known = {i: word for word, i in lang.spoken_ids.items()}
    words, lengths = list[list[str]](), []
    for labels in _drawn(grammar, rng):
        tokens = [known[label] for label in labels if label in known]
        own = (
            [tokens[at] for _, at in pieces.words_in(tokens)]
            if lang.has_pieces
            else [[t] for t in tokens]
        )
        words += own
        lengths.append(len(own))
    if not words:
        raise PosteriaError(f"{lang.path}: its G.fst has no sentence. Make it again.")
    rng.shuffle(words)
    spans = itertools.pairwise(itertools.accumulate(filter(None, lengths), initial=0))
    sentences = ([token for word in words[a:b] for token in word] for a, b in spans)
    vocabulary = [known[label] for label in np.unique(grammar.olabel).tolist() if label in known]
    return kneser_ney(sentences, _PIECE_ORDER if lang.has_pieces else 1, vocabulary, _MOST_NGRAMS)


def note_shuffled(folder: Path) -> None:
    record = {"grammar": file_digest(folder / "G.fst")}
    storage.save_json(folder / SHUFFLED_FILE, "shuffled grammar", record)


def is_shuffled(folder: Path) -> bool:
    """Return whether a lang dir's grammar is still such a one."""
    if not all((folder / name).is_file() for name in (SHUFFLED_FILE, "G.fst")):
        return False
    noted = storage.load_json(folder / SHUFFLED_FILE, "shuffled grammar").get("grammar")
    return noted == file_digest(folder / "G.fst")
