"""Encoders with random weights and a few thousand parameters, so that nothing is downloaded."""

import re
import shutil

import numpy as np
import pytest

import posteria
from miniatures import examples, hiwire, lay_out, speech_commands
from posteria.audio.waves import Wave
from posteria.features.extractor import Extractor
from posteria.features.maker import FeatureMaker
from posteria.features.options import MfccOptions
from posteria.features.pretrained.encoder import Encoder, EncoderOptions
from posteria.system.system import System
from posteria.training.layers import config_lines
from support import QUICKSTART, ROOT, error_rates, noise, run


def features(folder, samples, layer, cache=None, rate=16000):
    return Encoder(EncoderOptions(str(folder), layer), cache)(Wave(samples[:, None], rate))


def test_layers_are_those_of_transformers_on_kaldis_frames(encoders):
    import torch
    import transformers as hf

    samples, folder = noise(1.234), encoders / "wav2vec2"
    inputs = hf.AutoFeatureExtractor.from_pretrained(folder)(samples / 32768, sampling_rate=16000)
    with torch.no_grad():
        model = hf.AutoModel.from_pretrained(folder)
        theirs = model(torch.tensor(np.array(inputs.input_values)), output_hidden_states=True)
    for layer in range(4):
        ours = features(folder, samples, layer)
        np.testing.assert_allclose(ours[::2], theirs.hidden_states[layer][0], atol=0.01)
        np.testing.assert_allclose(ours[1], (ours[0] + ours[2]) / 2, atol=1e-3)


def test_whisper_gives_what_its_own_forward_does(encoders, monkeypatch):
    import torch
    import transformers as hf

    samples, folder = noise(2), encoders / "whisper"
    monkeypatch.setattr("posteria.features.pretrained.encoder._TAILS", {"whisper": 28 * 16000})
    extract = hf.AutoFeatureExtractor.from_pretrained(folder)
    with torch.no_grad():
        inputs = extract(samples / 32768, sampling_rate=16000, return_tensors="pt")
        theirs = hf.AutoModel.from_pretrained(folder).encoder(inputs.input_features)[0][0].numpy()
    # Kaldi's frame 2k is centred 200 samples after Whisper's frame k.
    expected = 0.375 * theirs[:99] + 0.625 * theirs[1:100]
    np.testing.assert_allclose(features(folder, samples, 2)[::2], expected, atol=0.01)


@pytest.mark.parametrize("name", ["whisper", "wav2vec2"])
def test_any_length_has_as_many_frames_as_its_mfccs(encoders, name):
    encoder = Encoder(EncoderOptions(str(encoders / name)))
    for length in (0, 399, 400, 719, 720, 320_400, 700_000):
        samples = noise(44)[:length]
        expected = len(Extractor(MfccOptions())(samples, np.random.default_rng(0)))
        assert len(encoder(Wave(samples[:, None], 16000))) == expected


def test_the_cache_answers_only_for_the_same_audio_and_weights(encoders, tmp_path, monkeypatch):
    folder = shutil.copytree(encoders / "whisper", tmp_path / "whisper")
    first = features(folder, noise(1), 1, tmp_path / "cache")
    monkeypatch.setattr(Encoder, "network", None)
    assert np.array_equal(features(folder, noise(1), 1, tmp_path / "cache"), first)
    with pytest.raises(AttributeError):
        features(folder, noise(1, seed=1), 1, tmp_path / "cache")
    (folder / "model.safetensors").touch()
    with pytest.raises(AttributeError):
        features(folder, noise(1), 1, tmp_path / "cache")


@pytest.mark.parametrize(
    ("name", "layer", "message"),
    [
        ("bert", 1, "is a bert model"),
        ("whisper", 3, "layers 0 to 2"),
        ("gone", 1, "no such folder"),
    ],
)
def test_a_wrong_encoder(encoders, name, layer, message):
    with pytest.raises(posteria.PosteriaError, match=message):
        features(encoders / name, noise(1), layer)


def test_the_later_of_two_nearly_equal_layers_is_chosen():
    options = EncoderOptions(model="any")
    errors = {4: 0.28, 5: 0.250, 6: 0.252, 7: 0.26}
    assert "--layer=6" in config_lines(Encoder(options), options, errors)


def test_an_enrolled_model_takes_its_encoder_along(encoders, finished_run, tmp_path):
    folder = shutil.copytree(encoders / "whisper", tmp_path / "whisper")
    clips = lay_out(tmp_path, examples(finished_run[0], 2)[0]) / "examples"
    posteria.enroll(clips, tmp_path / "model", estimator=f"pretrained:{folder}")
    shutil.rmtree(folder)
    paths, model = sorted(clips.glob("*/*")), posteria.load(tmp_path / "model")
    assert [t.text for t in model.transcribe_all(paths)] == [path.parent.name for path in paths]


def test_the_quickstart_and_the_tools_examples(encoders, work):
    options = ["--config", ROOT / "tests/recipes/tiny_quickstart.conf", "--work-dir", work]
    options += ["--estimator", f"pretrained:{encoders / 'whisper'}", "--encoder-epochs=3"]
    run(QUICKSTART, *options, "--stage=4", "--epochs=1", "--nj=1", "--report=false")
    rates = error_rates(work, "dev")
    assert list(rates)[3:] == ["hybrid_pretrained", "klhmm_pretrained"]
    assert rates["klhmm_pretrained"] < 38
    chosen = (work / "exp/encoder/features.conf").read_text()
    errors = dict(re.findall(r"# layer (\d): dev error (\S+)", chosen))
    layer = re.search(r"--layer=(\d)", chosen)[1]
    assert float(errors[layer]) <= 1.02 * min(map(float, errors.values())) + 1e-4
    model, wav = (
        posteria.load(work / "exp/klhmm_pretrained"),
        (work / "data/dev/wav.scp").read_text(),
    )
    assert model.transcribe(wav.splitlines()[0].split(maxsplit=1)[1]).words
    (work / "my_encoder").symlink_to(encoders / "wav2vec2")
    for tool in ("choose-layer", "compute-encoder-feats"):
        example = re.search("^Example: (.*)", (ROOT / "bin" / tool).read_text(), re.MULTILINE)
        run("bash", "-c", example[1], cwd=work)


@pytest.mark.thorough
def test_phonebook(encoders, finished_run, tmp_path):
    corpus = lay_out(tmp_path / "disc", speech_commands(finished_run[0]))
    words = ["--dataset=speech_commands", "--corpus", next(corpus.rglob("*_nohash_*")).parents[1]]
    words += ["--estimator", f"pretrained:{encoders / 'whisper'}", "--nj=1", "--report=false"]
    run(ROOT / "egs/phonebook/run.sh", *words, "--shots=2", "--work-dir", tmp_path)
    assert list(error_rates(tmp_path)) == ["dtw_cosine_pretrained"]
    words += ["--stage=4", "--solvers=lasso", "--contexts=2"]
    run(ROOT / "egs/phonebook/run.sh", *words, "--shots=2", "--work-dir", tmp_path)
    rates = error_rates(tmp_path)
    assert list(rates)[1:] == [
        f"{name}_pretrained" for name in ("sparse_lasso_2", "combined_lasso", "combined_dtw")
    ]
    assert rates["dtw_cosine_pretrained"] < 51


@pytest.mark.thorough
def test_hiwire(encoders, finished_run, tmp_path):
    """Later stages treat these posteriors as they do a borrowed estimator's."""
    corpus = lay_out(tmp_path / "disc", hiwire(finished_run[0], 30))
    sizes = "--mono-gaussians=150 --gmm-states=0 --gaussians=150 --tied-states=170"
    words = ["--estimator", f"pretrained:{encoders / 'hubert'}", "--layer=0", "--iterations=1"]
    words += ["--corpus", corpus, "--work-dir", tmp_path, "--nj=1", "--stop-stage=4"]
    run(ROOT / "egs/hiwire/run.sh", *words, *sizes.split(), "--encoder-epochs=4")
    pipeline = System.load(tmp_path / "exp/klhmm_plain_170_pretrained").pipeline
    assert pipeline.front_end.description["model"] == str(encoders / "hubert")


def test_a_model_records_its_encoder_and_refuses_another(encoders, tmp_path):
    folder = shutil.copytree(encoders / "whisper", tmp_path / "whisper")
    description, wave = (
        Encoder(EncoderOptions(str(folder), 1)).description,
        Wave(noise(1)[:, None], 16000),
    )
    assert len(FeatureMaker(description)(wave))
    weights = bytearray((folder / "model.safetensors").read_bytes())
    weights[-4] ^= 1
    (folder / "model.safetensors").write_bytes(weights)
    with pytest.raises(posteria.PosteriaError, match="not the encoder that was trained on"):
        FeatureMaker(description)(wave)
    del description["revision"]  # as in the first release
    assert len(FeatureMaker(description)(wave))


def test_a_model_keeps_the_revision_that_the_hub_had(encoders, tmp_path, monkeypatch):
    repo, old, new = tmp_path / "models--me--mine", "a" * 40, "b" * 40
    for commit, name in ((old, "whisper"), (new, "wav2vec2")):
        shutil.copytree(encoders / name, repo / "snapshots" / commit)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    lay_out(repo, {"refs/main": old})
    description = Encoder(EncoderOptions("me/mine", 1)).description
    lay_out(repo, {"refs/main": new})
    assert description["revision"] == old
    assert FeatureMaker(description)(Wave(noise(1)[:, None], 16000)).shape[1] == 48
