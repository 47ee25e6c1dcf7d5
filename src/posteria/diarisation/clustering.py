"""Giving each stretch of speech to a speaker, who is a Gaussian over cepstra.

Stretches are first clustered by their likelihood ratio (Gish et al., 1991) into too many speakers.
Those are then refined and merged in turn. The detector's view of which stretches in a window have
one voice counts in both steps.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import softmax
from posteria.diarisation.stretches import RATE, Stretch

_FIRST_COUNT, _MOST_SEEDS, _SEED_FRAMES = 10, 300, RATE
_PRIOR_FRAMES = 200  # that draw a Gaussian towards the whole recording's
_SCORE_SCALE = 0.06  # frames are far from independent
# Log odds, for a second of each of two stretches that the detector takes for one voice or for two.
_SAME, _DIFFERENT = 0.25, 0.6
_ROUNDS, _SMOOTHING_ROUNDS, _FOLDS, _FOLD_FRAMES = 6, 4, 5, 2 * RATE
# For the log odds that two clusters are two speakers. These were chosen on joined dialogues.
_DETECTOR_WEIGHT, _BIAS = 0.45, 2.15
_LEAST_FRAMES = 4 * RATE  # of a speaker. Most frames count twice, being in two windows


def _moments(cepstra: Floats, stretches: Sequence[Stretch]) -> Floats:
    """Return each stretch's sum of outer products of [1, frame], in whitened cepstra."""
    frames = cepstra[np.unique(np.concatenate([each.alone for each in stretches]))]
    mean, size = frames.mean(axis=0, dtype=float), cepstra.shape[1]
    spread = np.cov(frames.T, bias=True) + 1e-3 * np.eye(size)
    whitening = np.linalg.inv(np.linalg.cholesky(spread)).T
    whitened = ((cepstra[each.alone] - mean) @ whitening for each in stretches)
    return np.array([x.T @ x for x in (np.c_[np.ones(len(x)), x] for x in whitened)])


def _gaussians(moments: Floats) -> Floats:
    """Return moments per frame. The determinant of one is that of its covariance."""
    total = moments + _PRIOR_FRAMES * np.eye(moments.shape[-1])
    return total / total[..., :1, :1]


def _cost(moments: Floats) -> Floats:
    """Return twice the negative log likelihood under their own Gaussian, but for a constant."""
    return (moments[..., 0, 0] + _PRIOR_FRAMES) * np.linalg.slogdet(_gaussians(moments))[1]


def _scores(moments: Floats, speakers: Floats) -> Floats:
    """Return stretches x speakers of scaled log likelihoods."""
    models = _gaussians(speakers)
    costs = np.tensordot(moments, np.linalg.inv(models), ((1, 2), (1, 2)))
    return -_SCORE_SCALE / 2 * (costs + np.outer(moments[:, 0, 0], np.linalg.slogdet(models)[1]))


def _seeds(moments: Floats, count: int) -> Floats:
    """Return the moments of that many clusters, of evenly spread stretches that are not short."""
    sizes = moments[:, 0, 0]
    long = moments[sizes >= min(_SEED_FRAMES, np.sort(sizes)[-count])]
    clusters = long[:: -(-len(long) // _MOST_SEEDS)].copy()
    costs, is_left = _cost(clusters), np.ones(len(clusters), bool)

    def losses_with(n: int) -> Floats:
        own = np.where(is_left, _cost(clusters + clusters[n]) - costs - costs[n], np.inf)
        own[n] = np.inf
        return own

    losses = np.array([losses_with(n) for n in range(len(clusters))])
    for _ in range(len(clusters) - count):
        kept, gone = np.unravel_index(losses.argmin(), losses.shape)
        clusters[kept] += clusters[gone]
        costs[kept], is_left[gone] = _cost(clusters[kept]), False
        losses[gone] = losses[:, gone] = np.inf
        losses[kept] = losses[:, kept] = losses_with(int(kept))
    return clusters[is_left]


@dataclass(frozen=True)
class _Evidence:
    moments: Floats
    folds: Ints  # a stretch is scored by Gaussians without its fold, or it would never move
    same: sparse.csr_array  # for two stretches of a window, if the detector gave them one speaker
    different: sparse.csr_array

    @classmethod
    def of(cls, cepstra: Floats, stretches: Sequence[Stretch]) -> "_Evidence":
        rows, seconds = [], [min((each.stop - each.start) / RATE, 1) for each in stretches]
        for _, own in itertools.groupby(enumerate(stretches), lambda each: each[1].window):
            for (m, a), (n, b) in itertools.permutations(own, 2):
                weight, is_same = seconds[m] ** 0.5 * seconds[n], a.local == b.local
                rows.append(
                    (m, n, is_same * weight / 2 ** (abs(m - n) - 1), (not is_same) * weight)
                )
        ones, others, *kinds = np.reshape(rows, (-1, 4)).T
        places, shape = (ones.astype(int), others.astype(int)), (len(stretches),) * 2
        folds = np.array([(x.start + x.stop) // (2 * _FOLD_FRAMES) % _FOLDS for x in stretches])
        same, different = (sparse.csr_array((each, places), shape) for each in kinds)
        return cls(_moments(cepstra, stretches), folds, same, different)

    def speakers(self, shares: Floats) -> Floats:
        return np.tensordot(shares.T, self.moments, 1)

    def shares(self, speakers: Floats) -> Floats:
        """Return stretches x speakers, after some rounds of EM with a mean field."""
        pull = _SAME * self.same - _DIFFERENT * self.different
        shares = softmax(scores := _scores(self.moments, speakers))
        for _ in range(_ROUNDS):
            speakers = self.speakers(shares)
            for is_own in (self.folds == fold for fold in range(_FOLDS)):
                own = self.moments[is_own]
                scores[is_own] = _scores(own, speakers - np.tensordot(shares[is_own].T, own, 1))
            shares = softmax(scores)
            for _ in range(_SMOOTHING_ROUNDS):
                shares = (shares + softmax(scores + pull @ shares)) / 2
        return shares

    def odds_of_two(self, shares: Floats) -> Floats:
        """Return for each two clusters the log odds, roughly, that they are two speakers."""
        speakers = self.speakers(shares)
        models, sizes = _gaussians(speakers), speakers[:, 0, 0]
        own = np.linalg.slogdet(models)[1]
        ratios = np.linalg.slogdet((models[:, None] + models) / 2)[1] - (own[:, None] + own) / 2
        same, different = (shares.T @ ((x + x.T) @ shares) for x in (self.same, self.different))
        told_apart = (different + 0.5) / (same + different + 5)
        odds = np.log(ratios + 0.01) + _DETECTOR_WEIGHT * np.log(told_apart) + _BIAS
        odds -= 100 * (np.minimum.outer(sizes, sizes) < _LEAST_FRAMES)
        np.fill_diagonal(odds, np.inf)
        return odds


def speaker_shares(cepstra: Floats, stretches: Sequence[Stretch], wanted: int = 0) -> Floats:
    """Return the probability of each speaker for each stretch. With 0, their number is found."""
    spoken = sum(len(each.alone) > 0 for each in stretches)
    if wanted == 1 or spoken < 2:
        return np.ones((len(stretches), 1))
    evidence = _Evidence.of(cepstra, stretches)
    speakers = _seeds(evidence.moments, min(spoken, max(_FIRST_COUNT, 2 * wanted)))
    while (shares := evidence.shares(speakers)).shape[1] > max(wanted, 1):
        odds = evidence.odds_of_two(shares)
        if odds.min() > 0 and not wanted:
            break
        kept, gone = np.unravel_index(odds.argmin(), odds.shape)
        speakers = evidence.speakers(shares)
        speakers[kept] += speakers[gone]
        speakers = np.delete(speakers, gone, axis=0)
    return shares
