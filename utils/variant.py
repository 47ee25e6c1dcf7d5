#!/usr/bin/env python3
"""What --affix does before and after a recipe. utils/recipe.sh calls it in the first work dir.

Usage: variant.py start AFFIX
       variant.py finish AFFIX
"""

import filecmp
import sys
from pathlib import Path

from posteria import cli
from posteria.base.writing import write_lines
from posteria.datasets.writing import read_note
from posteria.errors import PosteriaError
from posteria.jobs import variants
from posteria.scoring import results

MARK, TABLE = "_pretrained", Path("exp/results.tsv")


def differs(own: Path, first: Path) -> bool:
    files = [*own.glob("*.npz"), *own.glob("decode_*/hyp.txt")]
    names = [str(path.relative_to(own)) for path in files]
    return filecmp.cmpfiles(own, first, names, shallow=False)[0] != names


def finish(affix: str) -> None:
    """Link each system that differs into exp/, and score it beside those that are there."""
    folder = Path(variants.FOLDER, affix)
    own = results.read_rows(folder / TABLE)
    rows = results.read_rows(TABLE) if TABLE.is_file() else []
    for link in filter(variants.is_variant, Path("exp").iterdir()):
        if link.readlink().is_relative_to(".." / folder):
            link.unlink()
    rows = [row for row in rows if Path("exp", row["system"]).exists()]
    for system in dict.fromkeys(row["system"] for row in own):
        if differs(folder / "exp" / system, Path("exp", system)):
            name = f"{system.removesuffix(MARK)}_{affix}{MARK * system.endswith(MARK)}"
            Path("exp", name).symlink_to(".." / folder / "exp" / system)
            rows += [row | {"system": name} for row in own if row["system"] == system]
    systems = [Path("exp", name) for name in dict.fromkeys(row["system"] for row in rows)]
    trained_on = {row["system"] for row in rows if row not in results.held_out(rows)}
    table = results.scored(Path("data"), results.sets_in(own, Path("data")), systems, trained_on)
    write_lines(TABLE, results.tsv_lines(table, read_note(Path("data"))), "show-results")
    print("\nBeside the first run:", *results.screen_lines(table), sep="\n")


def main() -> None:
    match sys.argv[1:]:
        case ["start", affix]:
            variants.start(Path.cwd(), Path(variants.FOLDER, affix).absolute())
        case ["finish", affix]:
            finish(affix)
        case _:
            raise PosteriaError(f"recipes call this themselves.\n{__doc__}")


if __name__ == "__main__":
    sys.argv[0] = "run.sh"  # its messages are the recipe's
    cli.run(main)
