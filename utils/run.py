#!/usr/bin/env python3
"""Run jobs on this machine, each with its own log. This is the default for --cmd.

Usage: run.py [options] [JOB=1:N] LOG COMMAND...

Example: run.py JOB=1:2 log/count.JOB.log seq JOB '|' wc -l

JOB is replaced by the job's number in the log's name and in the command. A word that is exactly
| < > >> && || or ; is shell syntax; any other word reaches the command unchanged.
"""

from posteria import cli
from posteria.jobs import runner


def main() -> None:
    args, to_run = runner.parse(runner.parser(__doc__))
    runner.run_jobs(to_run, args.max_jobs_run or len(to_run), args.num_threads)


if __name__ == "__main__":
    cli.run(main)
