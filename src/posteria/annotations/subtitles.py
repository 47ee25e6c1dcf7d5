"""Reading and writing SubRip and WebVTT subtitles.

pysubs2 is not used, since it puts WebVTT's notes and the names of cues into their text.
"""

import html
import re
from collections.abc import Iterator
from pathlib import Path

from posteria.annotations.tiers import Document, Tier
from posteria.audio.segments import Segment, clock_seconds
from posteria.base.reading import read_lines
from posteria.errors import PosteriaError

_CLOCK = r"((?:\d+:)?\d\d?:\d\d?(?:[.,]\d+)?)"
_TIMES = re.compile(rf"{_CLOCK}\s*-->\s*{_CLOCK}(?!\S)")
_VOICE = re.compile(r"<v(?:\.\S+)?\s+([^>]+)>")
_MARKUP = re.compile(
    r"<rt>.*?</rt>|</?(?:[ibusvc]|font|ruby|lang)(?:[ .][^>]*)?>|<\d[\d:.]+>|\{\\[^}]*\}", re.I
)


def read_subtitles(path: Path) -> Document:
    """Read a tier for each voice. A cue with several voices goes to the tier without a name."""
    lines, voices = dict(read_lines(path)), dict[str, list[Segment]]()
    cues = {number: line for number, line in lines.items() if "-->" in line}
    if lines and not cues and not next(iter(lines.values())).startswith("WEBVTT"):
        raise PosteriaError(f"{path}: it has no times, so it holds no subtitles. Export it again.")
    for number, line in cues.items():
        if not (times := _TIMES.match(line)):
            raise PosteriaError(
                f"{path}:{number}: expected times such as 00:00:01,500 --> 00:00:04,000. "
                "Correct the line."
            )
        text = ""
        # Where the blank line is missing, the next cue's number follows at once.
        while (number := number + 1) in lines and number not in cues:
            text += "" if lines[number].isdecimal() and number + 1 in cues else f" {lines[number]}"
        names = {name.strip() for name in _VOICE.findall(text)}
        said = html.unescape(_MARKUP.sub("", text)).strip()
        cue = Segment(clock_seconds(times[1]), clock_seconds(times[2]), said)
        voices.setdefault(html.unescape(names.pop()) if len(names) == 1 else "", []).append(cue)
    tiers = [Tier(name, sorted(said, key=lambda c: c.start), name) for name, said in voices.items()]
    return Document(path, tiers, is_all_speech=True)


def _clock(seconds: float, point: str) -> str:
    whole, thousandths = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{point}{thousandths:03}"


def _cues(document: Document, point: str) -> Iterator[tuple[str, str]]:
    """Yield the line of each subtitle's times, and its text."""
    cues = (cue for tier in document.tiers for cue in tier.annotations)
    for cue in sorted(cues, key=lambda cue: cue.start):
        yield f"{_clock(cue.start, point)} --> {_clock(cue.end, point)}", cue.text


def write_srt(document: Document) -> Iterator[str]:
    for number, (times, text) in enumerate(_cues(document, ","), 1):
        # Players would hide <UNK> as a tag.
        yield from (str(number), times, text.translate(str.maketrans("<>", "[]")), "")


def write_vtt(document: Document) -> Iterator[str]:
    yield from ("WEBVTT", "")
    for times, text in _cues(document, "."):
        yield from (times, html.escape(text, quote=False), "")
