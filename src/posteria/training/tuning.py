"""Choosing the LM weight and the insertion penalty on a dev set."""

import dataclasses
import functools
import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.cache import Cache
from posteria.base.options import Options, option
from posteria.data.datadir import DataDir
from posteria.jobs.workers import Workers
from posteria.scoring.wer import character_errors, characters, count_errors
from posteria.search.viterbi import SearchOptions
from posteria.system.combination import Combination
from posteria.system.decoding.decoder import Decoder
from posteria.system.system import System

log = logging.getLogger(__name__)

Point = tuple[int, int]
Versions = Callable[[str], Iterable[Floats]]
"""Gives the scores of an utterance, once for each system to be compared."""

_WEIGHT_FACTOR, _PENALTY_STEP = 2**0.5, 1.0
_MAX_STEPS = 12
# The lattices of one search serve the settings within this many steps of it.
_LATTICE_REACH = 2
_CACHE_BYTES = 512 << 20
# The first is the one searched. Of those that tie, the earlier wins.
_COMBINATION_WEIGHTS = (0.5, 0.3, 0.7, 0.15, 0.85, 0.05, 0.95)


@dataclass(frozen=True)
class TuningOptions(Options):
    with_characters: bool = option(False, "minimise WER plus CER, and not the WER alone")
    reach: int = option(1, "steps of the grid within which nothing may be better", low=1, high=2)
    start_weight: float = option(0.0, "LM weight to start from; 0 for the system's own", low=0)


_USUAL = TuningOptions()


def _around(point: Point, reach: int = 1) -> list[Point]:
    steps = range(-reach, reach + 1)
    return [(point[0] + i, point[1] + j) for i in steps for j in steps]


def minimise_on_grid(
    errors_at: Callable[[list[Point]], Sequence[int]], reach: int = 1
) -> tuple[Point, dict[Point, int]]:
    """Search outwards from (0, 0), until the best point has been compared with all around it.

    Gives that point and every count. Of equal points, the one in the better neighbourhood wins,
    which on a small dev set favours the middle of a plateau.
    """
    errors: dict[Point, int] = {}

    def rank(point: Point) -> tuple[int, float, int]:
        nearby = [errors[other] for other in _around(point) if other in errors]
        return errors[point], sum(nearby) / len(nearby), abs(point[0]) + abs(point[1])

    best = (0, 0)
    while new := [
        p for p in _around(best, reach) if p not in errors and max(map(abs, p)) <= _MAX_STEPS
    ]:
        errors.update(zip(new, errors_at(new), strict=True))
        fewest = min(errors.values())
        # A tie is no reason to search further.
        settled = [
            p for p in errors if errors[p] == fewest and all(q in errors for q in _around(p, reach))
        ]
        best = min(settled or errors, key=rank)
    return best, errors


def _errors(
    versions: Versions,
    decoder: Decoder,
    data: DataDir,
    searched: SearchOptions,
    settings: list[SearchOptions],
    workers: Workers,
    options: TuningOptions,
) -> Ints:
    """Count the errors on a set, as settings x versions.

    With characters, each of those counts for its share of the mean word.
    """
    scored = data.as_scored()
    references = {utt: scored(words) for utt, words in data.transcripts().items()}
    lengths = np.sum([(len(said), len(characters(said))) for said in references.values()], axis=0)
    share = lengths[0] / max(1, lengths[1]) * options.with_characters

    def errors_in(utt: str) -> list[float]:
        @functools.cache
        def count(*words: str) -> float:
            pair = references[utt], scored(words)
            return count_errors(*pair).total + (share and share * character_errors([pair]).total)

        return [count(*words) for words in decoder.decode_each(versions(utt), searched, settings)]

    totals = np.sum(workers.over_items(errors_in, data.utterances), 0).round().astype(int)
    return totals.reshape(-1, len(settings)).T


def _search_grid(
    versions: Versions,
    decoder: Decoder,
    data: DataDir,
    start: SearchOptions,
    workers: Workers,
    options: TuningOptions,
) -> tuple[SearchOptions, dict[SearchOptions, Ints]]:
    """Return the best setting for any version, and each version's errors at all settings."""
    known: dict[Point, Ints] = {}
    start = dataclasses.replace(start, lm_weight=options.start_weight or start.lm_weight)

    def setting(point: Point) -> SearchOptions:
        return dataclasses.replace(
            start,
            lm_weight=float(f"{start.lm_weight * _WEIGHT_FACTOR ** point[0]:.3g}"),
            insertion_penalty=start.insertion_penalty + _PENALTY_STEP * point[1],
        )

    def errors_at(points: list[Point]) -> list[int]:
        if missing := [point for point in points if point not in known]:
            # As near their mean as a search can be whose lattices still serve them all.
            bounds = np.max(missing, 0) - _LATTICE_REACH, np.min(missing, 0) + _LATTICE_REACH
            middle = tuple(np.mean(missing, axis=0).round().astype(int).clip(*bounds).tolist())
            new = [point for point in _around(middle, _LATTICE_REACH) if point not in known]
            settings = setting(middle), list(map(setting, new))
            known.update(
                zip(new, _errors(versions, decoder, data, *settings, workers, options), strict=True)
            )
        return [int(known[point].min()) for point in points]

    best, tried = minimise_on_grid(errors_at, options.reach)
    if max(map(abs, best)) == _MAX_STEPS:
        log.warning("the best setting lies at the limit of the search. The system may be broken.")
    return setting(best), {setting(point): known[point] for point in sorted(tried)}


def tune(
    system: System,
    decoder: Decoder,
    data: DataDir,
    start: SearchOptions,
    workers: Workers,
    options: TuningOptions = _USUAL,
) -> tuple[SearchOptions, list[tuple[SearchOptions, int]]]:
    """Return the search setting that is best on a set, and each one tried with its errors."""
    observations = system.pipeline.reader(data)
    scores = Cache(lambda utt: system.scores(observations(utt)), _CACHE_BYTES)
    best, tried = _search_grid(lambda utt: [scores(utt)], decoder, data, start, workers, options)
    return best, [(setting, int(errors[0])) for setting, errors in tried.items()]


def best_weight(
    system: System,
    decoder: Decoder,
    data: DataDir,
    start: SearchOptions,
    workers: Workers,
    options: TuningOptions = _USUAL,
) -> float:
    """Choose the weight of a combination, together with a search setting."""
    scorer, states = system.scorer, np.arange(system.tree.num_states)
    assert isinstance(scorer, Combination)
    observations = Cache(system.pipeline.reader(data), _CACHE_BYTES)

    def versions(utt: str) -> Iterable[Floats]:
        return scorer.scores_by_weight(observations(utt), states, _COMBINATION_WEIGHTS)

    best, tried = _search_grid(versions, decoder, data, start, workers, options)
    for weight, count in sorted(zip(_COMBINATION_WEIGHTS, tried[best], strict=True)):
        log.info("weight %g: %d errors", weight, count)
    return _COMBINATION_WEIGHTS[tried[best].argmin()]
