"""What a recipe has done in its work dir, so that it can resume and never builds on stale outputs.

A run is a list of commands. After an interruption the recipe goes through that list again, and
passes over commands for as long as they are the ones that finished and their files are untouched.
"""

import logging
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from posteria.base import storage
from posteria.base.digests import digest_of, files_under, stamp_of
from posteria.errors import PosteriaError

FILE = Path(".journal.json")
FOLDERS = ("data", "exp")


def _stamp(path: str, earlier: str = "") -> str:
    """Return the stamp of a file and, for a script of audio or features, of those that it lists.

    An earlier one stays while the file itself is untouched.
    """
    if earlier.startswith(own := stamp_of([path])):
        return earlier
    listed: list[str] = []
    if path.endswith(("/wav.scp", "/feats.scp")) and os.path.isfile(path):
        for entry in re.findall(r"\S+[ \t]+(.*\S)", os.fsdecode(Path(path).read_bytes())):
            names = re.findall(r"""[^\s'"|<]+""", entry) if entry.endswith("|") else [entry]
            listed += (re.sub(r":\d+(\[.*\])?$", "", name) for name in names)
    return own + stamp_of(filter(os.path.isfile, dict.fromkeys(listed))) * bool(listed)


def key_of(words: Sequence[str]) -> str:
    """Identify a command and the files outside the work dir that it names, but not its runner."""
    words = [word for before, word in zip(["", *words], words, strict=False) if before != "--cmd"]
    named = (re.fullmatch(r"(?s)(--[^=]*=)?(/.*)", word) for word in words)
    outside = (m[2] for m in named if m and (os.path.isfile(m[2]) or m[1] == "--corpus="))
    return digest_of(*words, stamp_of(outside))


@dataclass
class Command:
    stage: int
    key: str
    paths: list[str]  # those under data/ and exp/ that it names
    stamps: dict[str, str] = field(default_factory=dict)  # of the files there that it saw first


@dataclass
class Stage:
    """What a stage was made from when it last ran."""

    keys: list[str]
    options: dict[str, str]
    is_stale: bool = False


@dataclass
class Journal:
    stages: dict[int, Stage] = field(default_factory=dict)
    commands: list[Command] = field(default_factory=list)  # that this run has begun
    identity: str = ""  # of this run
    options: dict[str, str] = field(default_factory=dict)
    finished: int = 0  # how many of the commands have succeeded
    position: int = 0  # how many of them this process has reached

    @classmethod
    def load(cls, folder: Path = Path()) -> "Journal":
        path = folder / FILE
        record = storage.load_json(path, "journal") if path.exists() else {"stages": {}}
        stages = {int(number): Stage(**stage) for number, stage in record.pop("stages").items()}
        commands = [Command(**command) for command in record.pop("commands", ())]
        record.pop("run", None)  # version 1 has it. Only the same code resumes a run
        return cls(stages, commands, **record)

    def save(self) -> None:
        storage.save_json(FILE, "journal", asdict(self), compact=True)

    def check_skipped(self, first_stage: int, given: Mapping[str, str], allow_stale: bool) -> None:
        """Refuse to skip stages whose outputs are no longer those of this experiment."""
        skipped = {n: stage for n, stage in sorted(self.stages.items()) if n < first_stage}
        if (stale := [n for n, stage in skipped.items() if stage.is_stale]) and not allow_stale:
            raise PosteriaError(
                f"the outputs of stage {stale[0]} are from before a change of inputs or options. "
                f"Start from --stage {stale[0]}, or give --allow-stale true to use them anyway."
            )
        for name, value in given.items():
            if others := [n for n, s in skipped.items() if s.options.get(name, value) != value]:
                logging.getLogger(__name__).warning(
                    '--%s was "%s" when stage %d ran. The new value acts only from stage %d on',
                    *(name.replace("_", "-"), skipped[others[-1]].options[name]),
                    *(others[-1], first_stage),
                )

    def _is_intact(self, command: Command, seen: set[str]) -> bool:
        """Return whether its files are untouched, and no data dir that it reads has a new one."""
        found = (
            f"{p}/{f.name}" for p in command.paths for f in Path(p).glob("[!.]*") if f.is_file()
        )
        busy = {path for each in self.commands[self.finished :] for path in each.paths}
        new = (f for f in found if f.startswith("data/") or os.path.dirname(f) not in busy)
        is_same = all(stamp == _stamp(path) for path, stamp in command.stamps.items())
        return is_same and (command.stage == 1 or seen.issuperset(new))

    def start(self, identity: str, options: dict[str, str]) -> None:
        """Begin a run, or resume the interrupted one if that has the same identity."""
        done = self.commands[: self.finished] if identity == self.identity else []
        seen = {path for command in done for path in command.stamps}
        count = next((n for n, c in enumerate(done) if not self._is_intact(c, seen)), len(done))
        # Stage 1 changes data dirs in place, so it is done whole or not at all.
        count *= all(command.stage > 1 for command in self.commands[count:])
        self.commands, self.finished, self.position = done[:count], count, 0
        self.identity, self.options = identity, options

    def begin(self, number: int, words: Sequence[str]) -> bool:
        """Return whether this command of that stage has to run. The one before has succeeded."""
        self.end(number)
        paths = [word for word in words if word.partition("/")[0] in FOLDERS]
        command, self.position = Command(number, key_of(words), paths), self.position + 1
        if [each.key for each in self.commands[self.position - 1 :][:1]] == [command.key]:
            return False
        self.finished = self.position - 1
        self.commands[self.finished :] = [command]
        stage = self.stages.setdefault(number, Stage([], {}))
        place, stage.options = sum(c.stage == number for c in self.commands) - 1, self.options
        if stage.keys[place : place + 1] != [command.key]:
            for later in (own for n, own in self.stages.items() if n >= number):
                later.is_stale |= place < len(stage.keys)
            stage.keys[place:] = [command.key]
        return True

    def end(self, next_stage: float = 0) -> None:
        """Record that the last command has succeeded, and with it the stages before the next."""
        if self.finished < len(self.commands):
            self.finished, last = len(self.commands), self.commands[-1]
            seen = {path for command in self.commands for path in command.stamps}
            last.stamps = {f: "" for path in last.paths for f in files_under(path) if f not in seen}
            for command in self.commands:  # the last may have changed what others saw first
                command.stamps = {path: _stamp(path, old) for path, old in command.stamps.items()}
        for command in (command for command in self.commands if command.stage < next_stage):
            self.stages[command.stage].is_stale = False

    def finish(self) -> None:
        """Note that the run is over, so that the next one starts afresh."""
        self.end(float("inf"))
        self.commands, self.identity, self.finished = [], "", 0
