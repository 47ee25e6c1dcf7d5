#!/usr/bin/env python3
"""A recipe's record of its progress. utils/resume.sh calls it in the work dir.

Usage: journal.py start STAGE ALLOW_STALE GIVEN IDENTITY NAME=VALUE...
       journal.py begin STAGE COMMAND...    (status 3 if it need not run)
       journal.py end
       journal.py finish
"""

import fcntl
import logging
import os
import sys
import time
from pathlib import Path

import posteria
from posteria import cli
from posteria.base.fingerprints import fingerprint
from posteria.errors import PosteriaError
from posteria.jobs import journal

log = logging.getLogger("posteria")

# The recipe holds this descriptor open, so its lock lasts until its last process has gone.
LOCK, LOCK_FILE = 9, Path(".lock")
_SECONDS_FOR_JOBS_TO_END = 10


def lock() -> None:
    from posteria.jobs.runner import is_alive  # not above, since most calls take no lock

    deadline = time.monotonic() + _SECONDS_FOR_JOBS_TO_END
    while True:
        try:
            fcntl.flock(LOCK, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            owner, _, host = LOCK_FILE.read_text().strip().partition(" ")
            if (owner.isdecimal() and is_alive(int(owner))) or time.monotonic() > deadline:
                raise PosteriaError(
                    f"another run is using {Path.cwd()}: process {owner} on {host}, or its jobs. "
                    "Wait for it, stop it, or choose another --work-dir."
                ) from None
            time.sleep(0.1)
        except OSError as error:
            log.warning("this disk has no locks (%s). Start no second run here", error.strerror)
            break
    os.ftruncate(LOCK, 0)
    os.write(LOCK, f"{os.getppid()} {os.uname().nodename}\n".encode())


def main() -> None:
    action, *words = sys.argv[1:] or [""]
    if action not in ("start", "begin", "end", "finish"):
        raise PosteriaError(f"recipes call this themselves.\n{__doc__}")
    if action == "start":
        lock()
    record, is_done = journal.Journal.load(), False
    if action == "start":
        stage, allow_stale, given, identity, *settings = words
        options = dict(setting.split("=", 1) for setting in settings)
        chosen = {name: value for name, value in options.items() if name in given.split()}
        record.check_skipped(int(stage), chosen, allow_stale == "true")
        journal.remove_partial_files()
        root = Path(os.environ["POSTERIA_ROOT"])
        code = [*posteria.__path__, *(str(root / n) for n in ("bin", "local", "steps", "utils"))]
        record.start(f"{stage} {identity} {fingerprint(code)}", options)
    elif action == "begin":
        is_done = not record.begin(int(words[0]), words[1:])
    elif action == "end":
        record.run.end()
    else:
        record.finish()
    record.save()
    if is_done:
        sys.exit(3)


if __name__ == "__main__":
    sys.argv[0] = "run.sh"  # its messages are the recipe's
    cli.run(main)
