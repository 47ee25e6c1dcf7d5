#!/usr/bin/env python3
"""For shell scripts: write and remove files without losing any that a user made or changed.

Usage: outputs.py write FILE                     from the standard input
       outputs.py copy SOURCE TARGET             a file, or a lang dir
       outputs.py record FILE...                 note that a tool has just written these tables
       outputs.py discard [--by TOOL] FILE...    remove them, if that tool or any of ours wrote them

A file in the way that is not our own unchanged output is moved to a backup, with a warning.
"""

import sys
from pathlib import Path

from posteria import cli
from posteria.base import receipts
from posteria.base.digests import file_digest
from posteria.base.writing import atomic_file
from posteria.errors import PosteriaError


def main() -> None:
    match sys.argv[1:]:
        case ["write", name]:
            with atomic_file(name, receipts.ANYONE) as file:
                file.writelines(sys.stdin.buffer)
        case ["copy", source, target] if Path(source).is_dir():
            from posteria.lang.langdir import copy_lang

            copy_lang(Path(source), Path(target))
        case ["copy", source, target]:
            with atomic_file(target) as file:
                file.write(Path(source).read_bytes())
        case ["record", *names]:
            for path in map(Path, names):
                receipts.Receipts(path.parent).add(path, file_digest(path), "")
        case ["discard", "--by", writer, *names]:
            receipts.discard(map(Path, names), writer)
        case ["discard", *names]:
            receipts.discard(map(Path, names), receipts.ANYONE)
        case _:
            raise PosteriaError(f"steps call this themselves.\n{__doc__}")


if __name__ == "__main__":
    cli.run(main)
