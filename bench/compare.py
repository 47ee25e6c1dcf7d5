"""Run rows of the speed table, each in a process of its own. bench/run.sh calls this."""

import importlib
import logging
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from contest import OURS, Outcome, run
from inputs import Inputs
from posteria import cli
from posteria.base.threads import warm_up_blas
from posteria.base.writing import write_lines
from posteria.errors import located

# Each row's module in rows/, where a function of the row's name makes its contest, and its goal.
ROWS = {
    "mfcc": ("features", 4),
    "mfcc_unlike": ("features", 4),
    "tables": ("archives", 1.1),
    "tables_compressed": ("archives", 1.1),
    "mlp": ("training", 1.2),
    "klhmm": ("scoring", 0.8),
    "decode": ("search", 1.5),
    "lasso": ("recovery", 1.5),
    "kl_sparse": ("recovery", 10),
    "kl_sparse_unpruned": ("recovery", 10),
    "dtw": ("warping", 2),
    "reservoir": ("neurons", 5),
    "reservoir_long": ("neurons", 5),
}
# A peer of this name only measures the machine, and has a line and a goal of its own.
YARDSTICK, YARDSTICK_GOAL = "sgemm_rate", 0.7
HEADER = "row peer ratio goal seconds peer_seconds megabytes peer_megabytes difference threads"


def outcomes_of(row: str, inputs: Inputs, repeats: int) -> dict[str, Outcome]:
    warm_up_blas(1)
    with located(f"row {row}"):
        return run(getattr(importlib.import_module(f"rows.{ROWS[row][0]}"), row)(inputs), repeats)


def line(row: str, peer: str, outcomes: dict[str, Outcome], threads: int) -> str:
    ours, theirs = outcomes[OURS], outcomes[peer]
    goal = YARDSTICK_GOAL if peer == YARDSTICK else ROWS[row][1]
    return (
        f"{row}\t{peer}\t{theirs.seconds / ours.seconds:.2f}\t{goal}\t{ours.seconds:.3f}\t"
        f"{theirs.seconds:.3f}\t{ours.megabytes:.0f}\t{theirs.megabytes:.0f}\t"
        f"{theirs.difference:.2g}\t{threads}"
    )


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("--rows", default=",".join(ROWS), help="separated by commas")
    parser.add_argument("--threads", type=cli.positive, default=1, help="for both sides")
    parser.add_argument("--repeats", type=cli.positive, default=5, help="least runs of each side")
    parser.add_argument("--wsj-dir", type=Path, help="finished LibriSpeech run")
    parser.add_argument("an4_dir", type=Path, help="finished AN4 quickstart")
    parser.add_argument("output", type=Path, help="table to write")
    args = parser.parse()
    rows, lines = args.rows.split(","), [HEADER.replace(" ", "\t")]
    if unknown := set(rows) - set(ROWS):
        parser.error(f"there is no row {min(unknown)}. Choose from {', '.join(ROWS)}")
    if "decode" in rows and not args.wsj_dir:
        logging.getLogger("posteria").warning("the decode row needs --wsj-dir, and is left out")
        rows.remove("decode")
    print(lines[0], flush=True)
    for row in rows:
        with (
            tempfile.TemporaryDirectory() as scratch,
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        ):
            inputs = Inputs(args.an4_dir, args.wsj_dir, Path(scratch), args.threads)
            outcomes = pool.submit(outcomes_of, row, inputs, args.repeats).result()
        fastest = min(outcomes.keys() - {OURS, YARDSTICK}, key=lambda name: outcomes[name].seconds)
        for peer in (fastest, *outcomes.keys() & {YARDSTICK}):
            lines.append(line(row, peer, outcomes, args.threads))
            print(lines[-1], flush=True)
    write_lines(args.output, lines)


if __name__ == "__main__":
    cli.run(main)
