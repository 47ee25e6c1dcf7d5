"""Whether an alignment is more than chance.

A search that may skip words finds many of another recording's text too, above all where the words
are few, as digits are. But it finds them a few at a time, where it follows the right text for long.
"""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence

from posteria.annotations.transcript import Alignment, Word
from posteria.audio.segments import Segment

# Either will do: that share of the text or of the speech lies in runs of that many phones.
_RUNS = (0.3, 40), (0.7, 12)
# So will this share of both, in runs of any length. Chance does best in a few seconds.
_LEAST_SHARE, _MOST_SHARE, _CHANCE = 0.5, 0.75, 0.9


def _runs(alignment: Alignment) -> Iterator[Sequence[Word]]:
    """Yield the words between one that is missing, or speech without text, and the next."""
    words, starts = alignment.words, [word.start for word in alignment.words]
    cuts = {word.index - count for count, word in enumerate(alignment.missing)}
    cuts |= {bisect.bisect(starts, stretch.start) for stretch in alignment.unexplained}
    edges = sorted({0, *cuts, len(words)})
    return (words[a:b] for a, b in itertools.pairwise(edges))


def is_more_than_chance(alignment: Alignment) -> bool:
    if not alignment.words:
        return False
    total = len(alignment.words) + len(alignment.missing)
    spans: list[Word | Segment] = [*alignment.words, *alignment.unexplained]
    speech = sum(each.end - each.start for each in spans)

    def shares(words: Sequence[Word]) -> tuple[float, float]:
        return len(words) / total, sum(word.end - word.start for word in words) / speech

    runs = [(sum(len(word.phones) for word in run), run) for run in _runs(alignment)]
    for share, least in _RUNS:
        long = [
            word for phones, run in runs if phones >= least or len(run) == total for word in run
        ]
        if max(shares(long)) >= share:
            return True
    return min(shares(alignment.words)) >= min(
        _MOST_SHARE, _LEAST_SHARE + _CHANCE / math.sqrt(speech)
    )
