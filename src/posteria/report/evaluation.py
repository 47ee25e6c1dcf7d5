"""What `posteria evaluate` finds, as values, as text and as a page."""

import collections
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import kaldialign

from posteria.report.errors import Pair, SetErrors
from posteria.report.templates import filled, shown
from posteria.scoring import wer
from posteria.scoring.significance import Difference

_EXAMPLES, _SIGNIFICANT = 60, 0.05
_LEAST_UTTERANCES = 2  # in each recording, on average. With fewer, they are clips and get no rows

Sentences = Sequence[tuple[Sequence[str], Sequence[str]]]


@dataclass(frozen=True)
class Rates:
    """In percent, with 95% intervals."""

    words: int
    wer: float
    wer_interval: tuple[float, float]
    cer: float
    cer_interval: tuple[float, float]

    @classmethod
    def of(cls, pairs: Sentences) -> "Rates":
        errors = wer.total_errors(pairs)
        letters = [(wer.characters(said), wer.characters(found)) for said, found in pairs]
        cer = wer.total_errors(letters).wer
        return cls(errors.words, errors.wer, wer.interval(pairs), cer, wer.interval(letters))

    def cells(self) -> list[str]:
        spans = (
            " to ".join(wer.shown_interval(*x, 1)) for x in (self.wer_interval, self.cer_interval)
        )
        return [str(self.words), f"{self.wer:.1f}", next(spans), f"{self.cer:.1f}", next(spans)]


def by_being_seen(pairs: Sentences, seen: Collection[str]) -> dict[str, tuple[int, int]]:
    """Return how many seen and unseen words are said, and how many of them are written right."""
    marks: dict[str, list[bool]] = {"seen": [], "unseen": []}
    for said, found in (pair for both in pairs for pair in kaldialign.align(*both, " ")):
        marks["seen" if said in seen else "unseen"] += [said == found] * (said != " ")
    return {kind: (len(own), sum(own)) for kind, own in marks.items()}


def _by_owner(errors: SetErrors, owners: Mapping[str, str]) -> dict[str, Rates]:
    groups: dict[str, list[tuple[list[str], list[str]]]] = collections.defaultdict(list)
    for utt, owner in owners.items():
        groups[owner] += errors.sentences([utt])
    return {name: Rates.of(own) for name, own in sorted(groups.items()) if any(x for x, _ in own)}


@dataclass(frozen=True)
class Scores:
    """Those of one model."""

    model: str
    total: Rates
    recordings: Mapping[str, Rates]
    speakers: Mapping[str, Rates]  # those that have a name
    words: Mapping[str, tuple[int, int]]  # "seen" and "unseen": how many are said, and right
    confusions: Sequence[tuple[Pair, int]]
    known: Mapping[str, Sequence[str]] | None  # the recordings that were in its "train" and "dev"

    @classmethod
    def of(
        cls,
        errors: SetErrors,
        paths: Mapping[str, str],
        speakers: Mapping[str, str],
        seen: Collection[str] | None,
        known: Mapping[str, Sequence[str]] | None,
    ) -> "Scores":
        """Take each utterance's recording, and its speaker if that has a name."""
        pairs, count = errors.sentences(paths), len(set(paths.values()))
        are_clips = count > _EXAMPLES and len(paths) < _LEAST_UTTERANCES * count
        return cls(
            errors.best,
            Rates.of(pairs),
            {} if are_clips else _by_owner(errors, paths),
            _by_owner(errors, speakers),
            {} if seen is None else by_being_seen(pairs, seen),
            errors.confusions(),
            known,
        )

    def tables(self) -> Iterator[list[list[str]]]:
        rows = [("all", self.total)]
        rows += [(f"recording {name}", own) for name, own in self.recordings.items()]
        rows += [(f"speaker {name}", own) for name, own in self.speakers.items()]
        header = [self.model, "words", "WER %", "95% interval", "CER %", "95% interval"]
        yield [header, *([name, *own.cells()] for name, own in rows)]
        if counts := [(kind, said, right) for kind, (said, right) in self.words.items() if said]:
            cells = ([kind, str(said), f"{100 * right / said:.1f}"] for kind, said, right in counts)
            yield [["words", "said", "right %"], *cells]

    def notes(self) -> Iterator[str]:
        if self.known is None:
            yield f"{self.model} does not record its training speech, which these files may be."
        uses = {"train": "was trained on", "dev": "had as its dev set"}
        for name, paths in (self.known or {}).items():
            if paths:
                yield (
                    f"{self.model} {uses[name]} speech of these, so it will do worse on new "
                    f"recordings: {', '.join(paths)}"
                )


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *others in rows:
        yield "  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])])
    yield ""


@dataclass(frozen=True)
class Evaluation:
    """`print` gives all of it."""

    scores: Sequence[Scores]  # of each model
    difference: Difference | None  # the second one's WER minus the first one's

    def notes(self) -> Iterator[str]:
        yield from (note for each in self.scores for note in each.notes())
        if (d := self.difference) is None:
            return
        first, second = (each.model for each in self.scores)
        verdict = f"{second if d.points < 0 else first} is better"
        if d.p > _SIGNIFICANT:
            verdict = "This set cannot tell which is better"
        yield (
            f"{verdict}. The WER of {second} minus that of {first} is {d} points, p = {d.p:.2g}, "
            f"by resampling {d.resampled}."
        )

    def __str__(self) -> str:
        tables = [rows for each in self.scores for rows in each.tables()]
        confused = ([a or "∅", b or "∅", str(n)] for (a, b), n in self.scores[0].confusions)
        tables += [[["said", "recognised", "times"], *confused]] * bool(self.scores[0].confusions)
        return shown("\n".join(itertools.chain(*map(_aligned, tables), self.notes())).rstrip())

    def page(self, title: str, errors: SetErrors) -> str:
        """Return HTML, with the first model's errors to listen to."""
        tables = [rows for each in self.scores for rows in each.tables()]
        values = {"tables": tables, "errors": errors, "examples": errors.from_worst(_EXAMPLES)}
        return shown(filled("evaluation.html", title=title, notes=list(self.notes()), **values))
