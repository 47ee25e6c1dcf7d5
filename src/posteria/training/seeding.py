"""First times for the text of long recordings, when there is no model yet.

An even spread of the phones is seconds off in the middle of a recording, but about right at its
ends. So Baum-Welch training begins with those, and goes further inwards in each iteration. Its
model is as simple as can be: pauses are cut out, a phone has one state, and all share a variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from posteria.base.arrays import Floats, Ints
from posteria.jobs.workers import Workers
from posteria.search.forward_backward import Hmm, forward_backward

STRIDE = 3  # frames of 10 ms for each of its own
_ITERATIONS, _FIRST_REACH, _GROWTH, _LAST_REACH = 14, 1000, 1.3, 8000  # reaches are in frames
_BLOCK_FRAMES, _SPARE_PHONES = 1500, 300
_SCORE_SCALE, _FLOOR, _SKIPS = 0.2, 0.01, 0.05
_RATE_SPREAD = 0.1  # of the phones in a frame, from one part of a recording to the next
_PRIOR_FRAMES = 100


@dataclass(frozen=True)
class Chain:
    frames: Floats  # without pauses, and standardised. The first feature is the level
    phones: Ints

    def reversed(self) -> "Chain":
        return Chain(self.frames[::-1], self.phones[::-1])


def vowels(texts: Sequence[Ints], count: int) -> Floats:
    """Guess a mask of the vowels among that many phones, from the texts alone.

    Vowels and consonants tend to take turns, and the commonest phone is most often a vowel.
    """
    pairs = np.zeros((count, count))
    for text in texts:
        np.add.at(pairs, (text[1:], text[:-1]), 1)
    pairs = (pairs + pairs.T) * (1 - np.eye(count))
    totals = pairs.sum(axis=1) + 1
    sides = np.linalg.eigh(pairs / np.sqrt(np.outer(totals, totals)))[1][:, 0]
    return sides * sides[totals.argmax()] > 0


def _block(begun: Floats, places: Ints, left: int, rate: float, total: int) -> Hmm:
    """Return the paths through these places of a text, which `left` more frames must finish."""
    nodes = np.arange(len(places), dtype=np.int32)
    spread = 4 + left * rate + (_RATE_SPREAD * rate * left) ** 2
    final = np.exp(-np.minimum(300, (total - 1 - places - rate * left) ** 2 / (2 * spread)))
    skip = _SKIPS * rate  # so that the mean step is the rate
    chances = np.repeat(
        [1 - rate + skip, rate - 2 * skip, skip], [len(nodes[n:]) for n in range(3)]
    )
    source, target = np.r_[nodes, nodes[:-1], nodes[:-2]], np.r_[nodes, nodes[1:], nodes[2:]]
    return Hmm(nodes, begun, final, source, target, chances)


def _follow(chain: Chain, means: Floats, variance: Floats, reach: int) -> tuple[Floats, Floats]:
    """Return the first frames' expected places in the text, and their shares in each phone."""
    frames, total = chain.frames[:reach], len(chain.phones)
    rate = min(0.9, total / len(chain.frames))
    scores = _SCORE_SCALE * (frames @ (means / variance).T - (means**2 / variance).sum(axis=1) / 2)
    likelihoods = np.exp(scores - scores.max(axis=1, keepdims=True)) + _FLOOR
    found, shares = np.zeros(len(frames)), np.zeros_like(likelihoods)
    reached = np.eye(1, total)[0]
    for block in np.array_split(np.arange(len(frames)), max(1, len(frames) // _BLOCK_FRAMES)):
        centre, left = int(reached @ np.arange(total)), len(chain.frames) - 1 - block[-1]
        stop = centre + int(1.5 * rate * len(block)) + _SPARE_PHONES
        places = np.arange(max(0, centre - _SPARE_PHONES), min(total, stop))
        # A path that has lost its way may find it again nearby.
        begun = reached[places] + 1e-5 * np.exp(-(((places - centre) / 70) ** 2)) * (block[0] > 0)
        phones, hmm = chain.phones[places], _block(begun, places, left, rate, total)
        log_total, own = forward_backward(hmm, likelihoods[block][:, phones])
        if log_total == -np.inf:
            return found[: block[0]], shares[: block[0]]
        found[block], shares[block] = own @ places, own @ np.eye(len(means))[phones]
        reached = np.zeros(total)
        reached[places] = own[-1]
    return np.maximum.accumulate(found), shares


def _sides(chain: Chain, reach: int) -> list[tuple[Chain, int]]:
    if len(chain.frames) <= 2 * reach:
        return [(chain, len(chain.frames))]
    return [(chain, reach), (chain.reversed(), reach)]


def seed(chains: Sequence[Chain], workers: Workers) -> list[Ints]:
    """Return for each frame its place among the phones, or -1 if it is far from both ends."""
    frames = np.concatenate([chain.frames for chain in chains])
    is_peak = frames[:, 0] > uniform_filter1d(frames[:, 0], 9)
    is_vowel = vowels([c.phones for c in chains], max(int(c.phones.max()) for c in chains) + 1)
    first = np.where(is_vowel[:, None], frames[is_peak].mean(axis=0), frames[~is_peak].mean(axis=0))
    means, variance = first, frames.var(axis=0) + 1e-3

    def follow(side: tuple[Chain, int]) -> tuple[Floats, Floats]:
        return _follow(side[0], means, variance, side[1])

    for iteration in range(_ITERATIONS):
        reach = min(_LAST_REACH, round(_FIRST_REACH * _GROWTH ** max(0, iteration - 2)))
        sides = [side for chain in chains for side in _sides(chain, reach)]
        parts = [own for _, own in workers.in_threads(follow, sides)]
        frames = np.concatenate(
            [c.frames[: len(p)] for (c, _), p in zip(sides, parts, strict=True)]
        )
        shares = np.concatenate(parts)
        counts = shares.sum(axis=0)[:, None]
        means = (shares.T @ frames + _PRIOR_FRAMES * first) / (counts + _PRIOR_FRAMES)
        errors = (frames**2).sum(axis=0) + (means * (counts * means - 2 * shares.T @ frames)).sum(
            axis=0
        )
        variance = errors / max(1, len(frames)) + 1e-3

    def places_in(chain: Chain) -> Ints:
        places = np.full(len(chain.frames), -1)
        head, *tail = (follow(side)[0].round().astype(int) for side in _sides(chain, _LAST_REACH))
        places[: len(head)] = head
        for backwards in tail:
            own = len(chain.phones) - 1 - backwards
            places[::-1][: len(own)] = np.where(own > head.max(initial=-1), own, -1)
        return places

    return workers.in_threads(places_in, chains)
