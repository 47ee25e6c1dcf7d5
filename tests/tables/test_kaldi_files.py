"""Against files that Kaldi wrote, and Kaldi's own text readings of them."""

import gzip
import re

import numpy as np
import pytest

from posteria import tables
from support import run


def text_matrices(path):
    entries = re.findall(r"(\S+)\s+\[(.*?)\]", path.read_text("utf-8"), re.DOTALL)
    return {key: np.loadtxt(body.strip().splitlines(), ndmin=2) for key, body in entries}


def assert_same(ours, kaldis):
    assert list(ours) == list(kaldis)
    for key, matrix in kaldis.items():
        np.testing.assert_allclose(ours[key], matrix, rtol=1e-6, atol=1e-5, strict=False)
        assert ours[key].shape == matrix.shape


@pytest.mark.parametrize("suffix", ["ark", "txt"])
@pytest.mark.parametrize("name", ["float", "double", "cm", "cm2", "cm3"])
def test_matrices(reference, name, suffix):
    ours = dict(tables.read(f"ark:{reference}/tables/{name}.{suffix}", tables.MATRIX))
    assert_same(ours, text_matrices(reference / f"tables/{name}.txt"))


@pytest.mark.parametrize(("script", "text"), [("float", "float"), ("ranges", "ranges")])
def test_offsets_and_ranges(reference, script, text, monkeypatch):
    monkeypatch.chdir(reference)
    expected = text_matrices(reference / f"tables/{text}.txt")
    assert_same(dict(tables.read(f"scp:tables/{script}.scp", tables.MATRIX)), expected)
    assert_same(dict(tables.lookup(f"scp:tables/{script}.scp", tables.MATRIX)), expected)


@pytest.mark.parametrize(
    ("tool", "name"),
    [
        ("copy-feats", "float"),
        ("copy-feats", "double"),
        ("copy-vector", "vector"),
        ("copy-int-vector", "int-vector"),
        ("copy-post", "posterior"),
    ],
)
def test_text_output_is_kaldis_to_the_byte(reference, tool, name):
    printed = run(tool, f"ark:{reference}/tables/{name}.ark", "ark,t:-", text=False).stdout
    assert printed == (reference / f"tables/{name}.txt").read_bytes()


@pytest.mark.parametrize(
    ("tool", "source", "name"),
    [
        ("copy-feats", "float.ark", "float"),
        ("copy-vector", "vector.txt", "vector"),
        ("copy-int-vector", "int-vector.txt", "int-vector"),
        ("copy-post", "posterior.txt", "posterior"),
        ("copy-feats --compress --compression-method=2", "float.ark", "cm"),
        ("copy-feats --compress --compression-method=3", "float.ark", "cm2"),
        ("copy-feats --compress --compression-method=5", "float.ark", "cm3"),
    ],
)
def test_binary_output_is_kaldis_to_the_byte(reference, tool, source, name):
    written = run(*tool.split(), f"ark:{reference}/tables/{source}", "ark:-", text=False).stdout
    assert written == (reference / f"tables/{name}.ark").read_bytes()


def test_gzipped_alignments(reference):
    path = reference / "an4/train.pdf-ali.gz"
    piped = dict(tables.read(f"ark:gunzip -c '{path}' |", tables.INT_VECTOR))
    direct = dict(tables.read(f"ark:{path}", tables.INT_VECTOR))
    assert len(piped) > 900
    assert max(states.max() for states in piped.values()) == 487
    assert all(np.array_equal(piped[key], direct[key]) for key in piped)
    assert gzip.decompress(path.read_bytes()).startswith(next(iter(piped)).encode())
