import math

import numpy as np
import pytest

from posteria.errors import PosteriaError
from posteria.fst import Arcs
from posteria.lang.dictdir import DictDir
from posteria.lang.lexicon import parse_lexicon
from posteria.lang.phrases import compile_phrases
from support import write_files


def sentences(arcs, node, words=(), cost=0.0):
    if np.isfinite(arcs.final[node]):
        yield words, cost + arcs.final[node]
    for i in np.flatnonzero(arcs.source == node):
        yield from sentences(arcs, arcs.target[i], (*words, arcs.olabel[i]), cost + arcs.weight[i])


def test_a_phrase_list_allows_its_sentences_alone_and_equally(toy_lang, tmp_path):
    write_files(tmp_path, phrases="a\na  ab\n\nbee a ba\na ab\na be\n", bad="a\nA be\n")
    arcs = Arcs.from_fst(compile_phrases(tmp_path / "phrases", toy_lang))
    found = {
        " ".join(toy_lang.words[w] for w in words): c for words, c in sentences(arcs, arcs.start)
    }
    assert found == pytest.approx(dict.fromkeys(["a", "a ab", "bee a ba", "a be"], math.log(4)))
    with pytest.raises(PosteriaError, match='bad:2: "A" is not in'):
        compile_phrases(tmp_path / "bad", toy_lang)


def test_whole_words_share_no_unit():
    words = DictDir.from_lexicon(parse_lexicon("a EY, ten T EH N, ten T EH N N")).with_whole_words()
    assert {entry.word: entry.phones for entry in words.lexicon} == {
        "<UNK>": ("SPN",),
        "a": ("a<1>", "a<2>"),
        "ten": ("ten<1>", "ten<2>", "ten<3>"),
    }
