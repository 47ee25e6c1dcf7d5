import kaldi_native_fbank as knf
import kaldiio
import numpy as np
import pytest
import python_speech_features as psf
import scipy.linalg

from posteria.base.numerics import splice
from posteria.errors import PosteriaError
from posteria.features import plp, transforms
from posteria.features.extractor import Extractor
from posteria.features.options import FbankOptions, MfccOptions, PlpOptions
from support import fails, noise, run, write_files, write_wav

SAMPLES = noise(2.7031)  # more than one block, and not a whole number of frames
PSF = "python_speech_features"
PEER_NAMES = {
    "sample_frequency": "samp_freq",
    "frame_length": "frame_length_ms",
    "frame_shift": "frame_shift_ms",
    "preemphasis_coefficient": "preemph_coeff",
    "num_mel_bins": "num_bins",
}


def compute(options, samples=SAMPLES):
    return Extractor(options)(samples, np.random.default_rng(0))


def peer(options):
    is_mfcc = isinstance(options, MfccOptions)
    settings = knf.MfccOptions() if is_mfcc else knf.FbankOptions()
    for name, value in options.as_dict().items():
        for group in (settings, settings.frame_opts, settings.mel_opts):
            if hasattr(group, PEER_NAMES.get(name, name)):
                setattr(group, PEER_NAMES.get(name, name), value)
    computer = (knf.OnlineMfcc if is_mfcc else knf.OnlineFbank)(settings)
    computer.accept_waveform(options.sample_frequency, SAMPLES.tolist())
    computer.input_finished()
    return np.array([computer.get_frame(t) for t in range(computer.num_frames_ready)])


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        (MfccOptions, {}),
        (MfccOptions, {"snip_edges": False, "frame_length": 20, "frame_shift": 12.5}),
        (MfccOptions, {"sample_frequency": 22050, "low_freq": 100, "high_freq": -1000}),
        (
            MfccOptions,
            {"raw_energy": False, "remove_dc_offset": False, "preemphasis_coefficient": 0},
        ),
        (MfccOptions, {"htk_compat": True, "use_energy": False, "cepstral_lifter": 0}),
        (MfccOptions, {"htk_compat": True, "energy_floor": 1.7e8, "num_ceps": 20}),
        (MfccOptions, {"round_to_power_of_two": False}),
        *(
            (FbankOptions, {"window_type": w})
            for w in ("hanning", "sine", "blackman", "rectangular")
        ),
        (FbankOptions, {"use_energy": True, "use_power": False, "num_mel_bins": 64}),
        (FbankOptions, {"use_energy": True, "htk_compat": True, "use_log_fbank": False}),
    ],
)
def test_options_against_kaldi_native_fbank(kind, changes):
    options = kind(dither=0, **changes)
    np.testing.assert_allclose(compute(options), peer(options), atol=2e-3, rtol=2e-4, strict=True)


def test_linear_prediction_solves_the_toeplitz_system():
    lags = np.correlate(SAMPLES, SAMPLES, "full")[len(SAMPLES) - 1 :][:9].astype(float)
    (a,), (error,) = plp._levinson_durbin(lags[None])
    expected = scipy.linalg.solve_toeplitz(lags[:-1], lags[1:])
    np.testing.assert_allclose([*a, error], [*-expected, lags[0] - expected @ lags[1:]], rtol=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        MfccOptions(dither=0),
        FbankOptions(dither=0),
        PlpOptions(dither=0),
        MfccOptions(dither=0, front_end=PSF),
    ],
)
def test_silence_is_finite_and_short_audio_is_empty(options):
    assert np.isfinite(compute(options, np.zeros(800))).all()
    assert [len(compute(options, np.ones(n))) for n in (0, 399, 400, 559, 560)] == [0, 0, 1, 1, 2]


def test_the_other_front_end_is_the_library_without_its_faults():
    options = MfccOptions(dither=0, front_end=PSF, window_type="hamming", frame_length=50)
    expected = psf.mfcc(
        SAMPLES.astype(float), winlen=0.05, nfilt=23, nfft=1024, lowfreq=20, winfunc=np.hamming
    )
    np.testing.assert_allclose(compute(options), expected[:-1], atol=1e-3)
    logs = psf.logfbank(SAMPLES.astype(float), nfilt=23, lowfreq=20)
    found = compute(FbankOptions(dither=0, front_end=PSF, window_type="rectangular"))
    np.testing.assert_allclose(found, logs[:-1], atol=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Extractor(MfccOptions(front_end=PSF, snip_edges=False)), "no --snip-edges"),
        (lambda: Extractor(MfccOptions(front_end=PSF), 0.9), "no --vtln-warp"),
        (lambda: Extractor(PlpOptions(front_end=PSF)), "no PLP"),
        (lambda: Extractor(FbankOptions(num_mel_bins=200)), "--num-mel-bins"),
        (lambda: Extractor(MfccOptions(), 0), "cannot warp"),
        (lambda: MfccOptions(num_ceps=24), "--num-ceps"),
        (lambda: MfccOptions(high_freq=9000), "--high-freq"),
        (lambda: MfccOptions(frame_shift=0), "--frame-shift"),
    ],
)
def test_impossible_options(make, message):
    with pytest.raises(PosteriaError, match=message):
        make()


def test_deltas_of_a_parabola():
    # x = t^2 has slope 2t and second derivative 2, which regression recovers away from the edges.
    t = np.arange(12.0)
    found = transforms.add_deltas(t[:, None] ** 2)[4:-4]
    np.testing.assert_allclose(found, np.column_stack([t**2, 2 * t, 2 + 0 * t])[4:-4], atol=1e-4)


def test_splicing_repeats_the_edges():
    assert splice(np.array([[1], [2], [3]]), 2, 1).tolist() == [
        [1, 1, 1, 2],
        [1, 1, 2, 3],
        [1, 2, 3, 3],
    ]


def test_cmvn_by_speaker_and_overall(tmp_path):
    # Column 0 is 1, 3, 5, 7: mean 4, deviation sqrt(5). Column 1 is constant.
    write_files(
        tmp_path, feats="a [ 1 9\n3 9 ]\nb [ 5 9\n7 9 ]\n", spk2utt="s a b\n", utt2spk="a s\nb s\n"
    )
    run(
        "compute-cmvn-stats", "--spk2utt=ark:spk2utt", "ark:feats", "ark,t:by_speaker", cwd=tmp_path
    )
    run("compute-cmvn-stats", "ark:feats", "overall", cwd=tmp_path)
    for statistics in (["--utt2spk=ark:utt2spk", "ark:by_speaker"], ["overall"]):
        run("apply-cmvn", "--norm-vars", *statistics, "ark:feats", "ark:out", cwd=tmp_path)
        found = np.vstack([matrix for _, matrix in kaldiio.load_ark(str(tmp_path / "out"))])
        np.testing.assert_allclose(found * 5**0.5, [[-3, 0], [-1, 0], [1, 0], [3, 0]], atol=1e-5)
    assert 'nothing for "a"' in fails(
        "apply-cmvn", "ark:by_speaker", "ark:feats", "ark:out", cwd=tmp_path
    )


def mfcc_tool(folder, script, *options):
    run("compute-mfcc-feats", *options, "scp:-", "ark:out", input=script, cwd=folder)
    return dict(kaldiio.load_ark(str(folder / "out")))


def test_dither_follows_the_seed_and_key_but_not_the_job(tmp_path):
    write_wav(tmp_path / "a.wav", SAMPLES)
    both, alone = mfcc_tool(tmp_path, "a a.wav\nb a.wav\n"), mfcc_tool(tmp_path, "b a.wav\n")
    assert np.array_equal(both["b"], alone["b"])
    assert not np.array_equal(alone["b"], mfcc_tool(tmp_path, "b a.wav\n", "--seed=1")["b"])


def test_channels_rates_and_warps(tmp_path):
    write_wav(tmp_path / "stereo.wav", np.column_stack([0 * SAMPLES, SAMPLES]))
    write_wav(tmp_path / "8k.wav", SAMPLES[:8000], 8000)
    write_files(tmp_path, spk2warp="s 0.9\n", utt2spk="a s\n")
    options = ["--dither=0", "--channel=1", "--vtln-map=ark:spk2warp", "--utt2spk=ark:utt2spk"]
    expected = Extractor(MfccOptions(dither=0), 0.9)(SAMPLES, None)
    np.testing.assert_allclose(
        mfcc_tool(tmp_path, "a stereo.wav\n", *options)["a"], expected, atol=1e-4
    )
    assert len(mfcc_tool(tmp_path, "a 8k.wav\n", "--allow-upsample")["a"]) == 98
    message = fails("compute-mfcc-feats", "scp:-", "ark:out", input="a 8k.wav\n", cwd=tmp_path)
    assert 'key "a": the audio is at 8000 Hz' in message


@pytest.mark.parametrize(("kind", "columns"), [("mfcc", 13), ("fbank", 40), ("plp", 13)])
def test_steps_cut_segments_and_keep_short_utterances(kind, columns, tmp_path):
    write_wav(tmp_path / "a.wav", SAMPLES)
    segments = "a-1 r 0 1\na-2 r 1 -1\nb-1 r 1 1.01\n"
    write_files(
        tmp_path / "my data",
        wav__scp="r a.wav\n",
        segments=segments,
        utt2spk="a-1 a\na-2 a\nb-1 b\n",
        spk2utt="a a-1 a-2\nb b-1\n",
    )
    run(f"make_{kind}.sh", "--nj", 8, "my data", cwd=tmp_path)
    run("compute_cmvn_stats.sh", "my data", cwd=tmp_path)
    run("validate_data_dir.sh", "--no-text", tmp_path / "my data")
    found = kaldiio.load_scp(str(tmp_path / "my data/feats.scp"))
    assert [found[utt].shape for utt in found] == [(98, columns), (168, columns), (0, 0)]
    assert kaldiio.load_scp(str(tmp_path / "my data/cmvn.scp"))["a"][0, -1] == 98 + 168


def test_the_typical_speaker_has_the_overall_mean_and_the_variance_within_speakers():
    speakers = [np.array([[0.0], [2.0]]), np.array([[10.0], [10.0], [16.0], [16.0]])]
    typical = transforms.typical_speaker(map(transforms.cmvn_stats, speakers), 1)
    np.testing.assert_allclose(typical, [[9], [(2 * 1 + 4 * 9) / 6]])


def test_a_short_clip_keeps_most_of_its_mean_but_not_its_recording_level():
    rng, typical = np.random.default_rng(0), np.array([[50.0, 0.0], [4.0, 1.0]])

    def normalised(frames):
        stats = transforms.topped_up(transforms.cmvn_stats(frames), typical, first_is_level=True)
        return transforms.apply_cmvn(frames, stats, True)

    clip, speech = rng.normal([20, 3], 1, (50, 2)), rng.normal([20, 3], 2, (1000, 2))
    assert normalised(clip)[:, 1].mean() == pytest.approx(0.75 * clip[:, 1].mean(), rel=0.02)
    np.testing.assert_allclose(normalised(clip + np.array([30, 0])), normalised(clip), atol=1e-4)
    np.testing.assert_allclose(
        normalised(speech), (speech - speech.mean(0)) / speech.std(0), atol=1e-4
    )
