"""Choosing the LM weight and the insertion penalty on a dev set."""

import dataclasses
import logging
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from posteria.arrays import Floats, Ints
from posteria.data.datadir import DataDir
from posteria.decoding import Decoder
from posteria.options import flag
from posteria.parallel import Cache, map_shards
from posteria.scoring.wer import count_errors
from posteria.search.viterbi import SearchOptions
from posteria.system import System

log = logging.getLogger(__name__)

Point = tuple[int, int]

_WEIGHT_FACTOR, _PENALTY_STEP = 2**0.5, 1.0
_MAX_STEPS = 12
_CACHE_BYTES = 512 << 20
# Of those that tie, the earlier wins.
_COMBINATION_WEIGHTS = (0.5, 0.3, 0.7, 0.15, 0.85, 0.05, 0.95)


def _around(point: Point) -> list[Point]:
    return [(point[0] + i, point[1] + j) for i in (-1, 0, 1) for j in (-1, 0, 1)]


def minimise_on_grid(
    errors_at: Callable[[list[Point]], Sequence[int]],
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
    while new := [p for p in _around(best) if p not in errors and max(map(abs, p)) <= _MAX_STEPS]:
        errors.update(zip(new, errors_at(new), strict=True))
        fewest = min(errors.values())
        # A tie is no reason to search further.
        settled = [
            p for p in errors if errors[p] == fewest and all(q in errors for q in _around(p))
        ]
        best = min(settled or errors, key=rank)
    return best, errors


def _errors(
    scores: Callable[[str], Floats],
    decoder: Decoder,
    data: DataDir,
    settings: Sequence[SearchOptions],
    threads: int,
) -> list[int]:
    """The errors that each setting makes."""
    references, scored = data.transcripts(), data.as_scored()

    def errors_in(shard: Sequence[str]) -> Ints:
        errors = np.zeros(len(settings), int)
        for utt in shard:
            matrix, reference = scores(utt), scored(references[utt])
            hypotheses = (decoder.decode(matrix, setting)[0] for setting in settings)
            errors += [count_errors(reference, scored(words)).total for words in hypotheses]
        return errors

    return np.sum(map_shards(errors_in, data.utterances, threads), axis=0).tolist()


def _search_grid(
    system: System,
    observations: Callable[[str], Floats],
    decoder: Decoder,
    data: DataDir,
    start: SearchOptions,
    threads: int,
) -> tuple[SearchOptions, list[tuple[SearchOptions, int]]]:
    scores = Cache(lambda utt: system.scores(observations(utt)), _CACHE_BYTES)

    def setting(point: Point) -> SearchOptions:
        return dataclasses.replace(
            start,
            lm_weight=float(f"{start.lm_weight * _WEIGHT_FACTOR ** point[0]:.3g}"),
            insertion_penalty=start.insertion_penalty + _PENALTY_STEP * point[1],
        )

    best, errors = minimise_on_grid(
        lambda points: _errors(scores, decoder, data, list(map(setting, points)), threads)
    )
    if max(map(abs, best)) == _MAX_STEPS:
        log.warning("the best setting lies at the limit of the search. The system may be broken.")
    return setting(best), [(setting(point), count) for point, count in sorted(errors.items())]


def tune(
    system: System, decoder: Decoder, data: DataDir, start: SearchOptions, threads: int
) -> tuple[SearchOptions, list[tuple[SearchOptions, int]]]:
    """(the best setting; each setting tried with its errors)."""
    return _search_grid(system, system.observer.reader(data), decoder, data, start, threads)


def best_weight(
    system_for: Callable[[float], System],
    decoder: Decoder,
    data: DataDir,
    start: SearchOptions,
    threads: int,
) -> float:
    """For a combination. Each is tried at the search setting that is best for equal weights."""
    even = system_for(0.5)
    observations = Cache(even.observer.reader(data), _CACHE_BYTES)
    setting, _ = _search_grid(even, observations, decoder, data, start, threads)

    def errors(weight: float) -> int:
        system = system_for(weight)
        [count] = _errors(
            lambda utt: system.scores(observations(utt)), decoder, data, [setting], threads
        )
        log.info("weight %g: %d errors", weight, count)
        return count

    return min(_COMBINATION_WEIGHTS, key=errors)


def config_lines(best: SearchOptions, tried: list[tuple[SearchOptions, int]]) -> Iterator[str]:
    """The best setting as a --config file, with the others as comments."""
    yield "# posteria decoding options, format 1"
    yield from (f"{flag(name)}={value}" for name, value in best.as_dict().items())
    yield "# LM weight, insertion penalty, errors on dev:"
    yield from (f"# {s.lm_weight:g} {s.insertion_penalty:g} {errors}" for s, errors in tried)
