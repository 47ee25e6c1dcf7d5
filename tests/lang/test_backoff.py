import math

import arpa
import numpy as np
import pytest

from posteria.errors import PosteriaError
from posteria.lang.arpa import uniform_model, write_arpa
from posteria.lang.backoff import BackoffModel
from posteria.lang.ngrams import kneser_ney

WORDS = ["a", "ab", "ba", "be", "bee"]


def cost_of(model, lang, sentence):
    history, total = None, 0.0
    for word in [*map(lang.id_of, sentence), -1]:
        history, cost = model(history, word)
        total += cost
    return total


def test_it_scores_as_a_peer_does_with_pruned_parents_and_other_words(toy_lang, tmp_path):
    rng = np.random.default_rng(0)
    sentences = [rng.choice([*WORDS, "other"], rng.integers(1, 7)).tolist() for _ in range(140)]
    kept = [g for g in kneser_ney(sentences[:100], 4) if len(g.words) == 1 or rng.random() < 0.8]
    write_arpa(tmp_path / "lm", kept)
    model, [peer] = BackoffModel(tmp_path / "lm", toy_lang), arpa.loadf(tmp_path / "lm")
    for sentence in filter(lambda words: "other" not in words, sentences):
        words = ("<s>", *sentence, "</s>")
        expected = sum(peer.log_p_raw(words[max(0, i - 3) : i + 1]) for i in range(1, len(words)))
        assert cost_of(model, toy_lang, sentence) == pytest.approx(-expected * math.log(10), 1e-5)


def test_words_that_it_lacks_are_its_unknown_one(toy_lang, tmp_path, caplog):
    write_arpa(tmp_path / "lm", uniform_model(["A", "<unk>", "x"]))
    model = BackoffModel(tmp_path / "lm", toy_lang)
    assert cost_of(model, toy_lang, ["a", "bee"]) == pytest.approx(3 * math.log(4))
    assert 'it lacks "ab", "ba", "be", "bee", which count as its <unk>' in caplog.text
    write_arpa(tmp_path / "lm", uniform_model(["<unk>", "x"]))
    with pytest.raises(PosteriaError, match="none of its words"):
        BackoffModel(tmp_path / "lm", toy_lang)
