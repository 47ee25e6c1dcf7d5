import hashlib
import random

import pytest

from posteria.data.download import download, unpack
from posteria.errors import PosteriaError
from web import serving, tar_gz

PAYLOAD = random.Random(0).randbytes(200_000)
ARCHIVE = tar_gz({"corpus/a.bin": PAYLOAD})


def test_download_and_unpack_once(tmp_path):
    with serving(ARCHIVE) as (url, requests):
        for _ in range(2):
            folder = unpack(download([url], tmp_path / "a.tar.gz"), tmp_path / "a")
    assert (folder / "corpus/a.bin").read_bytes() == PAYLOAD
    assert len(requests) == 1


def test_a_transfer_that_is_cut_off_leaves_nothing(tmp_path):
    with serving(ARCHIVE, cut_after=[100]) as (url, _):
        with pytest.raises(PosteriaError, match="100 bytes read"):
            download([url], tmp_path / "a.tar.gz")
        assert not list(tmp_path.iterdir())
        assert download([url], tmp_path / "a.tar.gz").read_bytes() == ARCHIVE


def test_mirrors_and_checksums(tmp_path):
    with serving(PAYLOAD) as (url, _):
        with pytest.raises(PosteriaError, match=r"(?s)404.*hash.*--corpus"):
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
