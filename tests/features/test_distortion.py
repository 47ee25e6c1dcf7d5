import numpy as np
import pytest
from scipy.signal import fftconvolve

from posteria.features.extractor import Extractor
from posteria.features.frontend import FrontEnd, Speech
from posteria.features.options import FbankOptions
from posteria.features.transforms import cmvn_stats
from posteria.training.distortion import DistortionOptions, Severity
from posteria.training.distortion.filter_banks import Distorter
from posteria.training.distortion.frames import mask, mix, resampled
from support import noise

OPTIONS = FbankOptions(num_mel_bins=40, relative_dither=True)
DECIBELS = 10 / np.log(10)


def fbank(samples):
    return Extractor(OPTIONS)(samples.astype(np.float32), np.random.default_rng(0))


class Fixed:
    """Draws these numbers in place of uniform ones, and no random gain."""

    def __init__(self, *numbers):
        self.numbers, self.rng = list(numbers), np.random.default_rng(0)

    def uniform(self, low, high):
        return self.numbers.pop(0)

    def standard_normal(self, size, kind=float):
        return np.zeros(size) if size == 5 else self.rng.standard_normal(size, kind)


def test_added_noise_is_like_noise_added_to_the_audio():
    time = np.arange(64000) / 16000
    speech = 1000 * np.sin(2 * np.pi * 700 * time) + 500 * np.sin(2 * np.pi * 1900 * time)
    real = fbank(np.random.default_rng(1).normal(0, speech.std() / 10, len(time)))
    made = np.log(
        Distorter(OPTIONS, DistortionOptions())._noise(np.exp(fbank(speech)), 20, 0, Fixed())
    )
    assert np.abs(made.mean(axis=0) - real.mean(axis=0))[2:].max() * DECIBELS < 2
    np.testing.assert_allclose(made.std(axis=0)[2:], real.std(axis=0)[2:], rtol=0.4)


def test_reverberation_dies_away_as_a_rooms_does():
    burst, rng = np.append(noise(0.5), np.zeros(16000)), np.random.default_rng(2)
    response = rng.normal(size=16000) * 1e-3 ** (np.arange(16000) / 16000 / 0.6)
    real = np.exp(fbank(fftconvolve(burst, response)[: len(burst)]))
    made = Distorter(OPTIONS, DistortionOptions())._reverberated(
        np.exp(fbank(burst)), Fixed(0.6, 0, 1)
    )
    falls = [10 * np.log10(x[55:60].sum() / x[85:90].sum()) for x in (real, made)]
    assert falls == pytest.approx([30, 30], abs=3)


def test_no_draw_gives_nan_even_on_digital_silence():
    everything = DistortionOptions(reverberation=1, noise=1, narrow_band=1)
    features, rng = fbank(np.append(np.zeros(800), noise(0.1))), np.random.default_rng(3)
    for part in (features, features[:1], np.full((4, 40), -16, np.float32)):
        for _ in range(20):
            heard = Distorter(OPTIONS, everything)(part, rng)
            assert heard.shape == part.shape
            assert np.isfinite(heard).all()


def test_a_narrow_band_leaves_nothing_of_the_speech_in_the_highest_filters():
    """As after a rate of 8 kHz. A mere slope would be undone by each filter's normalisation."""
    only = DistortionOptions(warp=0, reverberation=0, noise=0, narrow_band=1)
    features, rng = fbank(np.append(noise(1) / 100, noise(1))), np.random.default_rng(6)
    for _ in range(20):
        heard = Distorter(OPTIONS, only)(features, rng)
        rise = heard[110:].mean(axis=0) - heard[:90].mean(axis=0)
        assert rise[15] > 3
        assert np.abs(rise[-2:]).max() < 0.5


def test_masks_hide_about_their_share():
    chunks, rng = np.ones((200, 200, 40)), np.random.default_rng(4)
    for chunk in chunks:
        mask(chunk, 0.2, rng)
    assert [(chunks.sum(axis) == 0).mean() for axis in (1, 2)] == pytest.approx([0.2] * 2, abs=0.04)


def test_resampling_is_numpys_interpolation():
    values, places = np.random.default_rng(5).normal(size=(9, 1)), np.linspace(-1, 10, 31)
    expected = np.interp(places, range(9), values[:, 0])
    np.testing.assert_allclose(resampled(values, places)[:, 0], expected, atol=1e-6)


@pytest.mark.parametrize("seconds", [0.5, 3, 12])
def test_the_level_of_a_recording_does_not_reach_the_network(seconds):
    samples = np.append(noise(seconds), np.zeros(800))
    typical = np.array([np.linspace(10, 16, 40), np.full(40, 4.0)])
    front_end = FrontEnd({"kind": "fbank", **OPTIONS.as_dict()}, 40, "speaker", True, 0, typical)
    loud, quiet = (
        front_end.frames(Speech(x, cmvn_stats(x))) for x in map(fbank, (samples, samples / 100))
    )
    np.testing.assert_allclose(loud, quiet, atol=0.01)


def test_severity_multiplies_the_four_shares_up_to_all_speech():
    given = DistortionOptions(0.1, 0.15, reverberation=0.1, noise=0.7, narrow_band=0.2, masking=0.3)
    assert Severity().scale(given) == given
    assert Severity(2).scale(given) == DistortionOptions(0.1, 0.15, 0.2, 1, 0.4, 0.6)


def test_mixing_adds_the_other_chunk_shifted_and_weighted():
    chunks, others = np.ones((2, 200, 6, 3), np.float32)
    others[:, 1:] = 0
    mix(chunks, others, 0.5, np.random.default_rng(0))
    added = chunks - 1
    assert ((added > 0).sum(axis=1) == 1).all()
    assert set(added.argmax(axis=1).ravel()) == set(range(6))
    weights = added.sum(axis=1)
    assert (weights == weights[:, :1]).all()
    assert [weights.min(), weights.mean(), weights.max()] == pytest.approx([0, 0.25, 0.5], abs=0.03)
