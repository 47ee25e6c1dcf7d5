#!/usr/bin/env python3
"""Run jobs on this machine, each with its own log. This is the default for --cmd.

Usage: run.py [options] [JOB=1:N] LOG COMMAND...

Example: run.py JOB=1:2 log/count.JOB.log seq JOB '|' wc -l

JOB is replaced by the job's number in the log's name and in the command. A word that is exactly
| < > >> && || or ; is shell syntax; any other word reaches the command unchanged.
"""

import sys

from posteria import cli, jobs


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument(
        "--max-jobs-run", type=cli.positive, help="most jobs at once (default: all)"
    )
    parser.add_argument("--num-threads", type=cli.positive, default=1, help="threads of each job")
    words, count = sys.argv[1:], 0
    while count < len(words) and words[count].startswith("-"):
        count += 1 if "=" in words[count] else 2
    args = parser.parse(words[:count])
    to_run = jobs.expand(words[count:])
    jobs.run_jobs(to_run, args.max_jobs_run or len(to_run), args.num_threads)


if __name__ == "__main__":
    cli.run(main)
