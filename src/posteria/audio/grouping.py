"""Grouping timed words into runs at their pauses, for utterances, subtitles and the like."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from posteria.audio.segments import Segment


class Timed(Protocol):
    """A segment, a word or a phone."""

    @property
    def start(self) -> float: ...
    @property
    def end(self) -> float: ...
    @property
    def text(self) -> str: ...


@dataclass(frozen=True)
class Grouping:
    """Where a run of words ends. All times are in seconds."""

    pause: float  # this long a pause ends any run
    seconds: float = math.inf  # the most that a run may last
    letters: float = math.inf  # the most that it may have, with its spaces
    shorter: Sequence[tuple[float, float]] = ()  # (a run's length, a shorter pause that ends it)

    def runs(
        self, words: Sequence[Timed], decided: Mapping[int, bool] | None = None
    ) -> Iterator[range]:
        """Yield the places of each run. `decided` says of some words whether they begin one."""
        first, letters = 0, -1
        for n, word in enumerate(words):
            letters += 1 + len(word.text)
            start, reached = words[first].start, words[n - 1].end
            pauses = (pause for least, pause in self.shorter if reached - start >= least)
            is_new = word.start - reached >= min([self.pause, *pauses])
            is_new = is_new or word.end - start > self.seconds or letters > self.letters
            if n and (decided or {}).get(n, is_new):
                yield range(first, n)
                first, letters = n, len(word.text)
        if words:
            yield range(first, len(words))

    def joined(self, words: Sequence[Timed]) -> list[Segment]:
        """Return a segment for each run, with the text of its words."""
        runs = (words[run.start : run.stop] for run in self.runs(words))
        return [Segment(r[0].start, r[-1].end, " ".join(word.text for word in r)) for r in runs]


UTTERANCES = Grouping(pause=1.0, seconds=15.0, shorter=[(2.5, 0.35)])
"""About a sentence each, where no corpus says how its people cut."""
