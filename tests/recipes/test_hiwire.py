import numpy as np
import pytest

import posteria
from miniatures import hiwire, lay_out, speechocean
from posteria import tables
from posteria.data.validation import validate
from support import ROOT, error_rates, fails, is_png, read_results, run
from web import serving, tar_gz

RECIPE = ROOT / "egs/hiwire/run.sh"


def test_the_whole_recipe(finished_run, tmp_path):
    corpus = lay_out(tmp_path / "disc", hiwire(finished_run[0], 60))
    sizes = "--mono-gaussians=150 --gmm-states=0 --gaussians=150 --tied-states=170 --atoms=180"
    options = ["--estimator", finished_run[0] / "exp/hybrid", "--iterations=1", *sizes.split()]
    done = run(RECIPE, "--corpus", corpus, "--work-dir", tmp_path, "--nj=1", *options)
    rates = error_rates(tmp_path, "test_clean")
    assert list(rates) == ["gmm_tri", "hybrid_unadapted", "klhmm_plain_170", "klhmm_sparse_170"]
    assert max(rates.values()) < 21, rates
    assert "A closed task" in done.stdout
    assert is_png(tmp_path / "exp/states.png")
    results = read_results(tmp_path)
    for column in ("errors", "words"):
        parts = [int(results["gmm_tri", f"test{c}"][column]) for c in ("", "_clean", "_high")]
        assert parts[0] == parts[1] + parts[2]
    allowed = (tmp_path / "data/local/phrases.txt").read_text().splitlines()
    said = (tmp_path / "exp/klhmm_plain_170/decode_test/hyp.txt").read_text().splitlines()
    assert all(line.split(maxsplit=1)[1] in allowed for line in said)
    _, sparse = next(tables.read(f"scp:{tmp_path}/data/sparse/test/feats.scp", tables.MATRIX))
    np.testing.assert_allclose(sparse.sum(axis=1), 1, atol=1e-3)
    assert (sparse == 0).mean() > 0.8
    assert "Sparse activations" in (tmp_path / "exp/report.html").read_text()
    model, dev = (
        posteria.load(tmp_path / "exp/klhmm_sparse_170"),
        validate(tmp_path / "data/dev", []),
    )
    heard = [t.text for t in model.transcribe_all(list(dev.tables["wav.scp"].values()))]
    assert np.mean(np.equal(heard, list(dev.tables["text"].values()))) > 0.5


@pytest.mark.thorough
def test_speechocean_is_fetched_and_has_other_phones_than_the_estimator(finished_run, tmp_path):
    words = [RECIPE, "--dataset=speechocean762", "--nj=1", "--work-dir", tmp_path]
    with serving(tar_gz(speechocean(finished_run[0]))) as (url, _):
        message = fails(*words, "--dataset-options", f"--dev-speakers=1 --url={url}")
    assert "an estimator needs 20" in message
    sets = [validate(tmp_path / "data" / name, ["wav.scp"]) for name in ("train", "dev", "test")]
    assert [len(data.utterances) for data in sets] == [2, 1, 3]
    assert (tmp_path / "data/local/phrases.txt").read_text() == "GO UP\nUP\n"
    assert (tmp_path / "data/local/dict/lexicon.txt").read_text().startswith("GO G OW\nUP AH P\n")
    message = fails(*words, "--stage=2", "--estimator", finished_run[0] / "exp/hybrid")
    assert 'not trained with the phone "AH_B"' in message
    assert "--unadapted false" in message
