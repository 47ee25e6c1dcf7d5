import itertools

import numpy as np
import pytest

from posteria.search.anchors import anchors


@pytest.mark.parametrize("seed", range(20))
def test_it_finds_as_long_a_chain_as_brute_force(seed):
    rng = np.random.default_rng(seed)
    heard, text = (rng.integers(3, size=rng.integers(40)).tolist() for _ in range(2))
    places = itertools.product(range(1, len(heard) - 1), range(1, len(text) - 1))
    longest = {}
    for i, j in (p for p in places if heard[p[0] - 1 : p[0] + 2] == text[p[1] - 1 : p[1] + 2]):
        longest[i, j] = 1 + max((n for (a, b), n in longest.items() if a < i and b < j), default=0)
    found = anchors(heard, text)
    assert len(found) == max(longest.values(), default=0)
    assert set(map(tuple, found.tolist())) <= set(longest)
    assert (np.diff(found, axis=0) > 0).all()


def test_a_text_that_repeats_itself_has_anchors_all_along():
    text = list(range(7)) * 200
    assert anchors(text, text).tolist() == [[n, n] for n in range(1, len(text) - 1)]
