import itertools

import numpy as np
import pytest

from posteria import fst
from posteria.data.spelling import Spelling
from posteria.errors import PosteriaError
from posteria.lang import pieces
from posteria.lang.arpa import compile_arpa, write_arpa
from posteria.lang.dictdir import DictDir
from posteria.lang.graphemes import graphemes, letters
from posteria.lang.langdir import Lang
from posteria.lang.prepare import LangOptions, prepare_lang
from posteria.lang.segmenting import PieceOptions, in_pieces
from posteria.lexical.hybrid import Hybrid
from posteria.search.viterbi import SearchOptions
from posteria.system.aligning.fit import FitScorer
from posteria.system.aligning.words import WordAligner
from posteria.system.decoding.decoder import Decoder
from posteria.system.system import System
from posteria.training.trees import monophone_tree
from support import write_files

STEMS, ENDINGS = ("ngal", "bot", "mik", "ta"), ("", "o", "ami", "ing")
TEXT = [["a", stem + ending, "[noise]"] for stem, ending in itertools.product(STEMS, ENDINGS)]


def rules(tmp_path, text):
    return Spelling().with_sounds(write_files(tmp_path, sounds=text) / "sounds")


def test_rules_give_digraphs_and_tones_their_sounds(tmp_path):
    own = rules(tmp_path, "# made up\nNg ŋ\nngb g b\n◌́ H\nh\n' q\n")
    assert graphemes("Ngángbah'e", own) == ("ŋ", "a", "H", "g", "b", "a", "q", "e")
    assert letters("ngángbah'e", own) == ["ng", "á", "ngb", "ah", "'", "e"]
    assert graphemes("nè", own) == ("n", "è")
    assert own.is_mark("'")
    own.save(tmp_path)
    assert Spelling.load(tmp_path) == own


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a a\nng -> ŋ\n", r'sounds:2: "->" cannot name a sound'),
        ("ng /ŋ/\n", "sounds:1: .* cannot name a sound"),
        ("ng ŋ\nNG n\n", 'sounds:2: "ng" has a rule already'),
        ("# nothing\n", "it has no rule"),
    ],
)
def test_a_bad_rule_is_named(tmp_path, text, message):
    with pytest.raises(PosteriaError, match=message):
        rules(tmp_path, text)


def test_tokens_join_into_words_even_if_cut_off():
    tokens = ["a", *pieces.marked(["b", "cd", "e"]), "f‿"]
    assert [(w, s.start, s.stop) for w, s in pieces.words_in(tokens)] == [
        ("a", 0, 1),
        ("bcde", 1, 4),
        ("f", 4, 5),
    ]


@pytest.mark.parametrize(
    "options", [PieceOptions(0, 0, 5), PieceOptions(20, 0, 3), PieceOptions(20, 1, 2)]
)
def test_a_word_that_no_text_has_is_written_whole_with_its_times(tmp_path, options):
    words = DictDir.of_letters(itertools.chain(*TEXT), 0, rules(tmp_path, "ng ŋ\n"))
    dictionary, model = in_pieces(TEXT, words, options)
    dictionary.save(tmp_path / "dict")
    prepare_lang(words, "<UNK>", tmp_path / "words", LangOptions())
    prepare_lang(DictDir.load(tmp_path / "dict"), "<UNK>", tmp_path / "lang", LangOptions())
    lang = Lang(tmp_path / "lang")
    assert lang.phones == Lang(tmp_path / "words").phones
    write_arpa(tmp_path / "lm", model)
    fst.write(lang.path / "G.fst", compile_arpa(tmp_path / "lm", lang))
    tree = monophone_tree(lang)
    Decoder.compile(System(None, Hybrid(np.ones(1)), tree, None), lang).save(tmp_path / "graph")

    said = ["SIL", *"kimo", "ŋ", "SIL", *"bota", "SIL"]
    states = tree.set_roots[[tree.set_names.index(unit) for unit in said]].repeat(2)
    scores = np.where(states[:, None] == np.arange(tree.num_states), 0, -50).astype(np.float32)
    search = SearchOptions(1, 0, 30)
    heard, confidences = Decoder.load(tmp_path / "graph").decode_with_confidences(
        scores, search, 0.01
    )
    assert "".join(heard) == "kimongbota"
    assert not {word for line in TEXT for word in line} >= set(heard)
    assert len(confidences) == len(heard)
    timed = WordAligner(lang, tree, 1).words(["kimong", "bota"], scores)
    assert [(word.start, word.end) for word in timed] == [(0.06, 0.36), (0.42, 0.66)]
    assert [phone.text for phone in timed[0].phones] == [*"kimo", "ŋ"]
    (word,) = WordAligner(lang, tree, 1).words(["kimongbota"], scores)
    assert "SIL" not in [phone.text for phone in word.phones]  # no pause lies inside a word

    texts = {"right": ["kimong", "bota"], "wrong": ["bota", "kimong"]}
    system = System(None, Hybrid(np.ones(1)), tree, None)
    fit = FitScorer(system, lang, lang.encode(texts, "the text"))
    assert fit("right", scores).lead > max(0, fit("wrong", scores).lead)


def test_a_lexicon_of_phones_has_no_pieces(toy_lang):
    with pytest.raises(PosteriaError, match="its units are phones"):
        in_pieces([["ab"]], DictDir.of_lang(toy_lang), PieceOptions())
