"""Our own files: JSON, or NumPy arrays with a JSON header. Each names its format and version."""

import json
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from posteria.base import versions
from posteria.base.receipts import ANYONE
from posteria.base.versions import VERSIONS
from posteria.base.writing import atomic_file, write_lines
from posteria.errors import PosteriaError

# Nobody edits these, and some are written so often that receipts for them would pile up.
_SCRATCH = ("checkpoint", "encoding", "index", "journal", "lexicon and grammar")
# Tools copy these along with the files that they describe.
_DESCRIPTIONS = ("features", "fmllr", "spelling", "warps")

Record = dict[str, Any]
T = TypeVar("T")


def _writer(kind: str) -> str | None:
    return None if kind in _SCRATCH else ANYONE if kind in _DESCRIPTIONS else ""


def _stamped(kind: str, record: Record) -> Record:
    return {"format": f"posteria {kind}", "version": VERSIONS[kind], **record}


def _unstamped(kind: str, record: Record, path: str | Path) -> Record:
    found, version = record.pop("format"), record.pop("version")
    if found != f"posteria {kind}":
        raise PosteriaError(
            f"{path}: this is a {found} file, not a posteria {kind}. Check the path."
        )
    versions.check(kind, version, path)
    return record


@contextmanager
def _reading(kind: str, path: str | Path) -> Iterator[None]:
    try:
        yield
    except (
        AttributeError,
        EOFError,
        LookupError,
        RecursionError,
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
    write_lines(path, [json.dumps(_stamped(kind, record), **layout)], _writer(kind))


def load_json(path: str | Path, kind: str) -> Record:
    with _reading(kind, path):
        return _unstamped(kind, json.loads(Path(path).read_bytes()), path)


def load_json_as(cls: Callable[..., T], path: str | Path, kind: str) -> T:
    """Read a JSON file whose keys are the fields of a dataclass."""
    with _reading(kind, path):
        return cls(**load_json(path, kind))


def save_arrays(path: str | Path, kind: str, record: Record) -> None:
    """Write nested dicts and lists of arrays and JSON values as one .npz file."""
    import numpy as np  # not above, because a recipe opens its journal around every step

    arrays: dict[str, Any] = {}

    def set_aside(array: Any) -> Record:
        name = f"array{len(arrays)}"
        arrays[name] = array
        return {"array": name}

    header = json.dumps(_stamped(kind, record), default=set_aside)
    with atomic_file(path, _writer(kind)) as stream:
        np.savez(stream, header=np.frombuffer(header.encode(), np.uint8), **arrays)


def load_arrays(path: str | Path, kind: str) -> Record:
    import numpy as np

    with _reading(kind, path), np.load(path, allow_pickle=False) as arrays:
        record = json.loads(
            arrays["header"].tobytes(),
            object_hook=lambda node: arrays[node["array"]] if set(node) == {"array"} else node,
        )
        return _unstamped(kind, record, path)


def load_arrays_as(made: Callable[[Record], T], path: str | Path, kind: str) -> T:
    """Read an .npz file into an object. Whatever `made` trips over counts as damage to the file."""
    with _reading(kind, path):
        return made(load_arrays(path, kind))
