#!/usr/bin/env python3
"""A recipe's record of its progress. utils/resume.sh calls it in the work dir.

Usage: journal.py start STAGE ALLOW_STALE GIVEN IDENTITY NAME=VALUE...
       journal.py begin STAGE COMMAND...    (status 3 if it has run, 4 if a variant shares it)
       journal.py end [STAGE TITLE]         (of the stage that follows)
       journal.py finish
       journal.py stamp RECIPE OPTION...    (prints a digest of all that such a run rests on)
"""

import fcntl
import logging
import os
import shutil
import sys
import time
from itertools import pairwise
from pathlib import Path

import posteria
from posteria import cli
from posteria.base.digests import digest_of, stamp_of
from posteria.base.events import STAGE, STEP, Event
from posteria.base.reading import read_lines
from posteria.errors import PosteriaError
from posteria.jobs import variants
from posteria.jobs.journal import FOLDERS, Journal

# The recipe holds this descriptor open, so its lock lasts until its last process has gone.
LOCK, LOCK_FILE = 9, Path(".lock")
_SECONDS_FOR_JOBS_TO_END = 5


def lock() -> None:
    for _ in range(10 * _SECONDS_FOR_JOBS_TO_END):
        try:
            fcntl.flock(LOCK, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.1)
            continue
        except OSError as error:  # as on some clusters' disks
            logging.getLogger("posteria").warning("%s. Start no second run here", error.strerror)
        LOCK_FILE.write_text(f"process {os.getppid()} on {os.uname().nodename}")
        return
    raise PosteriaError(
        f"another run is using {Path.cwd()}: {LOCK_FILE.read_text()}, or its jobs. "
        "Wait for it, stop it, or choose another --work-dir."
    )


def code() -> list[str]:
    root = os.environ["POSTERIA_ROOT"]
    return [*posteria.__path__, *(f"{root}/{n}" for n in ("bin", "local", "steps", "utils"))]


def stamp(words: list[str]) -> str:
    """Return a digest of a command line, the files that it and its --config name, and our own."""
    values = [part for word in words for part in word.split("=", word.startswith("--"))]
    for config in [after for word, after in pairwise(values) if word == "--config"]:
        values += (line.partition("=")[2].split(" #")[0].strip() for _, line in read_lines(config))
    named = filter(os.path.exists, values)
    return digest_of(*words, stamp_of([*named, *code(), f"{os.environ['POSTERIA_ROOT']}/conf"]))


def main() -> None:
    if sys.argv[1:2] == ["stamp"]:
        print(stamp(sys.argv[2:]))
        return
    if sys.argv[1:2] == ["start"]:
        lock()
    journal, is_due, is_shared = Journal.load(), True, False
    first = os.environ.get("POSTERIA_FIRST_RUN")  # the work dir that this is a variant of
    match sys.argv[1:]:
        case ["start", stage, allow_stale, given, identity, *settings]:
            options = dict(setting.split("=", 1) for setting in settings)
            chosen = {name: value for name, value in options.items() if name in given.split()}
            if first and stage == "2":  # a variant is there to differ
                chosen = {}
            journal.check_skipped(int(stage), chosen, allow_stale == "true")
            for path in [path for top in FOLDERS for path in Path(top).rglob(".*.partial")]:
                shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
            journal.start(f"{stage} {identity} {stamp_of(code())}", options)
        case ["begin", stage, *words]:
            is_due, program = journal.begin(int(stage), words), os.path.basename(words[0])
            if is_due and first:
                is_shared = variants.is_shared(Path(first), int(stage), words)
            values = {"stage": int(stage), "number": journal.position, "is_resumed": not is_due}
            Event(STEP, "", values | {"program": program, "output": words[-1]}).emit()
        case ["end", *following]:
            journal.end()
            if following:
                Event(STAGE, following[1], {"stage": int(following[0])}).emit()
        case ["finish"]:
            journal.finish()
        case _:
            raise PosteriaError(f"recipes call this themselves.\n{__doc__}")
    journal.save()
    if is_shared or not is_due:
        sys.exit(4 if is_shared else 3)


if __name__ == "__main__":
    sys.argv[0] = "run.sh"  # its messages are the recipe's
    cli.run(main)
