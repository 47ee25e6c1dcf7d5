"""Noticing cheaply that files have changed, by their sizes and times."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator

_SCRATCH = re.compile(r"\..*|log|split\d+(utt)?|__pycache__")


def files_under(root: str) -> Iterator[str]:
    """Yield a file, or those in a folder, without logs, scratch files or the work dir."""
    if os.path.isfile(root):
        yield root
    seen = {os.path.realpath(".")}
    for folder, subfolders, names in os.walk(root, followlinks=True):
        seen.add(os.path.realpath(folder))
        subfolders[:] = [
            name
            for name in sorted(subfolders)
            if not _SCRATCH.fullmatch(name) and os.path.realpath(f"{folder}/{name}") not in seen
        ]
        yield from (f"{folder}/{name}" for name in sorted(names) if not name.startswith("."))


def stamp_of(path: str) -> str:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return ""
    return f"{status.st_size} {status.st_mtime_ns}"


def digest_of(words: Iterable[str]) -> str:
    return hashlib.sha256(os.fsencode("\0".join(words))).hexdigest()[:24]


def fingerprint(paths: Iterable[str]) -> str:
    """Return a digest that changes when any file in these places does."""
    return digest_of(f"{file} {stamp_of(file)}" for path in paths for file in files_under(path))
