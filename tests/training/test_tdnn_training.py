"""The TDNN in the slot of the quickstart's MLP, on its MFCCs and alignments."""

import runpy

import kaldiio
import numpy as np
import pytest

from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.lang.langdir import Lang
from posteria.system.aligning.forced import Aligner, AlignOptions
from posteria.system.aligning.stored import Alignments, Durations
from posteria.system.system import System
from posteria.training import tool
from posteria.training.distortion import DistortionOptions
from posteria.training.networks import chunks
from posteria.training.trees import monophone_tree
from support import ROOT, fails, run, same_model

SMALL = "--hidden-units=48", "--hidden-layers=2", "--tied-states=0", "--dropout=0"
INPUTS = "data/train", "data/lang", "exp/gmm_mono_ali"


def test_it_decodes_and_feeds_a_klhmm_at_its_own_frame_rate(work):
    run("train_tdnn.sh", *SMALL, "--epochs=8", "--masking=0.05", *INPUTS, "exp/tdnn", cwd=work)
    run("train_klhmm.sh", "--score=rkl", *INPUTS[:2], "exp/tdnn", INPUTS[2], "exp/kl", cwd=work)
    for name in ("exp/tdnn", "exp/kl"):
        assert System.load(work / name).tree.topology.frame_shift == pytest.approx(0.03)
        run("tune.sh", "data/dev", "data/lang", name, cwd=work)
        run("decode.sh", "data/dev", name, cwd=work)
        printed = run(
            "compute-wer", "ark:data/dev/text", f"ark:{name}/decode_dev/hyp.txt", cwd=work
        )
        assert float(printed.stdout.split()[1]) < 50


def test_an_interrupted_training_ends_in_the_same_network(work, monkeypatch):
    options = *SMALL, "--epochs=2", "--dropout=0.1", "--num-threads=2", *INPUTS
    run("train-tdnn", *options, "exp/whole", cwd=work)
    usual, calls = chunks.Chunks.epoch, []

    def epoch(self, *arguments):
        if calls:
            raise InterruptedError
        calls.append(1)
        return usual(self, *arguments)

    monkeypatch.chdir(work)
    monkeypatch.setattr(chunks.Chunks, "epoch", epoch)
    monkeypatch.setattr("sys.argv", ["train-tdnn", *options, "exp/resumed"])
    with pytest.raises(InterruptedError):
        runpy.run_path(str(ROOT / "bin/train-tdnn"))["main"]()
    assert "resuming after epoch 1" in run("train-tdnn", *options, "exp/resumed", cwd=work).stderr
    assert same_model(work / "exp/whole", work / "exp/resumed")


def test_a_copy_at_another_speed_is_stretched_back_onto_the_alignment(work, monkeypatch):
    monkeypatch.chdir(work)
    data = DataDir.load("data/train")
    data.subset(data.utterances[:8]).save(work / "few")
    data.subset(data.utterances[:8]).save(work / "slow")
    stored = kaldiio.load_scp("few/feats.scp")
    slow = {utt: x.repeat(1 + n % 3, axis=0) for n, (utt, x) in enumerate(stored.items())}
    kaldiio.save_ark("slow.ark", slow, scp="slow/feats.scp")
    inputs = tool.inputs(tool.parser(None, also=("alignments",)).parse(["few", *INPUTS[1:], "x"]))
    settings = inputs, inputs.monophones(), DistortionOptions(stretch=0), 1, 2.0, 2
    drawn = chunks.Chunks(*settings, [DataDir.load("slow")]).epoch(np.random.default_rng(0), 1)
    views = np.concatenate([frames for frames, _ in drawn])
    np.testing.assert_allclose(views[:, 0], views[:, 1], atol=1e-3)
    with pytest.raises(PosteriaError, match="Copy all of few"):
        chunks.Chunks(*settings, [DataDir.load("data/dev")])


def test_frames_too_long_for_the_phones_are_refused(work):
    options = *SMALL, "--epochs=1", "--stride=4", "--topology=states=5"
    assert "Lower --stride" in fails("train-tdnn", *options, *INPUTS, "exp/tdnn", cwd=work)
    assert not (work / "exp/tdnn/final.npz").exists()


def test_a_seeded_flat_start_gives_the_pauses_to_silence(toy_lang):
    tree = monophone_tree(toy_lang)
    aligner = Aligner({"u": [toy_lang.word_ids["ab"]]}, toy_lang, tree)
    is_speech = np.repeat([False, True, False, True, False], [50, 6, 20, 6, 9])
    names = np.array(tree.set_names)[tree.state_phone_sets]
    said = names[tree.states_of(aligner.seeded_alignment("u", is_speech))]
    assert said.tolist() == np.repeat(["SIL", "A", "SIL", "B", "SIL"], [50, 6, 20, 6, 9]).tolist()


def test_speech_that_the_text_leaves_out_goes_to_the_unknown_word(finished_run):
    work = finished_run[0]
    system, lang = System.load(work / "exp/gmm_mono"), Lang(work / "data/lang")
    data = DataDir.load(work / "data/dev")
    first, second = data.utterances[:2]
    read = system.pipeline.reader(data)
    both = np.vstack([read(first), read(second)])
    names = np.array(system.tree.set_names)[system.tree.state_phone_sets]

    def unknown(extra_speech):
        aligner = Aligner.of_data(data, lang, system.tree, AlignOptions(extra_speech))
        return names[system.tree.states_of(aligner.align(first, system.scorer, both))] == "SPN"

    assert not unknown(0).any()
    own, extra = np.split(unknown(0.001), [len(read(first))])
    assert own.mean() < 0.05
    assert extra.mean() > 0.3


def test_durations_are_those_counted_by_hand(toy_lang, tmp_path):
    a, b, pause = (toy_lang.phones.index(name) for name in ("A_S", "B_S", "SIL"))
    lengths = {pause: 99, a: 3, b: 45}
    frames = [3 * phone + 3 * i // n for phone, n in lengths.items() for i in range(n)] * 2
    (tmp_path / "ali").write_text(f"{' '.join(map(str, frames))}\n")
    (tmp_path / "ali.scp").write_text(f"u {tmp_path / 'ali'}\n")
    data = DataDir(tmp_path, {"utt2spk": {"u": "s"}})
    found = Durations.of(Alignments(tmp_path, data, toy_lang), toy_lang)
    assert list(vars(found).values()) == pytest.approx([100 * 45 / 147, 50, 50, 0.03, 0.24])
