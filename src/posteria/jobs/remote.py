"""Calling one function on many items in the jobs of a job runner, as training does on a cluster.

The function and the results travel as pickles, in a folder that only its owner can open and that
is removed afterwards. Nothing is ever stored in that form.
"""

import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from posteria import cli
from posteria.base.threads import map_each
from posteria.base.writing import atomic_file
from posteria.errors import PosteriaError
from posteria.jobs.runner import environment


def _write(path: Path, value: object) -> None:
    with atomic_file(path, writer=None) as stream:
        cloudpickle.dump(value, stream)


@dataclass(frozen=True)
class Cluster:
    cmd: str  # the runner and its options. A backslash keeps a space inside a word
    folder: Path  # for logs and scratch files, on a disk that the jobs see

    def __call__(
        self, function: Callable[[Any], Any], items: Sequence[Any], threads: int
    ) -> Iterator[Any]:
        """Yield each item's result, from a job of its own with that many threads."""
        words = [re.sub(r"\\(.)", r"\1", word) for word in re.findall(r"(?:\\.|\S)+", self.cmd)]
        self.folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(".partial", ".jobs.", self.folder) as name:
            scratch, numbers = self.folder / Path(name).name, range(1, len(items) + 1)
            _write(scratch / "function", function)
            for number, item in zip(numbers, items, strict=True):
                _write(scratch / f"item.{number}", item)
            command = [
                *([self.cmd] if os.path.isfile(self.cmd) else words),
                *["--num-threads", str(threads)] * (threads > 1),
                *(f"JOB=1:{len(items)}", str(self.folder / "log/statistics.JOB.log")),
                *(sys.executable, "-m", __name__, str(scratch), "JOB"),
            ]
            if subprocess.run(command, env=environment()).returncode:
                raise PosteriaError(f"a job failed. See {self.folder}/log/statistics.*.log.")
            for number in numbers:
                yield pickle.loads((scratch / f"result.{number}").read_bytes())


def main() -> None:
    scratch, number = Path(sys.argv[1]), sys.argv[2]
    function, item = (
        pickle.loads((scratch / n).read_bytes()) for n in ("function", f"item.{number}")
    )
    [result] = map_each(function, [item], 1)  # as in a local thread, so that it rounds alike
    _write(scratch / f"result.{number}", result)


if __name__ == "__main__":
    cli.run(main)
