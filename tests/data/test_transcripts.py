import unicodedata

import pytest

from miniatures import lay_out
from posteria.annotations.conventions import Conventions
from posteria.annotations.texts import read_transcript
from posteria.data.spelling import Spelling
from posteria.data.transcripts import Normaliser
from posteria.data.wordlist import respelling
from posteria.lang.graphemes import graphemes

ZWNJ, ZWJ = "\u200c", "\u200d"


def normaliser_of(lines, vocabulary):
    return Normaliser(Spelling.of_text(lines, vocabulary), vocabulary)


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
    normalised = normaliser_of([text], ())
    assert normalised(text) == unicodedata.normalize("NFC", spoken)
    assert normalised(normalised(text)) == normalised(text)


def test_the_lexicon_decides_on_punctuation_inside_words():
    normalised = normaliser_of(["I"], ["A.M.", "'EM", "co-op", "!"])
    assert normalised("I, 'em: (a.m.) co-op well-known !") == "i 'em a.m. co-op well known"


def test_respelling():
    known = ["Paris", "CAFE\u0301", "us", "US", "DON'T"]
    assert respelling(["paris", "café", "Us", "don\u2019t", "rome"], known) == {
        "paris": "Paris",
        "café": "CAFE\u0301",
        "Us": "us",
        "don\u2019t": "DON'T",
    }


@pytest.mark.parametrize(
    ("written", "spoken", "marks"),
    [
        ("Ma˥, ma˩; ꜛla˧-ne˩.", "ma˥ ma˩ ꜛla˧-ne˩", "˥˧˩"),
        ("Tewé:ra:, ka:ne kane.", "tewé:ra: ka:ne kane", ":"),
        ("ka: ne ka: o: tá: ne: ka", "ka: ne ka: o: tá: ne: ka", ":"),
        ("He said: at 3:15, go: now", "he said at 3:15 go now", ""),
        ("\u2018Ota ota ota\u2019. Ota' k'an", "'ota ota ota' ota' k'an", "'"),
        ("'Go home,' he said. 'No', I don't", "go home he said no i don't", ""),
        ("!ui ?ana ka?a, !xóõ", "!ui ?ana ka?a !xóõ", "!?"),
        ("Who? Me! Why?", "who me why", ""),
        ("ma` ma\u00b4 ma", "ma` ma\u00b4 ma", "`\u00b4"),
    ],
)
def test_the_corpus_shows_which_marks_are_spelling(written, spoken, marks):
    normalised = normaliser_of([written], ())
    assert (normalised(written), normalised.rules.marks) == (spoken, marks)
    assert normalised(spoken) == spoken
    words = set(spoken.split())
    assert len({graphemes(word, normalised.rules) for word in words}) == len(words)


def test_what_is_dropped_is_counted():
    normalised = Normaliser(Spelling(marks=":"))
    assert (normalised("Ka:, 'ota', ma˥!"), normalised("a, b-c")) == ("ka: ota ma", "a b-c")
    assert normalised.dropped == {",": 3, "'": 2, "˥": 1, "!": 1}
    assert normalised.losses().startswith('"," 3, "\'" 2')


@pytest.mark.parametrize(
    ("lexicon", "written", "spoken"),
    [
        ("ota ota' 'ota", "Ota'. (\u2018ota) ota, ota'?", "ota' 'ota ota ota'"),
        ("'em get go home", "Get 'em, get 'em! 'Go home'.", "get 'em get 'em go home"),
        ("ma ma˥", "ma˥ ma˩", "ma˥ ma"),
        ("ma ma˥ la˩", "ma˥ ma˩", "ma˥ ma˩"),
        ("Hal hal Maße Masse", "Hal hal HAL Maße Masse", "Hal hal hal Maße Masse"),
        (
            "l' d' arbre aujourd'hui",
            "L\u2019arbre d'aujourd'hui, l'if",
            "l' arbre d' aujourd'hui l' if",
        ),
        ("ann 's do n't a -t-il", "Ann's don't a-t-il", "ann 's do n't a -t-il"),
        ("ket\u0101b =r\u0101", "ket\u0101b=r\u0101", "ket\u0101b =r\u0101"),
        ("ota' 'a k'an", "ota'ne ota' 'a", "ota'ne ota' 'a"),
        ("研究 研究生 生命 起源 的", "研究生命的起源。猫", "研究 生命 的 起源 猫"),
        ("ฉัน กิน ข้าว", "ฉันกินข้าว", "ฉัน กิน ข้าว"),
        (
            "in buenos_aires new york new_york",
            "In Buenos Aires, New York",
            "in buenos_aires new york",
        ),
    ],
)
def test_the_lexicon_shows_which_words_are_apart(lexicon, written, spoken):
    sounds = {word: number for number, word in enumerate(lexicon.split())}
    assert normaliser_of([written], sounds)(written) == spoken


def test_case_matters_only_with_other_sounds_or_by_request():
    assert normaliser_of([], {"The": 1, "the": 1})("The the") == "the the"
    rules = Spelling(keeps_case=True)
    assert Normaliser(rules)("Tab tab.") == "Tab tab"
    assert graphemes("Tab", rules) == ("T", "a", "b")
    assert respelling(["maße", "masse"], ["Maße", "Masse"]) == {"maße": "Maße", "masse": "Masse"}


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"a.txt": "0 46797 She had 2 suits.\n"}, "She had 2 suits."),
        ({"a.txt": "1200 46797 She had.", "a.wrd": ""}, "She had."),
        ({"a.txt": "1914 1918 were the years"}, "1914 1918 were the years"),
        ({"a.txt": "0 8001 5"}, "0 8001 5"),
    ],
)
def test_timits_sample_numbers_are_no_words(files, words, tmp_path):
    assert read_transcript(lay_out(tmp_path, files) / "a.txt") == words


@pytest.mark.parametrize(
    ("written", "spoken", "units"),
    [
        ("Yá.a tá.u. Ha.e ka.", "yá.a tá.u ha.e ka", "y á a"),
        ("The U.S.A. is far.Go on.", "the u s a is far go on", "t h e"),
        ("SW\u00b8E \u00b8A TE\u00b8,", "sw\u00b8e \u00b8a te\u00b8", "s w \u00b8 e"),
        ("g\u0303a \u0303e ba \u0303 ko", "g\u0303a \u0303e ba\u0303 ko", "g \u0303 a"),
        ("ba~ ko~ te~, ti~ su~", "ba~ ko~ te~ ti~ su~", "b a ~"),
        ("k'an k\u2019an k\u02bcan k\u2032an", " ".join(["k\u02bcan"] * 4), "k \u02bc a n"),
        ("pa'u ko\u2019a ha'e", "pa'u ko'a ha'e", "p a ' u"),
        ("don't it\u2019s l'eau we'll", "don't it's l'eau we'll", "d o n t"),
        ("a\u02bbe a\u2018e a\u2019e", " ".join(["a\u02bbe"] * 3), "a \u02bb e"),
        ("o\u02bbz ma\u02bcno", "o\u02bbz ma\u02bcno", "o \u02bb z"),
    ],
)
def test_letters_that_look_like_punctuation(written, spoken, units):
    normalised = normaliser_of([written], ())
    assert normalised(written) == unicodedata.normalize("NFC", spoken) == normalised(spoken)
    assert graphemes(spoken.split()[0], normalised.rules) == tuple(units.split())


def test_a_lexicon_keeps_its_own_apostrophe():
    assert respelling(["k'an", "k\u2019an"], ["k\u02bcan"]) == dict.fromkeys(
        ["k'an", "k\u2019an"], "k\u02bcan"
    )


@pytest.mark.parametrize(
    ("written", "spoken"),
    [
        ("so (0.4) we (.) o[kay then] ((sighs))|[and left]", "so we okay then [noise]|and left"),
        ("we::ll (1.2) .hh no:t <slow> ye(h)s=", "well [noise] not slow> yes"),
        ("ka:ne (0.4) ota: [door noise]", "ka:ne ota: [noise]"),
        ("we went home|[we went]|[go]|[went] [laughs]", "we went home|we went|[go]|went [laughs]"),
        ("the dog ran [dog yelps loudly] (...) [?]", "the dog ran [noise] <unk> <unk>"),
        ("&=coughs <a b> [/] &+fr go [: went] [?] +...", "[noise] <a b> fr go"),
        ("salt & pepper + b@d c++ <unk> [noise]", "salt & pepper + b@d c++ <unk> [noise]"),
        ("<noise> a [!] <b> [/] b", "<noise> a b> b"),
        ("it cost (2.5)" + "|[spk] so" * 60, "it cost" + "|[spk] so" * 60),
        ("%ignore%|100 %", "|100 %"),
        ("A: ba|B: do|la|Dr. Oko: mi", "ba|do|la|mi"),
        ("Speaker 1: ba", "ba"),
        ("Ka: ota: ne:|Ka: ba:", "Ka: ota: ne:|Ka: ba:"),
        ("Note: he left|so we did|and that was all", "Note: he left|so we did|and that was all"),
    ],
)
def test_what_transcribers_write_besides_words(written, spoken):
    conventions = Conventions.of(lines := written.split("|"))
    assert list(map(conventions.spoken, lines)) == spoken.split("|")
    assert all(len(conventions.masked(line)) == len(line) for line in lines)
