"""Kaldi's command lines on our steps, and its programs on what they write."""

import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from posteria import tables
from posteria.data import partition
from posteria.data.datadir import DataDir
from posteria.lang.arpa import write_arpa
from posteria.lang.ngrams import kneser_ney
from posteria.system.system import System
from support import ENV, QUICKSTART, ROOT, code_blocks, fails, run, write_files

SPELL = "awk 'NR == FNR { w[$2] = $1; next } { for (i = 2; i <= NF; i++) $i = w[$i] } 1'"


def wer_in(text):
    return float(re.search(r"%WER ([\d.]+)", text)[1])


def words_in(path):
    return tables.lookup(f"ark:{path}", tables.TOKENS)


def test_the_recipe_in_the_docs_runs_without_kaldi(work):
    [recipe] = code_blocks("docs/from-kaldi.md")
    recipe = re.sub(r"(train_\w+\.sh)", r"\1 --num-iters 6", recipe.replace("dev test", "dev"))
    recipe = recipe.replace("400 2000", "200 600").replace(" 500 ", " 120 ")
    env = ENV | {"POSTERIA_ROOT": str(ROOT)}
    assert not shutil.which("lattice-best-path", path=env["PATH"])
    best = run("bash", "-euo", "pipefail", "-c", recipe, cwd=work, env=env).stdout
    decoded = work / "exp/tri3/decode_dev"
    # Dev has 95 words, of which 10 to 15 are wrong by the seed and the rounding.
    assert wer_in(best) == min(wer_in(path.read_text()) for path in decoded.glob("wer_*")) < 21
    scored = run("compute-wer", "ark:data/dev/text", f"ark:{decoded}/hyp.txt", cwd=work).stdout
    assert (decoded / "wer_10_0.0").read_text() == scored
    assert not (work / "data/dev/fmllr.scp").exists()
    front_end = System.load(work / "exp/tri3").pipeline.own_front_end
    assert (front_end.context, front_end.projection.shape[0]) == (3, 40)

    write_files(work, decode__config="first_beam=16.0\nbeam=13.0 # for both\nlattice_beam=6.0\n")
    options = "--config=decode.config", "--transform-dir", decoded, "--skip-scoring=true"
    run("decode.sh", *options, "exp/tri3/graph", "data/dev", "exp/tri3/again", cwd=work)
    assert words_in(work / "exp/tri3/again/hyp.txt") == words_in(decoded / "hyp.txt")
    assert not list(work.glob("exp/tri3/again/wer_*"))
    run("train_sat.sh", "--num-iters=1", 0, 99, "data/dev", "data/lang", "exp/tri3", "t", cwd=work)
    assert len((work / "t/ali/data/fmllr.scp").read_text().splitlines()) > 1


REFUSED = {
    "make_mfcc.sh --no-such 1 data/dev": "no option --no-such",
    "make_mfcc.sh --mfcc-config missing.conf data/dev": "missing.conf",
    "train_mono.sh --totgauss many data/train data/lang exp/gmm_mono": "--gaussians",
    "train_mono.sh data/missing data/lang exp/gmm_mono": "there is no data/missing",
    "train_mmi.sh --boost 0.1 data/train data/lang a b exp/hybrid": "use steps/train_tdnn.sh",
    "train_lda_mllt.sh --splice-opts --left-context=1 9 9 a b c d": "Make them equal",
    "align_si.sh --boost-silence 0 data/train data/lang exp/gmm_mono exp/gmm_mono_ali": "--boost",
    "decode.sh --iter 4 data/dev exp/klhmm": "no option --iter",
    "decode.sh data/lang data/dev exp/klhmm/decode_dev": "mkgraph.sh",
    "decode_fmllr.sh exp/klhmm data/dev exp/klhmm/decode_dev": "or use decode.sh",
    "lmrescore.sh data/lang data/lang data/dev exp/klhmm/decode_dev out": "--lattices true",
}


def test_a_refusal_touches_nothing(work):
    def state():
        files = (Path(folder, name) for folder, _, names in os.walk(work) for name in names)
        return {path: path.stat().st_mtime_ns for path in files if "split" not in str(path)}

    before = state()
    for line, message in REFUSED.items():
        assert message in fails(*line.split(), cwd=work)
        assert state() == before, line


def test_features_that_fail_leave_the_earlier_ones(work):
    before = dict(tables.read(f"scp:{work}/data/dev/feats.scp", tables.MATRIX))
    lines = (work / "data/dev/wav.scp").read_text()
    (work / "data/dev/wav.scp").write_text(f"{lines.rstrip()}.gone\n")
    options = "--nj=2", "--num-ceps=5", "--write-utt2num-frames=true", "--compress=true", "data/dev"
    assert ".gone" in fails("make_mfcc.sh", *options, cwd=work)
    np.testing.assert_equal(
        dict(tables.read(f"scp:{work}/data/dev/feats.scp", tables.MATRIX)), before
    )
    (work / "data/dev/wav.scp").write_text(lines)
    run("make_mfcc.sh", *options, cwd=work)
    lengths = DataDir.load(work / "data/dev").tables["utt2num_frames"]
    for utt, features in tables.read(f"scp:{work}/data/dev/feats.scp", tables.MATRIX):
        assert features.shape == (int(lengths[utt]), 5) == (len(before[utt]), 5)


def test_boosted_silence_takes_more_frames(work):
    def silent(boost):
        words = f"--boost-silence={boost}", "exp/gmm_mono", "data/lang", "data/dev", "ark,t:-"
        return sum(
            word in ("3", "4", "5") for word in run("align-data", *words, cwd=work).stdout.split()
        )

    assert silent(1e-3) < silent(1e3)


def test_the_ways_to_take_a_subset():
    owners = {"a1": "a", "a2": "a", "a3": "a", "b1": "b", "c1": "c", "c2": "c"}
    data = DataDir(Path(), {"utt2spk": owners, "utt2dur": dict(zip(owners, "519273", strict=True))})

    def taken(count, way, seed=0):
        return partition.take_utterances(data, count, seed, way)

    assert taken(2, "first").utterances == ["a1", "a2"]
    assert taken(2, "last").utterances == ["c1", "c2"]
    assert taken(3, "shortest").utterances == ["a2", "b1", "c2"]
    assert list(map(len, taken(2, "per-spk").speakers().values())) == [2, 1, 2]
    whole = {"".join(taken(3, "speakers", seed).utterances) for seed in range(40)}
    assert whole == {"a1a2a3", "a1a2a3b1", "a1a2a3c1c2", "b1c1c2"}


def test_kaldi_takes_a_lang_dir_with_its_own_silence(kaldi, work):
    words = "--num-sil-states", 5, "data/local/dict", "<UNK>", "tmp", "lang"
    assert "only Kaldi's programs" in run("prepare_lang.sh", *words, cwd=work).stderr
    shown = kaldi("gmm-init-mono lang/topo 1 m t; show-transitions lang/phones.txt m", work)
    assert len(re.findall(r"phone = SIL hmm-state", shown)) == 5
    assert len(re.findall(r"phone = \w+_B hmm-state = 3", shown)) == 2  # SIL and SPN


@pytest.mark.thorough
def test_a_klhmm_on_kaldis_alignments_has_lattices_for_its_programs(
    shared, reference, kaldi, tmp_path
):
    corpus, theirs = shared / "corpora/an4", reference / "an4/exp/tri_ali"
    run(QUICKSTART, "--dataset=an4", "--corpus", corpus, "--work-dir", tmp_path, "--stop-stage=1")
    steps = """
        subset_data_dir.sh data/train 300 data/train
        for set in dev test; do subset_data_dir.sh --first data/$set 40 data/$set; done
        for set in train dev test; do make_mfcc.sh data/$set; compute_cmvn_stats.sh data/$set; done
        train_mlp.sh --epochs 4 --hidden-layers 2 --tied-states 0 data/train data/lang "$0" mlp
        train_klhmm.sh --tied-states 200 --iterations 2 data/train data/lang mlp "$0" klhmm
        tune.sh data/dev data/lang klhmm
        decode.sh data/test klhmm
        cp klhmm/decode_test/hyp.txt plain.txt
        decode.sh --nj 2 --lattices true data/test klhmm
        lmrescore.sh data/lang bigram.arpa data/test klhmm/decode_test rescored
        cp -r data/lang bigram && add_lm.sh bigram.arpa bigram
        lmrescore.sh --skip-scoring true data/lang bigram data/test klhmm/decode_test by_lang
        compute-wer ark:data/test/text ark:plain.txt"""
    sentences = DataDir.load(tmp_path / "data/train").transcripts().values()
    vocabulary = {
        word for word, *_ in map(str.split, (corpus / "etc/an4.dic").open()) if "(" not in word
    }
    write_arpa(tmp_path / "bigram.arpa", kneser_ney(sentences, 2, vocabulary))
    ours = wer_in(run("bash", "-ec", steps, theirs, cwd=tmp_path).stdout)
    assert 0 < ours < 30
    assert (tmp_path / "klhmm/decode_test/num_jobs").read_text() == "2\n"

    def best(command, name):
        lattices = f"gunzip -c klhmm/decode_test/lat.*.gz | {command} ark:- ark:-"
        path = "lattice-best-path --acoustic-scale=0.1 ark:- ark,t:- ark:states"
        kaldi(f"{lattices} | {path} | {SPELL} data/lang/words.txt - >{name}", tmp_path)
        return words_in(tmp_path / name)

    assert best("lattice-copy", "best") == words_in(tmp_path / "plain.txt")
    assert wer_in(kaldi("compute-wer --text ark:data/test/text ark:best", tmp_path)) == ours
    frames = tables.lookup(f"ark:{tmp_path}/states", tables.INT_VECTOR)
    for utt, features in tables.read(f"scp:{tmp_path}/data/test/feats.scp", tables.MATRIX):
        assert len(frames[utt]) == len(features)

    listed = best("lattice-to-nbest --n=5 --acoustic-scale=0.1", "nbest")
    assert len({(key[:-2], *words) for key, words in listed.items()}) == len(listed) > 100

    to_ids = SPELL.replace("w[$2] = $1", "w[$1] = $2")
    oracle = "lattice-oracle ark:<(gunzip -c klhmm/decode_test/lat.*.gz) ark:ids ark:/dev/null"
    said = kaldi(f"{to_ids} data/lang/words.txt data/test/text >ids; {oracle} 2>&1", tmp_path)
    assert wer_in(said) < ours / 2

    old, new = (f"'fstproject --project_type=output {x}/G.fst |'" for x in ("data/lang", "bigram"))
    rescore = f"lattice-lmrescore --lm-scale=-1 ark:- {old} ark:- | lattice-lmrescore"
    by_kaldi = best(f"{rescore} ark:- {new} ark:- | lattice-copy", "theirs")
    assert by_kaldi != words_in(tmp_path / "plain.txt")
    assert words_in(tmp_path / "by_lang/hyp.txt") == by_kaldi
    by_arpa = words_in(tmp_path / "rescored/hyp.txt")  # it never backs off from a known bigram
    assert sum(by_arpa[utt] == words for utt, words in by_kaldi.items()) >= 38
    assert wer_in((tmp_path / "rescored/wer_10_0.0").read_text()) < 14
