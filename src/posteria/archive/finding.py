"""Running queries over all parts of an index, and placing their hits in the recordings."""

import collections
import functools
import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from posteria.archive.index import ArchiveIndex
from posteria.archive.parts import CHANNEL, END, FIRST, RECORDING, START, Part
from posteria.base.arrays import Floats
from posteria.errors import PosteriaError, some
from posteria.keywords import examples, frames, phones
from posteria.keywords.examples import PhoneExample
from posteria.keywords.phones import PhonePattern
from posteria.keywords.spans import Calibration, Matches, best_spans

log = logging.getLogger(__name__)

_EXAMPLES_APART = 0.08  # seconds between the ends at which two examples match one word
_DRAFT_SECONDS = 1.5  # on each side of a hit
_CACHED_PHONES = 64


@dataclass(frozen=True)
class Hit:
    query: str
    path: str
    start: float
    end: float
    score: float  # from 0 to 1
    channel: int | None  # counted from 0, if the recording's channels have voices of their own
    draft: str  # the words that the model recognises around it


class _OpenPart:
    """Reads each array of a part when a query first needs it."""

    def __init__(self, part: Part) -> None:
        self.part, self.breaks = part, part.breaks
        self.array, self.draft = functools.cache(part.array), functools.cache(part.draft)
        self.costs_of = functools.lru_cache(_CACHED_PHONES)(part.costs_of)


class Query(NamedTuple):
    name: str
    matches: Callable[[_OpenPart, float], Matches]  # which need not exceed that cost
    calibration: Calibration


def typed_query(index: ArchiveIndex, name: str, patterns: Sequence[PhonePattern]) -> Query:
    """Take the ways to say it."""

    def matches(part: _OpenPart, limit: float) -> Matches:
        given = part.costs_of, index.source.silence, part.array("edges"), part.breaks, limit
        return Matches.best_of([pattern.matches(*given) for pattern in patterns])

    return Query(name, matches, phones.calibration(fmean(map(len, patterns))))


def phone_query(index: ArchiveIndex, name: str, heard: Sequence[PhoneExample]) -> Query:
    """Take examples as a model hears them."""
    reach = round(_EXAMPLES_APART / index.source.frame_shift)

    def matches(part: _OpenPart, limit: float) -> Matches:
        given = part.part.costs(), index.source.silence, part.array("edges"), part.breaks
        # One example may match badly where the others match well.
        return Matches.mean_of(
            [each.matches(*given, limit * (2 * len(heard) - 1)) for each in heard], reach
        )

    return Query(name, matches, examples.calibration(heard))


def frame_query(index: ArchiveIndex, name: str, heard: Sequence[Floats]) -> Query:
    """Take examples as an encoder's frames."""
    reach = round(_EXAMPLES_APART / index.source.frame_shift)

    def matches(part: _OpenPart, limit: float) -> Matches:
        signs = part.array("signs")
        return Matches.mean_of([frames.matches(each, signs, part.breaks) for each in heard], reach)

    return Query(name, matches, frames.CALIBRATION)


class _Found(NamedTuple):
    digest: str  # of the recording
    start: float
    end: float
    score: float
    channel: int | None
    draft: str


def _found(query: Query, opened: _OpenPart, threshold: float, shift: float) -> Iterator[_Found]:
    limit, part = query.calibration.cost_at(threshold), opened.part
    firsts, stops, costs = best_spans(query.matches(opened, limit), limit)
    if not len(costs):
        return
    utts, at = part.utterances, opened.draft().frames
    opening, closing = (
        utts[utts[:, FIRST].searchsorted(x, "right") - 1] for x in (firsts, stops - 1)
    )
    starts = opening[:, START] + shift * (firsts - opening[:, FIRST])
    ends = np.minimum(closing[:, START] + shift * (stops - closing[:, FIRST]), closing[:, END])
    stretch, reach = opened.breaks.searchsorted(firsts, "right"), _DRAFT_SECONDS / shift
    lows = at.searchsorted(np.maximum(firsts - reach, opened.breaks[stretch - 1]))
    highs = at.searchsorted(np.minimum(stops + reach, opened.breaks[stretch]))
    scores = query.calibration.scores(costs).astype(float)
    scores = np.where(scores < 0.01, scores.round(7), scores.round(3))
    numbers = np.column_stack([starts.round(3), ends.round(3), scores]).tolist()
    places = np.column_stack([opening[:, [RECORDING, CHANNEL]], lows, highs]).astype(int).tolist()
    for (start, end, score), (number, channel, low, high) in zip(numbers, places, strict=True):
        draft = " ".join(opened.draft().words(low, high))
        yield _Found(
            part.recordings[number], start, end, score, None if channel < 0 else channel, draft
        )


def _paths(index: ArchiveIndex, digests: set[str]) -> dict[str, list[str]]:
    """Return where those recordings are now, leaving out any that have changed."""
    paths: dict[str, list[str]] = {digest: [] for digest in digests}
    by_state = collections.defaultdict(list)
    here = Path.cwd()
    for entry in (entry for entry in index.entries if entry.digest in digests):
        found, state = entry.located(index.folder)
        path = str(Path(found).relative_to(here)) if Path(found).is_relative_to(here) else found
        path = f"./{path}" if path.startswith(tuple('-+=@"')) else path  # no option, no formula
        by_state[state].append(path)
        paths[entry.digest] += [path] * (state != "changed")
    if changed := by_state["changed"]:
        log.warning(
            "%s changed after indexing, so no hit there is listed. Run posteria index again",
            some(changed),
        )
    if missing := by_state["missing"]:
        log.warning(
            "%s with hits cannot be found. If the archive has moved, run posteria index on its new "
            "place, which takes little time",
            some(missing),
        )
    return paths


def check_has_speech(index: ArchiveIndex) -> None:
    if not any(own and part.frames for part, own in index.parts()):
        raise PosteriaError(f"{index.folder}: it holds no speech. Add some with posteria index.")


def hits_of(
    index: ArchiveIndex, queries: Sequence[Query], threshold: float, threads: int
) -> list[Hit]:
    """Return the hits with at least that score, query by query and best first."""

    def search(held: tuple[Part, set[str]]) -> list[list[_Found]]:
        (part, own), shift = held, index.source.frame_shift
        with part.opened():
            opened = _OpenPart(part)
            found = (_found(query, opened, threshold, shift) for query in queries)
            return [[each for each in hits if each.digest in own] for hits in found]

    parts = list(index.parts())
    done = {digest for _, own in parts for digest in own}
    if undone := [entry.absolute for entry in index.entries if entry.digest not in done]:
        log.warning("%s cannot be searched yet. Run posteria index again", some(undone))
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        by_part = list(pool.map(search, [held for held in parts if held[1] and held[0].frames]))
    found = [[each for own in by_query for each in own] for by_query in zip(*by_part, strict=True)]
    paths = _paths(index, {each.digest for own in found for each in own})
    hits = []
    for query, own in zip(queries, found, strict=True):
        placed = (Hit(query.name, path, *each[1:]) for each in own for path in paths[each.digest])
        hits += sorted(placed, key=lambda hit: (-hit.score, hit.path, hit.start))
    return hits
