import math

import pytest

from miniatures import lay_out, resource_management
from posteria.data.validation import validate
from posteria.lang.arpa import read_arpa
from posteria.lexical.klhmm import KlHmm
from posteria.system.system import System
from support import ROOT, error_rates, fails, is_png, run

RECIPE = [ROOT / "egs/rm/run.sh", "--config", ROOT / "tests/recipes/tiny_rm.conf"]


@pytest.mark.parametrize("recase", [str.lower, str.upper])
def test_preparation(finished_run, recase, tmp_path):
    corpus = lay_out(tmp_path / "discs", resource_management(finished_run[0], 6), recase)
    run(*RECIPE, "--corpus", corpus, "--work-dir", tmp_path, "--stop-stage", 1)
    train, dev, test = (
        validate(tmp_path / "data" / name, ["wav.scp"]) for name in ("train", "dev", "test")
    )
    assert [len(data.utterances) for data in (train, dev, test)] == [4, 2, 12]
    assert {utt.split("_")[2] for utt in test.utterances} == {"feb89", "oct89", "feb91", "sep92"}
    assert all(utt.startswith(f"{speaker}4_sr") for utt, speaker in train.tables["utt2spk"].items())
    assert "CUTTER'S k ah pd er ts\n" in (tmp_path / "data/local/dict/lexicon.txt").read_text()
    after = {
        g.words[1]: g.log_probability
        for g in read_arpa(tmp_path / "data/local/lm.arpa")
        if g.words[:-1] == ("CUTTER'S",)
    }
    assert after == pytest.approx({"GO": math.log10(0.5), "STOP": math.log10(0.5)})


def test_a_wrong_corpus_names_the_file_and_the_source(tmp_path):
    message = fails(*RECIPE, "--corpus", ROOT / "docs", "--work-dir", tmp_path)
    assert "al_sents.snr" in message
    assert "LDC93S3A" in message
    assert "licensed" in fails(*RECIPE, "--work-dir", tmp_path)
    assert '"cosine" is not one of' in fails(
        *RECIPE, "--work-dir", tmp_path, "--scores", "kl,cosine"
    )


def test_the_whole_recipe(finished_run, tmp_path):
    corpus = lay_out(tmp_path / "discs", resource_management(finished_run[0], 150))
    run(*RECIPE, "--corpus", corpus, "--work-dir", tmp_path, "--contexts=xwrd", "--scores=skl,tied")
    table = ["klhmm_skl_xwrd", "tied_xwrd"]
    others = [
        "gmm_mono",
        "gmm_tri",
        "hybrid_ci",
        "klhmm_ci",
        "klhmm_hierarchy",
        "gmm_tandem",
        "klhmm_graphemes",
    ]
    rates = error_rates(tmp_path)
    assert sorted(rates) == sorted(table + others)
    assert max(rates.values()) < 22, rates
    assert max(error_rates(tmp_path, "dev").values()) < 8
    assert {System.load(tmp_path / "exp" / system).scorer.score for system in table} == {"sp"}
    assert "g_B" in System.load(tmp_path / "exp/klhmm_graphemes").tree.phones
    other_column = ["--contexts=wi", "--scores=sp", "--stage=4", "--stop-stage=4"]
    run(*RECIPE, "--work-dir", tmp_path, *other_column)
    assert System.load(tmp_path / "exp/sphmm_wi").tree.word_edges is not None


@pytest.mark.thorough
def test_a_learning_curve_on_an_estimator_with_other_features_and_phones(finished_run, tmp_path):
    corpus = lay_out(tmp_path / "discs", resource_management(finished_run[0], 40))
    options = ["--estimator", finished_run[0] / "exp/hybrid", "--minutes", "1", *RECIPE[1:]]
    done = run(
        ROOT / "egs/rm/learning_curve.sh", *options, "--corpus", corpus, "--work-dir", tmp_path
    )
    (_, gmm, klhmm) = (line.split("\t") for line in done.stdout.splitlines())
    assert (gmm[0], gmm[1][:4], klhmm[1]) == ("1.0", "gmm_", "klhmm_ci")
    assert float(klhmm[2]) < float(gmm[2])
    assert is_png(tmp_path / "learning_curve.png")
    system = System.load(tmp_path / "1/exp/klhmm_ci")
    assert isinstance(system.scorer, KlHmm)
    assert system.pipeline.front_end.description["kind"] == "mfcc"
