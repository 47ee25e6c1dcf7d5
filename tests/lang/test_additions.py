"""Words and text that are added to a trained model."""

import itertools
import random

import arpa
import openpyxl
import pytest

from posteria import fst
from posteria.api.additions import enlarged_lang
from posteria.api.vocabulary import Vocabulary
from posteria.errors import PosteriaError
from posteria.lang.arpa import compile_arpa, log_probability, write_arpa
from posteria.lang.dictdir import DictDir
from posteria.lang.headwords import read_headwords
from posteria.lang.interpolation import interpolated, likeliest_pieces, ngrams_of
from posteria.lang.langdir import Lang
from posteria.lang.ngrams import kneser_ney
from posteria.lang.phrases import compile_phrases
from posteria.lang.prepare import LangOptions, prepare_lang
from posteria.lang.segmenting import PieceOptions, in_pieces
from support import write_files

WORDS = ["ka", "kami", "mika", "tama", "ita"]


def text(seed, words=WORDS):
    rng = random.Random(seed)
    return [rng.choices(words, range(1, len(words) + 1), k=rng.randint(1, 5)) for _ in range(40)]


def lang_with(folder, dictionary, model):
    prepare_lang(dictionary, "<UNK>", folder / "lang", LangOptions())
    write_arpa(folder / "lm.arpa", model)
    fst.write(folder / "lang/G.fst", compile_arpa(folder / "lm.arpa", Lang(folder / "lang")))
    return Lang(folder / "lang")


@pytest.mark.parametrize(("order", "most"), [(1, None), (2, None), (4, None), (3, 30)])
def test_a_grammar_gives_back_the_probabilities_of_its_arpa_model(order, most, tmp_path):
    lang = lang_with(
        tmp_path, DictDir.of_letters(WORDS, 0, None), kneser_ney(text(0), order, (), most)
    )
    model, [peer] = ngrams_of(lang), arpa.loadf(tmp_path / "lm.arpa")
    for *history, word in itertools.product(["<s>", *WORDS], WORDS, WORDS, [*WORDS, "</s>"]):
        words = (*history, word)
        assert log_probability(model, words) == pytest.approx(peer.log_p(words), abs=1e-4)


def test_a_mixture_sums_to_one_and_has_the_weighted_probability_of_each_ngram():
    first, second = (
        {each.words: each for each in kneser_ney(own, order)}
        for own, order in ((text(0), 3), (text(1, [*WORDS[:3], "new"]), 2))
    )
    mixed, every = interpolated(first, second, 0.3), [*WORDS, "new", "</s>"]
    for history in itertools.product(["<s>", *every[:-1]], every[:-1]):
        assert sum(10 ** log_probability(mixed, (*history, w)) for w in every) == pytest.approx(1)
    pair = "ka", "mika"
    wanted = 0.7 * 10 ** log_probability(first, pair) + 0.3 * 10 ** log_probability(second, pair)
    assert 10 ** mixed[pair].log_probability == pytest.approx(wanted)


@pytest.fixture
def pieces(tmp_path):
    return lang_with(
        tmp_path, *in_pieces(text(0), DictDir.of_letters(WORDS, 0, None), PieceOptions(9))
    )


def test_listed_words_become_tokens_and_no_other_ngram_changes(pieces, tmp_path, caplog):
    write_files(tmp_path, list="Tamika\nkatakata\nщи\n")
    new = enlarged_lang(pieces, Vocabulary(words=[tmp_path / "list"]), tmp_path / "new")
    before, after = ngrams_of(pieces), ngrams_of(new)
    assert after.keys() - before.keys() == {("tamika",), ("katakata",)}
    assert all(after[key][1:] == pytest.approx(own[1:], abs=1e-5) for key, own in before.items())
    assert new.seen_words == {*WORDS, "tamika", "katakata"}
    assert (new.has_pieces, new.phones) == (True, pieces.phones)
    assert 'passed over 1 of 3 words, whose letters or sounds the model lacks: "щи"' in caplog.text


def test_text_makes_its_words_likelier_in_the_models_own_pieces(pieces, tmp_path):
    write_files(tmp_path, more="Ka, atimat!\n" * 5)
    new = enlarged_lang(pieces, Vocabulary(text=[tmp_path / "more"]), tmp_path / "new")
    before, after = ngrams_of(pieces), ngrams_of(new)
    tokens = likeliest_pieces("atimat", before, 4)
    assert "".join(tokens).replace("\u203f", "") == "atimat"
    assert log_probability(after, tokens[:2]) > log_probability(before, tokens[:2]) + 0.3
    assert {key for key in after if len(key) == 1} == {key for key in before if len(key) == 1}


def test_what_cannot_be_added_is_refused(pieces, tmp_path):
    write_files(tmp_path, other="щи\n", phrases="ka mika\nita\n")
    for wanted in (Vocabulary(words=[tmp_path / "other"]), Vocabulary(text=[tmp_path / "other"])):
        with pytest.raises(PosteriaError, match="can say none of its words"):
            enlarged_lang(pieces, wanted, tmp_path / "new")
    lang = lang_with(tmp_path, DictDir.of_letters(WORDS, 0, None), kneser_ney(text(0), 1))
    fst.write(lang.path / "G.fst", compile_phrases(tmp_path / "phrases", lang))
    with pytest.raises(PosteriaError, match="no n-gram model"):
        enlarged_lang(lang, Vocabulary(words=[tmp_path / "phrases"]), tmp_path / "new")


def entry(form, more="", attributes=""):
    unit = f'<lexical-unit><form lang="qu"><text>{form}</text></form>'
    unit += '<form lang="qu-fonipa"><text>ipa</text></form></lexical-unit>'
    return f"<entry {attributes}>{unit}{more}</entry>"


LIFT = "".join(
    [
        '<?xml version="1.0"?>\n<lift version="0.13">',
        entry("wa<span>si</span>", '<sense><gloss lang="en"><text>house</text></gloss></sense>'),
        entry("ñan", '<variant><form lang="qu"><text>nan</text></form></variant>'),
        entry("pi", '<trait name="morph-type" value="suffix"/>'),
        entry("old", attributes='dateDeleted="2020-01-01"'),
        "</lift>",
    ]
)
TOOLBOX = (
    "\\_sh v3.0 400 MDF\n\n\\lx wasi\n\\ge house\n\n\\lx -pi\n\n\\lx ñan\n\\va nan\n\\xv a b\n"
)
LISTS = {
    "a.txt": "# nouns\nwasi\n-pi\n\nñan₂\nnan\nwasi\n",
    "a.tsv": "wasi\thouse\nñan\troad\nnan\t\n",
    "a.csv": 'wasi,"house, home"\nñan,road\nnan,\n',
    "a.lift": LIFT,
    "a.xml": LIFT,
    "a.db": TOOLBOX,
    "own.txt": "\\w wasi\n\\g house\n\\w ñan\n\\w nan\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", LISTS)
def test_each_form_of_a_dictionary_gives_its_words(name, encoding, tmp_path):
    (tmp_path / name).write_text(LISTS[name], encoding, newline="\r\n")
    assert read_headwords(tmp_path / name) == ["wasi", "ñan", "nan"]


def test_a_workbook_gives_its_first_column(tmp_path):
    (book := openpyxl.Workbook()).active.append(["wasi", "house"])
    book.save(tmp_path / "a.xlsx")
    assert read_headwords(tmp_path / "a.xlsx") == ["wasi"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "has 0 words"),
        (LIFT[:-9], "no whole LIFT"),
        ("<?xml version='1.0'?><a/>", "another kind"),
    ],
)
def test_a_bad_dictionary_is_named(content, cause, tmp_path):
    with pytest.raises(PosteriaError, match=f"list: .*{cause}"):
        read_headwords(write_files(tmp_path, list=content) / "list")
