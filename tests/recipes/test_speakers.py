"""VTLN and speaker-adapted training, on the tiny quickstart's speech."""

import shutil

import kaldiio
import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import posteria
from posteria.data.datadir import DataDir
from posteria.jobs.workers import Workers
from posteria.scoring.wer import total_errors
from posteria.training.vtln import VtlnOptions, train_vtln
from support import QUICKSTART, ROOT, error_rates, fails, run, write_wav


def shifted(data, percent, folder):
    """A copy of these speakers, whose frequencies are that percentage of the original's."""
    tables = {"utt2spk": {}, "wav.scp": {}}
    for utt, speaker in data.tables["utt2spk"].items():
        samples, _ = soundfile.read(data.tables["wav.scp"][utt], dtype="int16")
        path = folder / f"{utt}_{percent}.wav"
        write_wav(path, resample_poly(samples / 2, 100, percent))
        tables["utt2spk"][path.stem] = f"{speaker}_{percent}"
        tables["wav.scp"][path.stem] = str(path)
    return DataDir(data.path, tables)


def test_likelihood_finds_a_known_frequency_shift(finished_run, tmp_path):
    train, dev = (DataDir.load(finished_run[0] / "data" / name) for name in ("train", "dev"))
    model = train_vtln(train, VtlnOptions(gaussians=32), Workers(2))
    low, high = (
        list(model.warps(shifted(dev, p, tmp_path), Workers(2)).values()) for p in (95, 105)
    )
    assert np.median(np.divide(low, high)) == pytest.approx(105 / 95, abs=0.04)
    clip = dev.subset(dev.utterances[:1])
    clip.tables["segments"] = {dev.utterances[0]: f"{dev.utterances[0]} 0 0.5"}
    assert list(model.warps(clip, Workers(1)).values()) == [1]


def test_models_of_the_sexes_find_it_too(finished_run, tmp_path):
    train = DataDir.load(finished_run[0] / "data/train")
    voices = list(train.speakers().values())[:6]
    known = train.subset(utt for utts in voices for utt in utts[:3])
    new = train.subset(utt for utts in voices for utt in utts[3:])
    men, women = (shifted(known, percent, tmp_path) for percent in (94, 106))
    tables = {name: men.tables[name] | women.tables[name] for name in men.tables}
    tables["spk2gender"] = dict.fromkeys(men.speakers(), "m") | dict.fromkeys(women.speakers(), "f")
    model = train_vtln(
        DataDir(train.path, tables), VtlnOptions("sex", 32, min_frames=100), Workers(2)
    )
    low, high = (
        list(model.warps(shifted(new, p, tmp_path), Workers(2)).values()) for p in (94, 106)
    )
    assert np.median(np.divide(low, high)) == pytest.approx(106 / 94, abs=0.07)
    assert "no spk2gender" in fails("train-vtln", "--method=sex", train.path, tmp_path / "models")


def test_adapted_systems_need_no_references_and_refuse_stale_transforms(work):
    options = ["--config", ROOT / "tests/recipes/tiny_quickstart.conf", "--work-dir", work]
    options += ["--adapt=true", "--gmm-states=200", "--sat-gaussians=400", "--epochs=3", "--nj=1"]
    (work / "data/test/text").rename(work / "hidden")
    run(QUICKSTART, *options, "--stage=3", "--stop-stage=6")
    (work / "hidden").rename(work / "data/test/text")
    run(QUICKSTART, *options, "--stage=7", "--report=false")
    rates = error_rates(work)
    assert list(rates)[3:] == ["gmm_sat", "hybrid_sat", "klhmm_sat"]
    assert max(rates.values()) < 28, rates
    assert max(rates[f"{name}_sat"] for name in ("gmm", "hybrid", "klhmm")) < 18, rates

    posteria.load(work / "exp/klhmm_sat").export(work / "model")
    test = DataDir.load(work / "data/test")
    for utt, speaker in test.tables["utt2spk"].items():
        (work / "audio" / speaker).mkdir(parents=True, exist_ok=True)
        shutil.copy(test.tables["wav.scp"][utt], work / f"audio/{speaker}/{utt}.wav")
    (work / "exp").rename(work / "gone")
    paths, model = sorted(work.glob("audio/*/*")), posteria.load(work / "model")
    heard = [t.text.split() for t in model.transcribe_all(paths, speaker_by="folder")]
    said = [test.tables["text"][path.stem].split() for path in paths]
    assert total_errors(zip(said, heard, strict=True)).wer < rates["klhmm_sat"] + 4
    clips = list(DataDir.load(work / "data/test").tables["wav.scp"].values())[:4]
    assert [*model.transcribe_all(clips)] == [
        *posteria.load(work / "gone/klhmm").transcribe_all(clips)
    ]
    assert "fMLLR" in model.info()["normalisation"]
    assert model.align(paths[0], " ".join(said[0])).text.split() == said[0]
    (work / "phrases").write_text("\n".join(map(" ".join, said)))
    assert (
        posteria.load(work / "model", phrases=work / "phrases").transcribe(paths[0]).text.split()
        == said[0]
    )
    (work / "gone").rename(work / "exp")

    adapt = ["data/lang", "exp/gmm_sat", "exp/klhmm/decode_dev/hyp.txt"]
    for least, is_adapted in ((10_000, False), (100, True)):
        run("adapt.sh", f"--fmllr-min-frames={least}", "data/dev", *adapt, cwd=work)
        for transform in kaldiio.load_scp(str(work / "data/dev/fmllr.scp")).values():
            assert np.array_equal(transform, np.eye(40, 41)) != is_adapted
    assert "no line for" in fails("adapt.sh", "data/test", *adapt, cwd=work)
    assert "Run steps/adapt.sh" in fails("decode.sh", "data/test", "exp/klhmm_sat", cwd=work)
    shutil.rmtree(work / "exp/gmm_sat")
    inputs = ["data/train", "data/lang", "exp/gmm_mono_ali"]
    run("train-sat", "--iterations=1", "--tied-states=0", *inputs, "exp/gmm_sat", cwd=work)
    assert "for another GMM" in fails(
        "compute-scores", "exp/gmm_sat", "data/dev", "ark:a", cwd=work
    )
    assert "no speaker-adapted GMM" in fails(
        "estimate-fmllr",
        "exp/gmm_mono",
        "data/lang",
        "data/dev",
        "data/dev/text",
        "ark:a",
        cwd=work,
    )
