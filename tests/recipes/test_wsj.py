import gzip
import hashlib

import pytest

from miniatures import arpa, lay_out, librispeech, pronunciations, wall_street_journal
from posteria.data.validation import validate
from posteria.lang.arpa import read_arpa
from posteria.lang.dictdir import DictDir
from posteria.lang.langdir import Lang
from posteria.system.system import System, load_tree
from support import ROOT, error_rates, fails, is_png, run
from web import serving, tar_gz

RECIPE = [ROOT / "egs/wsj/run.sh", "--config", ROOT / "tests/recipes/tiny_wsj.conf"]


@pytest.fixture
def lexicon(finished_run):
    return "".join(f"{word} {phones}\n" for word, phones in pronunciations(finished_run[0]).items())


def prepared(work):
    return [validate(work / "data" / name, ["wav.scp"]) for name in ("train", "dev", "test")]


@pytest.mark.parametrize(
    ("merged", "recase"), [(False, str.upper), (False, str.lower), (True, str.lower)]
)
def test_preparation(finished_run, lexicon, merged, recase, tmp_path):
    corpus = lay_out(
        tmp_path / "discs", wall_street_journal(finished_run[0], 6, merged=merged), recase
    )
    with serving(lexicon.encode()) as (url, _):
        options = ["--dataset-options", f"--cmudict-url={url}", "--stop-stage", 1]
        done = run(*RECIPE, "--corpus", corpus, "--work-dir", tmp_path, *options)
    train, dev, test = prepared(tmp_path)
    assert [len(data.utterances) for data in (train, dev, test)] == [6, 8, 12]
    assert "where 333 are usual" in done.stderr
    assert "GO. STOP PERCENT (PAREN LEFT UP" in dev.tables["text"].values()
    assert sum(text.endswith(" <NOISE>") for text in train.tables["text"].values()) == 1
    assert all(speaker == utt[:3] for utt, speaker in test.tables["utt2spk"].items())
    # One of the two bigrams says no more than its unigram.
    assert sum(len(ngram.words) == 2 for ngram in read_arpa(tmp_path / "data/local/lm.arpa")) == 1


def test_a_wrong_corpus_names_the_file_and_the_source(tmp_path):
    message = fails(*RECIPE, "--corpus", ROOT / "docs", "--work-dir", tmp_path)
    assert "tr_s_wv1.ndx" in message
    assert "LDC94S13" in message


def test_the_whole_recipe_and_a_sweep_on_one_tree(finished_run, lexicon, tmp_path):
    corpus = lay_out(tmp_path / "discs", wall_street_journal(finished_run[0], 150, merged=True))
    (tmp_path / "lexicon").write_text(lexicon.upper())
    run(*RECIPE, "--corpus", corpus, "--work-dir", tmp_path, "--lexicon", tmp_path / "lexicon")
    rates = error_rates(tmp_path)
    assert list(rates) == ["hybrid_ci", "hybrid_hidden_160", "hybrid_kl_160"]
    assert max(rates.values()) < 14, rates
    assert not list(tmp_path.glob("exp/gmm*"))
    assert is_png(tmp_path / "exp/state_frames.png")
    splits = {tuple(load_tree(folder).split_state) for folder in tmp_path.glob("exp/tree_*")}
    assert len(splits) == 2
    lang = Lang(tmp_path / "data/lang")
    allowed = lang.read_questions(tmp_path / "exp/questions/questions.txt") + lang.extra_questions
    for tree in map(load_tree, tmp_path.glob("exp/tree_*")):
        asked = {frozenset(row.nonzero()[0]) for row in tree.split_phones}
        assert asked <= set(map(frozenset, allowed))
    sweep = [
        "--criteria",
        "kl",
        "--tied-states",
        "140",
        "--epochs",
        1,
        "--stage",
        6,
        "--stop-stage",
        6,
    ]
    run(*RECIPE, "--work-dir", tmp_path, *sweep)
    small, grown = (
        System.load(tmp_path / "exp/hybrid_kl_140").tree,
        load_tree(tmp_path / "exp/tree_kl"),
    )
    assert small.num_states == 140
    assert small.split_state.tolist() == grown.split_state[:-20].tolist()


def test_librispeech_is_fetched_with_its_own_sets_lexicon_and_model(
    finished_run, lexicon, tmp_path
):
    work, words = finished_run[0], [line.split()[0] for line in lexicon.upper().splitlines()]
    subsets = {"31/train-clean-5": "train", "31/dev-clean-2": "dev", "12/test-clean": "test"}
    site = {
        f"/{name}.tar.gz": tar_gz(librispeech(work, name[3:], source))
        for name, source in subsets.items()
    }
    site["/11/librispeech-lexicon.txt"] = lexicon.upper().encode()
    site["/11/3-gram.pruned.3e-7.arpa.gz"] = gzip.compress(arpa(words).encode())
    with serving(site) as (url, _):
        options = [
            "--dataset",
            "librispeech",
            "--dataset-options",
            f"--site={url}",
            "--stop-stage",
            1,
        ]
        run(*RECIPE, "--work-dir", tmp_path, *options)
    assert [{speaker[0] for speaker in data.speakers()} for data in prepared(tmp_path)] == [
        {"5"},
        {"3"},
        {"4"},
    ]


def test_librispeech_follows_its_split_and_the_lexicons_case(finished_run, lexicon, tmp_path):
    files = librispeech(finished_run[0], "train-clean-5", "train")
    speakers = sorted({name.split("/")[2] for name in files})
    split = "".join(
        f"{s} {name}\n" for s, name in zip(speakers, ("test", "train", "dev"), strict=True)
    )
    model = arpa([line.split()[0] for line in lexicon.splitlines()])
    lay_out(tmp_path, files | {"LibriSpeech/split.txt": split, "lexicon": lexicon, "arpa": model})
    options = ["--corpus", "LibriSpeech", "--lexicon", "lexicon", "--lm", "arpa", "--stop-stage", 1]
    run(*RECIPE, "--dataset", "librispeech", "--work-dir", "work", *options, cwd=tmp_path)
    train, dev, test = prepared(tmp_path / "work")
    assert [*test.speakers(), *train.speakers(), *dev.speakers()] == speakers
    assert all(text.islower() for text in test.tables["text"].values())


def test_dictated_punctuation_gets_pronunciations(finished_run, lexicon, tmp_path):
    corpus = lay_out(tmp_path / "discs", wall_street_journal(finished_run[0], 3, merged=True))
    marks = [",COMMA", '"DOUBLE-QUOTE', "(PAREN", "-DASH", "-ING"]
    lexicon += "comma K AA M AH\ndouble D AH B AH L\nquote K W OW T\nperish P EH R ER N SH AE\n"
    lay_out(tmp_path, {"lexicon": lexicon, "arpa": arpa(marks)})
    options = "--corpus", corpus, "--lexicon=lexicon", "--lm=arpa"
    run(ROOT / "local/wsj/prepare.sh", *options, "data", cwd=tmp_path)
    entries = DictDir.load(tmp_path / "data/local/dict").lexicon
    assert {e.word: " ".join(e.phones) for e in entries if e.word in marks} == {
        ",COMMA": "K AA M AH",
        '"DOUBLE-QUOTE': "D AH B AH L K W OW T",
        "(PAREN": "P ER EH N",
        "-DASH": "D AE SH",
    }


def test_librispeech_is_checked_against_its_mirrors_checksums(tmp_path):
    site = {"/31/train-clean-5.tar.gz": tar_gz({"a": b"other speech"})}
    site["/31/md5sum.txt"] = f"{'0' * 32}  dev.tar.gz\n{'1' * 32}  train-clean-5.tar.gz\n".encode()
    with serving(site) as (url, _):
        message = fails(
            ROOT / "local/librispeech/prepare.sh", f"--site={url}", "data", cwd=tmp_path
        )
    found = hashlib.md5(site["/31/train-clean-5.tar.gz"]).hexdigest()
    assert f"expected md5:{'1' * 32} but got {found}" in message
    assert not list(tmp_path.glob("downloads/*"))
