"""Kaldi's programs turn one of its alignment dirs into every other kind, and say what they hold."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from posteria import fst, hmm, tables
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.lang.dictdir import DictDir
from posteria.lang.langdir import Lang
from posteria.lang.lexicon import read_lexicon
from posteria.lang.prepare import LangOptions, prepare_lang
from posteria.system.aligning.stored import Alignments

CHAIN = """<Topology> <TopologyEntry> <ForPhones> {} </ForPhones>
<State> 0 <ForwardPdfClass> 0 <SelfLoopPdfClass> 1 <Transition> 0 0.5 <Transition> 1 0.5 </State>
<State> 1 </State> </TopologyEntry> </Topology>
"""
NETWORK = "input-node name=input dim=1\noutput-node name=output input=input\n"
CONVERT = "convert-ali {} old.mdl final.mdl tree ark:ali ark:- | gzip >ali.1.gz"
TO_CHAIN = "gmm-init-mono topo 1 final.mdl tree; echo 3 >frame_subsampling_factor; "
TO_CHAIN += CONVERT.format("--frame-subsampling-factor=3")
KINDS = {
    "gmm": ":",
    "text": "gmm-copy --binary=false old.mdl final.mdl",
    "unreordered": CONVERT.format("--reorder=false"),
    "nnet3": "nnet3-init network - | nnet3-am-init old.mdl - final.mdl",
    "chain": TO_CHAIN,
    "chain as text": f"{TO_CHAIN}; gmm-copy --binary=false final.mdl final.mdl",
}


def lang_in(folder, reference, order):
    """The phones of the alignments, which in the order 1 have the same ids."""
    said = dict.fromkeys(read_lexicon(reference / "an4/dict/lexicon.txt"))
    dictionary = DictDir.from_lexicon([each for each in said if each.phones != ("SIL",)])
    dictionary.nonsilence_phones[:] = dictionary.nonsilence_phones[::order]
    prepare_lang(dictionary, "<UNK>", folder / "lang", LangOptions())
    return Lang(folder / "lang")


@pytest.fixture(scope="module")
def lang(reference, tmp_path_factory):
    return lang_in(tmp_path_factory.mktemp("an4"), reference, 1)


@pytest.fixture
def folder(reference, tmp_path):
    for path in filter(Path.is_file, (reference / "an4/exp/tri_ali").iterdir()):
        shutil.copyfile(path, tmp_path / path.name)
    (tmp_path / "num_jobs").write_text("1\n")
    return tmp_path


def opened(folder, lang):
    utts = tables.lookup(f"ark:{folder}/ali.1.gz", tables.INT_VECTOR)
    return Alignments(folder, DataDir(folder, {"utt2spk": dict.fromkeys(utts, "s")}), lang)


@pytest.mark.parametrize("kind", KINDS)
def test_phones_and_their_lengths_are_those_that_kaldi_reads(kind, kaldi, folder, lang):
    (folder / "topo").write_text(CHAIN.format(" ".join(map(str, range(1, len(lang.phones))))))
    (folder / "network").write_text(NETWORK)
    kaldi(f"cp final.mdl old.mdl; gunzip <ali.1.gz >ali; {KINDS[kind]}", folder)
    listed = kaldi(
        "gunzip <ali.1.gz | ali-to-phones --write-lengths final.mdl ark:- ark,t:-", folder
    )
    alignments, factor = opened(folder, lang), 3 if "chain" in kind else 1
    frames = {u: len(ids) for u, ids in tables.read(f"ark:{folder}/ali", tables.INT_VECTOR)}
    assert len(alignments.utterances) > 300
    for utt, *fields in map(str.split, listed.replace(";", " ").splitlines()):
        phones, lengths = np.array(fields, int).reshape(-1, 2).T
        starts = hmm.DEFAULT.phone_starts(ours := alignments.read(utt))
        assert list(hmm.DEFAULT.phones_of(ours[starts])) == list(phones)
        assert list(np.diff(starts, append=len(ours))) == list(factor * lengths)
        assert len(alignments.read(utt, frames[utt])) == frames[utt]


def test_states_begin_where_its_pdfs_change(kaldi, folder, lang):
    kaldi("gunzip <ali.1.gz | ali-to-pdf final.mdl ark:- ark:pdfs", folder)
    alignments, changes = opened(folder, lang), 0
    for utt, pdfs in tables.read(f"ark:{folder}/pdfs", tables.INT_VECTOR):
        ours = alignments.read(utt)
        is_spoken = [not lang.phones[p].startswith(("SIL", "SPN")) for p in ours[1:] // 3]
        is_new = (np.diff(pdfs) != 0) & is_spoken
        assert np.diff(ours)[is_new].all()
        changes += is_new.sum()
    assert changes > 10_000


def test_phones_are_matched_by_name(folder, lang, reference, tmp_path):
    other, utt = lang_in(tmp_path, reference, -1), opened(folder, lang).utterances[0]
    assert other.phones != lang.phones
    first, second = ([x.phones[p] for p in opened(folder, x).read(utt) // 3] for x in (lang, other))
    assert first == second


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("final.mdl", b"\0B<Nnet3> ", "does not begin with a transition model"),
        ("final.mdl", 3000, "final.mdl: the data ends"),
        ("num_jobs", b"3\n", r"cannot read .*ali\.3\.gz"),
        ("num_jobs", b"two\n", "num_jobs: expected a whole number"),
        ("phones.txt", b"<eps> 0\nother 1\n", 'has the phone "other"'),
    ],
)
def test_a_damaged_dir_is_refused(name, content, message, folder, lang):
    old = (folder / name).read_bytes()
    (folder / name).write_bytes(old[:content] if isinstance(content, int) else content)
    with pytest.raises(PosteriaError, match=message):
        opened(folder, lang)


def test_ids_of_another_model_are_refused(folder, lang):
    with tables.write(f"ark:{folder}/ali.1.gz", tables.INT_VECTOR) as put:
        put("u", np.array([1, 99_999]))
    with pytest.raises(PosteriaError, match='key "u": these are no transition ids'):
        opened(folder, lang)


def test_a_const_grammar_is_the_same_grammar(kaldi, toy_lang, tmp_path):
    shutil.copy(toy_lang.path / "G.fst", tmp_path)
    kaldi("fstconvert --fst_type=const G.fst const.fst", tmp_path)
    vector, const = (fst.Arcs.from_fst(fst.read(tmp_path / n)) for n in ("G.fst", "const.fst"))
    np.testing.assert_equal(vars(const), vars(vector))
