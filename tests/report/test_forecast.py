import numpy as np
import pytest

from posteria.report.forecast import Forecast, wer_range
from posteria.scoring.results import ranked
from posteria.scoring.wer import Errors
from support import write_files


@pytest.mark.parametrize(("count", "deviation"), [(1, 0.2), (3, 0.1), (3, 0.25), (12, 0.3)])
def test_the_range_holds_in_eight_of_ten_and_is_not_needlessly_wide(count, deviation):
    rng, held, widths = np.random.default_rng(0), [], []
    for _ in range(500):
        wrong = rng.binomial(400, np.minimum(1, 0.3 * rng.lognormal(0, deviation, count + 1)))
        new, *known = (Errors(words=400, substitutions=int(n)) for n in wrong)
        low, high = wer_range(known, is_from_training=False)
        held.append(low <= new.wer <= high)
        widths.append(np.log(high / low))
    assert np.mean(held) > 0.8
    assert np.median(widths) < 9 * max(0.15, deviation)


def test_unseen_words_and_a_test_set_from_the_training_speakers(tmp_path):
    for name in ("train", "dev", "test"):
        write_files(tmp_path / name, utt2spk="u ann\n", text="u a a a a b b new new\n")
        write_files(tmp_path / f"x/decode_{name}", hyp__txt="u a a a b b b new old\n")
    write_files(tmp_path / "lang", words__txt="<eps> 0\na 1\nb 2\n")
    same = Forecast.of(tmp_path, tmp_path / "x", tmp_path / "x")
    assert (same.unseen, same.unseen_wrong, same.seen_wrong) == pytest.approx((25, 50, 100 / 6))
    write_files(tmp_path / "train", utt2spk="u bob\n")
    other = Forecast.of(tmp_path, tmp_path / "x", tmp_path / "x")
    assert same.low == other.low
    assert same.high / (100 - same.high) == pytest.approx(1.6 * other.high / (100 - other.high))


def test_a_system_that_was_trained_on_dev_is_not_judged_by_it(tmp_path):
    for name, text in (("train", "a"), ("dev", "b"), ("test", "a b new new")):
        write_files(tmp_path / name, utt2spk=f"u {name}\n", text=f"u {f'{text} ' * 60}\n")
    write_files(tmp_path / "lang", words__txt="<eps> 0\na 1\n")
    write_files(tmp_path / "first/decode_dev", hyp__txt=f"u {'b a ' * 30}\n")
    write_files(tmp_path / "final/decode_test", hyp__txt=f"u {'a b old old ' * 60}\n")
    found = Forecast.of(tmp_path, tmp_path / "final", tmp_path / "first")
    assert found.low + found.high == pytest.approx(100)  # each set has half of its words wrong
    assert (found.unseen, found.unseen_wrong, found.seen_wrong) == (50, 100, 0)


def test_of_equal_systems_the_one_that_learnt_from_dev_is_first():
    notes = {"first": "", "second": "", "final": "It was trained on this set."}
    rows = [{"system": name, "set": "dev", "errors": "0", "note": notes[name]} for name in notes]
    assert ranked(rows, "dev") == ["final", "first", "second"]
