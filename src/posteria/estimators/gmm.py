"""A mixture of Gaussians with diagonal covariances for each HMM state."""

import dataclasses
import heapq
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from posteria.base.arrays import Floats, Ints, within
from posteria.base.compiled import compiled

# Variances stay above this share of the variance of all frames.
_VARIANCE_FLOOR = 0.01
# A Gaussian with fewer frames than this keeps its mean and variance.
_MIN_FRAMES_TO_UPDATE = 5.0
_MIN_FRAMES_PER_GAUSSIAN = 20.0
# States share the Gaussians in proportion to this power of their frames, as in Kaldi.
_ALLOCATION_POWER = 0.25
# The halves of a split Gaussian start this many standard deviations from its mean.
_SPLIT_OFFSET = 0.2
# exp(-16) is below the precision of a float.
_NEGLIGIBLE = 16.0
# frames x Gaussians can be large, so long utterances are scored in blocks.
_BLOCK_FRAMES = 256


@compiled(fastmath=True)
def _exp(x: np.float32) -> np.float32:
    """Return exp(x) for x <= 0 to within 1e-6, as exp(x / 16)^16 so that it vectorises."""
    f = np.float32
    y = (x if x > f(-_NEGLIGIBLE) else f(-_NEGLIGIBLE)) * f(1 / 16)
    y = f(1) + y * (f(1) + y * (f(1 / 2) + y * (f(1 / 6) + y * (f(1 / 24) + y * f(1 / 120)))))
    y *= y
    y *= y
    y *= y
    return y * y


@compiled(fastmath=True)
def _sum_by_state(log_densities: Floats, sizes: Ints, peaks: Floats, sums: Floats) -> None:
    """Add up the densities of each state's Gaussians.

    From Gaussians x frames, this fills states x frames with the greatest log density, and with the
    sum of the densities relative to that. Each loop runs along the frames, so that it vectorises.
    """
    first = 0
    for state in range(len(sizes)):
        peak, total, last = peaks[state], sums[state], first + sizes[state]
        for t in range(len(peak)):
            peak[t], total[t] = log_densities[first, t], 0
        for g in range(first + 1, last):
            row = log_densities[g]
            for t in range(len(peak)):
                peak[t] = row[t] if row[t] > peak[t] else peak[t]
        for g in range(first, last):
            row = log_densities[g]
            for t in range(len(peak)):
                total[t] += _exp(row[t] - peak[t])
        first = last


@compiled(fastmath=True)
def _dot(a: Floats, b: Floats) -> np.float32:
    total = np.float32(0)
    for d in range(len(a)):
        total += a[d] * b[d]
    return total


@compiled(fastmath=True, error_model="numpy")
def _accumulate(
    statistics: Floats,
    moments: Floats,
    summed: Floats,
    states: Ints,
    first: Ints,
    natural: Floats,
    shares: Floats,
) -> None:
    for t in range(len(moments)):
        frame, best, total = moments[t], np.float32(-1e30), np.float32(0)
        gaussians, added = range(first[states[t]], first[states[t] + 1]), summed[t]
        for g in gaussians:
            shares[g] = _dot(natural[g], frame)
            best = shares[g] if shares[g] > best else best
        for g in gaussians:
            shares[g] = _exp(shares[g] - best) if shares[g] > best - _NEGLIGIBLE else 0
            total += shares[g]
        for g in gaussians:
            if shares[g] > 0:
                sums, share = statistics[g], shares[g] / total
                for d in range(len(added)):
                    sums[d] += np.float64(share) * added[d]


@compiled(fastmath=True)
def _nearest(moments: Floats, states: Ints, first: Ints, natural: Floats, nearest: Ints) -> None:
    for t in range(len(moments)):
        best = np.float32(-1e30)
        for g in range(first[states[t]], first[states[t] + 1]):
            log_density = _dot(natural[g], moments[t])
            if log_density > best:
                nearest[t], best = g, log_density


@compiled()
def _fill_moments(features: Floats, moments: Floats) -> None:
    width = features.shape[1]
    for t in range(len(features)):
        moments[t, 0] = 1
        for d in range(width):
            moments[t, 1 + d], moments[t, 1 + width + d] = features[t, d], features[t, d] ** 2


def _moments(features: Floats) -> Floats:
    """Return [1, x, x^2] for each frame. A Gaussian's log density is linear in these."""
    moments = np.empty((len(features), 1 + 2 * features.shape[1]), np.float32)
    _fill_moments(np.ascontiguousarray(features, np.float32), moments)
    return moments


@dataclass(frozen=True)
class Gmm:
    """A mixture of diagonal Gaussians for each tied state.

    The Gaussians of state s are rows first[s] to first[s + 1] of the other arrays.
    """

    first: Ints
    weights: Floats
    means: Floats
    variances: Floats

    @classmethod
    def blank(cls, num_states: int, dimension: int) -> "Gmm":
        """Make one standard Gaussian per state, to be replaced by the first update."""
        shape = (num_states, dimension)
        return cls(np.arange(num_states + 1), np.ones(num_states), np.zeros(shape), np.ones(shape))

    @property
    def is_sound(self) -> bool:
        count = len(self.weights)
        is_rising = within(self.first, 0, count + 1) and bool((np.diff(self.first) > 0).all())
        return is_rising and self.means.shape == self.variances.shape == (count, self.dimension)

    @property
    def lm_weight(self) -> float:
        return 16.0

    @property
    def dimension(self) -> int:
        return self.means.shape[1]

    @cached_property
    def _natural(self) -> Floats:
        """For each Gaussian, the row n with log(weight * density(x)) = n . [1, x, x^2]."""
        terms = np.log(2 * np.pi * self.variances) + self.means**2 / self.variances
        constants = np.log(self.weights) - terms.sum(axis=1) / 2
        return np.column_stack(
            [constants, self.means / self.variances, -0.5 / self.variances]
        ).astype(np.float32)

    def scores(self, features: Floats, states: Ints) -> Floats:
        """Return the log-likelihoods of frames x states."""
        sizes = self.first[states + 1] - self.first[states]
        gaussians = np.repeat(self.first[states] - (np.cumsum(sizes) - sizes), sizes) + np.arange(
            sizes.sum()
        )
        natural, moments = self._natural[gaussians], _moments(features)
        scores = np.empty((len(features), len(states)), np.float32)
        for start in range(0, len(features), _BLOCK_FRAMES):
            block = moments[start : start + _BLOCK_FRAMES]
            peaks, sums = np.empty((2, len(states), len(block)), np.float32)
            _sum_by_state(natural @ block.T, sizes, peaks, sums)
            scores[start : start + _BLOCK_FRAMES] = (peaks + np.log(sums)).T
        return scores

    def nearest(self, features: Floats, states: Ints) -> Ints:
        """Return for each frame the likeliest Gaussian of its state."""
        nearest = self.first[states]
        _nearest(_moments(features), states, self.first, self._natural, nearest)
        return nearest

    def new_statistics(self) -> Floats:
        """Return zeros for each Gaussian's sums of [1, x, x^2].

        Each frame is weighted by the Gaussian's share of it.
        """
        return np.zeros((len(self.weights), 1 + 2 * self.dimension))

    def accumulate(
        self, statistics: Floats, features: Floats, states: Ints, summed: Floats | None = None
    ) -> None:
        """Add one utterance. If other features are `summed`, these only share out the frames."""
        shares, moments = np.empty(len(self.weights), np.float32), _moments(features)
        added = moments if summed is None else _moments(summed)
        _accumulate(statistics, moments, added, states, self.first, self._natural, shares)

    def _per_state(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.first[:-1])

    def updated(self, statistics: Floats) -> "Gmm":
        """Return the model after an M-step.

        A state with almost no frames takes the mean and variance of all frames.
        """

        def fit(sums: Floats) -> tuple[Floats, Floats]:
            means, squares = np.split(sums[..., 1:] / np.maximum(sums[..., :1], 1e-9), 2, axis=-1)
            return means, squares - means**2

        counts, sizes = statistics[:, 0], np.diff(self.first)
        overall_mean, overall_variance = fit(statistics.sum(axis=0))
        overall_variance = np.maximum(overall_variance, 1e-6)
        means, variances = fit(statistics)
        rare = counts < _MIN_FRAMES_TO_UPDATE
        means[rare], variances[rare] = self.means[rare], self.variances[rare]
        unseen = np.repeat(self._per_state(counts) < _MIN_FRAMES_TO_UPDATE, sizes)
        means[unseen], variances[unseen] = overall_mean, overall_variance
        weights = counts + 1e-5
        return dataclasses.replace(
            self,
            weights=weights / np.repeat(self._per_state(weights), sizes),
            means=means,
            variances=np.maximum(variances, _VARIANCE_FLOOR * overall_variance),
        )

    def mixed_up(self, statistics: Floats, num_gaussians: int, rng: np.random.Generator) -> "Gmm":
        """Split the heaviest Gaussians until there are `num_gaussians`, if the frames allow."""
        frames, sizes = self._per_state(statistics[:, 0]), np.diff(self.first)
        owners = np.repeat(np.arange(len(sizes)), sizes).tolist()
        rows = [list(range(a, b)) for a, b in zip(self.first[:-1], self.first[1:], strict=True)]
        weights, means, variances = list(self.weights), list(self.means), list(self.variances)

        def claim(state: int) -> tuple[float, int]:
            return -(frames[state] ** _ALLOCATION_POWER) / len(rows[state]), state

        claims = sorted(map(claim, range(len(sizes))))
        while claims and len(weights) < num_gaussians:
            _, state = heapq.heappop(claims)
            if frames[state] < _MIN_FRAMES_PER_GAUSSIAN * (len(rows[state]) + 1):
                continue
            g = max(rows[state], key=weights.__getitem__)
            offset = _SPLIT_OFFSET * np.sqrt(variances[g]) * rng.standard_normal(self.dimension)
            rows[state].append(len(weights))
            owners.append(state)
            weights[g] /= 2
            weights.append(weights[g])
            means.append(means[g] + offset)
            means[g] = means[g] - offset
            variances.append(variances[g])
            heapq.heappush(claims, claim(state))
        order = np.argsort(owners, kind="stable")
        first = np.append(0, np.cumsum(np.bincount(owners)))
        return Gmm(first, *(np.array(values)[order] for values in (weights, means, variances)))
