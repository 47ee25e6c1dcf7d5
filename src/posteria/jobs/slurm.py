"""Run numbered jobs as one Slurm job array."""

import os
import re
import shlex
import shutil
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

from posteria.base import events
from posteria.base.interruption import OUT_OF_MEMORY
from posteria.errors import PosteriaError
from posteria.jobs.runner import (
    THREAD_VARIABLES,
    Job,
    check_recipe,
    cleanup,
    environment,
    failure,
    following,
    last_lines,
    start_log,
)

_ENDING = re.compile(r"# (?:Finished in \d+ s|Failed with status (\d+))")
_FINAL_STATES = {
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED"),
    *("NODE_FAIL", "OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"),
}
# A user's settings for looking at the queue would hide our jobs, or keep them from being cancelled.
_FILTERS = "SQUEUE_", "SINFO_", "SCANCEL_"
_MORE_MEMORY = 'Raise --mem in --cmd, as in --cmd "slurm.py --mem 8G".'
_LONGEST_PAUSE, _SECONDS_BETWEEN_QUERIES = 2.0, 5.0
# A shared disk may show a log's last line this much later than Slurm shows the job's end.
_SECONDS_OF_DISK_DELAY = 60.0


def _ask(*words: str, script: str = "") -> subprocess.CompletedProcess[str]:
    kept = {name: value for name, value in environment().items() if not name.startswith(_FILTERS)}
    return subprocess.run(
        words,
        input=script,
        capture_output=True,
        encoding="utf-8",
        errors="surrogateescape",
        env=environment() if words[0] == "sbatch" else kept,
    )


def _script(array: Sequence[Job], threads: int) -> str:
    cases = (
        f"{job.number}) log={shlex.quote(str(job.log))} command={shlex.quote(job.command)}\n"
        f"export {events.VARIABLE}={shlex.quote(str(job.events))} ;;"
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


def _clusters_in(options: Sequence[str]) -> list[str]:
    """Return the option, if any, that names the clusters which these of sbatch do."""
    named = re.findall(r"(?:^| )(?:-M ?|--clusters?[= ])(\S+)", " ".join(options))
    names = named[-1] if named else os.environ.get("SBATCH_CLUSTERS")
    return [f"--clusters={names}"] if names else []


def _submit(
    array: Sequence[Job], limit: int, threads: int, options: Sequence[str]
) -> tuple[str, list[str]]:
    """Return the array's id, and any option that other commands need to find its cluster."""
    if not shutil.which("sbatch"):
        raise PosteriaError("there is no sbatch on PATH. Load Slurm, or leave out --cmd.")
    for job in array:
        start_log(job)
    if threads > 1:  # more than any node has would wait for ever
        nodes = _ask("sinfo", "--noheader", "--exact", "--format=%c", *_clusters_in(options))
        sizes = re.findall(r"(?m)^\d+", nodes.stdout)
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
    if not (match := re.search(r"^(\d+)(?:;(\S+))?", answer.stdout, re.MULTILINE)):
        raise PosteriaError(f"Slurm refused the jobs. Check the options of --cmd.\n{answer.stderr}")
    return match[1], [f"--clusters={match[2]}"] if match[2] else []


def _states(identity: str, where: Sequence[str]) -> set[str] | None:
    """Return the states of the array's jobs that Slurm remembers, or None if it does not answer."""
    answer = _ask(
        "squeue", "--noheader", "--states=all", "--format=%T", f"--jobs={identity}", *where
    )
    is_answer = answer.returncode == 0 or "Invalid job id" in answer.stderr
    # Given a cluster, it prints a line with that name first.
    return set(re.findall(r"(?m)^\s*([A-Z_]+)\s*$", answer.stdout)) if is_answer else None


def _wait(
    array: Sequence[Job], identity: str, where: Sequence[str]
) -> tuple[dict[Job, int], set[str]]:
    """Wait for an array, and return the statuses that jobs wrote and what Slurm last said."""
    statuses: dict[Job, int] = {}
    asked = active = started = time.monotonic()
    states: set[str] | None = None
    with following(array) as update:
        while len(statuses) < len(array):
            time.sleep(min(0.1 + (time.monotonic() - started) / 50, _LONGEST_PAUSE))
            check_recipe()
            if (now := time.monotonic()) - asked > _SECONDS_BETWEEN_QUERIES:
                asked, states = now, _states(identity, where)
                if states is None or states - _FINAL_STATES:
                    active = now
            for job in set(array) - statuses.keys():
                if match := _ENDING.fullmatch("".join(last_lines(job.log)[-1:])):
                    statuses[job] = int(match[1] or 0)
            was_killed = bool(states and states - {"COMPLETED", "FAILED"})
            if asked - active > (0 if was_killed else _SECONDS_OF_DISK_DELAY):
                break
            update(set(array) - statuses.keys(), statuses)
    return statuses, states or set()


def _cause(job: Job, status: int | None, states: set[str]) -> str:
    """Say why a job failed, given any status that it wrote and the states of its array."""
    if status is None:
        cause = f"Slurm ended job {job.number} ({', '.join(sorted(states))})."
        if "OUT_OF_MEMORY" in states:
            return f"{cause} {_MORE_MEMORY}"
        return f"{cause} If it ran out of time or memory, raise --time or --mem in --cmd."
    cause = f"First, {failure(job, status)}"
    lacks_memory = OUT_OF_MEMORY in cause or "OUT_OF_MEMORY" in states
    return f"{cause}\n  {_MORE_MEMORY}" if lacks_memory else cause


def run_array(array: Sequence[Job], limit: int, threads: int, options: Sequence[str]) -> None:
    """Wait for all jobs, and name those that failed. An interruption cancels them."""
    with cleanup() as set_cleanup:
        identity, where = _submit(array, limit, threads, options)
        set_cleanup(f"unset ${{!SCANCEL_@}}; {shlex.join(['scancel', *where, identity])}")
        statuses, states = _wait(array, identity, where)
        set_cleanup("")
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
        states |= _states(identity, where) or set()
        raise PosteriaError(f"{summary}. {_cause(failed[0], statuses.get(failed[0]), states)}")
