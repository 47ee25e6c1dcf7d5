import numpy as np
import pytest

from miniatures import lay_out, numbers
from posteria.data.validation import validate
from posteria.sparse.dictionary import PAUSE, Dictionary
from posteria.system.system import System
from support import ROOT, error_rates, fails, run

RECIPE = ROOT / "egs/numbers95/run.sh"


@pytest.mark.parametrize("recase", [str, str.upper])
def test_preparation_keeps_the_digit_strings(finished_run, recase, tmp_path):
    corpus = lay_out(tmp_path / "disc", numbers(finished_run[0], 10), recase)
    done = run(ROOT / "local/numbers95/prepare.sh", "--corpus", corpus, tmp_path)
    assert "10 of 14 recordings" in done.stderr
    train, dev, test = (validate(tmp_path / name, ["wav.scp"]) for name in ("train", "dev", "test"))
    assert (len(train.utterances), list(test.speakers())) == (6, ["nu00099", "nu00104"])
    assert len(dev.transcripts()["nu00098-zipcode"]) == 4


def test_a_wrong_corpus_names_the_file_and_the_source(tmp_path):
    message = fails(RECIPE, "--corpus", ROOT / "docs", "--work-dir", tmp_path)
    assert "speech/0/NU-7.zipcode.wav" in message
    assert "LDC2009S01" in message


def test_the_whole_recipe(finished_run, tmp_path):
    corpus = lay_out(tmp_path / "disc", numbers(finished_run[0], 50))
    sizes = "--mono-gaussians=100 --gmm-states=0 --gaussians=100 --hidden-units=64 --epochs=20"
    rows = (
        "--word-atoms=10 --state-atoms=3 --exemplars=20 --solvers=lasso,group --nj=1 --report=false"
    )
    options = (
        *sizes.split(),
        *rows.split(),
        "--sizes=5",
        "--config",
        ROOT / "conf/numbers95/ours.conf",
    )
    run(RECIPE, "--corpus", corpus, "--work-dir", tmp_path, *options)
    rates = error_rates(tmp_path)
    assert list(rates) == [
        "hybrid_ci",
        *(f"sparse_{u}_{s}" for u in ("word", "state") for s in ("lasso", "group", "exemplars")),
        *("sparse_word_lasso_5", "sparse_word_exemplars_5"),
    ]
    assert (tmp_path / "exp/sizes.png").is_file()
    small = Dictionary.read(f"ark:{tmp_path}/exp/exemplars_word_5/dictionary.ark")
    assert set(np.diff(small.starts)) == {5}
    del rates["sparse_word_exemplars_5"]
    assert max(rates.values()) < 11, rates
    words = Dictionary.read(f"ark:{tmp_path}/exp/atoms_word/dictionary.ark")
    assert set(words.labels) == {PAUSE, "one", "two", "four", "six", "seven"}
    # Fourth roots have length 1 in each frame, and posteriors less where they are unsure.
    atoms = Dictionary.read(f"ark:{tmp_path}/exp/exemplars_state/dictionary.ark").atoms
    lengths = np.linalg.norm(atoms.reshape(len(atoms), 3, -1), axis=2)
    np.testing.assert_allclose(lengths, 3**-0.5, rtol=1e-4)
    features = System.load(tmp_path / "exp/sparse_word_lasso").pipeline.front_end.description
    assert "python_speech_features" in str(features)

    inputs = ["data/train", "data/lang", "exp/hybrid_ci", "exp/hybrid_ci_ali"]
    assert "whole-word-dict" in fails(
        "learn-dictionary", "--unit=word", *inputs, "ark:a", cwd=tmp_path
    )
    wrong = "ark:exp/atoms_word/dictionary.ark"
    assert '"four"' in fails("train-sparse-hmm", *inputs, wrong, "exp/wrong", cwd=tmp_path)
