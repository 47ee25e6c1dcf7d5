"""Files that say what is spoken when: those of ELAN, Praat and CLAN, and subtitles."""

from collections.abc import Callable
from pathlib import Path

from posteria.data.timed.chat import read_chat
from posteria.data.timed.elan import read_elan
from posteria.data.timed.praat import read_textgrid
from posteria.data.timed.subtitles import read_subtitles
from posteria.data.timed.tabbed import is_tabbed, read_tabbed
from posteria.data.timed.tiers import Document

# From the richest to the poorest, for a recording that has several.
_READERS: dict[str, Callable[[Path], Document]] = {
    ".eaf": read_elan,
    ".textgrid": read_textgrid,
    ".cha": read_chat,
    ".vtt": read_subtitles,
    ".srt": read_subtitles,
}
TIMED_SUFFIXES = tuple(_READERS)
_TABBED_SUFFIXES = (".txt", ".tsv")  # only what is in these tells whether they are timed


def is_timed(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix in _READERS or (suffix in _TABBED_SUFFIXES and path.is_file() and is_tabbed(path))


def read_timed(path: Path) -> Document:
    return _READERS.get(path.suffix.lower(), read_tabbed)(path)
