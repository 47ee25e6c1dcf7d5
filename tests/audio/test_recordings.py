import tracemalloc

import numpy as np
import pytest
import soundfile

from media import bursts
from miniatures import lay_out
from posteria.audio.recordings import Recording, audio_files
from posteria.errors import PosteriaError
from support import noise, write_wav


def spans_of(recording, min_pause=0.5):
    return [(s.start, s.start + wave.seconds) for s, wave in recording.speech(min_pause)]


@pytest.mark.parametrize(("rate", "gain"), [(8000, 1), (22050, 0.1), (16000, 5)])
def test_it_cuts_at_long_pauses_whatever_the_rate_and_gain(rate, gain):
    samples = gain * bursts(12, [(1, 3), (3.2, 4), (7, 9)], rate) / 32768
    found = spans_of(Recording((samples, rate)))
    np.testing.assert_allclose(found, [(0.6, 4.4), (6.6, 9.4)], atol=0.12)


@pytest.mark.parametrize(
    "samples",
    [
        np.zeros(0),
        np.zeros(50000),
        np.full(50000, 900.0),
        noise(40),
        np.pad(noise(2), 20000),
        noise(3) / 500,
        3000 * np.sin(np.arange(50000) * 2 * np.pi * 50 / 16000) + noise(50000 / 16000) / 20,
    ],
)
def test_silence_and_steady_noise_have_no_piece(samples):
    assert spans_of(Recording((samples / 32768, 16000))) == []


def test_speech_without_a_pause_is_cut_and_none_of_it_is_lost():
    found = spans_of(Recording((bursts(100, [(0, 100)]) / 32768, 16000)))
    assert max(end - start for start, end in found) <= 30
    assert sum(end - start for start, end in found) == pytest.approx(100)


def test_a_long_file_is_streamed_and_gives_the_same_samples(tmp_path, monkeypatch):
    monkeypatch.setattr("posteria.audio.recordings._HELD_SAMPLES", 1 << 19)
    mono = bursts(600, [(t, t + 4) for t in range(2, 590, 7)], 8000)
    path = write_wav(tmp_path / "a.flac |", np.column_stack([0 * mono, mono]), 8000, format="FLAC")
    whole = soundfile.read(path, dtype="float32")[0][:, 1] * 32768
    tracemalloc.start()
    count = 0
    for segment, wave in Recording(path).speech(0.5):
        start, samples = round(segment.start * 8000), wave.samples[:, 0]
        assert np.array_equal(samples, whole[start : start + len(samples)])
        count += 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 84
    assert peak < whole.nbytes / 3


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ((np.zeros((2, 9000)), 16000), "one in each column"),
        ((np.full(9000, np.nan), 16000), "NaN"),
        ((np.zeros(9000), 16), "hertz"),
        ("touch ran |", "cannot read it"),
        (__file__, "not audio"),
    ],
)
def test_bad_audio(source, message):
    with pytest.raises(PosteriaError, match=message):
        Recording(source)


def test_a_folder_accounts_for_the_files_that_are_passed_over(tmp_path, caplog):
    names = "a.M4A", "b/c.mov", "b/notes.pdf", "d.xyz", ".e.wav", "a.txt"
    lay_out(tmp_path, dict.fromkeys(names, ""))
    assert audio_files(tmp_path, [".txt"]) == [tmp_path / "a.M4A", tmp_path / "b/c.mov"]
    assert 'passed over 3 files. 1 hidden: ".e.wav"; 2 without the suffix of audio' in caplog.text


def test_a_very_quiet_recording_is_cut_as_a_loud_one_is():
    envelope = np.repeat([0.01, 1, 0.01, 0.7, 0.01], [16000, 8000, 32000, 8000, 16000])
    samples = envelope * np.random.default_rng(0).normal(0, 0.03, len(envelope))
    loud, quiet = (
        [segment for segment, _ in Recording((x, 16000), -1).speech(0.5)]
        for x in (samples, samples / 100)
    )
    assert len(loud) == 2
    assert quiet == loud
