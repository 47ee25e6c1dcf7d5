"""The lines of a `segments` file."""

from dataclasses import dataclass
from pathlib import Path

from posteria.errors import PosteriaError, located
from posteria.files import finite_number, read_lines, split_key


@dataclass(frozen=True)
class Segment:
    recording: str
    start: float
    end: float | None  # None is the end of the recording


def parse_segment(text: str) -> Segment:
    """Parse what follows the utterance id."""
    recording, *times = text.split() or [""]
    start, end = map(finite_number, times) if len(times) == 2 else (None, None)
    if start is None or end is None or start < 0 or (end <= start and end != -1):
        raise PosteriaError(
            f'"{text}" is not a segment. Write the recording, the start and a later end in '
            "seconds, or -1 for the end of the recording."
        )
    return Segment(recording, start, None if end == -1 else end)


def read_segments(path: str | Path) -> dict[str, Segment]:
    segments = {}
    for number, line in read_lines(path):
        utt, rest = split_key(line)
        with located(f"{path}:{number}"):
            if utt in segments:
                raise PosteriaError(f'key "{utt}" occurs twice. Remove or rename one.')
            segments[utt] = parse_segment(rest)
    return segments
