import numpy as np
import pytest
from scipy.stats import binomtest, bootstrap, permutation_test

from posteria.scoring import wer
from posteria.scoring.significance import Difference, paired_p_value
from support import fails, read_results, run, write_files


def test_compute_wer_prints_what_kaldi_printed(reference):
    printed = run(
        "compute-wer",
        "--text",
        "--mode=present",
        "ark:test.ref",
        "ark:test.hyp",
        cwd=reference / "an4",
    )
    assert printed.stdout == (reference / "an4/test.wer").read_text()


def test_missing_hypotheses(tmp_path):
    # u1: b becomes x and d is inserted. u2 is missing.
    write_files(tmp_path, ref="u1 a b c\nu2 a a\nu3\n", hyp="u3\r\nu1\ta x c d")
    words = ["ark:ref", "ark:hyp"]
    assert 'no hypothesis for "u2"' in fails("compute-wer", *words, cwd=tmp_path)
    assert run("compute-wer", "--mode=all", *words, cwd=tmp_path).stdout.splitlines() == [
        "%WER 80.00 [ 4 / 5, 1 ins, 2 del, 1 sub ] [PARTIAL]",
        "%SER 66.67 [ 2 / 3 ]",
        "Scored 3 sentences, 1 not present in hyp.",
    ]
    assert (
        "[ 2 / 3, 1 ins, 0 del" in run("compute-wer", "--mode=present", *words, cwd=tmp_path).stdout
    )


def test_the_interval_of_single_words_is_binomial():
    # 1.96 * sqrt(0.2 * 0.8 / 400) = 3.92 points
    pairs = [(["a"], ["b"])] * 80 + [(["a"], ["a"])] * 320
    assert wer.interval(pairs) == pytest.approx((16.08, 23.92), abs=0.15)


def test_results_count_a_missing_utterance_as_deletions(tmp_path):
    write_files(tmp_path / "data/dev", text="u1 a b\nu2 a a\nu3\n", utt2spk="u1 s\nu2 s\nu3 s\n")
    write_files(tmp_path / "exp/gmm/decode_dev", hyp__txt="u1 a b\n")
    words = ["show-results", "--sets=dev", "data", "exp/results.tsv", "exp/gmm"]
    assert "50.00" in run(*words, cwd=tmp_path).stdout
    row = read_results(tmp_path)["gmm", "dev"]
    assert [row[name] for name in ("errors", "words", "wer", "del")] == ["2", "4", "50.00", "2"]
    assert 0 <= float(row["wer_low"]) < 50 < float(row["wer_high"])
    write_files(tmp_path / "exp/gmm/decode_dev", hyp__txt="other a b\n")
    assert '"other" is not in data/dev' in fails(*words, cwd=tmp_path)


def test_the_paired_test_agrees_with_scipys_exact_one():
    first, second = np.random.default_rng(0).poisson([[1.0], [1.8]], (2, 12))
    exact = permutation_test(
        (first, second), lambda a, b: a.sum() - b.sum(), permutation_type="samples"
    )
    assert 0.01 < exact.pvalue < 0.9
    assert paired_p_value(first, second) == pytest.approx(exact.pvalue, abs=0.01)
    assert paired_p_value(first, first) == 1


def test_the_interval_of_a_difference_agrees_with_scipys_paired_bootstrap():
    rng = np.random.default_rng(0)
    words, hard = rng.integers(3, 12, 200), rng.poisson(3, 200)  # what both get wrong cancels
    first, second = hard + rng.poisson([[0.6], [0.3]], (2, 200))
    expected = bootstrap(
        (first, second, words),
        lambda a, b, n, axis: 100 * (a - b).sum(axis) / n.sum(axis),
        paired=True,
        method="percentile",
        rng=rng,
    )
    sides = ([wer.Errors(*pair) for pair in zip(words, x, strict=True)] for x in (first, second))
    found = Difference.of(*sides)
    assert found.points == pytest.approx(100 * (first - second).sum() / words.sum())
    assert (found.low, found.high) == pytest.approx(expected.confidence_interval, abs=0.12)


def test_results_compare_with_the_best_on_dev_or_a_named_baseline(tmp_path):
    def lines(*words):
        return "".join(f"u{i} {word}\n" for i, word in enumerate(words))

    for name, wrong in (("dev", (8, 0)), ("test", (0, 1))):
        write_files(tmp_path / "data" / name, text=lines(*"a" * 10), utt2spk=lines(*"s" * 10))
        for system, count in zip(("gmm", "mlp"), wrong, strict=True):
            heard = lines(*"x" * count, *"a" * (10 - count))
            write_files(tmp_path / f"exp/{system}/decode_{name}", hyp__txt=heard)
    words = ["show-results", "data", "exp/results.tsv", "exp/gmm", "exp/mlp"]
    assert "+80.00 (+50.0 to +100.0)" in run(*words, cwd=tmp_path).stdout
    rows = read_results(tmp_path)
    assert float(rows["gmm", "dev"]["p"]) == pytest.approx(2 / 2**8, abs=0.002)
    assert [rows["gmm", "test"][n] for n in ("baseline", "difference", "p")] == [
        "mlp",
        "-10.00",
        "1",
    ]
    run(*words, "--baseline=exp/gmm", cwd=tmp_path)
    assert read_results(tmp_path)["mlp", "dev"]["difference"] == "-80.00"
    assert '"hmm" is not among' in fails(*words, "--baseline=hmm", cwd=tmp_path)


@pytest.mark.parametrize(("said", "errors"), [("a b c", 0), ("a b x", 100), ("x y z", 300)])
def test_an_interval_has_width_though_all_utterances_are_alike(said, errors):
    expected = binomtest(errors, 300).proportion_ci(method="wilson")
    found = wer.interval([(["a", "b", "c"], said.split())] * 100)
    assert found == pytest.approx((100 * expected.low, 100 * expected.high), abs=0.01)


def test_an_interval_is_never_shown_as_one_number():
    low, high = wer.interval([(["a"], ["x", "y", "z"])])
    assert low < 300 < high
    assert wer.shown_interval(0, 0.004, 1) == ("0.000", "0.004")


def test_the_cer_counts_composed_characters_and_spaces():
    errors = wer.character_errors([(["ba\u0301", "do"], ["b\u00e1do"]), (["a"], [])])
    assert (errors.total, errors.words) == (2, 6)
