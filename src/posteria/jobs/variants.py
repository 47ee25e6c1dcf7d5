"""A variant of a finished run: a work dir inside the first's, which starts as a copy of it.

A command is not run again if the first run had it, and all that it names is still as it is there.
"""

import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from posteria.base import storage
from posteria.base.digests import digest_of, files_under
from posteria.base.writing import scratch_dir
from posteria.errors import PosteriaError
from posteria.jobs.journal import FILE, FOLDERS, Journal, key_of

FOLDER, _RECORD = "affix", "variant.json"
_NAMED = re.compile(rf"(?:^|[=:,])((?:{'|'.join(FOLDERS)})(?:/[^,]*)?)(?=$|,)")
# Our tools replace a file and never write into it, so two work dirs can share the large ones.
_LEAST_LINKED_BYTES = 1 << 20


def _files(root: Path, path: str) -> list[tuple[str, int, int]]:
    found = ((f, os.stat(f)) for f in files_under(str(root / path)) if os.path.exists(f))
    return [(os.path.relpath(f, root), own.st_size, own.st_mtime_ns) for f, own in found]


def _copy(source: str, target: str) -> None:
    is_large = os.path.getsize(source) >= _LEAST_LINKED_BYTES
    (os.link if is_large else shutil.copy2)(source, target)


def is_variant(system: Path) -> bool:
    return system.is_symlink() and os.readlink(system).startswith(f"../{FOLDER}/")


def _not_copied(folder: str, names: list[str]) -> list[str]:
    return [name for name in names if name.startswith(".backup") or is_variant(Path(folder, name))]


def start(first: Path, variant: Path) -> None:
    """Make the variant's work dir, or check that it still rests on the same first run."""
    if not (first / FILE).is_file() or Journal.load(first).commands:
        raise PosteriaError(f"{first} has no finished run. Run the recipe without --affix first.")
    # Its script files point into the first run's archives.
    stamp = digest_of(repr(_files(first, "data")))
    if not variant.exists():
        with scratch_dir(variant) as new:
            for name in filter(lambda name: (first / name).is_dir(), FOLDERS):
                shutil.copytree(first / name, new / name, True, _not_copied, _copy)
            for name in FILE.name, "recipe.conf":
                shutil.copy2(first / name, new / name)
            if (first / "cache").is_dir():
                (new / "cache").symlink_to("../../cache")
            storage.save_json(new / _RECORD, "variant", {"data": stamp})
            new.rename(variant)
    elif storage.load_json(variant / _RECORD, "variant")["data"] != stamp:
        raise PosteriaError(
            f"{first} has had its data made again since {variant} began. Give another --affix, or "
            "delete that folder."
        )


def is_shared(first: Path, stage: int, words: Sequence[str]) -> bool:
    """Return whether the variant in the current folder has what this command would make."""
    done = Journal.load(first).stages.get(stage)
    paths = (path for word in words for path in _NAMED.findall(word))
    return (
        done is not None
        and not done.is_stale
        and key_of(words) in done.keys
        and all(_files(first, path) == _files(Path(), path) for path in paths)
    )
