"""The one object that says where work on many utterances runs: in threads, or in jobs."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from posteria import cli
from posteria.base.threads import map_each
from posteria.jobs.runner import ThreadOptions

T = TypeVar("T")
R = TypeVar("R")
_ANY_THREADS = 1 << 16


@dataclass(frozen=True)
class Workers:
    """The threads or jobs that work is spread over.

    A step makes it from its --nj and --cmd, and a tool passes it down to whatever maps.
    """

    count: int = 1  # of threads, or of jobs
    cmd: str = ""  # a job runner with its options. Without one, all work stays in this process
    job_dir: Path = Path()  # for the jobs' logs and scratch files
    max_threads: int = _ANY_THREADS  # in one job

    @staticmethod
    def add_options(parser: cli.Parser, *, may_spread: bool = False) -> None:
        """Give a tool --num-threads and, if its work may go to a cluster, --cmd and --job-dir."""
        parser.add_options(ThreadOptions)
        if may_spread:
            parser.add_argument("--cmd", metavar="RUNNER", help="work in jobs of this runner")
            parser.add_argument(
                "--job-dir", type=Path, default=Path(), help="folder for the files of --cmd's jobs"
            )
            parser.add_argument(
                "--max-threads", type=cli.positive, help="most threads in one job of --cmd"
            )

    @classmethod
    def of(cls, args: argparse.Namespace) -> "Workers":
        """Return the workers that a command line asks for."""
        count = cli.options(ThreadOptions, args).num_threads
        cmd, most = vars(args).get("cmd") or "", vars(args).get("max_threads") or _ANY_THREADS
        return cls(count, cmd, vars(args).get("job_dir", Path()), most)

    def in_threads(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Return each item's result, in order. The function runs in this process."""
        return map_each(function, items, self.count)

    def over_jobs(
        self, function: Callable[[T], R], items: Sequence[T], threads: int
    ) -> Iterator[R]:
        """Yield each item's result, in order. On a cluster each has a job of that many threads."""
        if not self.cmd:
            return iter(self.in_threads(function, items))
        from posteria.jobs.remote import Cluster  # slow to import

        return Cluster(self.cmd, self.job_dir)(function, items, threads)

    def over_shards(self, function: Callable[[Sequence[T]], R], items: Sequence[T]) -> Iterator[R]:
        """Divide the items into one shard per worker, and yield their results in a fixed order.

        The function may run in another process, so all that it finds must be in its result. Those
        of jobs are read one at a time, since a hundred may not fit in memory together.
        """
        shards = [items[i :: self.count] for i in range(min(self.count, len(items)))]
        return self.over_jobs(function, shards, 1)

    def over_items(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Return each item's result, in order. The function may run in another process."""
        if not self.cmd:
            return self.in_threads(function, items)
        shards = list(self.over_shards(lambda shard: list(map(function, shard)), items))
        return [shards[i % self.count][i // self.count] for i in range(len(items))]

    def as_one_job(self, function: Callable[[int], R]) -> R:
        """Run work that cannot be divided among processes, and give it the number of threads."""
        if not self.cmd:
            return function(self.count)
        threads = min(self.count, self.max_threads)
        [result] = self.over_jobs(function, [threads], threads)
        return result
