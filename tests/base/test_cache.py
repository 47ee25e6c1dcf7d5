import errno
import io
import pickle
import shutil
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from posteria.base.cache import Cache

pytestmark = pytest.mark.usefixtures("started_tools")

KEYS = list(map(str, range(40)))


def matrix(key):
    """Of 4,000 bytes."""
    return np.random.default_rng(int(key)).random((100, 10), np.float32)


class Counted:
    def __init__(self):
        self.calls = Counter()

    def __call__(self, key):
        self.calls[key] += 1
        return matrix(key)


def made_again(cache, function):
    """How many keys a second pass computes."""
    with ThreadPoolExecutor(4) as pool:
        for _ in range(2):
            for key, value in zip(KEYS, list(pool.map(cache, KEYS)), strict=True):
                np.testing.assert_array_equal(value, matrix(key), strict=True)
    return function.calls.total() - len(KEYS)


def test_memory_keeps_only_what_fits():
    assert made_again(Cache(function := Counted(), 10_000), function) == 38


def test_the_rest_overflow_and_leave_no_file(tmp_path):
    cache = Cache(function := Counted(), 10_000, tmp_path / "not/made/yet")
    assert made_again(cache, function) == 0
    assert not list(tmp_path.iterdir())


def test_most_of_the_disk_is_left_free(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=4 * 43_000))
    cache = Cache(function := Counted(), 0, tmp_path / "model")
    for key in KEYS * 2:
        cache(key)
    assert function.calls.total() == 70


@pytest.mark.parametrize("written", [0, 100])
def test_a_full_disk_only_costs_time(tmp_path, monkeypatch, written):
    class Full(io.BytesIO):
        def write(self, content):
            if not written:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(content[:written])

    monkeypatch.setattr("tempfile.TemporaryFile", lambda **_: Full())
    assert made_again(Cache(function := Counted(), 10_000, tmp_path / "model"), function) == 38


def test_so_does_a_folder_that_takes_no_file(tmp_path, monkeypatch):
    def refuse(**_):
        raise PermissionError

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    assert made_again(Cache(function := Counted(), 10_000, tmp_path / "model"), function) == 38


def test_it_reaches_a_job_empty(tmp_path):
    cache = Cache(function := Counted(), 10_000, tmp_path / "model")
    made_again(cache, function)
    sent = pickle.dumps((cache, function))
    assert len(sent) < 2000
    cache, function = pickle.loads(sent)
    function.calls.clear()
    assert made_again(cache, function) == 38
