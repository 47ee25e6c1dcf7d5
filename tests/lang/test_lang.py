import bz2
import dataclasses
import gzip
import lzma
import math

import kaldifst
import pytest

from posteria import fst
from posteria.errors import PosteriaError
from posteria.lang.arpa import Ngram, compile_arpa, uniform_model, write_arpa
from posteria.lang.dictdir import DictDir
from posteria.lang.graphemes import grapheme_lexicon, graphemes
from posteria.lang.langdir import Lang
from posteria.lang.lexicon import Pronunciation, read_lexicon
from posteria.lang.prepare import LangOptions, prepare_lang
from posteria.lang.pruning import prune
from support import fails, run, write_files


def all_paths(transducer):
    """{(input labels, output labels): least cost} of a transducer without cycles."""
    arcs, found = fst.Arcs.from_fst(transducer), {}

    def walk(state, inputs, outputs, cost):
        if arcs.final[state] < math.inf:
            key = tuple(filter(None, inputs)), tuple(filter(None, outputs))
            found[key] = min(found.get(key, math.inf), float(cost + arcs.final[state]))
        for i in (arcs.source == state).nonzero()[0]:
            walk(
                arcs.target[i],
                [*inputs, arcs.ilabel[i]],
                [*outputs, arcs.olabel[i]],
                cost + arcs.weight[i],
            )

    walk(arcs.start, [], [], 0)
    return found


def ways_to_say(lang, sentence):
    acceptor = kaldifst.make_linear_acceptor([lang.word_ids[word] for word in sentence.split()])
    paths = all_paths(kaldifst.compose(lang.lexicon_fst, acceptor))
    return {" ".join(lang.phones[p] for p in phones): cost for (phones, _), cost in paths.items()}


def sentence_cost(grammar, lang, sentence):
    arcs = fst.Arcs.from_fst(grammar)
    arcs.ilabel = arcs.olabel  # drops #0
    acceptor = kaldifst.make_linear_acceptor([lang.word_ids[word] for word in sentence.split()])
    return min(all_paths(kaldifst.compose(acceptor, arcs.to_fst())).values())


def test_the_lang_dir_is_kaldis(reference, shared, tmp_path):
    run("prepare_lang.sh", reference / "an4/dict", "<UNK>", tmp_path / "tmp", tmp_path / "lang")
    run("add_lm.sh", shared / "corpora/an4/etc/an4.lm", tmp_path / "lang")
    ours, kaldis = Lang(tmp_path / "lang"), Lang(reference / "an4/lang")
    for path in [*ours.path.glob("phones/*"), *ours.path.glob("*.txt"), ours.path / "oov.int"]:
        theirs = kaldis.path / path.relative_to(ours.path)
        assert path.read_text().split() == theirs.read_text().split(), path.name
    for sentence in ["A EIGHTH", "O OH <UNK>", "AUGUST AND ZERO"]:
        assert ways_to_say(ours, sentence) == pytest.approx(ways_to_say(kaldis, sentence))
    costs = [sentence_cost(fst.read(x.path / "G.fst"), x, "A YES") for x in (ours, kaldis)]
    assert costs[0] == pytest.approx(costs[1])


def test_pronunciations_and_optional_silence(tmp_path):
    lexicon = [Pronunciation("x", ("A", "B", "C")), Pronunciation("x", ("A",), 0.5)]
    DictDir.from_lexicon(lexicon).save(tmp_path / "dict")
    prepare_lang(DictDir.load(tmp_path / "dict"), "<UNK>", tmp_path / "lang", LangOptions(0.2))
    expected = {
        f"{before}{phones}{after}": -math.log(p * q * r)
        for before, p in (("", 0.8), ("SIL ", 0.2))
        for phones, q in (("A_B B_I C_E", 1), ("A_S", 0.5))
        for after, r in (("", 0.8), (" SIL", 0.2))
    }
    assert ways_to_say(Lang(tmp_path / "lang"), "x") == pytest.approx(expected)
    prepare_lang(DictDir.load(tmp_path / "dict"), "<UNK>", tmp_path / "lang", LangOptions(0, False))
    assert set(ways_to_say(Lang(tmp_path / "lang"), "x <UNK>")) == {"A B C SPN", "A SPN"}


def test_lexicons_as_they_come(tmp_path):
    text = ";;; comment\nA  AH0\nA(2) EY1 # letter\nA AH0\n<s> SIL\nB 0.5 B IY1\n21 2 1\n"
    assert read_lexicon(write_files(tmp_path, lex=text) / "lex") == [
        Pronunciation("A", ("AH0",)),
        Pronunciation("A", ("EY1",)),
        Pronunciation("B", ("B", "IY1"), 0.5),
        Pronunciation("21", ("2", "1")),
    ]
    assert read_lexicon(write_files(tmp_path, lexiconp__txt="A 1 EY\n") / "lexiconp.txt") == [
        Pronunciation("A", ("EY",))
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lexicon__txt": "<UNK> SIL\nyes\n"}, 'lexicon.txt:2: "yes" has no phones'),
        ({"lexicon__txt": "<UNK> SIL\nyes Y\n"}, '"yes" has the unlisted phone "Y"'),
        ({"lexicon__txt": "yes A\n"}, '"<UNK>" is not in the lexicon'),
        ({"nonsilence_phones__txt": "A\nSIL\n"}, '"SIL" is listed twice'),
        ({"optional_silence__txt": "A\n"}, "optional_silence.txt must"),
    ],
)
def test_bad_dict_dirs(change, message, tmp_path):
    DictDir.from_lexicon([Pronunciation("a", ("A",))]).save(tmp_path / "dict")
    write_files(tmp_path / "dict", **change)
    assert message in fails("prepare-lang", "dict", "<UNK>", "tmp", "lang", cwd=tmp_path)
    assert not (tmp_path / "lang").exists()


@pytest.mark.parametrize(
    "tool", ["prepare-lang dict <UNK> tmp mine", "prepare-dict dict/lexicon.txt mine"]
)
def test_a_folder_of_something_else_is_not_replaced(tool, tmp_path):
    DictDir.from_lexicon([Pronunciation("a", ("A",))]).save(tmp_path / "dict")
    write_files(tmp_path / "mine", thesis="precious")
    assert "mine" in fails(*tool.split(), cwd=tmp_path)
    assert (tmp_path / "mine/thesis").read_text() == "precious"


def test_unknown_words(toy_lang, caplog):
    ids = toy_lang.word_ids
    assert toy_lang.encode({"u": ["a", "zebra", "#0"]}, "text") == {
        "u": [ids["a"], *[ids["<UNK>"]] * 2]
    }
    assert '"zebra"' in caplog.text
    with pytest.raises(PosteriaError, match=r"text: 3 of 3 words .* letter case"):
        toy_lang.encode({"u": ["A", "AB", "BA"]}, "text")


@pytest.fixture
def bigram(toy_lang):
    return (toy_lang.path.parent / "lm.arpa").read_text()


def test_a_model_in_another_letter_case_gives_the_same_grammar(bigram, toy_lang, tmp_path):
    (tmp_path / "lm").write_text(bigram.replace(" a", " A").replace(" b", " B"))
    fst.write(tmp_path / "G.fst", compile_arpa(tmp_path / "lm", toy_lang))
    assert (tmp_path / "G.fst").read_bytes() == (toy_lang.path / "G.fst").read_bytes()


@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        *(lambda text, kind=kind: kind.compress(text.encode()) for kind in (gzip, bz2, lzma)),
        lambda text: (
            "About \\data\\ marks\n" + text.replace(" ", "\t").replace("\n", "\r\n")
        ).encode(),
        lambda text: (
            text.replace("1=7", "1=9").replace("-0.8 ba", "-0.8 ba\n-1 zebra\n-1 <unk>").encode()
        ),
    ],
)
def test_sentence_probabilities(saved, bigram, toy_lang, tmp_path):
    (tmp_path / "lm").write_bytes(saved(bigram))
    grammar = compile_arpa(tmp_path / "lm", toy_lang)
    # Two bigrams. Then: back off from <s>, "a", the bigram "a be", and the unigram </s>.
    for sentence, log10 in [("ab", -0.2 - 0.25), ("a be", -0.3 - 0.6 - 0.3 - 0.7)]:
        assert sentence_cost(grammar, toy_lang, sentence) == pytest.approx(-log10 * math.log(10))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("\\end\\", ""), "cut off"),
        (lambda text: text.replace("\\data\\", ""), "not an ARPA model"),
        (lambda text: text.replace("-0.8 ba\n", ""), "lm:13: the header declares 7 1-grams but 6"),
        (lambda text: text.replace("-0.8", "-0,8"), "lm:10: expected a log probability"),
        (lambda text: text.replace("-0.3 a be", "-0.3 a"), "lm:16: expected"),
        (lambda text: text.replace("-0.7 </s>", "-0.7 end"), "</s> is not among"),
        (lambda text: text.replace(" a", " x").replace(" b", " y"), "none of its words"),
    ],
)
def test_bad_language_models(change, message, bigram, toy_lang, tmp_path):
    (tmp_path / "lm").write_text(change(bigram))
    with pytest.raises(PosteriaError, match=message):
        compile_arpa(tmp_path / "lm", toy_lang)


@pytest.mark.parametrize(
    ("word", "units"),
    [
        ("Don't", "d o n t"),
        ("CAFE\u0301", "c a f \u00e9"),
        ("\u0915\u093f\u200d\u0924", "\u0915 \u093f \u0924"),  # Devanagari ki, a joiner, ta
        ("\ud55c", "\u1112 \u1161 \u11ab"),  # Hangul han
        ("#", "<U+0023>"),
    ],
)
def test_graphemes(word, units):
    assert graphemes(word) == tuple(units.split())


def test_a_grapheme_lexicon_names_single_letters_and_does_not_spell_tags():
    spellings = {
        e.word: " ".join(e.phones) for e in grapheme_lexicon(["We", "W", "<s>", "[laugh]"], 2)
    }
    assert spellings == {"We": "w e", "W": "w<1> w<2>", "[laugh]": "SPN"}
    assert grapheme_lexicon(["W"], 0)[0].phones == ("w",)


def test_pruning_drops_what_matters_least_and_renormalises():
    log = math.log10
    model = [Ngram(("<s>",), -99), Ngram(("</s>",), log(0.2)), Ngram(("b",), log(0.3))]
    # After a: b gets 0.6, a gets 0.29, and </s> the other 0.11 = 0.55 * 0.2.
    model += [
        Ngram(("a",), log(0.5), log(0.55)),
        Ngram(("a", "b"), log(0.6)),
        Ngram(("a", "a"), log(0.29)),
    ]
    # "a a" is worth 0.5 * 0.29 * ln(0.29 / 0.275) = 0.0077, and "a b" 0.39.
    assert len(prune(model, 0.007)) == 6
    kept = {ngram.words: ngram for ngram in prune(model, 0.008)}
    assert ("a", "b") in kept
    assert ("a", "a") not in kept
    assert 10 ** kept["a",].back_off == pytest.approx(0.4 / 0.7)


def test_an_ngram_without_its_parent_keeps_its_probability(bigram, toy_lang, tmp_path, caplog):
    trigram = "\\3-grams:\n-0.01 a ab ba\n\\end\\"
    text = bigram.replace("2=4", "2=4\nngram 3=1").replace("\\end\\", trigram)
    grammar = compile_arpa(write_files(tmp_path, lm=text) / "lm", toy_lang)
    # Back off to "a", back off to "ab", the trigram, and the unigram </s>.
    log10 = (-0.3 - 0.6) + (-0.2 - 0.9) - 0.01 - 0.7
    assert sentence_cost(grammar, toy_lang, "a ab ba") == pytest.approx(-log10 * math.log(10))
    assert '1 n-grams lack the parent that they extend, which is added: "a ab ba"' in caplog.text


@pytest.mark.parametrize("word", ["merci\u00a0!", "\u3000", "a\u2009"])
def test_only_ascii_blanks_end_a_word(word, tmp_path):
    write_arpa(tmp_path / "lm", uniform_model([word, "oui"]))
    write_files(tmp_path, text="utt oui")
    run("spell-words", "lm", "text", "dict", cwd=tmp_path)
    prepare_lang(DictDir.load(tmp_path / "dict"), "<UNK>", tmp_path / "lang", LangOptions())
    lang = Lang(tmp_path / "lang")
    grammar = fst.Arcs.from_fst(compile_arpa(tmp_path / "lm", lang))
    assert {word, "oui"} == {lang.words[label] for label in grammar.olabel if label}


@pytest.mark.parametrize(
    ("lexicon", "said", "units"),
    [
        ("ba B AA\nab AE B\n", None, "phones"),
        ("ba b a\nab a b\n", None, "letters"),
        ("ba b a\nab a b\n", "phones", "phones"),
        ("ba b a\nab a p\n", "letters", "letters"),
    ],
)
def test_a_lang_dir_records_its_units_and_gives_its_dict_dir_back(tmp_path, lexicon, said, units):
    write_files(tmp_path, lexicon=lexicon)
    made = dataclasses.replace(DictDir.from_lexicon(read_lexicon(tmp_path / "lexicon")), units=said)
    made.save(tmp_path / "dict")
    run("prepare-lang", "dict", "<UNK>", "tmp", "lang", cwd=tmp_path)
    recovered = DictDir.of_lang(Lang(tmp_path / "lang"))
    assert set(recovered.lexicon) == set(made.lexicon)
    assert dataclasses.replace(recovered, lexicon=made.lexicon) == dataclasses.replace(
        made, units=units
    )
