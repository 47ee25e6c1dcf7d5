import re

import numpy as np
import pytest
from sklearn.metrics import average_precision_score

from posteria.scoring.detection import Ranking, term_weighted_value
from support import write_files


def test_average_precision_is_scikit_learns_with_ties_and_misses():
    rng = np.random.default_rng(0)
    scores, is_said = rng.integers(0, 9, 40), rng.random(40) < 0.4
    counts = dict.fromkeys([*np.flatnonzero(is_said), "missed"], 1)
    found = Ranking.of(enumerate(scores), counts).average_precision
    assert found == pytest.approx(average_precision_score(is_said, scores) * (1 - 1 / len(counts)))


def test_the_term_weighted_value_is_kaldis(kaldi, tmp_path):
    rng, rankings, said, hits = np.random.default_rng(0), [], "", ""
    for query in range(8):
        counts = dict(enumerate(rng.integers(1, 3, 3), 1))
        found = sorted(zip(rng.integers(1, 6, 7), rng.random(7), strict=True), key=lambda x: -x[1])
        rankings.append(Ranking.of(found, counts))
        said += "".join(f"{query} {utt} 0 1 1\n" * count for utt, count in counts.items())
        hits += "".join(f"{query} {utt} 0 1 {score}\n" for utt, score in found)
    write_files(tmp_path, said=said, hits=hits)
    printed = kaldi("compute-atwv --score-threshold=0.4 9000 ark,t:said ark,t:hits", tmp_path)
    expected = float(re.search(r"ATWV = (\S+)", printed)[1])
    assert term_weighted_value(rankings, 9000, 0.4) == pytest.approx(expected, abs=1e-4)
