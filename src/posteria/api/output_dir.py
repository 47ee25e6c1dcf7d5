"""A folder of transcripts that people correct, and that a command is run on again and again."""

import functools
import itertools
import logging
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from posteria.base.digests import digest_of, file_digest, sampled_digest, stamp_of
from posteria.base.receipts import Receipts
from posteria.base.writing import write_lines
from posteria.data.wordlist import folded
from posteria.errors import some

log = logging.getLogger(__name__)


def _identity(audio: str) -> str:
    """Return what tells a recording from another of its name, wherever it is moved."""
    is_readable = os.path.isfile(audio) and os.access(audio, os.R_OK)
    return sampled_digest(audio) if is_readable else digest_of(os.path.abspath(audio))


def distinct_names(paths: Sequence[str], written: Callable[[str], str]) -> dict[str, str]:
    """Name each file by its stem or, if two are alike, by its path below the folder of them all.

    They must differ as they are written, and in more than case, which sclite and some disks ignore.
    """
    rooted = [os.path.splitdrive(os.path.abspath(path))[1] for path in paths]
    root = os.path.commonpath(list(map(os.path.dirname, rooted)))
    below = [Path(os.path.relpath(path, root)) for path in rooted]
    for choice in ([p.stem for p in below], [p.parent / p.stem for p in below], below):
        names = [written(Path(name).as_posix()) for name in choice]
        if len(taken := set(map(folded, names))) == len(names):
            break
    seen = set()
    for i, name in enumerate(names):
        if folded(name) in seen:
            numbered = (f"{name}_{n}" for n in itertools.count(2))
            names[i] = next(new for new in numbered if folded(new) not in taken)
            taken.add(folded(names[i]))
            log.warning('%s goes by "%s", since another recording has its name', paths[i], names[i])
        seen.add(folded(name))
    return dict(zip(paths, names, strict=True))


class OutputDir:
    """Writes a file for each recording, but never in the place of one that somebody has changed.

    A file's receipt names its recording, and the settings that it was made with.
    """

    def __init__(self, suffix: str, settings: str) -> None:
        self._suffix, self._settings = suffix, settings
        self._receipts = functools.cache(Receipts)
        self._files: dict[str, tuple[Path, str, str | None]] = {}  # with its writer, and its stamp
        self._taken: set[Path] = set()
        self._changed: list[Path] = []
        self._current = 0

    def _file_of(self, stem: Path, owner: str) -> Path:
        """Return the first name that no other recording's transcript has."""

        def is_free(file: Path) -> bool:
            writers = [w for w in self._receipts(file.parent).writers(file) if " with " in w]
            is_others = writers and not any(writer.startswith(owner) for writer in writers)
            return file not in self._taken and not (is_others and file.exists())

        endings = itertools.chain([""], (f"_{n}" for n in itertools.count(2)))
        return next(filter(is_free, (Path(f"{stem}{n}{self._suffix}") for n in endings)))

    def needs(self, audio: str, stem: Path, source: Path | None) -> bool:
        """Return whether a recording is to be worked on. Its `source` may get tiers in place."""
        owner = f"{Path(sys.argv[0]).name} of {_identity(audio)}"
        writer = f"{owner} with {digest_of(self._settings, stamp_of([os.path.abspath(audio)]))}"
        self._taken.add(file := self._file_of(stem, owner))
        self._files[audio] = file, writer, stamp_of([file])
        if not file.is_file():
            return True
        if source and file.samefile(source):
            self._files[audio] = file, writer, None
            return True
        writers = self._receipts(file.parent).writers(file, file_digest(file))
        if writer in writers:
            self._current += 1
        elif any(each.startswith(owner) for each in writers):
            return True
        else:
            self._changed.append(file)
        return False

    def file(self, audio: str) -> Path:
        return self._files[audio][0]

    def write(self, audio: str, lines: Iterable[str]) -> None:
        file, writer, stamp = self._files[audio]
        file.parent.mkdir(parents=True, exist_ok=True)
        if stamp is None:
            write_lines(file, lines, writer)
        elif stamp == stamp_of([file]):
            write_lines(file, lines, None)
            self._receipts(file.parent).add(file, file_digest(file), writer)
        else:  # somebody has saved it meanwhile
            self._changed.append(file)

    def report(self) -> None:
        if self._current:
            log.info("%d recordings were done already", self._current)
        if self._changed:
            log.warning(
                "left %s unchanged, since somebody has corrected or written %s. For a new one, "
                "name another --output-dir",
                *(some(self._changed), "them" if self._changed[1:] else "it"),
            )
