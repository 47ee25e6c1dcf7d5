"""Damaged files give a result or a PosteriaError, soon and in little memory."""

import faulthandler
import random
import shutil
import tracemalloc

import numpy as np
import pytest

from media import encoded, saved
from miniatures import lay_out
from posteria import tables
from posteria.audio.waves import wave_codec
from posteria.data import validation
from posteria.data.manifest import SEGMENT_COLUMNS, read_entries
from posteria.errors import PosteriaError
from posteria.lang.arpa import compile_arpa
from posteria.lang.lexicon import read_lexicon
from support import noise, write_files

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

ODDITIES = [
    *(b"\xff\xff\xff\x7f", b"\xff\xff\xff\xff", b"\0\0\0\0", b"\0\0\1\0", b"\0B", b"\x1f\x8b"),
    *(b" nan ", b" -1 ", b" 1e999 ", b"9" * 5000, "²٣".encode(), b"\xff\xfe", b"\xc2\xa0"),
    *(b"[", b"]", b"\n", b"\r", b"\t", b" ", b'"', b"<s>", b"</s>", b"<eps>", b"#0", b"\\3-grams:"),
]


def damaged(content, seed):
    rng, changed = random.Random(seed), bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 4])):
        # Headers matter most.
        at = rng.randrange(1 + min(len(changed), rng.choice([48, 1 << 20])))
        oddity, lines = rng.choice(ODDITIES), changed.splitlines(True) or [b""]
        match rng.randrange(6):
            case 0:
                changed[at : at + 1] = rng.randbytes(1)
            case 1:
                changed[at : at + len(oddity)] = oddity
            case 2:
                changed[at:at] = oddity
            case 3:
                del changed[at : at + rng.choice([1, 4, 1 << 20])]
            case 4:
                changed[at:at] = rng.choice(lines)
            case 5:
                changed = bytearray(b"".join(rng.sample(lines, len(lines))))
    return bytes(changed)


def survive(path, read, rounds):
    content, refused = path.read_bytes(), 0
    read()
    faulthandler.dump_traceback_later(300, exit=True, file=2)
    tracemalloc.start()
    try:
        for seed in range(rounds):
            path.write_bytes(damaged(content, seed))
            try:
                read()
            except PosteriaError:
                refused += 1
            assert tracemalloc.get_traced_memory()[1] < 100 << 20, seed
    finally:
        tracemalloc.stop()
        faulthandler.cancel_dump_traceback_later()
        path.write_bytes(content)
    assert refused


MATRIX = np.arange(30, dtype=np.float32).reshape(10, 3)


@pytest.mark.parametrize("form", ["ark", "ark,t"])
@pytest.mark.parametrize(
    ("codec", "value"),
    [
        (tables.MATRIX, MATRIX),
        *((tables.compressed_matrix(method), MATRIX) for method in (2, 3, 5)),
        (tables.VECTOR, MATRIX[0]),
        (tables.INT_VECTOR, np.arange(5, dtype=np.int32)),
        (tables.POSTERIOR, [[(1, 0.5), (2, 0.5)], [(0, 1.0)]]),
    ],
)
def test_archives(codec, value, form, tmp_path):
    with tables.write(f"{form}:{tmp_path}/a", codec) as put:
        put("one", value)
        put("two", value)
    survive(tmp_path / "a", lambda: list(tables.read(f"ark:{tmp_path}/a", codec)), 300)


def test_language_models_and_lexicons(toy_lang, tmp_path):
    model = shutil.copy(toy_lang.path.parent / "lm.arpa", tmp_path / "lm")
    survive(model, lambda: compile_arpa(model, toy_lang), 600)
    lexicon = write_files(tmp_path, lexicon="a 0.5 A\nb(2) B A # two\n") / "lexicon"
    survive(lexicon, lambda: read_lexicon(lexicon), 300)
    lexicon.write_text('word;pron\n"a b";/A B/, /A/\nb;0,5;0.1;1;1;B\nc;A A\n')
    survive(lexicon, lambda: read_lexicon(lexicon), 300)


@pytest.mark.parametrize("name", ["utt2spk", "spk2utt", "text", "segments", "wav.scp"])
def test_data_dirs(name, tmp_path):
    files = {"utt2spk": "a s\nb t\n", "spk2utt": "s a\nt b\n", "text": "a yes\nb no\n"}
    write_files(tmp_path, **files, segments="a r 0 1.5\nb r 2 -1\n", wav__scp="r r.wav\n")
    survive(tmp_path / name, lambda: validation.validate(tmp_path, ["text"]), 200)


@pytest.mark.parametrize(
    "table",
    [
        'path,text,start,end\na.wav,"yes, sir",0,1:02.5\nb.wav,no\n',
        '{"audio_filepath": "a.wav", "text": "yes", "offset": 1.5, "duration": 2}\n',
        "a|yes|Yes\nb|no|No\n",
    ],
)
def test_manifests(table, tmp_path):
    path = write_files(tmp_path, table=table) / "table"
    survive(path, lambda: list(read_entries(path, ("audio", "text"), SEGMENT_COLUMNS)), 400)


@pytest.mark.parametrize("kind", ["WAV", "FLAC", "OGG", "MP3", "AIFF", "ipod", "matroska"])
def test_audio(kind, tmp_path, capfd):
    content = saved(noise(0.05), kind) if kind.isupper() else encoded(noise(0.05), kind, "aac")
    name = f"a.{kind.lower()}"
    path, codec = lay_out(tmp_path, {name: content}) / name, wave_codec(is_utterance=True)
    survive(path, lambda: tables.read_object(str(path), codec), 300)
    assert capfd.readouterr().err == ""
