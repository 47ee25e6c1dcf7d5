"""Utterances from recordings that have no text."""

import logging
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from posteria.annotations import TIMED_SUFFIXES
from posteria.annotations.texts import TEXT_SUFFIXES
from posteria.audio import recordings
from posteria.audio.pauses import MIN_PAUSE
from posteria.audio.segments import Segment
from posteria.base.digests import file_digest
from posteria.base.events import decide
from posteria.base.progress import tracked
from posteria.data.datadir import DataDir
from posteria.datasets.custom.folders import Recording
from posteria.datasets.custom.sources import gathered
from posteria.errors import PosteriaError

log = logging.getLogger(__name__)

PREFIX = "untranscribed_"


def _new_files(folder: Path, known: Iterable[DataDir]) -> list[Path]:
    entries = {entry for data in known for entry in data.tables.get("wav.scp", {}).values()}
    seen = {file_digest(entry) for entry in entries if os.path.isfile(entry)}
    files = recordings.audio_files(folder, (*TEXT_SUFFIXES, *TIMED_SUFFIXES))
    new = [path for path in files if not os.access(path, os.R_OK) or file_digest(path) not in seen]
    if len(new) < len(files):
        decide(
            "untranscribed",
            "leaving out %d recordings that are in the corpus",
            len(files) - len(new),
            recordings=new,
        )
    return new


def _pieces(path: Path, name: str, channel: int) -> Iterator[Recording]:
    try:
        heard = recordings.Recording(path, channel).pieces(MIN_PAUSE)
        cuts = [Segment(p.start, p.start + p.wave.seconds, channel=p.channel) for p in heard]
    except PosteriaError as error:
        log.warning("passing over %s", error)
        return
    for cut in cuts:
        speaker = f"{PREFIX}{name}_{cut.channel or 0}"
        yield Recording(str(path), path, speaker, f"{round(1000 * cut.start):08}", None, cut)


def cut_folder(folder: Path, known: Iterable[DataDir], channel: int, links: Path) -> DataDir:
    """Return the speech of the recordings in a folder that the known sets lack."""
    if not folder.is_dir():
        raise PosteriaError(f"{folder}: no such folder. Name the one that holds the recordings.")
    files = _new_files(folder, known)
    pieces = [
        piece
        for path in tracked(files, "recordings", len(files))
        for piece in _pieces(path, str(path.relative_to(folder)), channel)
    ]
    if not pieces:
        raise PosteriaError(f"{folder}: it has no speech that the corpus lacks. Name another.")
    data = gathered(pieces, folder, links).data
    del data.tables["text"]
    return data
