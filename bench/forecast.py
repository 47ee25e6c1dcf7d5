#!/usr/bin/env python3
"""Count how often the forecast of a recording's WER holds, when it is made from all the others.

Example: python3 bench/forecast.py model.work/exp/hybrid_tdnn_pretrained

The recordings are those of dev and test. Where each utterance has its own, speakers stand for them.
"""

from pathlib import Path

from posteria import cli
from posteria.data.datadir import DataDir
from posteria.report.forecast import errors_by_source, wer_range


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("system", nargs="+", type=Path, help="decoded systems in their work dirs")
    for system in parser.parse().system:
        sets = [DataDir.load(system.parents[1] / "data" / name) for name in ("dev", "test")]
        errors, held = errors_by_source(*((system, data) for data in sets)), 0
        for n, own in enumerate(errors):
            low, high = wer_range(errors[:n] + errors[n + 1 :], is_from_training=False)
            held += low <= own.wer <= high
        low, high = wer_range(errors, is_from_training=False)
        print(f"{system}: it holds for {held} of {len(errors)}. From all: {low:.0f} to {high:.0f}")


if __name__ == "__main__":
    cli.run(main)
