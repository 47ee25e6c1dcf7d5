"""Pooling the errors of several runs of one experiment, such as with different seeds."""

import fnmatch
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.scoring.results import held_out, ranked, read_rows, score_system
from posteria.scoring.significance import Difference
from posteria.scoring.wer import Errors

BEST = "best_on_dev"
"""Stands for each run's own best system."""


class Pool:
    """Runs test the same speech, so each utterance counts once, with all its errors added up."""

    def __init__(self, works: Sequence[Path], set_name: str) -> None:
        self._runs: dict[str, list[dict[str, Errors]]] = defaultdict(list)
        self._speakers: dict[str, str] = {}
        self._dev_errors: dict[str, int] = defaultdict(int)
        self._count = len(works)
        for work in works:
            rows, data = read_rows(work / "exp/results.tsv"), DataDir.load(work / "data" / set_name)
            self._speakers |= data.tables["utt2spk"]
            for system in dict.fromkeys(row["system"] for row in rows):
                result = next(score_system(work / "exp" / system, data))
                self._runs[system].append(
                    dict(zip(data.transcripts(), result.by_utterance, strict=True))
                )
            self._runs[BEST].append(self._runs[ranked(rows, "dev")[0]][-1])
            for row in (row for row in held_out(rows) if row["set"] == "dev"):
                self._dev_errors[row["system"]] += int(row["errors"])
        if partial := [name for name, own in self._runs.items() if len(own) < len(works)]:
            raise PosteriaError(
                f"some runs have no {partial[0]}. Give them all the same options but --seed."
            )

    def rates(self) -> Iterator[Sequence[object]]:
        yield "system", "wer", "least", "most"
        for name, own in self._runs.items():
            rates = [sum(run.values(), Errors()).wer for run in own]
            yield name, *(f"{x:.2f}" for x in (statistics.mean(rates), min(rates), max(rates)))

    def against_best(self) -> list[tuple[str, str]]:
        """Pair each system with the one that is best on dev over all runs."""
        best = min(self._dev_errors, key=self._dev_errors.__getitem__)
        return [(name, best) for name in self._runs if name not in (best, BEST)]

    def _pooled(self, pattern: str) -> tuple[list[Errors], list[int]]:
        """Return the errors of the systems that match, by utterance and by run."""
        if not (names := fnmatch.filter(self._runs, pattern)):
            raise PosteriaError(
                f'--pairs: no system is "{pattern}". Choose from {", ".join(self._runs)}.'
            )
        by_utterance, by_run = dict.fromkeys(self._speakers, Errors()), [0] * self._count
        for name in names:
            for number, run in enumerate(self._runs[name]):
                for utt, errors in run.items():
                    by_utterance[utt] += errors
                    by_run[number] += errors.total
        return list(by_utterance.values()), by_run

    def comparisons(self, pairs: Sequence[tuple[str, str]]) -> Iterator[Sequence[object]]:
        yield (
            *("first", "second", "first_errors", "second_errors", "difference", "p"),
            *("resampled", "detectable", "runs_won"),
        )
        for pair in pairs:
            (first, own), (second, other) = map(self._pooled, pair)
            if sum(first, Errors()).words != sum(second, Errors()).words:
                raise PosteriaError(
                    f"--pairs: one side of {':'.join(pair)} has more systems. Give each as many."
                )
            d = Difference.of(first, second, list(self._speakers.values()))
            won = f"{sum(a < b for a, b in zip(own, other, strict=True))} of {self._count}"
            yield (
                *pair,
                sum(own),
                sum(other),
                d,
                f"{d.p:.2g}",
                d.resampled,
                f"{d.detectable:.2f}",
                won,
            )
