"""Reading the CHAT files of CLAN and TalkBank."""

import logging
import re
from pathlib import Path

from posteria.annotations.tiers import Document, Media, Tier
from posteria.audio.segments import Segment
from posteria.base.reading import read_lines
from posteria.errors import PosteriaError

log = logging.getLogger(__name__)

# A bullet follows the words that it times. Older ones name the recording too.
_BULLET = re.compile(r'[\x15\u2022](?:%\w+:"[^"]*"_)?(\d{1,12})_(\d{1,12})-?[\x15\u2022]')
_TURN = re.compile(r"\*([^\s:]+):(.*)")


def read_chat(path: Path) -> Document:
    """Read a tier for each speaker, without the dependent tiers."""
    rows: list[list[str]] = []
    for _, line in read_lines(path):
        if line.startswith(("@", "*", "%")) or not rows:
            rows.append([])
        rows[-1].append(line)
    voices, media, untimed = dict[str, list[Segment]](), [], 0
    for line in map(" ".join, rows):
        if line.startswith("@Media:"):  # the name has no suffix
            media.append(Media([f"{line.partition(':')[2].partition(',')[0].strip()}.wav"]))
        elif turn := _TURN.match(line):
            *parts, rest = _BULLET.split(turn[2])
            untimed += not parts and any(map(str.isalpha, rest))
            voices.setdefault(turn[1], []).extend(
                Segment(int(start) / 1000, int(end) / 1000, text.strip())
                for text, start, end in zip(parts[::3], parts[1::3], parts[2::3], strict=True)
            )
    if not any(voices.values()):
        raise PosteriaError(
            f"{path}: none of its utterances has times. Link them to the recording in CLAN."
        )
    if untimed:
        log.warning("%s: passed over %d utterances without times", path, untimed)
    tiers = [Tier(name, sorted(said, key=lambda x: x.start), name) for name, said in voices.items()]
    return Document(path, tiers, media, is_all_speech=True)
