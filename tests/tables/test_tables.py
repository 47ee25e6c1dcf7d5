import contextlib
import random
import struct
import sys

import kaldiio
import numpy as np
import pytest

from posteria import tables
from posteria.errors import PosteriaError
from support import fails, run

RNG = np.random.default_rng(0)
MATRICES = {
    "long": RNG.normal(size=(30, 5)).astype(np.float32),
    "é/語": RNG.normal(size=(2, 5)).astype(np.float32),
    "double": RNG.normal(size=(3, 2)),
}
SAMPLES = {
    "matrix": (tables.MATRIX, MATRICES),
    "compressed": (tables.compressed_matrix(), MATRICES),
    "vector": (tables.VECTOR, {"long": np.float32([1.5, -2]), "last": np.float32([3])}),
    "int_vector": (
        tables.INT_VECTOR,
        {"long": np.int32([7, -1, 10**6]), "last": np.int32([3, 4, 5])},
    ),
    "posterior": (tables.POSTERIOR, {"long": [[(1, 0.75), (4, 0.25)], []], "last": [[(2, 1.0)]]}),
    "int": (tables.INT, {"long": 5, "last": -3}),
}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(wspecifier, codec=tables.MATRIX, entries=MATRICES):
    with tables.write(wspecifier, codec) as put:
        for key, value in entries.items():
            put(key, value)


def assert_same(found, expected=MATRICES, tolerance=1e-6):
    found = dict(found)
    assert list(found) == list(expected)
    for key, value in expected.items():
        if isinstance(value, np.ndarray):
            assert found[key].shape == value.shape
            np.testing.assert_allclose(found[key], value, atol=tolerance)
        else:
            assert found[key] == value


@pytest.mark.parametrize("flags", ["", ",t"])
@pytest.mark.parametrize("kind", ["matrix", "compressed", "vector", "int_vector"])
def test_kaldiio_reads_what_we_write(kind, flags):
    codec, entries = SAMPLES[kind]
    if flags and kind == "vector":
        entries = {"long": entries["long"]}  # kaldiio reads "[ 3 ]" as integers
    write(f"ark,scp{flags}:a.ark,a.scp", codec, entries)
    tolerance = 0.03 if kind == "compressed" else 1e-6
    assert_same(kaldiio.load_ark("a.ark"), entries, tolerance)
    assert_same(kaldiio.load_scp("a.scp"), entries, tolerance)


@pytest.mark.parametrize("method", [None, 1, 2, 3, 5])
def test_we_read_what_kaldiio_writes(method):
    kaldiio.save_ark("a.ark", MATRICES, scp="a.scp", compression_method=method)
    expected = dict(kaldiio.load_ark("a.ark"))
    assert_same(tables.read("ark:a.ark", tables.MATRIX), expected, 1e-5)
    assert_same(tables.read("scp,s,cs:a.scp", tables.MATRIX), expected, 1e-5)


@pytest.mark.parametrize("flags", ["", ",t"])
@pytest.mark.parametrize("kind", ["matrix", "vector", "int_vector", "posterior", "int"])
def test_round_trip(kind, flags):
    codec, entries = SAMPLES[kind]
    write(f"ark,scp{flags}:a, b.ark,a.scp", codec, entries)
    assert_same(tables.read("ark:a, b.ark", codec), entries)
    assert_same(tables.lookup("scp:a.scp", codec), entries)


@pytest.mark.parametrize("codec", [tables.MATRIX, tables.compressed_matrix()])
@pytest.mark.parametrize("flags", ["", ",t"])
def test_empty_and_constant_matrices(codec, flags):
    entries = {"empty": np.zeros((0, 0)), "flat": np.full((20, 2), 7.0)}
    write(f"ark{flags}:a.ark", codec, entries)
    assert_same(tables.read("ark:a.ark", codec), entries, 1e-3)


@pytest.mark.parametrize(
    ("method", "values"), [(4, [-32768, 5, 32767]), (6, [0, 17, 255]), (7, [0, 0.2, 1])]
)
def test_fixed_range_compression_is_exact_on_its_grid(method, values):
    entries = {"a": np.float32([values])}
    write("ark:a.ark", tables.compressed_matrix(method), entries)
    assert_same(kaldiio.load_ark("a.ark"), entries, 1e-2 if method == 4 else 1e-5)


def test_pipes_and_standard_streams():
    write("ark:| gzip -c > a.gz")
    assert_same(tables.read("ark:gunzip -c a.gz |", tables.MATRIX))
    run("bash", "-c", "gunzip -c a.gz | copy-feats ark:- ark,t:- | copy-feats ark:- ark:b.ark")
    assert_same(tables.read("ark:b.ark", tables.MATRIX))


def test_scripts_name_files_and_pipes(tmp_path):
    (tmp_path / "out.scp").write_text(
        "".join(f"{key}\t{i} x.mat\r\n" for i, key in enumerate(MATRICES)), "utf-8"
    )
    write("scp:out.scp")
    assert_same(tables.read("scp:out.scp", tables.MATRIX))
    np.testing.assert_array_equal(
        tables.read_object("cat '0 x.mat' |", tables.MATRIX), MATRICES["long"]
    )


def test_reading_streams():
    endless = tables.read("ark:yes 'key [ 1 2 ]' |", tables.VECTOR)
    assert next(endless)[1].tolist() == [1, 2]
    endless.close()


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ("3:5", np.s_[3:6]),
        ("0:0,1:4", np.s_[:1, 1:]),
        (":,4:4", np.s_[:, 4:]),
        ("28:32", np.s_[28:]),
    ],
)
def test_ranges_include_both_ends(selection, expected):
    write("ark:a.ark")
    found = tables.read_object(f"a.ark:5[{selection}]", tables.MATRIX)
    np.testing.assert_array_equal(found, MATRICES["long"][expected])


@pytest.mark.parametrize("selection", ["5:3", "28:33", "30:31", "0:1,0:5", "1", "-1:2", ""])
def test_bad_ranges(selection):
    write("ark:a.ark")
    with pytest.raises(PosteriaError, match="range"):
        tables.read_object(f"a.ark:5[{selection}]", tables.MATRIX)


@pytest.mark.parametrize("kind", SAMPLES)
def test_every_cut_inside_an_entry_names_its_key(kind, tmp_path):
    codec, entries = SAMPLES[kind]
    write("ark:a.ark", codec, {"long": entries["long"]})
    whole = (tmp_path / "a.ark").read_bytes()
    for size in range(len("long"), len(whole)):
        (tmp_path / "cut.ark").write_bytes(whole[:size])
        with pytest.raises(PosteriaError, match=r'cut\.ark.*"long"'):
            list(tables.read("ark:cut.ark", codec))


@pytest.mark.parametrize("flags", ["", ",t"])
@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_archives_give_only_our_error(kind, flags, tmp_path):
    codec, entries = SAMPLES[kind]
    write(f"ark{flags}:a.ark", codec, entries)
    whole, rng, refused = (tmp_path / "a.ark").read_bytes(), random.Random(1), 0
    for _ in range(150):
        damaged = bytearray(whole)
        damaged[rng.randrange(min(len(whole), 40))] = rng.randrange(256)
        (tmp_path / "b.ark").write_bytes(damaged)
        refused += 1
        with contextlib.suppress(PosteriaError), np.errstate(all="ignore"):
            list(tables.read("ark:b.ark", codec))
            refused -= 1
    assert refused > 10


@pytest.mark.parametrize("rows", [-1, 2**31 - 1])
def test_impossible_sizes_are_refused(rows, tmp_path):
    (tmp_path / "a.ark").write_bytes(b"big \0BFM " + struct.pack("<bibi", 4, rows, 4, 1000))
    assert 'key "big" at byte 4: the header declares' in fails(
        "copy-feats", "ark:a.ark", "ark:b.ark"
    )


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("ark:cat a.ark; exit 3 |", "ark:out", ['after key "double"', "status 3"]),
        ("ark:head -c 50 a.ark; exit 3 |", "ark:out", ['key "long"', "status 3"]),
        ("ark:cat missing | cat |", "ark:out", ["cat missing", "status 1"]),
        ("ark:head -c 50 a.ark |", "ark,scp:out,out.scp", ['key "long"', "ends in the middle"]),
        ("scp:echo 'utt false |' |", "ark:out", ['key "utt"', "`false` failed"]),
        ("scp:echo utt gone.ark:5 |", "ark:out", ['key "utt"', "gone.ark"]),
        ("ark:a.ark", "ark:| cat >/dev/null; exit 4", ['key "double"', "status 4"]),
        ("ark:/dev/null", "ark:out", ["empty"]),
        ("ark:printf 'a [ 1 2\\n3 ]' |", "ark:out", ['key "a"', "differ in length"]),
        ("ark:a.ark", "out", ["does not name a table"]),
        ("ark,x:a.ark", "ark:out", ['flag "x"']),
        ("ark:a.ark", "scp,ark:out,out.scp", ["ark,scp"]),
        ("ark:a.ark", "ark:no/folder", ["no/folder: No such file"]),
    ],
)
def test_errors_leave_no_output(source, target, expected, tmp_path):
    write("ark:a.ark")
    message = fails("copy-feats", source, target)
    assert all(part in message for part in expected), message
    assert [path.name for path in tmp_path.iterdir()] == ["a.ark"]


def test_the_permissive_flag_skips_with_a_warning(tmp_path, caplog):
    write("ark:a.ark")
    (tmp_path / "a.scp").write_text("gone gone.ark:5\nlong a.ark:5\n")
    assert list(dict(tables.read("scp,p:a.scp", tables.MATRIX))) == ["long"]
    assert '"gone"' in caplog.text


def test_keys_must_be_single_words_and_unique():
    with pytest.raises(PosteriaError, match="white space"):
        write("ark:a.ark", entries={"a b": np.ones((1, 1))})
    with pytest.raises(PosteriaError, match='"a" occurs twice'):
        tables.lookup("ark:printf 'a x\\na y\\n' |", tables.TOKENS)


def test_importing_kaldi_io_is_silent_and_changes_nothing():
    script = "import os; a = dict(os.environ); import posteria.tables; print(a == os.environ)"
    done = run(sys.executable, "-c", script)
    assert (done.stdout, done.stderr) == ("True\n", "")


def test_lengths_and_dimensions():
    write("ark:a.ark")
    assert run("feat-to-len", "ark:a.ark", "ark,t:-").stdout.split() == [
        "long",
        "30",
        "é/語",
        "2",
        "double",
        "3",
    ]
    assert run("feat-to-len", "ark:a.ark").stdout == "35\n"
    assert run("feat-to-dim", "ark:a.ark", "-").stdout == "5\n"
