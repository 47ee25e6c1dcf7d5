"""Recordings of any length, read in blocks and cut at their pauses."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from posteria.audio import channels, pauses
from posteria.audio.decoders import AudioDecoder
from posteria.audio.listing import AUDIO_SUFFIXES, Listing
from posteria.audio.segments import Segment
from posteria.audio.waves import (
    FULL_SCALE,
    Wave,
    blocks_of,
    check_duration,
    open_file,
    report_doubts,
)
from posteria.base.arrays import Floats
from posteria.base.numerics import runs_of
from posteria.errors import PosteriaError, located

_HELD_SAMPLES = 1 << 24  # a few minutes, which then need not be decoded again

Audio = str | os.PathLike[str] | tuple[Floats, int]
"""A file, or (samples, their rate) as soundfile.read gives them."""
Clip = tuple[Segment, Wave]
"""A segment with its audio. It names a channel if one was asked for, or each has its own voice."""
Tracker = Callable[[Iterator[Clip], "Recording"], Iterator[Clip]]
"""Passes on a recording's clips, and may show how far they have come."""


def _given_wave(samples: Floats, rate: int) -> Wave:
    values = np.asarray(samples)
    if values.dtype.kind not in "fi" or values.ndim not in (1, 2) or not rate >= 1000:
        raise PosteriaError("give (samples, rate): floats or signed integers, and hertz.")
    if values.ndim == 2 and not 0 < values.shape[1] <= 64:
        raise PosteriaError(
            f"the samples have {values.shape[1]} channels. Give one in each column."
        )
    if not np.isfinite(values).all():
        raise PosteriaError("the samples hold NaN or infinity. Remove those.")
    full_scale = 1 if values.dtype.kind == "f" else 2 ** (8 * values.itemsize - 1)
    scaled = (values * (FULL_SCALE / full_scale)).astype(np.float32)
    return Wave(scaled if scaled.ndim == 2 else scaled[:, None], int(rate))


def untracked(clips: Iterator[Clip], _: "Recording") -> Iterator[Clip]:
    return clips


class Recording:
    """Audio of any length.

    Opening it reads it once, for its level. Only a short one is then held in memory.
    """

    def __init__(self, source: Audio | Wave, channel: int = -1) -> None:
        """Open a file or an array, to take only `channel`, or all channels if that is -1."""
        self.path = "" if isinstance(source, tuple | Wave) else os.fspath(source)
        self._channel, self._length = channel, 0
        self._held: list[Wave] | None = None
        with located(self.path or "the audio"):
            if isinstance(source, tuple | Wave):
                wave = _given_wave(*source) if isinstance(source, tuple) else source
                self._held = [wave.only(channel)]
            powers, held, rest = [], [], None
            is_pipe = not os.path.isfile(self.path)  # and so cannot be read again
            for block in self._blocks(warn=True):
                self._rate, self._hop = block.rate, pauses.hop(block.rate)
                self._length += len(block.samples)
                held.append(block)
                if not is_pipe and self._length * block.samples.shape[1] > _HELD_SAMPLES:
                    held.clear()
                samples = block.samples if rest is None else np.concatenate([rest, block.samples])
                powers.append(pauses.frame_powers(samples, self._hop))
                rest = samples[len(powers[-1]) * self._hop :]
        self._held, self._powers = held or None, np.concatenate(powers)
        self._voices = channels.voices(self._powers)

    def _blocks(self, warn: bool = False) -> Iterator[Wave]:
        if self._held is not None:
            yield from self._held
            return
        with open_file(self.path) as file:
            for block in blocks_of(decoder := AudioDecoder(file)):
                yield block.only(self._channel)
        report_doubts(self.path, decoder.doubts if warn else ())

    @property
    def seconds(self) -> float:
        return self._length / self._rate

    @property
    def voices(self) -> int:
        """The number of channels that have speech of their own."""
        return len(self._voices)

    def _cut(self, spans: Sequence[pauses.Span], columns: Sequence[int]) -> Iterator[Clip]:
        """Yield those spans of one channel, or of several mixed."""
        is_one_of_several = len(columns) < self.voices
        label = self._channel if self._channel >= 0 else columns[0] if is_one_of_several else None
        blocks, held, offset = self._blocks(), np.zeros((0, len(columns)), np.float32), 0
        for first, end in spans:
            start = first * self._hop
            stop = end * self._hop if end < len(self._powers) else self._length
            with located(self.path):
                while offset + len(held) < stop and (block := next(blocks, None)):
                    passed = min(start - offset, len(held))
                    held = np.concatenate([held[passed:], block.samples[:, columns]])
                    offset += passed
            samples = channels.mixed(held[start - offset : stop - offset])[:, None]
            begins, wave = start / self._rate, Wave(samples, self._rate)
            yield Segment(begins, begins + wave.seconds, channel=label), wave

    @property
    def frame_times(self) -> Floats:
        """The second at which each of its frames begins. They are about 10 ms long."""
        return np.arange(len(self._powers)) * self._hop / self._rate

    @property
    def sounding(self) -> Floats:
        """A mask of the frames that stand clear of the noise."""
        return pauses.sounding(pauses.raised(self._powers[:, list(self._voices)].sum(axis=1)))

    @property
    def sounds(self) -> Mapping[int, Floats | None]:
        """For each of several channels with voices of their own, the frames in which it speaks."""
        return self._voices

    def speech(self, min_pause: float, is_speech: Floats | None = None) -> Iterator[Clip]:
        """Yield its speech, cut at pauses of at least that many seconds, channel by channel.

        A mask of frames may say where there is speech. Else all sound counts.
        """
        for column, is_sound in self._voices.items():
            powers = pauses.raised(self._powers[:, column])
            if is_sound is not None:  # crosstalk is no margin for its own speech
                powers = np.where(pauses.sounding(powers) & ~is_sound, 0, powers)
            if is_speech is not None:
                is_sound = is_speech if is_sound is None else is_speech & is_sound
            yield from self._cut(pauses.speech_spans(powers, min_pause, is_sound), [column])

    def turns(self, speakers: Mapping[str, Floats], min_pause: float) -> Iterator[Clip]:
        """Yield the speech of each, given masks of frames. Another's speech always ends a clip."""
        columns, masks = list(self._voices), np.array(list(speakers.values()))
        powers, found = pauses.raised(self._powers[:, columns].sum(axis=1)), []
        for name, own in speakers.items():
            for first, end in runs_of(own | ~masks.any(axis=0)).tolist():
                spans = pauses.speech_spans(powers[first:end], min_pause, own[first:end])
                found += [((first + start, first + stop), name) for start, stop in spans]
        found.sort()
        clips = zip(self._cut([span for span, _ in found], columns), found, strict=True)
        return ((replace(segment, speaker=name), wave) for (segment, wave), (_, name) in clips)

    def mixed_speech(self, min_pause: float) -> Iterator[Clip]:
        """Yield its speech in the order of time, with the voices of all channels mixed."""
        columns = list(self._voices)
        powers = pauses.raised(self._powers[:, columns].sum(axis=1))
        return self._cut(pauses.speech_spans(powers, min_pause), columns)

    def clips_of(self, segments: Sequence[Segment]) -> Iterator[Clip]:
        """Yield these, to the nearest frame and with all voices mixed. Their starts must rise."""
        per_second = self._rate / self._hop
        frames = [
            (round(each.start * per_second), round(each.end * per_second)) for each in segments
        ]
        return self._cut(frames, list(self._voices))

    def speech_within(self, segments: Sequence[Segment], min_pause: float) -> Iterator[Clip]:
        """Yield those that have a sound, with all voices mixed. Long ones are cut at pauses."""
        columns, per_second = list(self._voices), self._rate / self._hop
        powers = pauses.raised(self._powers[:, columns].sum(axis=1))
        is_sound, spans = pauses.sounding(powers), list[pauses.Span]()
        for each in segments:
            first, end = (min(round(t * per_second), len(powers)) for t in (each.start, each.end))
            own = pauses.speech_spans(powers[first:end], min_pause, is_sound[first:end])
            if own and end - first <= pauses.ONE_UTTERANCE_SECONDS * pauses.RATE:
                own = [(0, end - first)]
            spans += [(first + start, first + stop) for start, stop in own]
        return self._cut(spans, columns)

    def whole(self) -> Iterator[Clip]:
        """Yield one segment, in which the voices of all channels are mixed."""
        with located(self.path or "the audio"):
            check_duration(self.seconds)
            columns = list(self._voices)
            samples = np.concatenate([block.samples[:, columns] for block in self._blocks()])
        wave = Wave(channels.mixed(samples)[:, None], self._rate)
        yield (
            Segment(0.0, wave.seconds, channel=self._channel if self._channel >= 0 else None),
            wave,
        )


def audio_files(
    folder: Path, companions: Collection[str] = (), but: Path | None = None
) -> list[Path]:
    """Return all in a folder or below it, and log what else is there.

    Files with the suffixes in `companions` are expected there, and not remarked on. Nor is the
    folder `but` looked into.
    """
    listing = Listing(folder)
    groups = (paths for own, paths in listing if not (but and own.resolve().is_relative_to(but)))
    found = [path for paths in groups for path in listing.audio_among(paths, companions)]
    listing.report()
    if not found:
        raise PosteriaError(
            f"{folder}: found no audio in it. We read {', '.join(AUDIO_SUFFIXES)}: "
            "convert any other kind."
        )
    return found


def recordings_in(
    names: Sequence[str], companions: Collection[str] = (), but: Path | None = None
) -> list[str]:
    """Return each file once. A folder stands for all the audio in it."""
    found = (audio_files(Path(n), companions, but) if os.path.isdir(n) else [n] for n in names)
    paths: dict[str, str] = {}
    for path in (str(path) for paths in found for path in paths):
        paths.setdefault(os.path.abspath(path), path)
    return list(paths.values())
