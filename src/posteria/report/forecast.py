"""What errors to expect in the next recording, and how many of them more text could remove."""

import collections
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from posteria.data.datadir import DataDir
from posteria.lang.langdir import read_symbols
from posteria.report.evaluation import by_being_seen
from posteria.scoring import wer
from posteria.scoring.results import read_hypotheses

_LEAST_WORDS = 50  # fewer are pooled with the next recording's
# The usual deviation among recordings of the log odds of an error, which counts as two recordings.
_USUAL_DEVIATION, _USUAL_WEIGHT = 0.3, 2
_COVERAGE = 0.9
# On the odds of an error, where test comes from the training recordings or speakers.
_NEW_RECORDINGS = 1.6


def source_of(data: DataDir, utt: str) -> str:
    """Return an utterance's recording or, if each has its own, its speaker."""
    if "segments" in data.tables and "wav.scp" in data.tables:
        return data.tables["wav.scp"][data.key_for("wav.scp", utt) or ""]
    return data.tables["utt2spk"][utt]


def errors_by_source(*decoded: tuple[Path, DataDir]) -> list[wer.Errors]:
    """Return the errors in each recording of some sets, each by a system of its own."""
    totals: dict[str, wer.Errors] = collections.defaultdict(wer.Errors)
    for system, data in decoded:
        found, scored = read_hypotheses(system, data), data.as_scored()
        for utt, said in data.transcripts().items():
            totals[source_of(data, utt)] += wer.count_errors(
                scored(said), scored(found.get(utt, []))
            )
    pooled = [wer.Errors()]
    for own in totals.values():
        pooled[-1] += own
        pooled += [wer.Errors()] * (pooled[-1].words >= _LEAST_WORDS)
    return pooled[:-1] or pooled


def wer_range(errors: Sequence[wer.Errors], is_from_training: bool) -> tuple[float, float]:
    """Return Student's prediction interval for one more recording, on the log odds of an error."""
    from scipy.special import expit, logit, stdtrit  # slow to import

    logs = logit([(min(each.total, each.words) + 0.5) / (each.words + 1) for each in errors])
    freedom = len(logs) - 1 + _USUAL_WEIGHT
    variance = (len(logs) * logs.var() + _USUAL_WEIGHT * _USUAL_DEVIATION**2) / freedom
    reach = stdtrit(freedom, (1 + _COVERAGE) / 2) * math.sqrt(variance * (1 + 1 / len(logs)))
    low, high = logs.mean() - reach, logs.mean() + reach
    return 100 * expit(low), 100 * expit(high + math.log(_NEW_RECORDINGS) * is_from_training)


@dataclass(frozen=True)
class Forecast:
    """All figures are percent."""

    low: float  # of a new recording's WER
    high: float
    unseen: float  # of the test set's words, those that the language model's text lacks
    unseen_wrong: float  # of those
    seen_wrong: float  # of the others

    @classmethod
    def of(cls, data: Path, system: Path, on_dev: Path) -> "Forecast":
        """Take the sets and the words of a work dir's data folder, and a system's hypotheses.

        Those of dev come from `on_dev`, which is another system if this one was trained on dev.
        """
        train, dev, test = (DataDir.load(data / name) for name in ("train", "dev", "test"))
        trained, tested = ({source_of(x, utt) for utt in x.utterances} for x in (train, test))
        errors = errors_by_source((on_dev, dev), (system, test))
        low, high = wer_range(errors, bool(trained & tested))
        known, found = set(read_symbols(data / "lang/words.txt")), read_hypotheses(system, test)
        if system != on_dev:
            known.update(*dev.transcripts().values())
        pairs = [(words, found.get(utt, [])) for utt, words in test.transcripts().items()]
        counts = by_being_seen(pairs, known)
        seen, unseen = (100 * (said - right) / max(said, 1) for said, right in counts.values())
        total = sum(said for said, _ in counts.values())
        return cls(low, high, 100 * counts["unseen"][0] / total, unseen, seen)
