#!/usr/bin/env python3
"""Pool the test errors of several runs or systems, and test pairs of such pools.

Example: python3 bench/pooled.py --pairs 'hybrid_kl_*:hybrid_output_*' work/seed0 work/seed1

The runs and systems test many of the same utterances, so their errors are not independent. The
paired test therefore takes each utterance once, with all its errors added up.
"""

import fnmatch
import statistics
from collections import defaultdict
from pathlib import Path

from posteria import cli
from posteria.data.datadir import DataDir
from posteria.scoring.results import ranked, read_rows, score_system
from posteria.scoring.wer import Difference, Errors

BEST = "best_on_dev"  # of each run


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("--pairs", default="", help="of systems or patterns, such as a:b,c_*:d_*")
    parser.add_argument("--set", default="test", help="whose errors to pool")
    parser.add_argument("work", type=Path, nargs="+", help="finished work dirs of one recipe")
    args = parser.parse()

    runs: dict[str, list[dict[str, Errors]]] = defaultdict(list)
    for work in args.work:
        rows, data = read_rows(work / "exp/results.tsv"), DataDir.load(work / "data" / args.set)
        for system in dict.fromkeys(row["system"] for row in rows):
            result = next(score_system(work / "exp" / system, data))
            runs[system].append(dict(zip(data.transcripts(), result.by_utterance, strict=True)))
        runs[BEST].append(runs[ranked(rows, "dev")[0]][-1])
    if partial := [name for name, own in runs.items() if len(own) < len(args.work)]:
        parser.error(f"some runs have no {partial[0]}. Give them all the same options but --seed")

    def pool(pattern: str) -> list[Errors]:
        by_utterance: dict[str, Errors] = defaultdict(Errors)
        for run in (run for name in fnmatch.filter(runs, pattern) for run in runs[name]):
            for utt, errors in run.items():
                by_utterance[utt] += errors
        if not by_utterance:
            parser.error(f'--pairs: no system is "{pattern}". Choose from {", ".join(runs)}')
        return list(by_utterance.values())

    lines = ["system\twer\tleast\tmost"]
    for name, own in runs.items():
        rates = [sum(run.values(), Errors()).wer for run in own]
        lines.append(f"{name}\t{statistics.mean(rates):.1f}\t{min(rates):.1f}\t{max(rates):.1f}")
    if args.pairs:
        lines.append("\nfirst\tsecond\tfirst_errors\tsecond_errors\tdifference\tp")
    for pair in filter(None, args.pairs.split(",")):
        patterns = pair.partition(":")[::2]
        sides = [pool(pattern) for pattern in patterns]
        first, second = (sum(side, Errors()) for side in sides)
        if first.words != second.words:
            parser.error(f"--pairs: one side of {pair} has more systems. Give each as many")
        difference = Difference.of(*sides)
        cells = (*patterns, first.total, second.total, difference, f"{difference.p:.2g}")
        lines.append("\t".join(map(str, cells)))
    print("\n".join(lines))


if __name__ == "__main__":
    cli.run(main)
