"""Finding the stretches of speech in a recording, from its level alone.

Steady noise keeps its level from one moment to the next, and speech never does. So a frame is loud
if it stands clear of the quietest moment nearby, whatever the recording's gain.
"""

from collections.abc import Iterator

import numpy as np

from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import runs_of

RATE = 100  # frames in a second
_SMOOTHING = 7  # frames
_NEARBY = 3  # seconds on each side
_CLEARANCE_DB, _RANGE_DB, _WORD_RANGE_DB = 7.0, 45.0, 22.0
# In the range of 16-bit samples. Below this there is only rounding or dither.
_LEAST_POWER = 0.5
_USUAL_PEAK = 2e5
_SHORTEST_SOUND, _MARGIN = 10, 40  # frames
_SPEECH_HEIGHT, _SHORTEST_PAUSE = 0.35, 0.15  # a share of the range of levels, and seconds
MIN_PAUSE = 0.5  # seconds, at which a long recording is usually cut
# A recording up to this long may be one sentence with a hesitation in it, so it stays whole.
ONE_UTTERANCE_SECONDS = 30
_LONGEST_SPAN = ONE_UTTERANCE_SECONDS * RATE

Span = tuple[int, int]


def hop(rate: int) -> int:
    """Return the samples in a frame."""
    return max(1, rate // RATE)


def frame_powers(samples: Floats, hop: int) -> Floats:
    """Return the power of each frame and channel, without any offset and with less hum.

    A last part frame is dropped.
    """
    by_channel = np.ascontiguousarray(samples[: len(samples) // hop * hop].T)
    return by_channel.reshape(len(by_channel), -1, hop).var(axis=2).T


def raised(powers: Floats) -> Floats:
    """Return the powers of a very quiet recording as if it had been made at a usual level.

    Its pauses would otherwise pass for digital silence, and its weaker speech for the noise.
    """
    peak = powers.max(initial=0)
    return powers * (_USUAL_PEAK / peak) if 10 * _LEAST_POWER < peak < _USUAL_PEAK else powers


def _nearby(values: Floats, reduce: np.ufunc) -> Floats:
    by_second = reduce.reduceat(values, np.arange(0, len(values), RATE))
    padded = np.pad(by_second, _NEARBY, "edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEARBY + 1)
    return np.repeat(reduce.reduce(windows, axis=1), RATE)[: len(values)]


def levels(powers: Floats) -> Floats:
    """Turn the powers of frames into smoothed levels, in decibels."""
    padded = np.pad(np.maximum(powers, _LEAST_POWER), _SMOOTHING // 2, "reflect")
    return 10 * np.log10(np.convolve(padded, np.ones(_SMOOTHING) / _SMOOTHING, "valid"))


def _runs(is_sound: Floats) -> Ints:
    """Return the first frame and the end of each run of sound that is long enough for speech."""
    runs = runs_of(is_sound)
    return runs[runs[:, 1] - runs[:, 0] >= _SHORTEST_SOUND]


def sounding(powers: Floats) -> Floats:
    """Return a mask of the frames that are part of a sound."""
    is_sound = np.zeros(len(powers), bool)
    if len(powers) < _SHORTEST_SOUND:
        return is_sound
    level = levels(powers)
    # Digital silence, as an editor pads a clip with, says nothing about the noise beside it.
    is_blank = np.convolve(powers < _LEAST_POWER, np.ones(_SMOOTHING + 2), "same") > 0
    floor = _nearby(np.where(is_blank, np.inf, level), np.minimum)
    threshold = np.maximum(floor + _CLEARANCE_DB, _nearby(level, np.maximum) - _RANGE_DB)
    for start, stop in _runs(level > threshold):
        is_sound[start:stop] = True
    return is_sound


def speaking(powers: Floats, frame_shift: float) -> Floats:
    """Return a mask of the frames of one utterance that are no pause.

    This is stricter than `sounding`, to which a breath or a rustle counts. The threshold lies
    between the utterance's quiet and loud frames, and a dip as short as a stop's is no pause.
    """
    level = levels(powers) if len(powers) > _SMOOTHING else np.zeros(len(powers))
    quiet, loud = np.percentile(level, [5, 95])
    is_speech = level >= quiet + _SPEECH_HEIGHT * (loud - quiet)
    for start, stop in runs_of(~is_speech):
        if start > 0 and stop < len(level) and (stop - start) * frame_shift < _SHORTEST_PAUSE:
            is_speech[start:stop] = True
    return is_speech


def _short_enough(start: int, stop: int, level: Floats) -> Iterator[Span]:
    """Cut at the quietest fifth of a second."""
    while stop - start > _LONGEST_SPAN:
        first = start + _LONGEST_SPAN // 3
        last = min(start + _LONGEST_SPAN, stop - RATE)
        cut = first + 10 + int(np.convolve(level[first:last], np.ones(20), "valid").argmin())
        yield start, cut
        start = cut
    yield start, stop


def speech_spans(powers: Floats, min_pause: float, is_sound: Floats | None = None) -> list[Span]:
    """Return the stretches of speech, which pauses of `min_pause` seconds or more divide.

    Each takes some of the silence around it, as the utterances that models are trained on have.

    `is_sound` is a mask of frames to use instead of that of `sounding`.
    """
    is_sound = sounding(powers) if is_sound is None else is_sound
    sounds = _runs(is_sound)
    heard = np.append(0, np.cumsum(powers >= _LEAST_POWER))
    if len(sounds := sounds[heard[sounds[:, 1]] > heard[sounds[:, 0]]]) == 0:
        return []
    is_cut = sounds[1:, 0] - sounds[:-1, 1] >= min_pause * RATE
    starts, stops = sounds[np.append(True, is_cut), 0], sounds[np.append(is_cut, True), 1]
    middles = (stops[:-1] + starts[1:]) // 2
    starts = np.maximum(starts - _MARGIN, np.append(0, middles))
    stops = np.minimum(stops + _MARGIN, np.append(middles, len(powers)))
    # Digital silence is like no pause in a model's training, and would spoil the normalisation.
    audible = np.flatnonzero(powers >= _LEAST_POWER)
    starts, stops = (
        audible[audible.searchsorted(starts)],
        audible[audible.searchsorted(stops) - 1] + 1,
    )
    level, spans = levels(powers), zip(starts.tolist(), stops.tolist(), strict=True)
    return [span for start, stop in spans for span in _short_enough(start, stop, level)]


def loudest_span(powers: Floats) -> Span:
    """Find the one word in a clip. This bridges a stop's closure, and ignores a click."""
    level = levels(powers)
    above_noise = min(np.percentile(level, 10) + 5, level.max() - 8)
    excess = np.clip(level - max(level.max() - _WORD_RANGE_DB, above_noise), -6, 6)
    sums = np.append(0, np.cumsum(excess))
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    return max(0, int(np.argmin(sums[: stop + 1])) - 4), min(stop + 4, len(powers))
