import gzip

import numpy as np
import pytest

from posteria.base import storage
from posteria.base.reading import read_lines
from posteria.base.writing import atomic_file
from posteria.errors import PosteriaError

TEXT = "a café\n\nb 語\n"


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", " \r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.rstrip().encode(),
        gzip.compress(TEXT.encode(), mtime=0),
    ],
)
def test_text_reads_the_same_however_it_was_saved(content, tmp_path):
    (tmp_path / "text").write_bytes(content)
    assert list(read_lines(tmp_path / "text")) == [(1, "a café"), (3, "b 語")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a\nb café\n".encode("cp1252"), "text:2: .*iconv"),
        (TEXT.encode("utf-16-le"), "text:1: this is not UTF-8"),
        (TEXT.encode("utf-32"), "text:1: this is not UTF-8"),
        (TEXT.encode("utf-16")[:-1], "cut off"),
        (rb"{\rtf1\ansi a}", "Save a document"),
        (gzip.compress(b"a\n" * 99, mtime=0)[:-9], "cut off"),
    ],
)
def test_unreadable_text(content, message, tmp_path):
    (tmp_path / "text").write_bytes(content)
    with pytest.raises(PosteriaError, match=message):
        list(read_lines(tmp_path / "text"))


def test_an_interrupted_write_keeps_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "a") as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_stored_files_carry_their_kind_and_version(tmp_path, monkeypatch):
    path = tmp_path / "a.npz"
    storage.save_arrays(path, "graph", {"nested": [{"x": np.arange(3), "name": "é"}]})
    (loaded,) = storage.load_arrays(path, "graph")["nested"]
    assert (loaded["x"].tolist(), loaded["name"]) == ([0, 1, 2], "é")
    with pytest.raises(PosteriaError, match="a posteria graph file, not a posteria system"):
        storage.load_arrays(path, "system")
    monkeypatch.setitem(storage.VERSIONS, "graph", 0)
    with pytest.raises(PosteriaError, match="Upgrade posteria"):
        storage.load_arrays(path, "graph")
    for damaged in (path.read_bytes()[:-30], b"", b"<TransitionModel>"):
        path.write_bytes(damaged)
        with pytest.raises(PosteriaError, match="damaged"):
            storage.load_arrays(path, "graph")


def test_an_endless_line_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("posteria.base.reading.MAX_LINE_LENGTH", 100)
    (tmp_path / "text").write_text("a short\nb " + "long" * 50)
    with pytest.raises(PosteriaError, match="text:2: the line is longer than 100"):
        list(read_lines(tmp_path / "text"))
