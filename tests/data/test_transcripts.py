import unicodedata

import pytest

from posteria.data.transcripts import Normaliser, respelling

ZWNJ, ZWJ = "\u200c", "\u200d"


@pytest.mark.parametrize("form", ["NFC", "NFD"])
@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("\u201cDon\u2019t,\u201d she said\u2014'Well-known'!", "don't she said well-known"),
        ("¿Qué TAL,señor?", "qué tal señor"),
        ("Straße\u00a0GROẞ\u3000Ab\u00adfall", "straße groß abfall"),
        ("ΟΔΟΣ;", "οδος"),
        ("नमस्ते, दुनिया।", "नमस्ते दुनिया"),
        (f"می{ZWNJ}خواهم؟\u200f", f"می{ZWNJ}خواهم"),
        (f"അവന്{ZWJ}.", f"അവന്{ZWJ}"),
        ("كـتَاب، \ufefb", "كتَاب لا"),
        ("น้ำ\u200bดี", "น้ำ ดี"),
        ("Ẹ̀kọ́!", "ẹ̀kọ́"),
        ("Ինչպե՞ս ես\u0589", "ինչպես ես"),  # noqa: RUF001
        ("안녕, 세상", "안녕 세상"),
        ("\uff21\uff22 ﬁne", "ab fine"),
        ("IŞIK İyi", "\u0131ş\u0131k iyi"),
        ("<s> [Noise], $3.50 <UNK> ❤\ufe0f </s>", "[noise] $ 3.50 <unk>"),
        ("今天天气很好。", "今 天 天 气 很 好"),
        ("今天 天气 很好", "今天 天气 很好"),
        ("...", ""),
    ],
)
def test_words_of_any_script_stay_whole(written, spoken, form):
    text = unicodedata.normalize(form, written)
    normalised = Normaliser.for_text([text], ())
    assert normalised(text) == unicodedata.normalize("NFC", spoken)
    assert normalised(normalised(text)) == normalised(text)


def test_the_lexicon_decides_on_punctuation_inside_words():
    normalised = Normaliser.for_text(["I"], ["A.M.", "'EM", "co-op", "!"])
    assert normalised("I, 'em: (a.m.) co-op well-known !") == "i 'em a.m. co-op well known"


def test_respelling():
    known = ["Paris", "CAFE\u0301", "us", "US", "DON'T"]
    assert respelling(["paris", "café", "Us", "don\u2019t", "rome"], known) == {
        "paris": "Paris",
        "café": "CAFE\u0301",
        "Us": "us",
        "don\u2019t": "DON'T",
    }
