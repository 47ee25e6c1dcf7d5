"""How sound the training set's alignments are, and what was left out of it."""

import functools
import logging
from collections.abc import Iterator
from pathlib import Path

from posteria.base import versions
from posteria.base.reading import read_lines
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.lang.langdir import Lang
from posteria.system.aligning.fit import MISFITS_FILE
from posteria.system.aligning.stored import Alignments, Durations

log = logging.getLogger(__name__)


def durations(data: Path, exp: Path) -> Iterator[tuple[str, Durations]]:
    """Yield the figures of each alignment dir of the training set that is in data/lang's phones."""
    inputs = functools.cache(lambda: (Lang(data / "lang"), DataDir.load(data / "train")))
    for folder in sorted(path.parent for path in exp.glob("*_ali/ali.scp")):
        try:
            lang, train = inputs()
            aligned = {line.split()[0] for _, line in read_lines(folder / "ali.scp")}
            if aligned and aligned <= set(train.utterances):
                alignments = Alignments(folder, train.subset(aligned), lang)
                yield folder.name, Durations.of(alignments, lang)
        except (PosteriaError, OSError) as error:
            log.debug("no figures for %s: %s", folder, error)


def misfits(data: Path) -> list[list[str]]:
    """Return the name, place and fault of each utterance that screen-data has left out."""
    rows = []
    for path in sorted(data.glob(f"**/{MISFITS_FILE}")):
        for _, line in read_lines(path):
            versions.check_heading(line, path)
            rows += [line.split("\t")] * ("\t" in line)
    return rows
