"""Where a text and a rough transcript of its speech surely agree."""

import bisect
from collections.abc import Sequence

import numpy as np

from posteria.base.arrays import Ints

_MOST_PLACES = 50  # of a run that the text has more often, only the nearest are tried


def anchors(decoded: Sequence[int], text: Sequence[int]) -> Ints:
    """Return the most rows of (place in `decoded`, place in `text`) that rise in both.

    Each is the middle of three words that the two have in common.
    """
    places: dict[tuple[int, ...], list[int]] = {}
    for j in range(1, len(text) - 1):
        places.setdefault(tuple(text[j - 1 : j + 2]), []).append(j)
    # Patience sorting. Chain n has n + 1 pairs, and ends as early in the text as any such can.
    ends, last, pairs = list[int](), list[int](), list[tuple[int, int, int]]()
    for i in range(1, len(decoded) - 1):
        found = places.get(tuple(decoded[i - 1 : i + 2]), [])
        middle = bisect.bisect(found, i * len(text) / len(decoded))
        first = max(0, min(middle - _MOST_PLACES // 2, len(found) - _MOST_PLACES))
        for j in reversed(found[first : first + _MOST_PLACES]):
            length = bisect.bisect_left(ends, j)
            if ends[length : length + 1] != [j]:
                pairs.append((i, j, last[length - 1] if length else -1))
                ends[length : length + 1], last[length : length + 1] = [j], [len(pairs) - 1]
    chain, link = [], last[-1] if last else -1
    while link >= 0:
        chain.append(pairs[link][:2])
        link = pairs[link][2]
    return np.array(chain[::-1], int).reshape(-1, 2)
