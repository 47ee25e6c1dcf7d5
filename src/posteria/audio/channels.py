"""Finding which channels of a recording are needed, from their levels alone.

Mostly all channels carry the same sound, and one of them will do. Adding them up would not: they
cancel if they are in opposite phase. But with a microphone or a telephone line for each speaker,
the difference between two channels' levels swings with who is speaking, and both are needed.
"""

import numpy as np

from posteria.audio import pauses
from posteria.base.arrays import Floats

# Two channels hold different voices if their difference in level swings by this much.
_SWING_DB = 20.0
_LOUD_RANGE_DB, _LEAK_MARGIN_DB = 15.0, 12.0
_ECHO_DB_PER_FRAME = 1.0
# A channel copies another for as long as their difference in level keeps this steady.
_COPY_DB, _COPY_FRAMES = 1.0, 51


def main_channel(energies: Floats) -> int:
    """Return the first channel, as Kaldi takes it, unless another is 20 dB louder."""
    return int(energies.argmax()) if energies.max() > 100 * energies[0] else 0


def _leak_db(level: Floats, other: Floats, is_sound: Floats) -> float:
    """Return how much louder the other channel is when it has only crosstalk from this one."""
    is_loud = is_sound & (level > np.percentile(level[is_sound], 95) - _LOUD_RANGE_DB)
    return float(np.percentile((other - level)[is_loud], 10))


def _with_echo(level: Floats) -> Floats:
    """Return the level as a distant microphone might get it: dying away no faster than a room."""
    fall = _ECHO_DB_PER_FRAME * np.arange(len(level))
    return np.maximum.accumulate(level + fall) - fall


def _is_copy(level: Floats, other: Floats) -> Floats:
    def mean(values: Floats) -> Floats:
        padded = np.pad(values, _COPY_FRAMES // 2, "edge")
        return np.convolve(padded, np.ones(_COPY_FRAMES) / _COPY_FRAMES, "valid")

    return mean((level - other) ** 2) - mean(level - other) ** 2 < _COPY_DB**2


def voices(powers: Floats) -> dict[int, Floats | None]:
    """Return the channels that are needed, given frames x channels of power.

    If there are several, each comes with a mask of the frames in which it has a sound of its own,
    and not just crosstalk from another.
    """
    if powers.shape[1] == 1:
        return {0: None}
    sounds = {c: found for c, own in enumerate(powers.T) if (found := pauses.sounding(own)).any()}
    if not sounds:
        return {main_channel(powers.sum(axis=0)): None}
    levels = {c: pauses.levels(powers[:, c]) for c in sounds}
    leaks = {(a, b): _leak_db(levels[a], levels[b], sounds[a]) for a in sounds for b in sounds}
    chosen = [list(sounds)[main_channel(powers.sum(axis=0)[list(sounds)])]]
    for new in sounds:
        if all(leaks[old, new] + leaks[new, old] < -_SWING_DB for old in chosen):
            chosen.append(new)
    if len(chosen) == 1:
        return {chosen[0]: None}
    masks = {c: sounds[c].copy() for c in sorted(chosen)}
    for rank, own in enumerate(chosen):
        for other in set(chosen) - {own}:
            margin = min(_LEAK_MARGIN_DB, -(leaks[own, other] + leaks[other, own]) / 2)
            leaked = _with_echo(levels[other]) + leaks[other, own]
            masks[own] &= levels[own] > leaked + margin
        for other in chosen[:rank]:
            masks[own] &= ~(masks[other] & _is_copy(levels[own], levels[other]))
    return dict(masks)


def mixed(samples: Floats) -> Floats:
    """Add up samples x channels, each with the sign that keeps what they share from cancelling."""
    signal = samples[:, 0]
    for other in samples.T[1:]:
        signal = signal + (other if signal @ other >= 0 else -other)
    return signal


def mono(samples: Floats, rate: int) -> Floats:
    """Return one signal with all the speech of samples x channels."""
    if samples.shape[1] == 1:
        return samples[:, 0]
    return mixed(samples[:, list(voices(pauses.frame_powers(samples, pauses.hop(rate))))])
