"""Compact encoders, against what transformers itself makes of the same audio."""

import json
import re
import shutil

import kaldiio
import numpy as np
import pytest

from posteria import PosteriaError
from posteria.audio.waves import Wave
from posteria.features.maker import FeatureMaker
from posteria.features.pretrained.compact import CompactEncoder, write_compact
from posteria.training.distortion.audio import distorted
from support import ROOT, noise, run, write_wav


def compacted(source, folder, layers=(), quantise=False):
    write_compact(str(source), layers, folder, quantise)
    return CompactEncoder(folder)


def speech(seconds, seed=0):
    """Noise that swells and fades, at the level that the encoder is given."""
    samples = noise(seconds, seed=seed)
    samples = samples * (1.1 + np.sin(np.arange(len(samples)) / 700))
    return ((samples - samples.mean()) * 0.05 / samples.std()).astype(np.float32)


def frames_of(encoder, *clips):
    return list(encoder.each(Wave(32768 * clip[:, None], 16000) for clip in clips))


def expected(folder, samples, layers):
    import torch
    import transformers as hf

    extract, model = (c.from_pretrained(folder) for c in (hf.AutoFeatureExtractor, hf.AutoModel))
    inputs = extract(samples, sampling_rate=16000, return_tensors="pt")
    model = model.encoder if model.config.model_type == "whisper" else model
    with torch.no_grad():
        given = inputs.get("input_features", inputs.get("input_values"))
        states = model(given, output_hidden_states=True).hidden_states
    scaled = (torch.nn.functional.layer_norm(states[n][0], states[n].shape[2:]) for n in layers)
    return sum(scaled).numpy() / len(layers)


@pytest.fixture(scope="module")
def whisper(encoders, tmp_path_factory):
    return compacted(encoders / "whisper", tmp_path_factory.mktemp("compact"))


@pytest.mark.parametrize(("quantise", "error"), [(False, 1e-4), (True, 0.03)])
@pytest.mark.parametrize("family", ["wav2vec2", "xls-r", "mms", "hubert", "wavlm", "w2v-bert"])
def test_each_family_gives_what_transformers_does(encoders, family, quantise, error, tmp_path):
    encoder, samples = compacted(encoders / family, tmp_path, [1, 2], quantise), speech(3)
    [ours], theirs = (
        frames_of(encoder, samples),
        expected(encoders / family, np.pad(samples, (0, 320)), [1, 2]),
    )
    assert len(ours) == 150
    assert np.abs(ours - theirs[:150]).mean() < error * theirs.std(axis=0).mean()


def test_whisper_takes_utterances_together(encoders, whisper):
    clips = speech(10, 1), speech(0.5, 2), speech(19.44, 3)
    joined = np.concatenate([np.pad(clip, (0, 320)) for clip in clips])
    theirs, ours = expected(encoders / "whisper", joined, [1, 2]), frames_of(whisper, *clips)
    assert len(joined) == 30 * 16000
    for frames, start, count in zip(ours, (0, 501, 527), (500, 25, 972), strict=True):
        np.testing.assert_allclose(frames, theirs[start : start + count], atol=2e-3)


def test_any_length_has_a_frame_for_each_20_ms_at_any_level(whisper):
    lengths = 0, 319, 320, 700, 479_680, 480_000, 0, 1_000_000
    clips = [speech(63)[:length] for length in lengths]
    assert [len(x) for x in frames_of(whisper, *clips)] == [length // 320 for length in lengths]
    assert [len(x) for x in frames_of(whisper, clips[0])] == [0]
    loud, quiet = (frames_of(whisper, gain * speech(2))[0] for gain in (1, 0.01))
    np.testing.assert_allclose(quiet, loud, atol=2e-3)
    assert np.isfinite(frames_of(whisper, np.zeros(9000))).all()


def test_a_changed_missing_or_impossible_encoder_is_refused(encoders, whisper, tmp_path):
    copy, wave = shutil.copytree(whisper.folder, tmp_path / "copy"), Wave(noise(1)[:, None], 16000)
    assert len(FeatureMaker(whisper.description, copy)(wave)) == 50
    (copy / "encoder.onnx").write_bytes(b"damaged")
    with pytest.raises(PosteriaError, match="not the encoder that was trained on"):
        FeatureMaker(whisper.description, copy)(wave)
    with pytest.raises(PosteriaError, match="cannot load it"):
        frames_of(CompactEncoder(copy), speech(1))
    with pytest.raises(PosteriaError, match="holds no compact encoder"):
        FeatureMaker(whisper.description, tmp_path)(wave)
    with pytest.raises(PosteriaError, match="layers 0 to 2"):
        compacted(encoders / "whisper", tmp_path / "deep", [3])
    assert not (tmp_path / "deep").exists()


def test_a_real_whisper_gives_what_transformers_does(real_whisper, tmp_path):
    samples = speech(29.98)
    theirs = expected(real_whisper, np.pad(samples, (0, 320)), [2, 3, 4])[:-1]
    for quantise, error in ((False, 1e-3), (True, 0.2)):
        [ours] = frames_of(compacted(real_whisper, tmp_path / str(error), (), quantise), samples)
        assert np.abs(ours - theirs).mean() < error * theirs.std(axis=0).mean()


@pytest.mark.parametrize("form", ["bfloat16", "parts", "pytorch"])
def test_weights_in_other_forms(encoders, form, tmp_path):
    import torch
    import transformers as hf

    model = hf.AutoModel.from_pretrained(source := encoders / "hubert")
    (folder := tmp_path / form).mkdir()
    for path in source.glob("*.json"):
        shutil.copy(path, folder)
    if form == "pytorch":
        torch.save(model.state_dict(), folder / "pytorch_model.bin")
    else:
        model = model.bfloat16() if form == "bfloat16" else model
        model.save_pretrained(folder, max_shard_size="20kB" if form == "parts" else "1GB")
    found = (compacted(each, tmp_path / f"{each.name}.onnx") for each in (source, folder))
    [usual], [ours] = (frames_of(each, speech(1)) for each in found)
    np.testing.assert_allclose(ours, usual, atol=0.1 * (form == "bfloat16"))


def test_a_part_that_we_do_not_know_is_refused(encoders, tmp_path):
    folder = shutil.copytree(encoders / "mms", tmp_path / "mms")
    config = json.loads((folder / "config.json").read_text())
    (folder / "config.json").write_text(json.dumps(config | {"adapter_attn_dim": None}))
    with pytest.raises(PosteriaError, match=r"a kind of wav2vec2 that we do not know .*adapter"):
        compacted(folder, tmp_path / "compact")


def test_the_tools_examples(encoders, tmp_path):
    (tmp_path / "my_encoder").symlink_to(encoders / "whisper")
    (tmp_path / "data/dev").mkdir(parents=True)
    paths = {key: write_wav(tmp_path / f"{key}.wav", noise(len(key))) for key in ("a", "bc")}
    (tmp_path / "data/dev/wav.scp").write_text("".join(f"{k} {p}\n" for k, p in paths.items()))
    for tool in ("compact-encoder", "compute-compact-feats"):
        example = re.search("^Example: (.*)", (ROOT / "bin" / tool).read_text(), re.MULTILINE)
        run("bash", "-c", example[1], cwd=tmp_path)
    shapes = {key: x.shape for key, x in kaldiio.load_ark(str(tmp_path / "layers.ark"))}
    assert shapes == {"a": (50, 48), "bc": (100, 48)}


def test_a_perturbed_tone_moves_as_much_as_it_shortens():
    tone = 3000 * np.sin(2 * np.pi * 1000 * np.arange(16000, dtype=np.float32) / 16000)
    seconds = set()
    for seed in range(40):
        wave = distorted(Wave(tone[:, None], 16000), np.random.default_rng(seed))
        assert abs(np.abs(np.fft.rfft(wave.mono())).argmax() - 1000) <= 2  # its cycles in all
        seconds.add(round(wave.seconds, 2))
    assert len(seconds) == 6
    assert 0.85 < min(seconds) < 1 < max(seconds) < 1.2
