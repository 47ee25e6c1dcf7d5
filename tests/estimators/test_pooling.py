import numpy as np
import pytest

from posteria.estimators.pooling import ClassSums, FrameMeans, Trim


@pytest.mark.parametrize("seed", range(10))
def test_trimming_keeps_the_best_run_of_at_least_eight_frames(seed):
    posteriors = np.random.default_rng(seed).dirichlet([0.1, 0.1, 0.1 + seed / 10], 30)
    runs = [posteriors[a:b] for a in range(30) for b in range(a + 8, 31)]
    best = max(runs, key=lambda run: (run[:, 2] - 0.7).sum())
    np.testing.assert_array_equal(Trim(np.array([0, 1]), 0.7).outputs(posteriors), best)


def test_pooling_classes_and_frames():
    posteriors = np.array([[0.5, 0.25, 0.25], [0, 1, 0], [0, 0, 1]], np.float32)
    assert ClassSums(np.array([1, 0, 1])).outputs(posteriors).tolist() == [
        [0.25, 0.75],
        [1, 0],
        [0, 1],
    ]
    assert FrameMeans(2).outputs(posteriors).tolist() == [[0.25, 0.625, 0.125], [0, 0, 1]]
    assert FrameMeans(2).outputs(posteriors[:0]).shape == (0, 3)
