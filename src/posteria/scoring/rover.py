"""NIST's ROVER: aligning several systems' words, and voting at each place."""

from collections.abc import Sequence

import numpy as np

NO_WORD = ""
_SUBSTITUTION, _GAP = 4, 3  # as in sclite
# To agree with sctk's rover, these are lower at a place where some system has no word.
_FILLING, _PASSING = 1, 0.001

Network = list[list[str]]
"""For each place, each system's word there."""


def _cost(place: Sequence[str], word: str) -> int:
    return 0 if word in place else _FILLING if NO_WORD in place else _SUBSTITUTION


def _with_system(network: Network, systems: int, words: Sequence[str]) -> Network:
    """Align the words of one more system at the least cost, and add them."""
    insertions = _GAP * np.arange(len(words) + 1, dtype=float)
    costs = [insertions]
    for place in network:
        row = costs[-1] + (_PASSING if NO_WORD in place else _GAP)
        row[1:] = np.minimum(row[1:], costs[-1][:-1] + [_cost(place, word) for word in words])
        costs.append(np.minimum.accumulate(row - insertions) + insertions)
    merged, i, j = [], len(network), len(words)
    while i or j:
        here = costs[i][j] + 1e-6
        if i and j and costs[i - 1][j - 1] + _cost(network[i - 1], words[j - 1]) < here:
            merged.append([*network[i := i - 1], words[j := j - 1]])
        elif j and costs[i][j - 1] + _GAP < here:
            merged.append([*[NO_WORD] * systems, words[j := j - 1]])
        else:
            merged.append([*network[i := i - 1], NO_WORD])
    return merged[::-1]


def voted(hypotheses: Sequence[Sequence[str]]) -> list[str]:
    """Return the commonest word, or none, at each place.

    In a tie, a word wins over none, and an earlier system over a later one.
    """
    network: Network = []
    for systems, words in enumerate(hypotheses):
        network = _with_system(network, systems, words)
    winners = (max(place, key=lambda w: (place.count(w), w != NO_WORD)) for place in network)
    return [word for word in winners if word != NO_WORD]
