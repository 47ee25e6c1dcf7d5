import itertools
import math
import random
import re

import arpa
import pytest

from posteria.lang.arpa import write_arpa
from posteria.lang.ngrams import kneser_ney, perplexity
from posteria.lang.text import Text
from support import fails, run, write_files

WORDS = list("abcdefg")


def sentences(count, seed):
    """Each word mostly follows the one before it in the alphabet."""
    rng = random.Random(seed)
    steps = (
        rng.choices(range(7), [2, 20, 5, 2, 1, 1, 1], k=rng.randrange(9)) for _ in range(count)
    )
    return [[WORDS[i % 7] for i in itertools.accumulate(walk)] for walk in steps]


@pytest.mark.parametrize("count", [3, 150])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_another_reader_finds_distributions_and_our_perplexity(order, count, tmp_path):
    model = kneser_ney(sentences(count, 0), order, [*WORDS, "unseen"])
    write_arpa(tmp_path / "lm", model)
    (peer,) = arpa.loadf(tmp_path / "lm")
    assert peer.order() == order
    contexts = {g.words for g in model if len(g.words) < order} | {("unseen", "a")[: order - 1]}
    for context in contexts:
        total = sum(peer.p((*context, word)) for word in [*WORDS, "unseen", "</s>"])
        assert total == pytest.approx(1, abs=1e-5)
    text = [words for words in sentences(30, 1) if words]
    mean = sum(peer.log_s(tuple(words)) for words in text) / sum(len(words) + 1 for words in text)
    assert perplexity(model, text) == (pytest.approx(10**-mean, rel=1e-5), 0)


def test_a_bigram_worked_by_hand():
    """Counts of counts are too few here, so the discounts are 0.5, 1 and 1.5."""
    model = {g.words: 10**g.log_probability for g in kneser_ney(["ab", "ab", "b", "ab"], 2)}
    # b follows two different words, a and </s> one each. Half of those 4 counts are shared out.
    assert model["b",] == pytest.approx(1 / 4 + 0.5 / 3)
    assert model["a",] == pytest.approx(0.5 / 4 + 0.5 / 3)
    assert model["<s>", "a"] == pytest.approx(1.5 / 4 + 0.5 * model["a",])


def test_discounts_come_from_the_counts_of_counts():
    """With </s>, four words occur once, two twice, one three times and one four times."""
    model = {g.words: 10**g.log_probability for g in kneser_ney(["abcddeefffgggg"], 1)}
    once, twice, more = 1 - 2 * 0.5 * 2 / 4, 2 - 3 * 0.5 / 2, 3 - 4 * 0.5
    shared = (4 * once + 2 * twice + 2 * more) / 15 / 8
    assert model["d",] == pytest.approx((2 - twice) / 15 + shared)
    assert model["g",] == pytest.approx((4 - more) / 15 + shared)


def test_the_tool(tmp_path):
    lines = "".join(f"<s> {' '.join(words)} </s>\n" for words in sentences(200, 0))
    write_files(tmp_path, text=lines, dev="b c d zz e\n", bad="a <s> b\n", keys="u1\nu2\n")
    found = []
    for order in (1, 2):
        options = f"--order={order} --keyed=false --held-out=dev"
        done = run("train-lm", *options.split(), "text", "lm", cwd=tmp_path)
        found += map(float, re.findall(r"perplexity (\S+), without 1 unknown", done.stderr))
    assert 1 < found[1] < found[0] < math.inf
    assert 'bad:1: "<s>"' in fails("train-lm", "--keyed=false", "bad", "out", cwd=tmp_path)
    assert "no words" in fails("train-lm", "keys", "out", cwd=tmp_path)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_pruned_model_is_a_distribution_and_loses_little(order, tmp_path):
    text, other = sentences(400, 0), sentences(100, 1)
    model = kneser_ney(text, order, most=40)
    assert 35 <= sum(len(g.words) > 1 for g in model) <= 40 * (order - 1)
    write_arpa(tmp_path / "lm", model)
    (peer,) = arpa.loadf(tmp_path / "lm")
    for context in itertools.product(WORDS, repeat=peer.order() - 1):
        total = sum(peer.p((*context, word)) for word in [*WORDS, "</s>"])
        assert total == pytest.approx(1, abs=1e-5)
    assert perplexity(model, other)[0] < 1.1 * perplexity(kneser_ney(text, order), other)[0]


@pytest.mark.parametrize(
    ("text", "left"),
    [
        ("x|a b c d e f|y", "x|y"),
        ("x a b c d e f y", "x|y"),
        ("x a b|c d|e f y", "x|y"),
        ("x a b c z e f y", "x a b c z e f y"),
        ("x a b c z e f y|k l m", "x|y"),
        ("p q|x p q|a b x d e", "x p q|a b x d e"),
    ],
)
def test_a_text_gives_up_the_sentences_that_are_scored(text, left):
    whole = Text.of(line.split() for line in text.split("|"))
    rest = whole.without(whole.copies_of([list("abcdef"), list("pq"), list("klm"), []]))
    assert "|".join(map(" ".join, rest.sentences(100))) == left


def test_rare_words_leave_a_gap_that_no_ngram_spans():
    text = Text.of(["aab", "axb", "yb"]).with_commonest(2, ["y"])
    found = {"".join(g.words) for g in kneser_ney(text, 2) if "<s>" not in g.words}
    assert found == {"a", "b", "y", "</s>", "aa", "ab", "yb", "b</s>"}
