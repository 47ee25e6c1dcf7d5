"""Files that say what is spoken when: ELAN's, Praat's TextGrid, and SRT and VTT subtitles."""

from collections.abc import Callable
from pathlib import Path

from posteria.data.timed.elan import read_elan
from posteria.data.timed.praat import read_textgrid
from posteria.data.timed.subtitles import read_subtitles
from posteria.data.timed.tiers import Document

# From the richest to the poorest, for a recording that has several.
_READERS: dict[str, Callable[[Path], Document]] = {
    ".eaf": read_elan,
    ".textgrid": read_textgrid,
    ".vtt": read_subtitles,
    ".srt": read_subtitles,
}
TIMED_SUFFIXES = tuple(_READERS)


def is_timed(path: Path) -> bool:
    return path.suffix.lower() in _READERS


def read_timed(path: Path) -> Document:
    return _READERS[path.suffix.lower()](path)
