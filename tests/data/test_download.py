import hashlib
import random

import pytest

from posteria.base import progress
from posteria.data.download import download, unpack
from posteria.errors import PosteriaError
from web import serving, tar_gz

PAYLOAD = random.Random(0).randbytes(200_000)
ARCHIVE = tar_gz({"corpus/a.bin": PAYLOAD})


def test_download_and_unpack_once_with_progress(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    with serving(ARCHIVE) as (url, starts):
        for _ in range(2):
            folder = unpack(download([url], tmp_path / "a.tar.gz"), tmp_path / "a")
    assert (folder / "corpus/a.bin").read_bytes() == PAYLOAD
    assert starts == [0]
    assert progress.percent_in(capsys.readouterr().err.splitlines()[-1]) > 90


@pytest.mark.parametrize(
    ("server", "expected_starts"),
    [({}, [0, 1000, 6000]), ({"ranges": False}, [0, 1000, 5000]), ({"length": False}, [0, 0, 0])],
)
def test_cut_off_transfers_are_completed(server, expected_starts, tmp_path):
    with serving(ARCHIVE, cut_after=[1000, 5000], **server) as (url, starts):
        assert download([url], tmp_path / "a.tar.gz").read_bytes() == ARCHIVE
    assert starts == expected_starts


def test_giving_up_leaves_nothing_finished_and_the_next_run_resumes(tmp_path):
    with serving(ARCHIVE, cut_after=[100] * 3) as (url, starts):
        with pytest.raises(PosteriaError, match="cut off after 300 of"):
            download([url], tmp_path / "a.tar.gz")
        assert not (tmp_path / "a.tar.gz").exists()
        assert download([url], tmp_path / "a.tar.gz").read_bytes() == ARCHIVE
    assert starts == [0, 100, 200, 300]


def test_mirrors_and_checksums(tmp_path):
    with serving(PAYLOAD) as (url, _):
        with pytest.raises(PosteriaError, match=r"(?s)HTTP 404.*checksum.*--corpus"):
            download([url + "x", url], tmp_path / "a", "0" * 64)
        assert not list(tmp_path.iterdir())
        found = download([url + "x", url], tmp_path / "a", hashlib.sha256(PAYLOAD).hexdigest())
    assert found.read_bytes() == PAYLOAD


@pytest.mark.parametrize(
    "content", [tar_gz({"ok": b"1", "../outside": b"2"}), ARCHIVE[:-5000], b"<html>"], ids=range(3)
)
def test_a_bad_archive_unpacks_to_nothing(content, tmp_path):
    (tmp_path / "a.tar.gz").write_bytes(content)
    with pytest.raises(PosteriaError, match="cannot unpack"):
        unpack(tmp_path / "a.tar.gz", tmp_path / "a")
    assert [path.name for path in tmp_path.iterdir()] == ["a.tar.gz"]
