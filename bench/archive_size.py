#!/usr/bin/env python3
"""Time `posteria search` on a large index, which is made of copies of a small one.

Example: python3 bench/archive_size.py --word wasipi --example a.wav@3.2-3.8 a.index bench/work

It runs the `posteria` on PATH, three times for each size, and gives the median with the files in
the system's cache. The small index must have been made from recordings that are still there.
"""

import itertools
import os
import shutil
import statistics
import subprocess
import time
from pathlib import Path

from posteria import cli
from posteria.archive.index import LANG, PARTS, ArchiveIndex
from posteria.archive.parts import write_part
from posteria.audio.recordings import Recording


def copies(small: ArchiveIndex, folder: Path, hours: float, seconds: float) -> ArchiveIndex:
    """Write the parts as `posteria index` would leave them, given the small one's length."""
    shutil.rmtree(folder, ignore_errors=True)
    (folder / PARTS).mkdir(parents=True)
    if (small.folder / LANG).is_dir():
        shutil.copytree(small.folder / LANG, folder / LANG)
    held = {digest: utts for part, _ in small.parts() for digest, utts in part.contents().items()}
    large = ArchiveIndex(folder, small.source, [])
    for n in range(round(3600 * hours / seconds)):
        write_part(folder / PARTS, {f"{n} {digest}": utts for digest, utts in held.items()})
        large.entries += [each._replace(digest=f"{n} {each.digest}") for each in small.entries]
    large.save()
    large.tidy()
    return large


def measured(*arguments: object) -> tuple[float, float, int]:
    """Return the seconds, the peak gigabytes and the hits."""
    started, command = time.monotonic(), ["posteria", "search", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        hits = sum(1 for _ in itertools.islice(process.stdout, 1, None))
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(1)
    return time.monotonic() - started, usage.ru_maxrss / 1e6, hits


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("--word", action="append", default=[], help="typed query; may repeat")
    parser.add_argument("--example", action="append", default=[], help="spoken one; may repeat")
    parser.add_argument("index", type=Path, help="a small index")
    parser.add_argument("work", type=Path, help="folder whose index/ is replaced")
    args = parser.parse()

    small = ArchiveIndex.load(args.index)
    seconds = sum(Recording(entry.absolute).seconds for entry in small.entries)
    print("| Hours | MB an hour | Query | Hits | Seconds | GB |")
    for hours in (10, 100):
        large = copies(small, args.work / "index", hours, seconds)
        size = sum(path.stat().st_size for path in large.folder.rglob("*")) / hours / 1e6
        for query in [*args.word, *(f"--example={each}" for each in args.example)]:
            runs = (measured(large.folder, query) for _ in range(3))
            took, memory, hits = map(statistics.median, zip(*runs, strict=True))
            print(
                f"| {hours} | {size:.1f} | {query} | {hits} | {took:.2f} | {memory:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    cli.run(main)
