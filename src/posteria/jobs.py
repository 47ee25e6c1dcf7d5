"""Run numbered jobs on this machine, by Kaldi's `JOB=1:N log command` convention."""

import os
import re
import shlex
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from posteria.errors import PosteriaError
from posteria.progress import Progress, percent_in

_RANGE = re.compile(r"([A-Za-z_]\w*)=(\d+)(?::(\d+))?")
# A word that is exactly one of these is shell syntax. Any other word is quoted.
_OPERATORS = {"|", "<", ">", ">>", "&&", "||", ";"}
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_LINES_SHOWN = 12
_SECONDS_TO_STOP = 2.0


@dataclass(frozen=True)
class Job:
    number: int
    log: Path
    command: str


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


def _start(job: Job, threads: int) -> subprocess.Popen[bytes]:
    job.log.parent.mkdir(parents=True, exist_ok=True)
    with open(job.log, "wb") as log:
        log.write(os.fsencode(f"# {job.command}\n"))
        log.flush()
        return subprocess.Popen(
            ["bash", "-o", "pipefail", "-c", job.command],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=os.environ | dict.fromkeys(_THREAD_VARIABLES, str(threads)),
            process_group=0,
        )


def _last_lines(log: Path) -> list[str]:
    with open(log, "rb") as stream:
        stream.seek(max(0, log.stat().st_size - 8192))
        return stream.read().decode(errors="replace").splitlines()


def _percent_done(job: Job) -> int:
    return max((percent_in(line) or 0 for line in _last_lines(job.log)), default=0)


def _failure(job: Job, status: int) -> PosteriaError:
    lines = [line for line in _last_lines(job.log) if percent_in(line) is None]
    ending = "\n".join(f"  | {line}" for line in lines[-_LINES_SHOWN:])
    return PosteriaError(f"job {job.number} failed with status {status}. {job.log} ends:\n{ending}")


def _stop(processes: Sequence[subprocess.Popen[bytes]]) -> None:
    """Ask jobs to clean up and end. One that is busy in a thread or in C code is then killed."""

    def signal_all(number: int) -> bool:
        """Whether any process of any job is left."""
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


def run_jobs(jobs: Sequence[Job], max_running: int, threads: int) -> None:
    """Run all jobs. The first failure, or a signal, stops the others."""
    waiting = list(jobs)
    running: dict[Job, tuple[subprocess.Popen[bytes], float]] = {}
    folder = jobs[0].log.parent
    title = (
        f"{folder.parent if folder.name == 'log' else folder}: {jobs[0].log.name.partition('.')[0]}"
    )
    try:
        with Progress(title, 100 * len(jobs), percent_between_lines=20) as progress:
            while waiting or running:
                while waiting and len(running) < max_running:
                    job = waiting.pop(0)
                    running[job] = _start(job, threads), time.monotonic()
                time.sleep(0.05)
                for job, (process, started) in list(running.items()):
                    if (status := process.poll()) is None:
                        continue
                    if status != 0:
                        raise _failure(job, status)
                    with open(job.log, "a") as log:
                        log.write(f"# Finished in {time.monotonic() - started:.1f} s\n")
                    del running[job]
                if running:
                    finished = len(jobs) - len(waiting) - len(running)
                    progress.show(100 * finished + sum(map(_percent_done, running)))
    finally:
        _stop([process for process, _ in running.values()])
