import kaldiio
import numpy as np
import pytest

from miniatures import lay_out, timit
from posteria.data.validation import validate
from posteria.estimators.reservoir import ReservoirLayer
from posteria.estimators.tandem import Tandem
from posteria.system.system import System
from support import ROOT, error_rates, fails, is_png, read_results, run, write_files

RECIPE, PREPARE = ROOT / "egs/timit/run.sh", ROOT / "local/timit/prepare.sh"


@pytest.mark.parametrize("recase", [str, str.upper])
def test_preparation(finished_run, recase, tmp_path):
    files = timit(finished_run[0], 5)
    run(PREPARE, "--corpus", lay_out(tmp_path / "disc", files, recase), tmp_path)
    train, dev, test = (validate(tmp_path / name, ["wav.scp"]) for name in ("train", "dev", "test"))
    assert (len(train.utterances), len(dev.utterances)) == (5, 8)
    assert test.tables["spk2gender"] == {"felc0": "f", "mdab0": "m"}
    assert all((t[0], t[-1]) == ("SIL", "cl") and "q" not in t for t in dev.transcripts().values())
    lexicon = (tmp_path / "local/dict/lexicon.txt").read_text().splitlines()
    phones = [line.split()[0] for line in lexicon[:-1]]
    assert (len(phones), len(set(test.as_scored()(phones)))) == (48, 39)

    broken = next(name for name in files if name.endswith(".phn"))
    lay_out(tmp_path / "disc", {broken: "0 1 h#\n1 2 xx\n"}, recase)
    assert ":2: expected" in fails(PREPARE, "--corpus", tmp_path / "disc", tmp_path)


def test_a_wrong_corpus_names_the_file_and_the_source(tmp_path):
    message = fails(RECIPE, "--corpus", ROOT / "docs", "--work-dir", tmp_path)
    assert "train/dr1/fcjf0/si1027.wav" in message
    assert "LDC93S1" in message


def test_phones_come_from_the_lexicon_and_are_scored_through_the_map(tmp_path):
    write_files(tmp_path / "test", utt2spk="u s\n", text="u go odd on\n", scoring_map="AA OW\n")
    write_files(tmp_path, lexicon="go G OW\ngo K OW\non AA N\n")
    run("prepare-dict", "lexicon", "dict", cwd=tmp_path)
    assert '"odd"' in run("words-to-phones", "dict", "phones", ".", "test", cwd=tmp_path).stderr
    assert (tmp_path / "test/text").read_text() == "u G OW <UNK> AA N\n"
    write_files(tmp_path / "exp/gmm/decode_test", hyp__txt="u K AA OW N\n")
    run("show-results", "--sets=test", ".", "exp/results.tsv", "exp/gmm", cwd=tmp_path)
    row = read_results(tmp_path)["gmm", "test"]
    assert (row["errors"], row["words"]) == ("1", "4")


def test_the_whole_recipe(finished_run, tmp_path):
    corpus = lay_out(tmp_path / "disc", timit(finished_run[0], 60))
    sizes = "--neurons=200 --layers=2 --search-neurons=0 --mono-gaussians=200 --gaussians=300"
    rows = "--tied-states=180 --networks=bi_cd --normalisations=vtln_mvn --orders=1"
    rows += " --side-layers=1 --realign=true --components=40 --warp=0.08"
    search = "--beam=7 --max-active=300 --tuning-max-active=100 --nj=1 --report=false"
    run(RECIPE, "--corpus", corpus, "--work-dir", tmp_path, *f"{sizes} {rows} {search}".split())
    rates = error_rates(tmp_path)
    assert list(rates) == [
        *("gmm_mono", "gmm_tri", "reservoir_bi_cd_1", "reservoir_bi_cd_2"),
        *("combined_bi_cd", "gmm_tri_vtln_mvn", "reservoir_bi_cd_vtln_mvn_1", "gmm_tri_1gram"),
        *("reservoir_bi_cd_2_1gram", "combined_bi_cd_1gram"),
    ]
    assert max(rates.values()) < 57, rates  # a phone is 0.9 points, and rounding moves several
    assert rates["combined_bi_cd"] < 40
    assert is_png(tmp_path / "exp/layers.png")
    assert rates["gmm_tri"] < rates["gmm_tri_1gram"]
    plain, normalised = (
        System.load(tmp_path / f"exp/reservoir_{name}").pipeline
        for name in ("bi_cd_2", "bi_cd_vtln_mvn_1")
    )
    assert [type(estimator) for estimator in plain.estimators] == [
        ReservoirLayer,
        Tandem,
        ReservoirLayer,
    ]
    assert (plain.front_end.cmvn, normalised.front_end.cmvn) == ("utterance", "speaker")
    assert len(set(validate(tmp_path / "data/vtln/train", []).tables["spk2warp"].values())) > 1

    inputs = ["data/train", "data/lang", "exp/gmm_tri_ali", "data/dev", "exp/gmm_tri_ali_dev"]
    options = [
        "--bidirectional=false",
        "--neurons=60",
        "--search-neurons=20",
        "--tied-states=0",
        "--ridge=0.01",
        "--warp=0.08",
    ]
    for jobs in ("1", "2"):
        run("train_reservoir.sh", "--nj", jobs, *options, *inputs, jobs, cwd=tmp_path)
    one, two = (System.load(tmp_path / jobs).pipeline.estimators[0].readout for jobs in "12")
    np.testing.assert_allclose(one.weights, two.weights, atol=1e-3)
    run("train_reservoir.sh", "--frame-step=3", *options, *inputs, "3", cwd=tmp_path)
    lengths = [len(a) for a in kaldiio.load_scp(str(tmp_path / "exp/gmm_tri_ali/ali.scp")).values()]
    assert System.load(tmp_path / "3").counts.sum() == sum(-(-n // 3) for n in lengths)
    run("train_reservoir.sh", *options, "--warp=0", *inputs, "4", cwd=tmp_path)
    unwarped = System.load(tmp_path / "4").pipeline.estimators[0].readout
    assert abs(unwarped.weights - one.weights).max() > 3e-3
    assert "--leak=" in (tmp_path / "1/log/init.log").read_text()
