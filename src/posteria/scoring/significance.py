"""Whether two systems differ, given that the errors of one speaker go together."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.scoring.wer import Errors

T = TypeVar("T")
LEAST_SPEAKERS = 8
"""With fewer, a test over speakers could hardly ever show a difference."""
_SWAPS, _RESAMPLES = 20_000, 4000


def by_speaker(errors: Sequence[Errors], speakers: Sequence[T]) -> dict[T, Errors]:
    sums = dict.fromkeys(speakers, Errors())
    for speaker, own in zip(speakers, errors, strict=True):
        sums[speaker] += own
    return sums


def in_blocks(errors: Sequence[Errors], speakers: Sequence[Hashable]) -> tuple[list[Errors], str]:
    """Add up each speaker's utterances, if there are enough speakers. Also say what is returned."""
    if not LEAST_SPEAKERS <= len(set(speakers)) < len(errors):
        return list(errors), "utterances"
    return list(by_speaker(errors, speakers).values()), "speakers"


def paired_p_value(first: Sequence[int], second: Sequence[int]) -> float:
    """Return the p-value of two systems' difference, from their errors in each block.

    It is how often swapping them at random gives at least their difference, either way.
    """
    sizes, counts = np.unique(np.abs(np.subtract(first, second)), return_counts=True)
    kept = np.random.default_rng(0).binomial(counts, 0.5, (_SWAPS, len(counts)))
    as_large = np.abs((2 * kept - counts) @ sizes) >= abs(sum(first) - sum(second))
    return (1 + int(as_large.sum())) / (1 + _SWAPS)


def _resampled(rows: Ints) -> Floats:
    """Return the percentage in each bootstrap sample of rows of (errors, words)."""
    kinds, counts = np.unique(rows, axis=0, return_counts=True)
    drawn = np.random.default_rng(0).multinomial(len(rows), counts / len(rows), _RESAMPLES)
    errors, words = (drawn @ kinds).T
    return 100 * errors[words > 0] / words[words > 0]


def _deviations(blocks: int, share: float) -> float:
    """Return Student's quantile, in deviations of a bootstrap, which are too small for few."""
    from scipy.special import stdtrit  # slow to import

    freedom = max(1, blocks - 1)
    return float(stdtrit(freedom, share) * np.sqrt(blocks / freedom))


def _interval(rates: Floats, blocks: int) -> tuple[float, float]:
    """Return the percentiles for 95%, moved outwards as Student's t is beside the normal."""
    from scipy.special import ndtr

    tail = ndtr(-_deviations(blocks, 0.975))
    low, high = np.quantile(rates, [tail, 1 - tail])
    return float(low), float(high)


def block_interval(blocks: Sequence[Errors]) -> tuple[float, float]:
    """Return the WER's 95% interval, by a bootstrap over blocks."""
    return _interval(_resampled(np.array([(x.total, x.words) for x in blocks])), len(blocks))


@dataclass(frozen=True)
class Difference:
    """One system's WER minus another's on the same utterances, in points."""

    points: float
    low: float
    high: float
    p: float
    detectable: float  # the least true difference that would give p < 0.05 four times in five
    resampled: str  # "speakers" or "utterances"

    @classmethod
    def of(
        cls, first: Sequence[Errors], second: Sequence[Errors], speakers: Sequence[Hashable] = ()
    ) -> "Difference":
        """Compare their errors in each utterance, given who says it.

        The 95% interval is a paired bootstrap's (Bisani and Ney, 2004). That is too narrow where
        the two differ in only a few blocks, so the p-value is the permutation test's.
        """
        (first, unit), (second, _) = (in_blocks(side, speakers) for side in (first, second))
        own, other = ([errors.total for errors in side] for side in (first, second))
        rows = np.column_stack([np.subtract(own, other), [errors.words for errors in first]])
        rates, count = _resampled(rows), len(rows)
        detectable = rates.std() * (_deviations(count, 0.975) + _deviations(count, 0.8))
        # Fewer than six errors can never give that p, however alike the systems are here.
        detectable = max(detectable, 600 / rows[:, 1].sum())
        points = 100 * rows[:, 0].sum() / rows[:, 1].sum()
        return cls(points, *_interval(rates, count), paired_p_value(own, other), detectable, unit)

    def __str__(self) -> str:
        return f"{self.points:+.2f} ({self.low:+.1f} to {self.high:+.1f})"
