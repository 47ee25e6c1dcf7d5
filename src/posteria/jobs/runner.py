"""Numbered jobs by Kaldi's `JOB=1:N log command` convention, and running them on this machine."""

import argparse
import logging
import os
import re
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue

from posteria import cli
from posteria.base import events
from posteria.base.interruption import OUT_OF_MEMORY
from posteria.base.options import Options, option
from posteria.base.progress import Progress
from posteria.errors import PosteriaError

_RANGE = re.compile(r"([A-Za-z_]\w*)=(\d+)(?::(\d+))?")
# A word that is exactly one of these is shell syntax. Any other word is quoted.
_OPERATORS = {"|", "<", ">", ">>", "&&", "||", ";"}
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_RECIPE_PID = "POSTERIA_RECIPE_PID"
_LINES_SHOWN = 12
_SECONDS_BETWEEN_LOOKS = 0.25  # at the jobs' progress, and at whether the recipe is alive
_SECONDS_TO_STOP = 2.0


@dataclass(frozen=True)
class ThreadOptions(Options):
    num_threads: int = option(1, "threads to use", low=1, high=1 << 16)


@dataclass(frozen=True)
class Job:
    number: int
    log: Path
    command: str

    @property
    def events(self) -> Path:
        """The file in which it reports to its runner."""
        return self.log.absolute().with_name(f".{self.log.name}.events")


def expand(words: Sequence[str]) -> list[Job]:
    """Turn `[JOB=1:N] log command...` into one job per number."""
    name, numbers = "", range(1, 2)
    if words and (match := _RANGE.fullmatch(words[0])):
        name, numbers = match[1], range(int(match[2]), int(match[3] or match[2]) + 1)
        if not numbers:
            raise PosteriaError(f"{words[0]} names no job. Count upwards, as in JOB=1:4.")
        words = words[1:]
    if len(words) < 2:
        raise PosteriaError(
            "a log file and a command are needed, as in JOB=1:2 log/JOB.log echo JOB"
        )
    if len(numbers) > 1 and name not in words[0]:
        raise PosteriaError(f"{words[0]}: all jobs would share this log. Put {name} in its name.")
    jobs = []
    for number in numbers:
        log, *command = (word.replace(name, str(number)) if name else word for word in words)
        quoted = (word if word in _OPERATORS else shlex.quote(word) for word in command)
        jobs.append(Job(number, Path(log), " ".join(quoted)))
    return jobs


def parser(doc: str | None) -> cli.Parser:
    """Return a parser with the options that every runner has."""
    parser = cli.Parser(doc)
    parser.add_argument(
        "--max-jobs-run", type=cli.positive, help="most jobs at once (default: all)"
    )
    parser.add_options(ThreadOptions)
    return parser


def parse(parser: cli.Parser) -> tuple[argparse.Namespace, list[Job]]:
    """Parse a runner's command line, where the options end at the first other word."""
    words, count = sys.argv[1:], 0
    while count < len(words) and words[count].startswith("-"):
        count += 1 if "=" in words[count] else 2
    cli.options(ThreadOptions, args := parser.parse(words[:count]))  # checks its range
    return args, expand(words[count:])


def is_alive(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True


def check_recipe() -> None:
    """Stop as on a signal if the recipe that started this runner has been killed."""
    if (pid := os.environ.get(_RECIPE_PID, "")).isdecimal() and not is_alive(int(pid)):
        raise SystemExit(128 + signal.SIGHUP)


def environment() -> dict[str, str]:
    """Return the environment of a job, without the recipe's process id, which is local."""
    return {name: value for name, value in os.environ.items() if name != _RECIPE_PID}


@contextmanager
def cleanup() -> Iterator[Callable[[str], None]]:
    """Give a function that sets a shell command to run at the block's end, even after kill -9."""
    with subprocess.Popen(
        ["bash", "-c", 'while IFS= read -r line; do last=$line; done; eval "$last"'],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        close_fds=False,  # so that it holds the recipe's lock until it has acted
        process_group=0,
    ) as watcher:

        def set_cleanup(command: str) -> None:
            assert watcher.stdin
            watcher.stdin.write(f"{command}\n".encode())

        yield set_cleanup


def start_log(job: Job) -> None:
    job.log.parent.mkdir(parents=True, exist_ok=True)
    job.events.unlink(missing_ok=True)
    job.log.write_bytes(os.fsencode(f"# {job.command}\n"))


def _start(job: Job, threads: int) -> subprocess.Popen[bytes]:
    start_log(job)
    own = dict.fromkeys(THREAD_VARIABLES, str(threads)) | {events.VARIABLE: str(job.events)}
    with open(job.log, "ab") as log:
        return subprocess.Popen(
            ["bash", "-o", "pipefail", "-c", job.command],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=environment() | own,
            process_group=0,
        )


def last_lines(log: Path) -> list[str]:
    with open(log, "rb") as stream:
        stream.seek(max(0, log.stat().st_size - 8192))
        return stream.read().decode(errors="replace").splitlines()


def failure(job: Job, status: int) -> PosteriaError:
    lines = list(filter(None, last_lines(job.log)))
    ending = "\n".join(f"  | {line}" for line in lines[-_LINES_SHOWN:])
    if status in (-signal.SIGKILL, 128 + signal.SIGKILL):
        ending += f"\n  It was killed, perhaps for being {OUT_OF_MEMORY}"
    return PosteriaError(f"job {job.number} failed with status {status}. {job.log} ends:\n{ending}")


def _stop(processes: Sequence[subprocess.Popen[bytes]]) -> None:
    """Ask jobs to clean up and end. One that is busy in a thread or in C code is then killed."""

    def signal_all(number: int) -> bool:
        """Send a signal to every job, and return whether any process of theirs is left."""
        found = False
        for process in processes:
            process.poll()
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, number)
                found = True
        return found

    deadline = time.monotonic() + _SECONDS_TO_STOP
    signal_all(signal.SIGTERM)
    while signal_all(0) and time.monotonic() < deadline:
        time.sleep(0.05)
    signal_all(signal.SIGKILL)
    for process in processes:
        process.wait()


@contextmanager
def following(jobs: Sequence[Job]) -> Iterator[Callable[[Collection[Job], Collection[Job]], None]]:
    """Give a function of the running and the finished jobs, which takes in their new events.

    It shows the progress of all together, and passes on what must not be left to a log.
    """
    folder, name = jobs[0].log.parent, jobs[0].log.name.partition(".")[0]
    title = f"{folder.parent if folder.name == 'log' else folder}: {name}"
    readers, done = {job: events.EventReader(job.events) for job in jobs}, dict[Job, float]()

    def read(job: Job) -> None:
        for event in readers[job].new():
            if event.kind == events.PROGRESS:
                done[job] = max(done.get(job, 0), event.values["done"])
            elif event.kind == events.BACKUP:
                logging.getLogger(__name__).warning("%s", event.text, extra={"event": event.kind})
            elif event.kind != events.WARNING:
                event.emit()
                if event.kind == events.DECISION:
                    progress.say(f"{title}: {event.text}")

    def update(running: Collection[Job], finished: Collection[Job]) -> None:
        for job in running:
            read(job)
        if running:
            progress.show(len(finished) + sum(done.get(job, 0) for job in running))

    with Progress(title, len(jobs), percent_between_lines=20) as progress:
        try:
            yield update
        finally:
            for job in jobs:
                read(job)
                with suppress(OSError):
                    job.events.unlink()


def _watch(process: subprocess.Popen[bytes], endings: SimpleQueue[int]) -> None:
    """Queue its status when it ends. Asking as promptly by polling costs 3% of a core."""
    threading.Thread(target=lambda: endings.put(process.wait()), daemon=True).start()


def run_jobs(jobs: Sequence[Job], max_running: int, threads: int) -> None:
    """Run all jobs. The first failure, or a signal, stops the others."""
    waiting = list(jobs)
    running: dict[Job, tuple[subprocess.Popen[bytes], float]] = {}
    endings: SimpleQueue[int] = SimpleQueue()
    with cleanup() as set_cleanup, following(jobs) as update:

        def update_cleanup() -> None:
            set_cleanup("; ".join(f"kill -9 -- -{process.pid}" for process, _ in running.values()))

        try:
            while waiting or running:
                while waiting and len(running) < max_running:
                    job = waiting.pop(0)
                    running[job] = _start(job, threads), time.monotonic()
                    update_cleanup()
                    _watch(running[job][0], endings)
                with suppress(Empty):
                    endings.get(timeout=_SECONDS_BETWEEN_LOOKS)
                check_recipe()
                for job, (process, started) in list(running.items()):
                    if (status := process.returncode) is None:
                        continue
                    if status != 0:
                        raise failure(job, status)
                    with open(job.log, "a") as log:
                        log.write(f"# Finished in {time.monotonic() - started:.1f} s\n")
                    del running[job]
                    update_cleanup()
                update(running, set(jobs).difference(waiting, running))
        finally:
            _stop([process for process, _ in running.values()])
            set_cleanup("")
