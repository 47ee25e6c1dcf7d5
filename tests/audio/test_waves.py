import sys
import tracemalloc

import numpy as np
import pytest

from posteria.audio.channels import main_channel
from posteria.audio.segments import Segment
from posteria.audio.waves import read_waves
from posteria.errors import PosteriaError
from sphere import sphere
from support import noise, write_wav

SAMPLES = noise(0.5)


def read(tmp_path, entry, segments=None):
    (tmp_path / "wav.scp").write_text(f"rec {entry}\n")
    return dict(read_waves(f"scp:{tmp_path}/wav.scp", segments))


@pytest.mark.parametrize("entry", ["{}", "cat '{}' |"])
@pytest.mark.parametrize(
    ("kind", "subtype"),
    [("WAV", "PCM_16"), ("WAV", "PCM_24"), ("WAV", "FLOAT"), ("FLAC", None), ("NIST", None)],
)
def test_formats_give_the_same_samples(kind, subtype, entry, tmp_path):
    path = write_wav(tmp_path / "a b.snd", SAMPLES, format=kind, subtype=subtype)
    wave = read(tmp_path, entry.format(path))["rec"]
    assert wave.rate == 16000
    np.testing.assert_array_equal(wave.samples[:, 0], SAMPLES)


@pytest.mark.parametrize("length", [0, 0x7FFFF000, 0xFFFFFFFF])
def test_piped_wav_with_a_false_length(length, tmp_path):
    content = bytearray(write_wav(tmp_path / "a.wav", SAMPLES).read_bytes())
    content[4:8] = min(length + 36, 0xFFFFFFFF).to_bytes(4, "little")
    content[40:44] = length.to_bytes(4, "little")
    (tmp_path / "a.wav").write_bytes(content)
    np.testing.assert_array_equal(
        read(tmp_path, f"cat {tmp_path}/a.wav |")["rec"].samples[:, 0], SAMPLES
    )


def test_archives_of_wav_data(tmp_path):
    content = write_wav(tmp_path / "a.wav", SAMPLES).read_bytes()
    (tmp_path / "a.ark").write_bytes(b"one " + content + b"two " + content)
    assert [(key, wave.seconds) for key, wave in read_waves(f"ark:{tmp_path}/a.ark")] == [
        ("one", 0.5),
        ("two", 0.5),
    ]
    assert read(tmp_path, f"{tmp_path}/a.ark:4")["rec"].seconds == 0.5


def test_segments(tmp_path):
    path = write_wav(tmp_path / "a.wav", SAMPLES)
    spans = {"inside": (0.1, 0.2), "open": (0.25, None), "late": (0.25, 0.6)}
    waves = read(
        tmp_path,
        path,
        {utt: Segment(span[0], span[1] or np.inf, recording="rec") for utt, span in spans.items()},
    )
    np.testing.assert_array_equal(waves["inside"].samples[:, 0], SAMPLES[1600:3200])
    np.testing.assert_array_equal(waves["open"].samples[:, 0], SAMPLES[4000:])
    np.testing.assert_array_equal(waves["late"].samples[:, 0], SAMPLES[4000:])
    with pytest.raises(PosteriaError, match=r'segment "u".*lasts 0\.50 s'):
        read(tmp_path, path, {"u": Segment(0.2, 1.1, recording="rec")})
    with pytest.raises(PosteriaError, match='recording "other"'):
        read(tmp_path, path, {"u": Segment(0, 0.1, recording="other")})


@pytest.mark.parametrize(
    ("entry", "message"),
    [("echo hello |", "not audio"), ("false |", "status 1"), ("gone.wav", "gone.wav")],
)
def test_errors_name_the_key(entry, message, tmp_path):
    with pytest.raises(PosteriaError, match=f'wav.scp:1: key "rec".*{message}'):
        read(tmp_path, entry)


@pytest.mark.parametrize("version", [0, 1, 2])
def test_shortened_sphere(version, tmp_path):
    (tmp_path / "a.wv1").write_bytes(sphere(SAMPLES, shorten=version))
    np.testing.assert_array_equal(read(tmp_path, tmp_path / "a.wv1")["rec"].samples[:, 0], SAMPLES)


def test_shortened_mu_law(tmp_path):
    # Codes 0 to 127 are the levels of G.711 from zero up.
    codes = np.arange(128)
    (tmp_path / "a.sph").write_bytes(sphere(codes, shorten=2, mu_law=True))
    levels = ((8 * (codes % 16) + 132) << (codes // 16)) - 132
    np.testing.assert_array_equal(read(tmp_path, tmp_path / "a.sph")["rec"].samples[:, 0], levels)


def test_shortened_sphere_that_is_cut_off_or_lacks_its_decoder(tmp_path, monkeypatch):
    (tmp_path / "a.wv1").write_bytes(sphere(SAMPLES, shorten=2)[:-2000])
    with pytest.raises(PosteriaError, match="Copy the file again"):
        read(tmp_path, tmp_path / "a.wv1")
    (tmp_path / "a.wv1").write_bytes(sphere(np.arange(128), shorten=2, mu_law=True))
    monkeypatch.setitem(sys.modules, "desphere", None)
    with pytest.raises(PosteriaError, match="pip install desphere"):
        read(tmp_path, tmp_path / "a.wv1")


@pytest.mark.parametrize(
    ("suffix", "subtype", "noise_share"),
    [
        ("wav", "PCM_U8", 0.2),
        ("wav", "PCM_32", 1e-6),
        ("wav", "DOUBLE", 1e-6),
        ("ogg", "VORBIS", 0.1),
        ("ogg", "OPUS", 0.2),
        ("mp3", None, 0.1),
    ],
)
def test_other_codings_give_nearly_the_same_samples(suffix, subtype, noise_share, tmp_path):
    tone = 8000 * np.sin(np.arange(8000) / 5)
    path = write_wav(tmp_path / f"a.{suffix}", tone, subtype=subtype)
    samples = read(tmp_path, path)["rec"].samples[:, 0]
    assert np.std(samples - tone) < noise_share * np.std(tone)


@pytest.mark.parametrize(("gains", "channel"), [((1, 1), 0), ((0.3, 1), 0), ((0, 1), 1)])
def test_the_channel_with_the_speech(gains, channel):
    assert main_channel(np.square(gains)) == channel


def test_too_long_an_utterance_is_refused_unread(tmp_path):
    head = bytearray(write_wav(tmp_path / "a.wav", SAMPLES).read_bytes()[:44])
    read(tmp_path, tmp_path / "a.wav")  # which imports what it needs
    size = 32000 * 3600
    head[4:8], head[40:44] = ((size + extra).to_bytes(4, "little") for extra in (36, 0))
    with open(tmp_path / "a.wav", "wb") as file:
        file.write(head)
        file.truncate(44 + size)
    tracemalloc.start()
    with pytest.raises(PosteriaError, match=r"60 minutes.*limit.*segments"):
        read(tmp_path, tmp_path / "a.wav")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1 << 20
