"""Files that say what is spoken when: those of ELAN, Praat and CLAN, and subtitles."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from posteria.annotations.chat import read_chat
from posteria.annotations.elan import read_elan, write_elan
from posteria.annotations.praat import read_textgrid, write_textgrid
from posteria.annotations.subtitles import read_subtitles, write_srt, write_vtt
from posteria.annotations.tabbed import is_tabbed, read_tabbed
from posteria.annotations.tiers import Document


@dataclass(frozen=True)
class Format:
    suffix: str
    read: Callable[[Path], Document]
    write: Callable[[Document], Iterator[str]] | None = None
    has_tiers: bool = True  # or else only subtitles


# By the name that --format takes. From the richest to the poorest, for a recording with several.
FORMATS = {
    "eaf": Format(".eaf", read_elan, write_elan),
    "textgrid": Format(".TextGrid", read_textgrid, write_textgrid),
    "chat": Format(".cha", read_chat),
    "vtt": Format(".vtt", read_subtitles, write_vtt, has_tiers=False),
    "srt": Format(".srt", read_subtitles, write_srt, has_tiers=False),
}
_READERS = {each.suffix.lower(): each.read for each in FORMATS.values()}
TIMED_SUFFIXES = tuple(_READERS)
_TABBED_SUFFIXES = (".txt", ".tsv")  # only what is in these tells whether they are timed


def is_timed(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix in _READERS or (suffix in _TABBED_SUFFIXES and path.is_file() and is_tabbed(path))


def read_timed(path: Path) -> Document:
    return _READERS.get(path.suffix.lower(), read_tabbed)(path)
