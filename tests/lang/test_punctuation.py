import numpy as np
import pytest

from posteria.annotations.transcript import Word
from posteria.data.datadir import DataDir
from posteria.data.spelling import Spelling
from posteria.data.transcripts import Normaliser
from posteria.datasets.custom.written import forms_of, written_lines
from posteria.lang.punctuation import Punctuator, with_ending

TOKENS = Normaliser(Spelling())


def timed(lines):
    """A second's pause follows each line, and a fifth of one each comma."""
    rows, now = [], 0.0
    for line in lines:
        tokens = TOKENS(line).split()
        for n, (token, form) in enumerate(zip(tokens, forms_of(line, TOKENS(line)), strict=True)):
            rows.append((Word(token, now, now + 0.3), form, is_last := n == len(tokens) - 1))
            now += 0.3 + (1 if is_last else 0.2 * form.endswith(","))
    return rows


@pytest.mark.parametrize(
    ("corpus", "new"),
    [
        (
            [
                "Ari, kay Quitopi kan.",
                "Ima kankichu?",
                "Payka Quitoman array.",
                "Alli, mashi kani.",
            ],
            ["Mana, shuk Quitomanta kan.", "Ima rinkichu?"],
        ),
        (["¿Qué dices tú?", "Vino con Ana.", '"Ya voy."'], ["¿Qué dices tú?", "Ya vino Ana."]),
        (["Tu viens quand ?", "Je dors ici."], ["Tu viens quand\u00a0?", "Je dors ici."]),
        (["Wa atsi", "Nga adzi bea"], ["Wa adzi bea", "Nga atsi"]),
        (["این چیست؟", "او آمد."], ["این چیست؟", "او آمد."]),
    ],
)
def test_drafts_are_written_as_the_corpus_is(corpus, new, tmp_path):
    Punctuator.trained([timed(corpus * 20)]).save(tmp_path)
    words = Punctuator.load(tmp_path)([word for word, *_ in timed(new)])
    assert " ".join(word.text for word in words) == " ".join(new)


def test_a_corpus_with_a_stray_mark_or_capital_stays_plain():
    assert Punctuator.trained([timed(["Yek do se", "do, se", *["yek do", "se do"] * 50])]) is None
    assert Punctuator.trained([]) is None


def test_the_parts_of_a_divided_utterance_keep_their_written_forms(tmp_path):
    texts = {"a": ("One, two. Three (x) Four!", "one two three x four")}
    data = DataDir(tmp_path, {"text": {"a-1": "one two", "a-2": "four", "b": "other"}})
    assert list(written_lines(texts, data))[1:] == ["a-1\tOne,\ttwo.", "a-2\tFour!"]


def test_an_encoders_frames_tell_marks_that_neither_words_nor_pauses_do(tmp_path):
    rng = np.random.default_rng(0)

    def spoken(count):
        kinds, frames = rng.integers(3, size=count), 5 + rng.standard_normal((25 * count, 8))
        for n, kind in enumerate(kinds):
            frames[25 * n + 14 : 25 * n + 22, kind] += 4
        words = [Word("la", 7 + n / 2, 7.3 + n / 2, 0.5) for n in range(count)]
        marks = [("", ".", "?")[kind] for kind in kinds]
        return [
            (with_ending(w, frames, 7, 0.02), f"la{m}", False)
            for w, m in zip(words, marks, strict=True)
        ]

    Punctuator.trained([spoken(300)]).save(tmp_path)
    new = spoken(50)
    expected = [Word(form, word.start, word.end, 0.5) for word, form, _ in new]
    assert Punctuator.load(tmp_path)([word for word, *_ in new]) == expected
    for end in (0, 100):  # outside its utterance
        assert with_ending(Word("la", 0, end), np.ones((3, 2)), 7, 0.02).ending.tolist() == [1, 1]
