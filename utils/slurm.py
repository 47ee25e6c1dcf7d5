#!/usr/bin/env python3
"""Run jobs as a Slurm job array, each with its own log, and wait for them.

Usage: slurm.py [options] [JOB=1:N] LOG COMMAND...

Example: run.sh --nj 50 --cmd "slurm.py --mem 4G --partition short"

The command is read as by run.py. The nodes must see this directory and posteria at the same paths.
"""

import shlex

from posteria import cli
from posteria.jobs import runner, slurm

_PASSED_ON = {
    "mem": "memory of each job, such as 4G",
    "time": "limit for each job, in minutes or as H:MM:SS",
    "partition": "where to run",
    "account": "whom to charge",
    "clusters": "which may take the jobs",
}


def main() -> None:
    parser = runner.parser(__doc__)
    for name, meaning in _PASSED_ON.items():
        parser.add_argument(f"--{name}", help=meaning)
    parser.add_argument("--sbatch", metavar="OPTIONS", help="any others, such as --qos=low")
    args, array = runner.parse(parser)
    options = [f"--{name}={getattr(args, name)}" for name in _PASSED_ON if getattr(args, name)]
    try:
        options += shlex.split(args.sbatch or "")
    except ValueError:
        parser.error("--sbatch has a quote that is not closed")
    slurm.run_array(array, args.max_jobs_run or len(array), args.num_threads, options)


if __name__ == "__main__":
    cli.run(main)
