import numpy as np
import pytest
from scipy.signal import fftconvolve

from media import bursts
from posteria import tables
from posteria.audio.recordings import Recording
from posteria.audio.segments import parse_segment
from posteria.audio.waves import Wave
from posteria.errors import PosteriaError
from support import fails, noise, run, write_files, write_wav

ANN, BOB = 10 * bursts(12, [(1, 3), (8, 9)]), 10 * bursts(12, [(4.5, 6.5)], seed=1)


def from_afar(samples):
    echo = noise(0.4, seed=2) * 10 ** (-3 * np.arange(6400) / 6400)
    return fftconvolve(samples, echo / np.linalg.norm(echo))[: len(samples)]


def heard(*channels, channel=-1):
    recording = Recording((np.column_stack(channels) / 32768, 16000), channel)
    return [(s.channel, round((s.start + s.end) / 2)) for s, _ in recording.speech(0.5)]


@pytest.mark.parametrize(
    "other", [ANN, -ANN, np.roll(ANN, 300) / 3, from_afar(ANN), 0 * ANN, 20 * noise(12)]
)
def test_one_voice_is_heard_once_on_whichever_channel(other):
    for channels in ((ANN, other), (other, ANN)):
        found = heard(*channels)
        assert [channel for channel, _ in found] == [None, None]
        assert [middle for _, middle in found] == pytest.approx([2, 8.5], abs=0.5)
    assert np.array_equal(Wave(np.column_stack([ANN, other]), 16000).mono(), ANN)


@pytest.mark.parametrize(("gain", "leak"), [(1, 0), (0.05, 0), (1, 0.1), (1, -0.1)])
def test_each_voice_is_heard_on_its_own_channel(gain, leak):
    found = heard(ANN + leak * from_afar(BOB), gain * (BOB + leak * from_afar(ANN)))
    assert [channel for channel, _ in found] == [0, 0, 1]
    assert [middle for _, middle in found] == pytest.approx([2, 8.5, 5.5], abs=0.5)


def test_voices_that_speak_at_once_and_a_passage_that_both_channels_hold():
    assert heard(ANN, 10 * bursts(12, [(1.5, 4.5)], seed=1))[-1] == (1, 3)
    middles = sorted(middle for _, middle in heard(ANN + BOB, BOB))
    assert middles == pytest.approx([2, 5.5, 8.5], abs=0.5)


def test_one_transcript_gets_both_voices_even_in_opposite_phase():
    wave = Wave(np.column_stack([ANN - 0.1 * BOB, BOB - 0.1 * ANN]), 16000)
    np.testing.assert_allclose(wave.mono(), 1.1 * (ANN - BOB), atol=0.1)


def test_choosing_a_channel():
    assert heard(ANN, BOB, channel=1) == [(1, pytest.approx(5.5, abs=0.5))]
    with pytest.raises(PosteriaError, match=r"2 channel\(s\), counted from 0"):
        heard(ANN, BOB, channel=2)


def test_the_channel_column_of_segments(tmp_path):
    write_wav(tmp_path / "both.wav", np.column_stack([ANN, BOB]).round())
    write_wav(tmp_path / "bob.wav", BOB.round())

    def features(name, segments, *options):
        write_files(tmp_path, scp=f"r {name}.wav\n", segments=segments)
        words = *options, "--segments=segments", "scp:scp", "ark:out"
        run("compute-mfcc-feats", *words, cwd=tmp_path)
        return dict(tables.read(f"ark:{tmp_path}/out", tables.MATRIX))["u"]

    alone = features("bob", "u r 1 6")
    assert np.array_equal(features("both", "u r 1 6 1", "--channel=0"), alone)
    assert np.array_equal(features("both", "u r 1 6", "--channel=1"), alone)
    assert not np.allclose(features("both", "u r 1 6 A"), alone)
    write_files(tmp_path, segments="u r 1 6 2")
    words = "compute-mfcc-feats", "--segments=segments", "scp:scp", "ark:out"
    assert 'segment "u": the audio has 2 channel' in fails(*words, cwd=tmp_path)
    with pytest.raises(PosteriaError, match="not a channel"):
        parse_segment("r 1 6 front")
