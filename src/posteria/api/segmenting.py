"""Finding the speech in a recording of any length, and who speaks."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from posteria.annotations.transcript import Transcript
from posteria.audio import pauses
from posteria.audio.grouping import UTTERANCES
from posteria.audio.recordings import Audio, Clip, Recording, Tracker, untracked
from posteria.audio.segments import Segment
from posteria.audio.waves import ChannelOptions, resample
from posteria.base.arrays import Floats, Ints
from posteria.base.options import Options, option
from posteria.base.threads import map_each
from posteria.data.datadir import DataDir
from posteria.data.partition import UtteranceWaves
from posteria.diarisation.stretches import RATE, Activity, Window, bridged
from posteria.diarisation.voices import Voices
from posteria.features.extractor import Extractor
from posteria.features.options import MfccOptions
from posteria.features.pretrained import hub
from posteria.features.pretrained.detector import DEFAULT, WINDOW_SECONDS, Detector, find_detector
from posteria.jobs.runner import ThreadOptions

_STEP, _BLOCK = 5, 80  # seconds between windows, and in the part that is read at a time
_CEPSTRA = MfccOptions(hub.RATE, num_ceps=20, num_mel_bins=40, snip_edges=False, dither=1.0)
_LEAST_PAUSE, _LEAST_SPEECH = 0.25, 0.1  # seconds
_VOICE_UTTERANCES = 30
_REACH = 0.7  # seconds. The detector misses weak beginnings and endings, which the level shows


@dataclass(frozen=True)
class CountOptions(Options):
    speakers: int = option(
        0, "how many speak in each recording; with 0 that is found", low=0, high=20
    )


@dataclass(frozen=True)
class SegmentOptions(CountOptions, ChannelOptions, ThreadOptions):
    pass


@dataclass(frozen=True)
class Segmentation(Transcript):
    """It has no words. Its `lines` are about a sentence long, and have no text."""

    turns: tuple[Segment, ...] = ()  # each speaker's speech, cut at every pause of 0.25 s


def _is_loud(samples: Floats) -> Floats:
    powers = pauses.frame_powers(samples[:, None], hub.RATE // RATE)[:, 0]
    return pauses.speaking(powers, 1 / RATE) if len(powers) else np.zeros(0, bool)


def _activity(
    recording: Recording, detector: Detector, threads: int, tracked: Tracker
) -> tuple[Activity, Floats]:
    """Return its local speakers, and its cepstra without the level."""

    def starts_in(seconds: float, step: int) -> range:
        return range(0, max(1, math.ceil(seconds) - _STEP), step)

    def window(place: tuple[int, Floats]) -> Window:
        start, samples = place
        return Window(start * RATE, detector(samples, RATE), _is_loud(samples))

    starts = starts_in(recording.seconds, _BLOCK)
    blocks = recording.clips_of([Segment(start, start + _BLOCK + _STEP) for start in starts])
    windows, cepstra, extractor = list[Window](), [], Extractor(_CEPSTRA)
    for start, (_, wave) in zip(starts, tracked(blocks, recording), strict=True):
        samples = resample(wave.mono(), wave.rate, hub.RATE)
        own = starts_in(wave.seconds, _STEP)[: _BLOCK // _STEP]
        parts = [(start + t, samples[t * hub.RATE :][: WINDOW_SECONDS * hub.RATE]) for t in own]
        windows += map_each(window, parts, threads)
        frames = extractor(samples, np.random.default_rng(0))[:, 1:]
        cepstra.append(frames if start == starts[-1] else frames[: _BLOCK * RATE])
    length, frames = windows[-1].start + len(windows[-1].activity), np.concatenate(cepstra)
    return Activity(windows, length), np.pad(frames, ((0, max(0, length - len(frames))), (0, 0)))


class Speaking(NamedTuple):
    ranks: Ints  # as `Activity.ranks`, in the recording's own frames and in order of first speaking
    known: Mapping[int, str] = {}  # names, by column

    @property
    def names(self) -> list[str]:
        """Those who are not known get numbers."""
        numbered = (f"speaker{n}" for n in itertools.count(1))
        free = (name for name in numbered if name not in self.known.values())
        return [self.known.get(n) or next(free) for n in range(self.ranks.shape[1])]


def who_speaks(
    recording: Recording,
    detector: Detector,
    wanted: int,
    threads: int,
    voices: Voices | None = None,
    tracked: Tracker = untracked,
) -> Speaking:
    """Channels with voices of their own count as one speaker here."""
    from posteria.diarisation.clustering import speaker_shares  # slow to import

    if not len(times := recording.frame_times):
        return Speaking(np.zeros((0, 0), np.int8))
    activity, cepstra = _activity(recording, detector, threads, tracked)
    stretches, wanted = list(activity.stretches()), 1 if recording.voices > 1 else wanted
    ranks = activity.ranks(stretches, speaker_shares(cepstra, stretches, wanted))
    ranks = ranks[:, (ranks == 1).any(axis=0)]
    ranks = ranks[:, (ranks == 1).argmax(axis=0).argsort()]
    is_clean, known = (ranks.sum(axis=1) == 1) & activity.is_loud(), {}
    if voices and recording.voices == 1:
        known = voices.named([cepstra[: len(own)][(own == 1) & is_clean] for own in ranks.T])
    return Speaking(ranks[(times * RATE).astype(int).clip(0, len(ranks) - 1)], known)


def voices_of(data: DataDir, names: Iterable[str]) -> Voices | None:
    """Learn those speakers' voices, each from utterances that are spread over all of theirs."""
    wave_of, speakers, extractor = UtteranceWaves(data), data.speakers(), Extractor(_CEPSTRA)

    def spoken(utt: str) -> Floats:
        samples = resample((wave := wave_of(utt)).mono(), wave.rate, hub.RATE)
        is_loud = _is_loud(samples)
        return extractor(samples, np.random.default_rng(0))[: len(is_loud), 1:][is_loud]

    chosen = {name: speakers[name] for name in names if name in speakers}
    return Voices.of(
        (name, np.concatenate([spoken(utt) for utt in own[:: len(own) // _VOICE_UTTERANCES + 1]]))
        for name, own in chosen.items()
    )


def clips_by_speaker(recording: Recording, speaking: Speaking, min_pause: float) -> Iterator[Clip]:
    """Yield its speech, with any sound close to it. Only a lone stranger's clips name nobody."""
    ranks = speaking.ranks
    if not len(frames := np.flatnonzero(ranks.any(axis=1))):
        return iter(())
    every = np.arange(len(ranks))
    nearest = frames[((frames[1:] + frames[:-1]) / 2).searchsorted(every)]
    is_kept = (nearest == every) | ((abs(nearest - every) <= _REACH * RATE) & recording.sounding)
    if ranks.shape[1] == 1 and not speaking.known:
        return recording.speech(min_pause, is_kept)
    masks = {
        n: is_kept & (own == 1) for n, own in zip(speaking.names, ranks[nearest].T, strict=True)
    }
    return recording.turns(masks, min_pause)


def _turns(recording: Recording, ranks: Ints) -> Iterator[list[Segment]]:
    """Yield those of each speaker."""
    masks = [(None, own > 0) for own in ranks.T]
    by_channel = [
        (n, own & ranks.any(axis=1)) for n, own in recording.sounds.items() if own is not None
    ]
    edges = np.append(recording.frame_times, recording.seconds).round(3)
    for n, (channel, mask) in enumerate(by_channel if recording.voices > 1 else masks):
        spans = edges[bridged(mask, _LEAST_PAUSE * RATE)].tolist()
        yield [
            Segment(a, b, "", f"speaker{n + 1}", channel)
            for a, b in spans
            if b - a >= _LEAST_SPEECH
        ]


def _in_order(groups: Sequence[Sequence[Segment]]) -> tuple[Segment, ...]:
    return tuple(sorted(itertools.chain(*groups), key=lambda each: each.start))


def segmentation(recording: Recording, speaking: Speaking) -> Segmentation:
    turns = list(_turns(recording, speaking.ranks))
    lines = [
        [replace(own[run[0]], end=own[run[-1]].end) for run in UTTERANCES.runs(own)]
        for own in turns
    ]
    seconds = round(recording.seconds, 3)
    return Segmentation(recording.path, seconds, (), _in_order(turns), lines=_in_order(lines))


def segment(
    audio: Audio,
    *,
    speakers: int = 0,
    detector: str | os.PathLike[str] = DEFAULT,
    channel: int = -1,
    num_threads: int = SegmentOptions().num_threads,
) -> Segmentation:
    """Find the speech in a file, or in (samples, rate), and who speaks. This needs no model.

    speakers: how many there are. With 0 that is found.
    detector: a segmentation model's ONNX file, or its name on Hugging Face.
    """
    SegmentOptions(speakers=speakers, channel=channel, num_threads=num_threads)
    model, recording = Detector(find_detector(os.fspath(detector))), Recording(audio, channel)
    return segmentation(recording, who_speaks(recording, model, speakers, num_threads))
