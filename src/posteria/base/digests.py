"""Noticing that something has changed: exactly by its digest, or cheaply by files' stamps."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

_SCRATCH = re.compile(r"\..*|log|split\d+(utt)?|__pycache__")
_SAMPLE_BYTES = 1 << 16


def digest_of(*values: Any) -> str:
    """Return a digest of strings, bytes and arrays. Stored files rely on its form."""
    parts = (v.tobytes() if hasattr(v, "tobytes") else os.fsencode(v) for v in values)
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:24]


def file_digest(path: str | os.PathLike[str], digits: int = 32) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:digits]


def sampled_digest(path: str | os.PathLike[str]) -> str:
    """Return a digest of a file's size and of some stretches of it, which is quick for any."""
    with open(path, "rb") as file:
        size = file.seek(0, os.SEEK_END)
        samples = [file.read(_SAMPLE_BYTES) for n in range(8) if file.seek(n * size // 8) >= 0]
    return digest_of(str(size), *samples)


def files_under(root: str) -> Iterator[str]:
    """Yield a file, or those in a folder, without logs, scratch files or the work dir."""
    if os.path.isfile(root):
        yield root
        return
    seen = {os.path.realpath(".")}
    for folder, subfolders, names in os.walk(root, followlinks=True):
        seen.add(os.path.realpath(folder))
        subfolders[:] = [
            name
            for name in sorted(subfolders)
            if not _SCRATCH.fullmatch(name) and os.path.realpath(f"{folder}/{name}") not in seen
        ]
        yield from (f"{folder}/{name}" for name in sorted(names) if not name.startswith("."))


def stamp_of(paths: Iterable[str | os.PathLike[str]]) -> str:
    """Return a digest of the names, sizes and times of these files, and of all in these folders."""
    files = (file for path in paths for file in files_under(os.fspath(path)))
    found = ((file, os.stat(file)) for file in files if os.path.exists(file))
    return digest_of(*(f"{file} {own.st_size} {own.st_mtime_ns}" for file, own in found))
