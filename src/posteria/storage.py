"""Our own files: JSON, or NumPy arrays with a JSON header. Each names its format and version."""

import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from posteria.errors import PosteriaError
from posteria.files import atomic_file, write_lines

# Raise a version whenever older code would misread the new files, and keep reading the old ones.
VERSIONS = {
    "checkpoint": 1,
    "dataset": 1,
    "encoding": 1,
    "estimator": 1,
    "features": 1,
    "fmllr": 1,
    "gram": 1,
    "graph": 1,
    "journal": 1,
    "links": 1,
    "reservoir": 1,
    "system": 1,
    "tree": 1,
    "vtln": 1,
    "warps": 1,
    "words": 1,
}

Record = dict[str, Any]


def _stamped(kind: str, record: Record) -> Record:
    return {"format": f"posteria {kind}", "version": VERSIONS[kind], **record}


def _unstamped(kind: str, record: Record, path: str | Path) -> Record:
    found, version = record.pop("format"), record.pop("version")
    if found != f"posteria {kind}":
        raise PosteriaError(
            f"{path}: this is a {found} file, not a posteria {kind}. Check the path."
        )
    if version > VERSIONS[kind]:
        raise PosteriaError(
            f"{path}: format version {version} is newer than this posteria reads "
            f"({VERSIONS[kind]}). Upgrade posteria."
        )
    return record


@contextmanager
def _reading(kind: str, path: str | Path) -> Iterator[None]:
    try:
        yield
    except (
        AttributeError,
        EOFError,
        KeyError,
        TypeError,
        ValueError,
        zipfile.BadZipFile,
        zlib.error,
    ):
        raise PosteriaError(
            f"{path}: this is not a posteria {kind} file, or it is damaged. "
            "Check the path, or rerun the step that wrote it."
        ) from None


def save_json(path: str | Path, kind: str, record: Record, *, compact: bool = False) -> None:
    layout: Record = {} if compact else {"indent": 2, "ensure_ascii": False}
    write_lines(path, [json.dumps(_stamped(kind, record), **layout)])


def load_json(path: str | Path, kind: str) -> Record:
    with _reading(kind, path):
        return _unstamped(kind, json.loads(Path(path).read_bytes()), path)


def save_arrays(path: str | Path, kind: str, record: Record) -> None:
    """Write nested dicts and lists of arrays and JSON values as one .npz file."""
    import numpy as np  # not above, because a recipe opens its journal around every step

    arrays: dict[str, Any] = {}

    def set_aside(array: Any) -> Record:
        name = f"array{len(arrays)}"
        arrays[name] = array
        return {"array": name}

    header = json.dumps(_stamped(kind, record), default=set_aside)
    with atomic_file(path) as stream:
        np.savez(stream, header=np.frombuffer(header.encode(), np.uint8), **arrays)


def load_arrays(path: str | Path, kind: str) -> Record:
    import numpy as np

    with _reading(kind, path), np.load(path, allow_pickle=False) as arrays:
        record = json.loads(
            arrays["header"].tobytes(),
            object_hook=lambda node: arrays[node["array"]] if set(node) == {"array"} else node,
        )
        return _unstamped(kind, record, path)
