import shutil

import pytest

from miniatures import WORD_LISTS, lay_out, phonebook, speech_commands
from posteria.data.datadir import DataDir
from support import ROOT, error_rates, fails, is_png, run
from web import serving, tar_gz

RECIPE = ROOT / "egs/phonebook/run.sh"
TINY = "--mono-gaussians=150 --gmm-states=0 --gaussians=150 --hidden-units=64 --epochs=12".split()  # noqa: SIM905


def test_the_whole_recipe_with_its_own_estimator_on_telephone_speech(finished_run, tmp_path):
    corpus = lay_out(tmp_path / "disc", phonebook(finished_run[0]))
    rows = ["--distances=skl,cosine", "--contexts=0,3", "--methods=exemplars,nmf", "--shots=2"]
    rows += ["--nj=1", "--sizes=10"]
    run(RECIPE, "--corpus", corpus, "--work-dir", tmp_path, "--estimator-minutes=1", *TINY, *rows)
    rates = error_rates(tmp_path)
    assert list(rates) == [
        *("dtw_skl", "dtw_cosine", "sparse_kl_0", "sparse_kl_3", "sparse_lasso_0"),
        *("sparse_lasso_3", "sparse_exemplars", "sparse_nmf"),
        *("sparse_online_10", "sparse_exemplars_10"),
        *("combined_kl", "combined_lasso", "combined_dtw"),
    ]
    assert max(rates.values()) < 23, rates  # guessing gives 75
    assert max(rates["dtw_skl"], rates["combined_dtw"]) < 10, rates
    assert all(is_png(tmp_path / f"exp/{name}.png") for name in ("contexts", "lengths", "sizes"))
    assert (tmp_path / "exp/report.html").read_text().count("leave an error of") == 2
    assert len(DataDir.load(tmp_path / "data/train").utterances) == 2 * 8
    assert len(DataDir.load(tmp_path / "data/background").utterances) == 50

    # The fusion holds its parts, and gives what was fused from their stored scores.
    lists = DataDir.load(tmp_path / "data/test").tables["utt2list"]
    fused = (tmp_path / "exp/combined_dtw/decode_test/hyp.txt").read_text()
    for utt, word in map(str.split, fused.splitlines()):
        assert word in WORD_LISTS[lists[utt].replace("_", " ")]
    (tmp_path / "alone").mkdir()
    shutil.copy(tmp_path / "exp/combined_dtw/words.npz", tmp_path / "alone")
    shutil.rmtree(tmp_path / "exp")
    run("decode_words.sh", "alone", "data/test", cwd=tmp_path)
    assert (tmp_path / "alone/decode_test/hyp.txt").read_text() == fused
    assert "--shots" in fails(RECIPE, "--work-dir", tmp_path, "--stage=3", "--shots=3")


@pytest.mark.thorough
def test_speech_commands_is_fetched_and_needs_an_estimator(finished_run, tmp_path):
    with serving(tar_gz(speech_commands(finished_run[0]))) as (url, _):
        words = [RECIPE, "--dataset=speech_commands", "--nj=1", "--work-dir", tmp_path]
        message = fails(*words, "--dataset-options", f"--url={url}")
    assert "egs/wsj/run.sh --dataset librispeech --stop-stage 4" in message
    rows = ["--distances=skl", "--contexts=2", "--solvers=lasso", "--methods=", "--report=false"]
    rows += ["--sizes="]
    run(*words, "--stage=2", "--estimator", finished_run[0] / "exp/hybrid", *rows)
    assert error_rates(tmp_path)["combined_dtw"] < 14


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        (None, "with the columns audio, speaker, text, list"),
        ("audio\tspeaker\tword\n", 'manifest.tsv:1: the header has "audio", "speaker", "word"'),
        ("audio\tspeaker\ttext\na.wav\tann\n", "manifest.tsv:2: it has no text"),
        ("audio,speaker,text\na.wav,ann,yes, sir\n", "manifest.tsv:2: it has more cells"),
        ("audio;speaker;text\n\nb.wav;ann;yes\n", "manifest.tsv:3: there is no"),
        ("audio\tspeaker\ttext\na.wav\tann\tyes\na.wav\tann\tno\n", '"ann-a" occurs twice'),
        ("audio\tspeaker\ttext\na.wav\tann\tyes\n", "too few clips"),
    ],
)
def test_a_bad_manifest(manifest, message, tmp_path):
    lay_out(tmp_path, {"a.wav": b""} | ({"manifest.tsv": manifest} if manifest else {}))
    assert message in fails(
        ROOT / "local/phonebook/prepare.sh", "--corpus", tmp_path, tmp_path / "data"
    )
