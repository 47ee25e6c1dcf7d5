"""The lines of a `segments` file."""

import math
from dataclasses import dataclass
from pathlib import Path

from posteria.base.reading import finite_number, read_lines, split_key
from posteria.errors import PosteriaError, located

NAMED_CHANNELS = {"a": 0, "b": 1, "left": 0, "right": 1}


@dataclass(frozen=True)
class Segment:
    """A stretch of a recording, in seconds, with what is known of it."""

    start: float = 0
    end: float = math.inf  # by default, to the end of the recording
    text: str = ""
    speaker: str | None = None
    channel: int | None = None  # counted from 0. None stands for them all
    recording: str = ""  # its key in wav.scp

    @property
    def has_end(self) -> bool:
        return self.end < math.inf

    def __str__(self) -> str:
        """Return it as it follows the utterance id in Kaldi's segments."""
        end = round(self.end, 6) if self.has_end else -1
        fields = self.recording, round(self.start, 6), end, self.channel
        return " ".join(str(field) for field in fields if field is not None)


def clock_seconds(text: str) -> float:
    """Read seconds, after any hours and minutes with colons. The point may be a comma."""
    parts = reversed(text.replace(",", ".").split(":"))
    return round(sum(float(part) * 60**place for place, part in enumerate(parts)), 6)


def parse_channel(text: str) -> int:
    """Read a channel's number, which counts from 0. A and B are the sides of a telephone call."""
    if text.lower() in NAMED_CHANNELS:
        return NAMED_CHANNELS[text.lower()]
    if not (text.isascii() and text.isdecimal() and len(text) < 5):
        raise PosteriaError(f'"{text}" is not a channel. Give its number from 0, or A or B.')
    return int(text)


def parse_segment(text: str) -> Segment:
    """Parse what follows the utterance id."""
    recording, *numbers = text.split() or [""]
    start, end = map(finite_number, numbers[:2]) if len(numbers) in (2, 3) else (None, None)
    if start is None or end is None or start < 0 or (end <= start and end != -1):
        raise PosteriaError(
            f'"{text}" is not a segment. Write the recording, the start and a later end in '
            "seconds, or -1 for the end of the recording, and then any channel."
        )
    channel = parse_channel(numbers[2]) if numbers[2:] and numbers[2] != "-1" else None
    return Segment(start, math.inf if end == -1 else end, channel=channel, recording=recording)


def read_segments(path: str | Path) -> dict[str, Segment]:
    segments = {}
    for number, line in read_lines(path):
        utt, rest = split_key(line)
        with located(f"{path}:{number}"):
            if utt in segments:
                raise PosteriaError(f'key "{utt}" occurs twice. Remove or rename one.')
            segments[utt] = parse_segment(rest)
    return segments
