"""What a recipe has done in its work dir, so that it can resume and never builds on stale outputs.

A run is a list of commands. After an interruption the recipe goes through that list again, and
passes over commands for as long as they are the ones that finished and their files are untouched.
"""

import logging
import os
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from posteria.base import storage
from posteria.base.fingerprints import digest_of, files_under, fingerprint, stamp_of
from posteria.base.reading import read_lines, split_key
from posteria.errors import PosteriaError

log = logging.getLogger(__name__)

FILE = Path(".journal.json")
_FOLDERS = ("data", "exp")


def _listed_stamp(script: str) -> str:
    """Return a stamp of the files that a script file points to, also from inside commands."""
    try:
        entries = [split_key(line)[1] for _, line in read_lines(script)]
    except (PosteriaError, OSError):
        return ""
    names = (
        re.sub(r":\d+(\[.*\])?$", "", name)
        for entry in entries
        for name in (re.findall(r"""[^\s'"|<]+""", entry) if entry.endswith("|") else [entry])
    )
    return digest_of(stamp_of(name) for name in dict.fromkeys(names) if os.path.isfile(name))


def _key(words: Sequence[str]) -> str:
    """Identify a command and the files outside the work dir that it names, but not its runner."""
    words = [word for before, word in zip(["", *words], words, strict=False) if before != "--cmd"]
    values = (word.partition("=")[2] if word.startswith("--") else word for word in words)
    outside = [
        value
        for word, value in zip(words, values, strict=True)
        if value.startswith("/") and (os.path.isfile(value) or word.startswith("--corpus="))
    ]
    return digest_of([*words, fingerprint(outside)])


def _is_inside(path: str, roots: Iterable[str]) -> bool:
    return any(f"{path}/".startswith(f"{root}/") for root in roots)


def remove_partial_files() -> None:
    """Delete the unfinished files that a killed writer has left."""
    for top in _FOLDERS:
        for path in list(Path(top).rglob(".*.partial")):
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


@dataclass
class Run:
    """The commands that one run of a recipe has done, numbered from 0."""

    identity: str = ""
    options: dict[str, str] = field(default_factory=dict)
    done: list[tuple[int, str]] = field(default_factory=list)  # each command's stage and key
    position: int = 0  # how many of those this process has reached
    busy: tuple[int, str, list[str]] | None = None  # stage, key and paths of the one that runs
    roots: dict[str, int] = field(default_factory=dict)  # paths, with the first to name each
    files: dict[str, tuple[int, str, str]] = field(default_factory=dict)
    """Under those: the first command to see each, its stamp, and that of any files it lists."""

    def _present(self) -> set[str]:
        outermost = (
            root for root in self.roots if not _is_inside(root, self.roots.keys() - {root})
        )
        return {file for root in outermost for file in files_under(root)}

    def first_to_redo(self) -> int:
        suspects = [len(self.done)]
        for path, (number, stamp, listed) in self.files.items():
            if stamp != stamp_of(path) or (listed and listed != _listed_stamp(path)):
                suspects.append(number)
        for path in self._present() - self.files.keys():
            # A new file is an input to those that name its folder, unless it is a new output.
            is_output = path.startswith("exp/") and self.busy and _is_inside(path, self.busy[2])
            if not is_output and (folder := os.path.dirname(path)) in self.roots:
                suspects.append(max(self.roots[folder], sum(stage == 1 for stage, _ in self.done)))
        stages = [stage for stage, _ in self.done] + [self.busy[0] if self.busy else 0]
        # Stage 1 changes data dirs in place, so it is done whole or not at all.
        return 0 if stages[min(suspects)] == 1 else min(suspects)

    def keep(self, count: int) -> None:
        """Forget all but the first commands."""
        del self.done[count:]
        self.roots = {root: n for root, n in self.roots.items() if n < count}
        self.files = {path: entry for path, entry in self.files.items() if entry[0] < count}

    def end(self) -> None:
        """Record that the command which was begun, if any, has succeeded."""
        if not self.busy:
            return
        (stage, key, paths), number, self.busy = self.busy, len(self.done), None
        self.done.append((stage, key))
        self.position = len(self.done)
        self.roots = dict.fromkeys(paths, number) | self.roots
        before, self.files = self.files, {}
        for path in self._present():
            first, stamp, listed = before.get(path, (number, None, ""))
            if stamp != (stamp := stamp_of(path)) and path.endswith(("/wav.scp", "/feats.scp")):
                listed = _listed_stamp(path)
            self.files[path] = first, stamp, listed


@dataclass
class Stage:
    """What a stage was made from when it last ran."""

    keys: list[str]
    options: dict[str, str]
    is_stale: bool = False


@dataclass
class Journal:
    run: Run = field(default_factory=Run)
    stages: dict[int, Stage] = field(default_factory=dict)

    @classmethod
    def load(cls) -> "Journal":
        if not FILE.exists():
            return cls()
        record = storage.load_json(FILE, "journal")
        stages = {int(number): Stage(**stage) for number, stage in record["stages"].items()}
        return cls(Run(**record["run"]), stages)

    def save(self) -> None:
        stages = {number: asdict(stage) for number, stage in self.stages.items()}
        storage.save_json(FILE, "journal", {"run": vars(self.run), "stages": stages}, compact=True)

    def check_skipped(self, first_stage: int, given: Mapping[str, str], allow_stale: bool) -> None:
        """Refuse to skip stages whose outputs are no longer those of this experiment."""
        skipped = {n: stage for n, stage in sorted(self.stages.items()) if n < first_stage}
        if (stale := [n for n, stage in skipped.items() if stage.is_stale]) and not allow_stale:
            raise PosteriaError(
                f"the outputs of stage {stale[0]} are from before a change of inputs or options. "
                f"Start from --stage {stale[0]}, or give --allow-stale true to use them anyway."
            )
        for name, value in given.items():
            others = [n for n, s in skipped.items() if s.options.get(name, value) != value]
            if others:
                log.warning(
                    '--%s was "%s" when stage %d ran. The new value acts only from stage %d on',
                    *(name.replace("_", "-"), skipped[others[-1]].options[name]),
                    *(others[-1], first_stage),
                )

    def start(self, identity: str, options: dict[str, str]) -> None:
        """Begin a run, or resume the interrupted one if that has the same identity."""
        if self.run.identity != identity:
            self.run = Run(identity)
        self.run.keep(self.run.first_to_redo())
        self.run.position, self.run.options, self.run.busy = 0, options, None

    def begin(self, number: int, words: Sequence[str]) -> bool:
        """Return whether this command of that stage has to run.

        The one before must have succeeded.
        """
        run, key = self.run, _key(words)
        run.end()
        if run.position < len(run.done) and run.done[run.position][1] == key:
            run.position += 1
            return False
        run.keep(run.position)
        run.busy = number, key, [word for word in words if _is_inside(word, _FOLDERS)]
        self._renew(before=number)
        stage = self.stages.setdefault(number, Stage([], {}))
        place, stage.options = sum(n == number for n, _ in run.done), run.options
        if stage.keys[place : place + 1] != [key]:
            if place < len(stage.keys):
                for later in (stage for n, stage in self.stages.items() if n >= number):
                    later.is_stale = True
            stage.keys[place:] = [key]
        return True

    def _renew(self, before: float) -> None:
        for number, _ in self.run.done:
            if number < before:
                self.stages[number].is_stale = False

    def finish(self) -> None:
        """Note that the run is over, so that the next one starts afresh."""
        self.run.end()
        self._renew(before=float("inf"))
        self.run = Run()
