"""Utterances from recordings that have no text."""

import logging
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from posteria.annotations import TIMED_SUFFIXES
from posteria.annotations.texts import TEXT_SUFFIXES
from posteria.audio import recordings
from posteria.audio.pauses import MIN_PAUSE
from posteria.base.digests import file_digest
from posteria.base.events import decide
from posteria.base.progress import tracked
from posteria.data.datadir import DataDir
from posteria.datasets.custom.listed import Listed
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


def _speech_in(path: Path, name: str, channel: int) -> Iterator[Listed]:
    try:
        found = [segment for segment, _ in recordings.Recording(path, channel).speech(MIN_PAUSE)]
    except PosteriaError as error:
        log.warning("passing over %s", error)
        return
    for each in found:
        own = replace(each, speaker=f"{PREFIX}{name}_{each.channel or 0}", recording=str(path))
        yield Listed(own, str(path), f"{round(1000 * each.start):08}", has_text=False)


def cut_folder(folder: Path, known: Iterable[DataDir], channel: int, links: Path) -> DataDir:
    """Return the speech of the recordings in a folder that the known sets lack."""
    if not folder.is_dir():
        raise PosteriaError(f"{folder}: no such folder. Name the one that holds the recordings.")
    files = _new_files(folder, known)
    segments = [
        segment
        for path in tracked(files, "recordings", len(files))
        for segment in _speech_in(path, str(path.relative_to(folder)), channel)
    ]
    if not segments:
        raise PosteriaError(f"{folder}: it has no speech that the corpus lacks. Name another.")
    data = gathered(segments, folder, links).data
    del data.tables["text"]
    return data
