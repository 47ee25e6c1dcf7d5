"""Reading an n-gram model back from its G.fst, and mixing it with one of another text."""

import collections
import math
from collections.abc import Mapping, Sequence

import numpy as np

from posteria import fst
from posteria.base.arrays import Floats
from posteria.errors import PosteriaError
from posteria.lang import pieces
from posteria.lang.arpa import LOG_OF_ZERO, Ngram, log_probability
from posteria.lang.langdir import Lang
from posteria.lang.text import MARKS

_START, _END = MARKS
_LONGEST_PIECE = 40  # letters

Ngrams = dict[tuple[str, ...], Ngram]


def ngrams_of(lang: Lang) -> Ngrams:
    """Undo `compile_arpa`. A state's history is the shortest way to it from that of no history."""
    arcs = fst.Arcs.from_fst(lang.grammar())
    backs_off, logs = arcs.olabel == 0, arcs.weight.astype(float) / -math.log(10)
    back_offs = dict(zip(arcs.source[backs_off].tolist(), logs[backs_off].tolist(), strict=True))
    roots = [state for state in range(len(arcs.final)) if state not in back_offs]
    if len(roots) != 1 or not np.isfinite(arcs.final[roots[0]]):
        raise PosteriaError(
            "the model's grammar is no n-gram model, so words and text cannot be added to it. "
            "Give a whole new one, with --phrases or --lm."
        )
    leaving = collections.defaultdict(list)
    columns = (each[~backs_off].tolist() for each in (arcs.source, arcs.olabel, arcs.target, logs))
    for source, *rest in zip(*columns, strict=True):
        leaving[source].append(rest)
    model: Ngrams = {(_START,): Ngram((_START,), LOG_OF_ZERO, back_offs.get(arcs.start, 0))}
    histories: dict[int, tuple[str, ...]] = {arcs.start: (_START,), roots[0]: ()}
    for state in (due := list(dict.fromkeys([roots[0], arcs.start]))):
        if np.isfinite(cost := float(arcs.final[state])):
            model[*histories[state], _END] = Ngram((*histories[state], _END), cost / -math.log(10))
        for label, target, logarithm in leaving[state]:
            words, back_off = (*histories[state], lang.words[label]), 0.0
            if target not in histories:
                histories[target], back_off = words, back_offs[target]
                due.append(target)
            model[words] = Ngram(words, logarithm, back_off)
    return model


def interpolated(first: Ngrams, second: Ngrams, weight: float) -> Ngrams:
    """Return a back-off model in which each n-gram of either has their weighted probability.

    `weight` is that of the second.
    """
    model: Ngrams = {}
    for _, alike in sorted(_by_order(first.keys() | second.keys()).items()):
        # What these take after each history, and what they would after the shorter one.
        taken: dict[tuple[str, ...], Floats] = collections.defaultdict(lambda: np.zeros(2))
        for words in alike:
            a, b = (10 ** log_probability(each, words) for each in (first, second))
            model[words] = Ngram(words, math.log10(share := (1 - weight) * a + weight * b))
            if len(words) > 1:
                taken[words[:-1]] += share, 10 ** log_probability(model, words[1:])
        for history, sums in taken.items():
            left, left_below = np.maximum(1 - sums, 1e-9)
            model[history] = model[history]._replace(back_off=math.log10(left / left_below))
    return model


def _by_order(ngrams: set[tuple[str, ...]]) -> dict[int, list[tuple[str, ...]]]:
    found = collections.defaultdict(list)
    for words in sorted(ngrams):
        found[len(words)].append(words)
    return found


def likeliest_pieces(
    letters: Sequence[str], model: Mapping[tuple[str, ...], Ngram], order: int
) -> tuple[str, ...]:
    """Divide a word into a model's pieces, by the best way to each letter, if it can be."""
    best: dict[int, tuple[float, tuple[str, ...]]] = {0: (0.0, ())}
    for stop in range(1, len(letters) + 1):
        ways = []
        for start in (
            start for start in range(max(0, stop - _LONGEST_PIECE), stop) if start in best
        ):
            before, after = pieces.MARK * (start > 0), pieces.MARK * (stop < len(letters))
            if (token := f"{before}{''.join(letters[start:stop])}{after}",) in model:
                total, tokens = best[start][0], (*best[start][1], token)
                ways.append((total + log_probability(model, tokens[-order:]), tokens))
        if ways:
            best[stop] = max(ways)
    return best.get(len(letters), (0, ()))[1]
