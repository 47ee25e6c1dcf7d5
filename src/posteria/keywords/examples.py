"""Matching a spoken example against posteriorgrams, both as phones and frame by frame."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import softmax
from posteria.keywords import frames
from posteria.keywords.phones import PhonePattern
from posteria.keywords.posteriorgrams import AT_EDGE, EITHER, INSIDE, STEPS, acoustic_costs
from posteria.keywords.spans import Calibration, Matches, least_nearby

_SCALE, _LEAST_SHARE = 0.5, 0.02  # on costs, which flattens them; and of a rival beside the best
_WARPING_WEIGHT, _REACH = 8, 3  # the frames that the two matches may end apart
_BLOCK = 1 << 15  # frames


def _pattern(runs: Floats) -> PhonePattern:
    """Take the summed posteriors of each place."""
    choices = [
        {int(p): round(-STEPS * math.log(run[p])) for p in np.flatnonzero(run > _LEAST_SHARE)}
        for run in runs / runs.max(axis=1, keepdims=True)
    ]
    # The first and the last may be of its neighbours, since nobody cuts a word exactly.
    wanted = np.full((len(runs), 2), INSIDE)
    wanted[:2, 0] = wanted[-2:, 1] = wanted[0, 1] = wanted[-1, 0] = EITHER
    wanted[0, 0] = wanted[-1, 1] = AT_EDGE
    return PhonePattern(choices, wanted)


@dataclass(frozen=True)
class PhoneExample:
    pattern: PhonePattern
    posteriors: Floats  # frames x phones

    @classmethod
    def of(cls, scores: Floats, quiet: Collection[int], least: int) -> "PhoneExample | None":
        """Take frames x phones of log-likelihoods. None means that only quiet phones are heard.

        A run of at least `least` frames with one best phone is a place, with its rivals as choices.
        """
        posteriors, best = softmax(-_SCALE * acoustic_costs(scores)), scores.argmax(axis=1)
        firsts = np.flatnonzero(np.diff(best, prepend=-1))
        stops = np.append(firsts[1:], len(best))
        if not (is_kept := ~np.isin(best[firsts], list(quiet)) & (stops - firsts >= least)).any():
            return None
        spoken = posteriors[firsts[is_kept][0] : stops[is_kept][-1]].astype(np.float32)
        return cls(_pattern(np.add.reduceat(posteriors, firsts)[is_kept]), spoken)

    def warped(self, costs: Ints) -> Matches:
        """Match it by subsequence DTW, given phones x frames of stored costs."""
        distances = np.empty((len(self.posteriors), costs.shape[1]), np.float32)
        shares = np.exp(-_SCALE * np.arange(256, dtype=np.float32) / STEPS)
        for first in range(0, costs.shape[1], _BLOCK):
            own = shares[costs[:, first : first + _BLOCK]]
            distances[:, first : first + _BLOCK] = -np.log(self.posteriors @ own / own.sum(axis=0))
        return frames.warped(distances)

    def matches(
        self, costs: Ints, silence: int, edges: Ints, breaks: Ints, limit: float
    ) -> Matches:
        found = self.pattern.matches(costs.__getitem__, silence, edges, breaks, limit)
        warping = least_nearby(self.warped(costs).costs, _REACH)
        return Matches(found.costs + _WARPING_WEIGHT * warping, found.lengths)


def calibration(heard: Sequence[PhoneExample]) -> Calibration:
    """Return that of some examples. One that is indistinct is far even from itself."""
    phones = fmean(len(each.pattern) for each in heard)
    own_distance = fmean(-np.log((each.posteriors**2).sum(axis=1)).mean() for each in heard)
    return Calibration(-2.86 + 2.85 * math.log(phones) + 4.12 * own_distance, 0.584)
