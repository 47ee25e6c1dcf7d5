"""Counting word errors as Kaldi does, and those of characters in the same way."""

import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import kaldialign

Words = Sequence[str]

_Z, _FEW = 1.959964, 10


@dataclass(frozen=True)
class Errors:
    words: int = 0
    insertions: int = 0
    deletions: int = 0
    substitutions: int = 0
    sentences: int = 0
    wrong_sentences: int = 0

    def __add__(self, other: "Errors") -> "Errors":
        return Errors(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def total(self) -> int:
        return self.insertions + self.deletions + self.substitutions

    @property
    def wer(self) -> float:
        """The word error rate, in percent."""
        return 100 * self.total / self.words

    def lines(self, absent: int = 0) -> list[str]:
        """Return what Kaldi's compute-wer prints, if that many hypotheses were missing."""
        edits = f"{self.insertions} ins, {self.deletions} del, {self.substitutions} sub"
        wrong, count = self.wrong_sentences, self.sentences
        return [
            f"%WER {self.wer:.2f} [ {self.total} / {self.words}, {edits} ]"
            + " [PARTIAL]" * bool(absent),
            f"%SER {100 * wrong / count:.2f} [ {wrong} / {count} ]",
            f"Scored {count} sentences, {absent} not present in hyp.",
        ]


def count_errors(reference: Words, hypothesis: Words) -> Errors:
    edits = kaldialign.edit_distance(reference, hypothesis)
    return Errors(
        len(reference), edits["ins"], edits["del"], edits["sub"], 1, int(edits["total"] > 0)
    )


def characters(words: Words) -> list[str]:
    """Return what the CER counts: the characters of Unicode's NFC, and the spaces between words."""
    return list(unicodedata.normalize("NFC", " ".join(words)))


def character_errors(pairs: Iterable[tuple[Words, Words]]) -> Errors:
    """Add up the errors in the characters of references and hypotheses. Its `wer` is the CER."""
    return total_errors((characters(said), characters(found)) for said, found in pairs)


def total_errors(pairs: Iterable[tuple[Words, Words]]) -> Errors:
    """Add up the errors in pairs of a reference and a hypothesis."""
    return sum((count_errors(*pair) for pair in pairs), Errors())


def _score_interval(errors: int, words: int) -> tuple[float, float]:
    """Return Wilson's interval in percent, which takes the words to be independent.

    Insertions can outnumber the words, and then count as the events of a Poisson process.
    """
    if errors > words:
        middle, spread = errors + _Z**2 / 2, _Z * math.sqrt(errors + _Z**2 / 4)
        return 100 * (middle - spread) / words, 100 * (middle + spread) / words
    middle, spread = errors + _Z**2 / 2, _Z * math.sqrt(errors * (1 - errors / words) + _Z**2 / 4)
    return 100 * (middle - spread) / (words + _Z**2), 100 * (middle + spread) / (words + _Z**2)


def interval(pairs: Sequence[tuple[Words, Words]]) -> tuple[float, float]:
    """Return the WER's 95% interval, by a bootstrap over utterances (Bisani and Ney, 2004).

    A bootstrap sees no uncertainty where all utterances are alike, and too little where errors or
    utterances are few. The interval then takes in Wilson's too.
    """
    errors = total_errors(pairs)
    # In a tiny set, a resample might hold only utterances without words, and so have no WER.
    spoken = [pair for pair in pairs if pair[0]]
    is_tiny = (1 - len(spoken) / len(pairs)) ** len(pairs) > 1e-9
    references, hypotheses = zip(*(spoken if is_tiny else pairs), strict=True)
    half_width = 100 * kaldialign.bootstrap_wer_ci(references, hypotheses)["ci95"]
    low, high = errors.wer - half_width, errors.wer + half_width
    least, most = _score_interval(errors.total, errors.words)
    if min(errors.total, len(spoken)) < _FEW or not high - low > (most - least) / 2:
        low, high = min(least, low), max(most, high)
    return max(0.0, low), high


def shown_interval(low: float, high: float, decimals: int) -> tuple[str, str]:
    """Round an interval's ends, but never to one number."""
    while f"{low:.{decimals}f}" == f"{high:.{decimals}f}" and decimals < 9:
        decimals += 1
    return f"{low:.{decimals}f}", f"{high:.{decimals}f}"
