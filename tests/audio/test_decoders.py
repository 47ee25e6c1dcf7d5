"""Every kind of file is read to its end, and one that is cut short says so."""

import io
import itertools

import av
import numpy as np
import pytest
from scipy.signal import correlate

from media import encoded, saved
from posteria import tables
from posteria.audio.decoders import praat_delay
from posteria.audio.recordings import Recording
from posteria.audio.waves import read_waves, resample, wave_codec
from posteria.errors import PosteriaError
from support import noise

# A rising tone, so that no two moments are alike.
SWEEP = np.round(8000 * np.sin(np.arange(64000) ** 2 / 2e5 + np.arange(64000) / 10))
NO_XING = {"write_xing": "0"}
KINDS = {
    "wav": lambda x: saved(x, "WAV"),
    "aiff": lambda x: saved(x, "AIFF"),
    "sphere": lambda x: saved(x, "NIST"),
    "flac": lambda x: saved(x, "FLAC"),
    "vorbis": lambda x: saved(x, "OGG"),
    "opus": lambda x: saved(x, "OGG", "OPUS"),
    "mp3": lambda x: saved(x, "MP3"),
    "tagged mp3": lambda x: encoded(x, "mp3", "libmp3lame") + b"TAG".ljust(128),
    "mp3 without a length": lambda x: encoded(x, "mp3", "libmp3lame", options=NO_XING),
    "mp3 in wav": lambda x: encoded(x, "wav", "libmp3lame"),
    "m4a": lambda x: encoded(x, "ipod", "aac"),
    "alac": lambda x: encoded(x, "ipod", "alac"),
    "mp4": lambda x: encoded(x, "mp4", "aac", picture_seconds=9),
    "mov": lambda x: encoded(x, "mov", "pcm_s16le", picture_seconds=1),
    "mkv": lambda x: encoded(x, "matroska", "flac", picture_seconds=9),
    "webm": lambda x: encoded(x, "webm", "libopus"),
    "aac": lambda x: encoded(x, "adts", "aac"),
    "wma": lambda x: encoded(x, "asf", "wmav2"),
}


@pytest.fixture
def read(tmp_path, capfd):
    """Reads bytes as a file, checks that a pipe gives the same, and that nothing is printed."""

    def read(content):
        suffix = ".mp3" if content.startswith((b"ID3", b"\xff\xf3")) else ""
        (path := tmp_path / f"recording{suffix}").write_bytes(content)
        wave = tables.read_object(str(path), wave_codec(is_utterance=False))
        assert capfd.readouterr().err == ""
        piped = tables.read_object(f"cat {path} |", wave_codec(is_utterance=True))
        assert (piped.doubts, piped.seconds) == (wave.doubts, wave.seconds)
        return wave

    return read


def place_of(part, wave):
    """The second at which these samples occur."""
    samples = resample(wave.samples[:, 0], wave.rate, 16000)
    match = correlate(samples, part, "valid") / (part @ part)
    assert match.max() > 0.8
    return match.argmax() / 16000


@pytest.mark.parametrize("kind", KINDS)
def test_a_whole_file(kind, read):
    wave = read(KINDS[kind](SWEEP))
    assert (wave.seconds, wave.doubts) == (pytest.approx(4, abs=0.15), ())
    assert place_of(SWEEP[48000:56000], wave) == pytest.approx(3, abs=0.08)


NOT_JOINED = "aiff", "alac", "m4a", "mov", "mp4", "opus", "vorbis", "wma"


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"mp3 in wav", "sphere", *NOT_JOINED}))
def test_files_joined_end_to_end(kind, read):
    wave = read(KINDS[kind](SWEEP[:24000]) + KINDS[kind](SWEEP[24000:]))
    assert wave.seconds == pytest.approx(4, abs=0.25)
    assert place_of(SWEEP[48000:56000], wave) == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize("kind", NOT_JOINED)
def test_files_that_cannot_be_joined_are_refused(kind, read):
    with pytest.raises(PosteriaError, match=r"what follows 1\.\d\d s .* were joined"):
        read(KINDS[kind](SWEEP[:24000]) + KINDS[kind](SWEEP[24000:]))


def test_joined_mp3_files_may_differ_in_rate_and_channels(read):
    second = resample(SWEEP[24000:].astype(np.float32), 16000, 48000)
    wave = read(saved(SWEEP[:24000], "MP3") + saved(np.outer(second, [1, -1]), "MP3", rate=48000))
    assert (wave.seconds, wave.rate) == (pytest.approx(4, abs=0.15), 16000)
    assert place_of(SWEEP[48000:56000], wave) == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize("kind", ["WAV", "FLAC"])
def test_other_joined_files_that_differ_get_a_warning(kind, read):
    assert read(saved(SWEEP, kind) + saved(np.outer(SWEEP, [1, -1]), kind, rate=48000)).doubts


def test_joined_mp3_files_keep_the_times_of_a_player(read):
    content = KINDS["tagged mp3"](SWEEP[:24000])[:-128] + KINDS["mp3"](SWEEP[24000:])
    with av.open(io.BytesIO(content)) as played:
        frames = itertools.chain(*(p.decode() for p in played.demux() if p.size))
        assert len(read(content).samples) == sum(frame.samples for frame in frames)


@pytest.mark.parametrize(
    ("rate", "options", "samples"),
    [(44100, None, 1632), (16000, None, 1056), (44100, NO_XING, -625)],
)
def test_praat_shows_an_mp3_at_other_times(rate, options, samples, tmp_path):
    """The samples were measured in what Praat 6.3.07 reads from such files."""
    content = (
        encoded(SWEEP, "mp3", "libmp3lame", rate, options)
        if options
        else saved(SWEEP, "MP3", rate=rate)
    )
    (path := tmp_path / "a.mp3").write_bytes(content)
    assert praat_delay(path) == pytest.approx(samples / rate)
    path.write_bytes(KINDS["flac"](SWEEP))
    assert praat_delay(path) == praat_delay(tmp_path / "none") == 0


def test_a_tag_that_is_not_utf_8(read):
    title = b"TIT2" + (5).to_bytes(4) + b"\0\0\3caf\xe9"
    tag = b"ID3\3\0\0" + len(title).to_bytes(4) + title
    comment = saved(SWEEP, "FLAC").replace(b"reference", b"r\xe9f\xe9rence")
    assert [read(x).seconds for x in (tag + KINDS["mp3"](SWEEP), comment)] == [4, 4]


def test_a_quiet_start_does_not_shorten_an_mp3_without_a_length(read):
    content = saved(np.concatenate([noise(1), np.zeros(160000), noise(1)]), "MP3")
    assert read(content.replace(b"Xing", b"\0\0\0\0")).seconds == pytest.approx(12, abs=0.2)


def test_amr(read):
    # A frame of 12.2 kb/s is a byte that says so and 31 more, and lasts 20 ms.
    content = b"#!AMR\n" + b"".join(b"\x3c" + bytes([n] * 31) for n in range(100))
    assert (read(content).seconds, read(content).rate) == (2, 8000)


@pytest.mark.parametrize("stated", [0, 1000])
def test_flac_of_unknown_or_too_small_a_length(stated, read):
    content = bytearray(saved(SWEEP, "FLAC"))
    content[22:26] = stated.to_bytes(4)
    wave = read(bytes(content))
    assert np.array_equal(wave.samples[:, 0], SWEEP)
    assert len(wave.doubts) == bool(stated)


@pytest.mark.parametrize("stated", [0, 1000])
def test_a_header_that_a_recorder_never_finished(stated, read):
    content = bytearray(saved(SWEEP, "WAV"))
    content[4:8], content[40:44] = (n.to_bytes(4, "little") for n in (36 + stated, stated))
    wave = read(bytes(content))
    assert np.array_equal(wave.samples[:, 0], SWEEP)
    assert wave.doubts == ("its header ends it at 0.03 s, but it is read to its end",) * bool(
        stated
    )


@pytest.mark.parametrize(
    "ending", [b"LIST" + (600).to_bytes(4, "little") + b"x" * 600, bytes(4000), b"TAG".ljust(128)]
)
def test_what_follows_the_audio_is_not_heard(ending, read):
    wave = read(saved(SWEEP, "WAV") + ending)
    assert (wave.seconds, wave.doubts) == (4, ())


@pytest.mark.parametrize(
    "content",
    [
        *(saved(noise(6), kind) for kind in ("WAV", "AIFF", "NIST", "AU", "RF64", "FLAC", "MP3")),
        *(saved(noise(6), "OGG", subtype) for subtype in ("VORBIS", "OPUS")),
        encoded(noise(6), "webm", "libopus"),
        encoded(noise(6), "asf", "wmav2"),
    ],
    ids=range(11),
)
def test_a_file_that_is_cut_short_gives_its_start_and_a_warning(content, read, tmp_path, caplog):
    wave = read(content[: len(content) * 7 // 10])
    assert 2 < wave.seconds < 5
    assert wave.doubts[-1] == f"it is cut short after {wave.seconds:.2f} s"
    Recording(path := next(tmp_path.iterdir()))
    list(read_waves(f"scp:echo key {path} |"))
    assert f"{path}: it is cut short" in caplog.text
    assert '"key": it is cut short' in caplog.text


def test_damage_in_the_middle_moves_no_later_sound(read):
    content = bytearray(saved(SWEEP, "FLAC"))
    content[len(content) // 3 : len(content) // 3 + 50] = bytes(50)
    wave = read(bytes(content))
    assert wave.doubts
    assert place_of(SWEEP[48000:56000], wave) == 3


@pytest.mark.parametrize("delay", [0.1, 1.5])
@pytest.mark.parametrize(
    ("container", "codec"),
    [("matroska", "flac"), ("mp4", "aac"), ("mpegts", "mp2"), ("mpeg", "mp2")],
)
def test_sound_that_starts_late_keeps_the_films_times(container, codec, delay, read):
    wave = read(encoded(SWEEP, container, codec, picture_seconds=6, delay=delay))
    assert place_of(SWEEP[48000:56000], wave) == pytest.approx(3 + delay, abs=0.002)


def test_what_is_refused(read, tmp_path):
    (tmp_path / "other.wav").write_bytes(saved(SWEEP, "WAV"))
    with pytest.raises(PosteriaError, match="not recognised"):
        read(f"ffconcat version 1.0\nfile {tmp_path}/other.wav\n".encode())
    with pytest.raises(PosteriaError, match="or it is cut short"):
        read(KINDS["m4a"](SWEEP)[:9000])
