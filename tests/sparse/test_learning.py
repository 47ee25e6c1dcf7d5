import itertools

import kaldiio
import numpy as np
import pytest

from posteria.base.numerics import normalised
from posteria.errors import PosteriaError
from posteria.sparse import learning
from posteria.sparse.coding import Coder, CodingOptions
from posteria.sparse.dictionary import Dictionary
from posteria.sparse.learning import DictionaryOptions, learn_atoms


def planted(seed, count=600):
    """(8 atoms, frames that mix two of them)."""
    rng = np.random.default_rng(seed)
    atoms, codes = rng.dirichlet(np.full(40, 0.1), 8), np.zeros((count, 8))
    for row in codes:
        row[rng.choice(8, 2, replace=False)] = rng.dirichlet([0.7, 0.7])
    return normalised(atoms, "l2"), (codes @ atoms).astype(np.float32)


@pytest.mark.parametrize("method", learning.LEARNERS)
@pytest.mark.parametrize("seed", range(2))
def test_planted_atoms_are_recovered(method, seed):
    atoms, frames = planted(seed)
    found = learn_atoms(
        frames, DictionaryOptions(method, atoms=8, passes=60), CodingOptions(penalty=0.03)
    )
    assert (found @ atoms.T).max(axis=0).min() > 0.99
    # The frames that learning starts from would not pass.
    first = learning._spread_out(frames, 8, np.random.default_rng(0))
    assert (first @ atoms.T).max(axis=0).min() < 0.99


@pytest.mark.parametrize(
    ("learner", "coding"),
    [
        (learning.mod, CodingOptions("lasso", 0.05, tolerance=1e-7)),
        (learning.mod, CodingOptions("lasso", 0.05, signed=True, tolerance=1e-7)),
        (learning.ksvd, CodingOptions("lasso", 0.05, tolerance=1e-7)),
        (learning.nmf, CodingOptions("kl", 0, tolerance=1e-7)),
    ],
)
def test_the_objective_never_rises(learner, coding):
    rng = np.random.default_rng(0)
    frames, values = rng.dirichlet(np.full(12, 0.3), 150), []
    first = normalised(frames[[0, 0, 1, 2, 3, 4]], "l2")
    for atoms in itertools.islice(learner(frames, first, coding, rng), 15):
        coder = Coder(atoms, coding)
        codes = coder.codes(frames)
        values.append(coder.errors(frames, codes).sum() + coding.penalty * abs(codes).sum())
        assert np.linalg.norm(atoms, axis=1).max() < 1 + 1e-9
    assert np.diff(values).max() < 1e-5
    assert values[-1] < 0.98 * values[0]


def test_exemplars_and_means():
    frames, coding = np.array([[3, 4], [1, 0], [2, 2]], np.float32), CodingOptions()
    exemplars = learn_atoms(frames, DictionaryOptions("exemplars", atoms=0), coding)
    assert exemplars == pytest.approx(np.array([[0.6, 0.8], [1, 0], [0.5**0.5, 0.5**0.5]]))
    assert learn_atoms(frames, DictionaryOptions("means", norm="l1"), coding).tolist() == [
        [0.5, 0.5]
    ]


@pytest.mark.parametrize("method", learning.LEARNERS)
def test_a_label_whose_few_frames_are_all_alike(method):
    atoms = learn_atoms(
        np.tile(np.float32([0, 1, 0]), (3, 1)), DictionaryOptions(method), CodingOptions()
    )
    assert atoms == pytest.approx(np.tile([0, 1, 0], (3, 1)), abs=1e-5)


def test_a_users_own_dictionary(tmp_path):
    groups = {"yes": np.ones((2, 6), np.float32), "não": np.eye(6)[:3]}
    kaldiio.save_ark(str(tmp_path / "a.ark"), groups)
    dictionary = Dictionary.read(f"ark:{tmp_path}/a.ark")
    assert (dictionary.labels, dictionary.starts.tolist()) == (["yes", "não"], [0, 2, 5])
    assert dictionary.stacked(np.array([[1, 2], [3, 4]]), CodingOptions()).tolist() == [
        [1, 2, 1, 2, 3, 4],
        [1, 2, 3, 4, 3, 4],
    ]
    with pytest.raises(PosteriaError, match="odd number of frames"):
        dictionary.stacked(np.ones((4, 3)), CodingOptions())
    dictionary.write(f"ark:{tmp_path}/b.ark")
    assert np.array_equal(dict(kaldiio.load_ark(f"{tmp_path}/b.ark"))["não"], groups["não"])
    for bad, cause in ((np.ones((1, 5)), "5 columns"), (np.full((1, 6), np.nan), "NaN")):
        kaldiio.save_ark(str(tmp_path / "a.ark"), groups | {"no": bad})
        with pytest.raises(PosteriaError, match=f'key "no".*{cause}'):
            Dictionary.read(f"ark:{tmp_path}/a.ark")
