"""Where to cut a long recording and its text, given the times of some of its words."""

import itertools
from collections.abc import Sequence

from posteria.audio.grouping import Grouping
from posteria.audio.segments import Segment

Found = dict[int, Segment]
"""The times of the words that were found, in order, by their places in the text."""
Utterances = dict[range, Segment]
"""Segments with their text, by the places of their words."""

_UTTERANCES = Grouping(pause=1.0, shorter=[(3, 0.25), (10, 0.1), (20, 0.0)])
_MARGIN, _WHOLE_MARGIN = 0.25, 1.5
# Between two words that were found, so many words or seconds are a passage that does not match.
_LOST_WORDS, _LOST_SECONDS, _WHOLE_LOST_SECONDS = 6, 4.0, 30.0
_LEAST_FOUND = 0.5


def utterance(start: float, end: float, text: Sequence[str], places: range) -> Utterances:
    words = " ".join(text[places.start : places.stop])
    return {places: Segment(round(start, 3), round(end, 3), words)}


def _runs(found: Found, is_whole: bool) -> list[list[int]]:
    """Group the places of the words. Where some are missing, a pause does not count."""
    places, decided = list(found), {}
    for n, (before, place) in enumerate(itertools.pairwise(places), 1):
        if missing := place - before - 1:
            gap = found[place].start - found[before].end
            is_lost = missing >= _LOST_WORDS or gap >= _LOST_SECONDS
            decided[n] = gap >= _WHOLE_LOST_SECONDS if is_whole else is_lost
    return [places[r.start : r.stop] for r in _UTTERANCES.runs([*found.values()], decided)]


def cuts(found: Found, text: Sequence[str], seconds: float, is_whole: bool) -> Utterances:
    """Return the utterances of a recording with that text and length.

    A set to train on gets only those in which speech and text agree. A whole one keeps every word.
    """
    # Its two ends count as words, so that those which were not found next to them get their audio.
    count, margin = len(text), _WHOLE_MARGIN if is_whole else _MARGIN
    found, kept = {-1: Segment(0.0, 0.0), **found, count: Segment(seconds, seconds)}, Utterances()
    runs = [run for run in _runs(found, is_whole) if run not in ([-1], [count])]
    middles = [(found[a[-1]].end + found[b[0]].start) / 2 for a, b in itertools.pairwise(runs)]
    for n, (run, early, late) in enumerate(
        zip(runs, [0.0, *middles], [*middles, seconds], strict=False)
    ):
        places = range(max(0, run[0]), min(count, run[-1] + 1))
        if is_whole:
            places = range(places.start if n else 0, runs[n + 1][0] if runs[n + 1 :] else count)
        start, end = (
            max(early, found[run[0]].start - margin),
            min(late, found[run[-1]].end + margin),
        )
        is_found = sum(place in places for place in run) >= _LEAST_FOUND * len(places)
        if places and start < end and (is_whole or is_found):
            kept |= utterance(start, end, text, places)
    return kept or (utterance(0.0, seconds, text, range(count)) if is_whole else {})
