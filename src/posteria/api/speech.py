"""From pieces of recordings to the arrays that a system takes, speaker by speaker."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from posteria.audio.recordings import Piece
from posteria.audio.waves import Wave
from posteria.base.arrays import Floats
from posteria.features.frontend import Speech
from posteria.features.maker import FeatureMaker
from posteria.features.transforms import summed_cmvn_stats
from posteria.system.vtln import Vtln

T = TypeVar("T")

# A long recording may have many voices, so about this much of it is normalised together.
_ONE_VOICE_SECONDS = 20

Heard = tuple[int, str, Piece]
"""A piece, after the number of its recording and the name of its speaker."""


@dataclass(frozen=True)
class Utterance:
    recording: int
    start: float
    end: float
    channel: int | None
    speech: Speech
    wave: Wave | None = None  # if it was asked for


Place = tuple[int, float, float, int | None]
"""The first fields of an utterance."""

Speaker = Sequence[Utterance]
"""The utterances that are normalised and adapted together."""


def in_turns(pieces: Iterable[Piece], seconds: float) -> Iterator[tuple[int, Piece]]:
    """Yield each piece of a recording after the number of the turn that it is normalised in."""
    turn, since = 0, 0.0
    for piece in pieces:
        since = min(since, piece.start)  # another channel starts from the beginning
        if since + _ONE_VOICE_SECONDS < piece.start < seconds - _ONE_VOICE_SECONDS / 2:
            turn, since = turn + 1, piece.start
        yield turn, piece


def _warped(heard: Iterator[Heard], vtln: Vtln | None) -> tuple[Iterator[Heard], float]:
    """Return one speaker's pieces with their warp. Only the audio that chooses it is held."""
    held: list[Heard] = []

    def waves() -> Iterator[Wave]:
        for item in heard:
            held.append(item)
            yield item[2].wave

    warp = vtln.warp_of(waves()) if vtln else None
    return itertools.chain(held, heard), warp or 1.0


def _placed(
    heard: Iterable[Heard], maker: FeatureMaker, warp: float, threads: int, keeps_audio: bool
) -> Iterator[tuple[Place, Wave | None, Floats]]:
    places = deque[tuple[Place, Wave | None]]()

    def waves() -> Iterator[Wave]:
        for recording, _, piece in heard:
            place = recording, piece.start, piece.start + piece.wave.seconds, piece.channel
            places.append((place, piece.wave if keeps_audio else None))
            yield piece.wave

    return ((*places.popleft(), features) for features in maker.each(waves(), warp, threads))


def speakers_in(
    heard: Iterable[Heard],
    maker: FeatureMaker,
    vtln: Vtln | None = None,
    together: bool = True,
    threads: int = 0,
    keeps_audio: bool = False,
) -> Iterator[Speaker]:
    """Compute the features of each speaker's run of pieces. One without a frame is left out.

    For a model that takes nothing from the speaker, `together` is false. No more than one
    utterance then has to be in memory.
    """
    for _, pieces in itertools.groupby(heard, lambda item: item[1]):
        items, warp = _warped(pieces, vtln)
        computed = (
            each for each in _placed(items, maker, warp, threads, keeps_audio) if len(each[2])
        )
        for group in filter(None, [list(computed)]) if together else ([one] for one in computed):
            statistics = summed_cmvn_stats(features for *_, features in group)
            yield [Utterance(*place, Speech(x, statistics), wave) for place, wave, x in group]


def batches(groups: Iterable[Sequence[T]], size: int) -> Iterator[list[Sequence[T]]]:
    """Yield whole groups, as many at a time as have that many members between them."""
    batch, members = [], 0
    for group in groups:
        batch.append(group)
        if (members := members + len(group)) >= size:
            yield batch
            batch, members = [], 0
    if batch:
        yield batch
