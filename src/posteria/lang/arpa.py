"""ARPA language models: a checking reader, a writer, and compilation to G.fst by kaldilm."""

import itertools
import logging
import math
import os
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import kaldilm

from posteria import fst
from posteria.base.reading import BLANKS, finite_number, read_lines, split_blanks
from posteria.base.writing import write_lines
from posteria.data.wordlist import respelling
from posteria.errors import PosteriaError, located, some
from posteria.lang.langdir import Lang

log = logging.getLogger(__name__)

_COUNT = re.compile(r"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})")
LOG_OF_ZERO = -99.0


class Ngram(NamedTuple):
    """One line of an ARPA model. Both weights are logarithms to base 10."""

    words: tuple[str, ...]
    log_probability: float
    back_off: float = 0.0


def _parse_ngram(line: str, order: int) -> Ngram:
    first, *rest = split_blanks(line)
    numbers = [
        LOG_OF_ZERO if f.lower() == "-inf" else finite_number(f) for f in [first, *rest[order:]]
    ]
    if not order <= len(rest) <= order + 1 or None in numbers:
        raise PosteriaError(
            f"expected a log probability, {order} word(s) and any back-off weight, with spaces or "
            f"tabs between them, but found {line[:80]!a}. Correct it."
        )
    return Ngram(tuple(rest[:order]), *numbers)  # type: ignore[arg-type]


def read_arpa(path: Path) -> Iterator[Ngram]:
    """Stream the n-grams, lowest order first, from a plain or compressed file."""
    # Any other white space may be part of a word.
    lines = ((number, line.strip(BLANKS)) for number, line in read_lines(path, strip=False))
    if not any(line == "\\data\\" for _, line in lines):
        raise PosteriaError(
            f"{path}: no \\data\\ line, so this is not an ARPA model. Check the path."
        )
    declared: dict[int, int] = {}
    order = found = 0
    for number, line in lines:
        with located(f"{path}:{number}"):
            if line in ("\\end\\", f"\\{order + 1}-grams:"):
                if found != declared.get(order, 0):
                    raise PosteriaError(
                        f"the header declares {declared.get(order, 0)} {order}-grams but {found} "
                        "are listed. Correct the header, or fetch the model again."
                    )
                if line == "\\end\\":
                    return
                order, found = order + 1, 0
                continue
            if order == 0:
                if not (match := _COUNT.fullmatch(line)):
                    raise PosteriaError(
                        'expected "ngram N=COUNT" or "\\1-grams:". Correct the line.'
                    )
                declared[int(match[1])] = int(match[2])
                continue
            ngram = _parse_ngram(line, order)
        found += 1
        yield ngram
    raise PosteriaError(f"{path}: the file ends before \\end\\, so it is cut off. Fetch it again.")


def vocabulary(path: Path) -> list[str]:
    unigrams = itertools.takewhile(lambda ngram: len(ngram.words) == 1, read_arpa(path))
    return [ngram.words[0] for ngram in unigrams]


def write_arpa(path: Path, ngrams: Sequence[Ngram]) -> None:
    highest = max(len(ngram.words) for ngram in ngrams)
    orders = {n: [g for g in ngrams if len(g.words) == n] for n in range(1, highest + 1)}

    def lines() -> Iterator[str]:
        yield "\\data\\"
        yield from (f"ngram {n}={len(members)}" for n, members in orders.items())
        for n, members in orders.items():
            yield f"\n\\{n}-grams:"
            for words, logarithm, back_off in members:
                tail = f"\t{back_off:.7g}" if back_off and n < highest else ""
                yield f"{logarithm:.7g}\t{' '.join(words)}{tail}"
        yield "\n\\end\\"

    write_lines(path, lines())


def uniform_model(words: Sequence[str]) -> list[Ngram]:
    """Return the model in which every word, and the end of the sentence, is equally likely."""
    share = -math.log10(len(words) + 1)
    return [Ngram(("<s>",), LOG_OF_ZERO), *(Ngram((word,), share) for word in ["</s>", *words])]


def log_probability(model: Mapping[tuple[str, ...], Ngram], words: tuple[str, ...]) -> float:
    """Return log10 P(last word | the others), backing off as needed."""
    if ngram := model.get(words):
        return ngram.log_probability
    if len(words) == 1:
        return LOG_OF_ZERO
    history = model.get(words[:-1])
    return (history.back_off if history else 0) + log_probability(model, words[1:])


def _add_histories(model: dict[tuple[str, ...], Ngram], words: tuple[str, ...]) -> None:
    """Add the history of each n-gram that lacks one.

    Pruning may remove the history of an n-gram that stays, and a grammar needs a state for it.

    With the probability that backing off gave it, and no back-off weight, it changes no sentence's.
    """
    for end in range(2, len(words)):
        if words[:end] not in model:
            model[words[:end]] = Ngram(words[:end], log_probability(model, words[:end]))


def _usable_ngrams(path: Path, lang: Lang) -> list[Ngram]:
    """Return a model's n-grams, but for those that cannot be spoken or would stop kaldilm."""
    unknown_word = lang.words[lang.unknown_word]
    spoken = {lang.words[i] for i in lang.shortest_pronunciations} - {"<eps>", unknown_word}
    kept: dict[tuple[str, ...], Ngram] = {}
    unspoken, mended, unlisted = [], list[str](), list[str]()
    listed = set(vocabulary(path))
    respelled = respelling(listed - spoken - {"<s>", "</s>"}, spoken - listed)
    if respelled:
        log.info("%s: spelling %s as the lexicon does", path, some(sorted(respelled)))
    for ngram in read_arpa(path):
        if respelled:
            ngram = ngram._replace(words=tuple(respelled.get(w, w) for w in ngram.words))
        *history, word = ngram.words
        if word in spoken or word == "</s>" or ngram.words == ("<s>",):
            if not history or (tuple(history) in kept and history[-1] != "</s>"):
                kept.setdefault(ngram.words, ngram)
            elif spoken.issuperset(history[history[0] == "<s>" :]):
                is_reachable = (history[0],) in kept
                (mended if is_reachable else unlisted).append(" ".join(ngram.words))
                if is_reachable:
                    _add_histories(kept, ngram.words)
                    kept[ngram.words] = ngram
        elif not history and word.lower() not in ("<unk>", unknown_word.lower()):
            unspoken.append(word)
    for mark in ("<s>", "</s>"):
        if (mark,) not in kept:
            raise PosteriaError(f"{path}: {mark} is not among the 1-grams. Add it.")
    if not any(words[0] in spoken for words in kept):
        raise PosteriaError(
            f"{path}: none of its words is in {lang.path / 'words.txt'}. Use its own lexicon."
        )
    if unspoken:
        log.warning("%s: leaving out words that the lexicon lacks: %s", path, some(unspoken))
    for ngrams, fate in ((mended, "which is added"), (unlisted, "so they are left out")):
        if ngrams:
            message = "%s: %d n-grams lack the parent that they extend, %s: %s"
            log.warning(message, path, len(ngrams), fate, some(ngrams, 3))
    return list(kept.values())


@contextmanager
def _silenced_stderr() -> Iterator[None]:
    """Keep kaldilm from writing to stderr.

    kaldilm reports each section from C++. What it could warn of has been checked already.
    """
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as nothing:
            os.dup2(nothing.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def compile_arpa(path: Path, lang: Lang) -> fst.Fst:
    """Compile an ARPA model to G, with #0 on its back-off arcs.

    The unknown word is left out, so it is never recognised.
    """
    with tempfile.TemporaryDirectory() as scratch:
        checked, words, grammar = (
            Path(scratch, name) for name in ("lm.arpa", "words.txt", "G.fst")
        )
        write_arpa(checked, _usable_ngrams(path, lang))
        write_lines(words, (f"{word} {i}" for word, i in lang.word_ids.items()))
        with _silenced_stderr():
            kaldilm.arpa2fst(
                str(checked), str(grammar), disambig_symbol="#0", read_symbol_table=str(words)
            )
        return fst.read(grammar)
