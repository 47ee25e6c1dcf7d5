"""From the segments of recordings to the arrays that a system takes, speaker by speaker."""

import bisect
import itertools
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

from posteria.audio.recordings import Clip
from posteria.audio.segments import Segment
from posteria.audio.waves import Wave, resample
from posteria.base.arrays import Floats
from posteria.base.threads import map_meanwhile
from posteria.features.frontend import Speech
from posteria.features.maker import FeatureMaker
from posteria.features.transforms import summed_cmvn_stats
from posteria.system.speakers.vtln import Vtln

T = TypeVar("T")

# A long recording may have many voices, so about this much of it is normalised together.
_ONE_VOICE_SECONDS = 20
_WIDE_RATE = 16000
_RUNS_AHEAD = 4  # so that the encoder has work while the next recording is opened


class SegmentFeatures(NamedTuple):
    segment: Segment
    speech: Speech
    wave: Wave | None = None  # if it was asked for


Speaker = Sequence[SegmentFeatures]
"""The segments that are normalised and adapted together."""


def _gathered(clips: Iterable[Clip], name: str) -> Iterator[Clip]:
    """Yield each speaker's clips in runs of 20 s or so. The last run has at least half of that."""
    held, turns = defaultdict[str | None, list[Clip]](list), itertools.count()

    def taken(own: list[Clip], count: int) -> Iterator[Clip]:
        turn = f"{next(turns)} {name}"
        return iter(
            [
                (replace(each, speaker=turn), wave)
                for each, wave in (own.pop(0) for _ in range(count))
            ]
        )

    for clip in clips:
        (own := held[clip[0].speaker]).append(clip)
        sums = list(itertools.accumulate(wave.seconds for _, wave in own))
        count = bisect.bisect(sums, _ONE_VOICE_SECONDS) + 1
        if count < len(own) and sums[-1] - sums[count - 1] >= _ONE_VOICE_SECONDS / 2:
            yield from taken(own, count)
    for own in held.values():
        yield from taken(own, len(own))


def with_speakers(clips: Iterable[Clip], seconds: float, name: str) -> Iterator[Clip]:
    """Give a new speaker, after that name, to each channel and each 20 s or so of a recording.

    Clips that have speakers already are put in that order, and only those of one go together.
    """
    turn, since, clips = 0, 0.0, iter(clips)
    for segment, wave in clips:
        if segment.speaker:
            yield from _gathered(itertools.chain([(segment, wave)], clips), name)
            return
        since = min(since, segment.start)  # another channel starts from the beginning
        if since + _ONE_VOICE_SECONDS < segment.start < seconds - _ONE_VOICE_SECONDS / 2:
            turn, since = turn + 1, segment.start
        yield replace(segment, speaker=f"{turn} {segment.channel} {name}"), wave


def _warped(clips: Iterator[Clip], vtln: Vtln | None) -> tuple[Iterator[Clip], float]:
    """Return one speaker's clips with their warp. Only the audio that chooses it is held."""
    held: list[Clip] = []

    def waves() -> Iterator[Wave]:
        for clip in clips:
            held.append(clip)
            yield clip[1]

    warp = vtln.warp_of(waves()) if vtln else None
    return itertools.chain(held, clips), warp or 1.0


def _narrowed(wave: Wave) -> Wave:
    if wave.rate <= _WIDE_RATE:
        return wave
    return Wave(resample(wave.mono(), wave.rate, _WIDE_RATE)[:, None], _WIDE_RATE)


def _computed(
    clips: Iterable[Clip], maker: FeatureMaker, warp: float, threads: int, keeps_audio: bool
) -> Iterator[tuple[Segment, Wave | None, Floats]]:
    pending = deque[tuple[Segment, Wave | None]]()

    def waves() -> Iterator[Wave]:
        for segment, wave in clips:
            pending.append((segment, wave if keeps_audio else None))
            yield wave

    return ((*pending.popleft(), features) for features in maker.each(waves(), warp, threads))


def speakers_in(
    clips: Iterable[Clip],
    maker: FeatureMaker,
    vtln: Vtln | None = None,
    together: bool = True,
    threads: int = 0,
    keeps_audio: bool = False,
) -> Iterator[Speaker]:
    """Compute the features of each speaker's run of clips. One without a frame is left out.

    For a model that takes nothing from the speaker, `together` is false. No more than one
    utterance then has to be in memory.
    """

    def speakers_of(own: Iterator[Clip]) -> Iterator[Speaker]:
        items, warp = _warped(own, vtln)
        computed = (
            each for each in _computed(items, maker, warp, threads, keeps_audio) if len(each[2])
        )
        for group in filter(None, [list(computed)]) if together else ([one] for one in computed):
            statistics = summed_cmvn_stats(features for *_, features in group)
            yield [SegmentFeatures(each, Speech(x, statistics), wave) for each, wave, x in group]

    if maker.rate == _WIDE_RATE:  # once, for the features and for exact times
        clips = ((segment, _narrowed(wave)) for segment, wave in clips)
    runs = (own for _, own in itertools.groupby(clips, lambda clip: clip[0].speaker))
    if together and keeps_audio and threads > 1:  # all of a run is held anyway
        made = map_meanwhile(lambda own: [*speakers_of(iter(own))], map(list, runs), _RUNS_AHEAD)
        return itertools.chain.from_iterable(made)
    return itertools.chain.from_iterable(map(speakers_of, runs))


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
