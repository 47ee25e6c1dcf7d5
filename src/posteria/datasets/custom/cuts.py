"""Where to cut a long recording and its text, given the times of some of its words."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

# A cut needs a pause. The longer the utterance has grown, the shorter that may be. In seconds.
_PAUSE_BY_LENGTH = (0, 1.0), (3, 0.25), (10, 0.1), (20, 0.0)
_MARGIN, _WHOLE_MARGIN = 0.25, 1.5
# Between two words that were found, so many words or seconds are a passage that does not match.
_LOST_WORDS, _LOST_SECONDS, _WHOLE_LOST_SECONDS = 6, 4.0, 30.0
_LEAST_FOUND = 0.5


@dataclass(frozen=True)
class Found:
    place: int  # in the text
    start: float
    end: float


@dataclass(frozen=True)
class Cut:
    start: float
    end: float
    places: range


def _runs(found: Sequence[Found], is_whole: bool) -> Iterator[list[Found]]:
    run = list(found[:1])
    for before, word in itertools.pairwise(found):
        missing, gap = word.place - before.place - 1, word.start - before.end
        if not missing:
            length = before.end - run[0].start
            ends = any(length >= least and gap >= pause for least, pause in _PAUSE_BY_LENGTH)
        elif is_whole:
            ends = gap >= _WHOLE_LOST_SECONDS
        else:
            ends = missing >= _LOST_WORDS or gap >= _LOST_SECONDS
        if ends:
            yield run
            run = []
        run.append(word)
    yield from filter(None, [run])


def cuts(found: Sequence[Found], count: int, seconds: float, is_whole: bool) -> list[Cut]:
    """Return the utterances of a recording whose text has `count` words.

    A set to train on gets only those in which speech and text agree. A whole one keeps every word.
    """
    # Its two ends count as words, so that those which were not found next to them get their audio.
    first, last = Found(-1, 0.0, 0.0), Found(count, seconds, seconds)
    runs = [r for r in _runs([first, *found, last], is_whole) if r not in ([first], [last])]
    margin, kept = _WHOLE_MARGIN if is_whole else _MARGIN, []
    middles = [0.0, *((a[-1].end + b[0].start) / 2 for a, b in itertools.pairwise(runs)), seconds]
    for n, run in enumerate(runs):
        places = range(max(0, run[0].place), min(count, run[-1].place + 1))
        if is_whole:
            stop = runs[n + 1][0].place if runs[n + 1 :] else count
            places = range(places.start if n else 0, stop)
        start, end = (
            max(middles[n], run[0].start - margin),
            min(middles[n + 1], run[-1].end + margin),
        )
        heard = sum(word.place in places for word in run)
        if places and start < end and (is_whole or heard >= _LEAST_FOUND * len(places)):
            kept.append(Cut(round(start, 3), round(end, 3), places))
    return kept or [Cut(0.0, seconds, range(count))] * is_whole
