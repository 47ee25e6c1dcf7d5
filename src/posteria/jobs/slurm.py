"""Run numbered jobs as one Slurm job array."""

import os
import re
import shlex
import shutil
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

from posteria.errors import PosteriaError
from posteria.jobs.runner import (
    THREAD_VARIABLES,
    Job,
    check_recipe,
    environment,
    failure,
    last_lines,
    last_will,
    percent_done,
    progress_of,
    start_log,
)

_ENDING = re.compile(r"# (?:Finished in \d+ s|Failed with status (\d+))")
_FINAL_STATES = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
}
_LONGEST_PAUSE, _SECONDS_BETWEEN_QUERIES = 2.0, 5.0
# A shared disk may show a log's last line this much later than Slurm shows the job's end.
_SECONDS_OF_DISK_DELAY = 60.0


def _ask(*words: str, script: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        words,
        input=script,
        capture_output=True,
        encoding="utf-8",
        errors="surrogateescape",
        env=environment(),
    )


def _script(array: Sequence[Job], threads: int) -> str:
    cases = (
        f"{job.number}) log={shlex.quote(str(job.log))} command={shlex.quote(job.command)} ;;"
        for job in array
    )
    return "\n".join(
        [
            "#!/usr/bin/env bash",
            *(f"export {name}={threads}" for name in THREAD_VARIABLES),
            "case $SLURM_ARRAY_TASK_ID in",
            *cases,
            "esac",
            'exec >>"$log" 2>&1',
            'echo "# Slurm job $SLURM_JOB_ID on $HOSTNAME"',
            'bash -o pipefail -c "$command" || {',
            "  printf '\\n# Failed with status %d\\n' $?",
            "  exit 1",
            "}",
            "printf '\\n# Finished in %d s\\n' $SECONDS\n",
        ]
    )


def _submit(array: Sequence[Job], limit: int, threads: int, options: Sequence[str]) -> str:
    if not shutil.which("sbatch"):
        raise PosteriaError("there is no sbatch on PATH. Load Slurm, or leave out --cmd.")
    for job in array:
        start_log(job)
    if threads > 1:  # more than any node has would wait for ever
        sizes = re.findall(r"\d+", _ask("sinfo", "--noheader", "--exact", "--format=%c").stdout)
        threads = min(threads, max(map(int, sizes), default=threads))
    folder = str(array[0].log.parent.absolute()).replace("%", "%%")
    answer = _ask(
        "sbatch",
        "--parsable",
        f"--job-name={array[0].log.name.partition('.')[0]}",
        f"--array={array[0].number}-{array[-1].number}%{limit}",
        f"--cpus-per-task={threads}",
        "--output=" + (os.devnull if "\\" in folder else f"{folder}/slurm.%A.log"),
        "--open-mode=append",
        "--export=ALL",
        *options,
        script=_script(array, threads),
    )
    if not (match := re.search(r"^\d+", answer.stdout, re.MULTILINE)):
        raise PosteriaError(f"Slurm refused the jobs. Check the options of --cmd.\n{answer.stderr}")
    return match[0]


def _states(identity: str) -> set[str] | None:
    """Return the states of the array's jobs that Slurm remembers, or None if it does not answer."""
    answer = _ask("squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={identity}")
    is_answer = answer.returncode == 0 or "Invalid job id" in answer.stderr
    return set(answer.stdout.split()) if is_answer else None


def _wait(array: Sequence[Job], identity: str) -> tuple[dict[Job, int], set[str]]:
    """Wait for an array, and return the statuses that jobs wrote and what Slurm last said."""
    statuses: dict[Job, int] = {}
    asked = active = started = time.monotonic()
    states: set[str] | None = None
    with progress_of(array) as progress:
        while len(statuses) < len(array):
            time.sleep(min(0.1 + (time.monotonic() - started) / 50, _LONGEST_PAUSE))
            check_recipe()
            if (now := time.monotonic()) - asked > _SECONDS_BETWEEN_QUERIES:
                asked, states = now, _states(identity)
                if states is None or states - _FINAL_STATES:
                    active = now
            for job in set(array) - statuses.keys():
                if match := _ENDING.fullmatch("".join(last_lines(job.log)[-1:])):
                    statuses[job] = int(match[1] or 0)
            was_killed = bool(states and states - {"COMPLETED", "FAILED"})
            if asked - active > (0 if was_killed else _SECONDS_OF_DISK_DELAY):
                break
            progress.show(sum(100 if job in statuses else percent_done(job) for job in array))
    return statuses, states or set()


def run_array(array: Sequence[Job], limit: int, threads: int, options: Sequence[str]) -> None:
    """Wait for all jobs, and name those that failed. An interruption cancels them."""
    with last_will() as leave:
        identity = _submit(array, limit, threads, options)
        leave(f"scancel {identity}")
        statuses, states = _wait(array, identity)
        leave("")
    messages = Path(array[0].log.parent, f"slurm.{identity}.log")
    if messages.is_file() and messages.stat().st_size == 0:
        messages.unlink()
    if failed := [job for job in array if statuses.get(job) != 0]:
        numbers = ", ".join(str(job.number) for job in failed)
        summary = (
            f"{len(failed)} of {len(array)} jobs of Slurm's array {identity} failed: {numbers}"
        )
        if messages.is_file():
            summary += f". Slurm's own messages are in {messages}"
        if failed[0] in statuses:
            raise PosteriaError(f"{summary}. First, {failure(failed[0], statuses[failed[0]])}")
        raise PosteriaError(
            f"{summary}. Slurm ended job {failed[0].number} ({', '.join(sorted(states))}). If it "
            "ran out of time or memory, raise --time or --mem in --cmd."
        )
