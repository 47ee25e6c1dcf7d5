"""The training set of a TDNN: aligned speech, distorted and cut anew in every epoch."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from posteria.base.arrays import Floats
from posteria.base.cache import Cache
from posteria.base.threads import map_each
from posteria.features.distortion import Distorter, DistortionOptions, resampled
from posteria.features.frontend import Speech
from posteria.features.options import described_options
from posteria.features.transforms import cmvn_stats
from posteria.training.sequences import Phones
from posteria.training.systems import Inputs
from posteria.tying.tree import Tree

log = logging.getLogger(__name__)

_CACHE_BYTES = 256 << 20
_BUFFER_SECONDS = 1800  # of speech that is shuffled together
# A session is what a speaker says in one setting. It is distorted and normalised as a whole.
_SESSION_SECONDS = 1, 30


Chunk = tuple[Floats, Phones]


class Chunks:
    """Draws the training set as chunks: in random order, and distorted."""

    def __init__(
        self,
        inputs: Inputs,
        tree: Tree,
        distortion: DistortionOptions,
        stride: int,
        seconds: float,
        views: int,
    ) -> None:
        """Prepare chunks of that many seconds, each in that many distortions of its own."""
        assert inputs.alignments
        alignments, front_end = inputs.alignments, inputs.pipeline.own_front_end
        self._front_end, self._distortion, self._stride = front_end, distortion, stride
        self.views = views
        self._speech = inputs.pipeline.speech_in(inputs.data)
        self.features = Cache(lambda utt: self._speech(utt).features, _CACHE_BYTES)
        self.frames = max(1, round(seconds / tree.topology.frame_shift))
        self.phones = {}
        source = replace(alignments.topology, frame_shift=front_end.frame_shift)
        for utt in alignments.utterances:
            alignment = alignments.read(utt, len(self.features(utt)), source)
            self.phones[utt] = Phones.of_alignment(alignment, source, tree)
        speakers = inputs.data.speakers().values()
        self._speakers = [[utt for utt in utts if utt in self.phones] for utts in speakers]
        self._distort: Callable[[Floats, np.random.Generator], Floats] = lambda x, rng: x
        if front_end.is_log_mel and front_end.description and not front_end.adapted_to:
            self._distort = Distorter(described_options(front_end.description), distortion)
        else:
            log.info("only plain filter banks can be distorted, so these are stretched and masked")

    def _seconds(self, utts: Sequence[str]) -> float:
        return sum(self.phones[utt].edges[-1] for utt in utts) * self._front_end.frame_shift

    def _sessions(self, rng: np.random.Generator) -> Iterator[list[str]]:
        for utts in self._speakers:
            left = [utts[i] for i in rng.permutation(len(utts))]
            while left:
                session, wanted = [left.pop()], np.exp(rng.uniform(*np.log(_SESSION_SECONDS)))
                while left and self._seconds(session) < wanted:
                    session.append(left.pop())
                yield session

    def _heard(self, item: tuple[list[str], np.random.Generator]) -> Chunk:
        """Return a session as frames x views x the network's input, and its phones."""
        utts, rng = item
        stored = np.concatenate(list(map(self.features, utts)), dtype=np.float32)
        speed = np.exp(self._distortion.stretch * rng.uniform(-1, 1))
        count = max(1, round(len(stored) / speed))
        stored = resampled(stored, (np.arange(count) + 0.5) * len(stored) / count - 0.5)
        views = []
        for features in (self._distort(stored, rng) for _ in range(self.views)):
            speech = Speech(features, cmvn_stats(features))
            if self._front_end.adapted_to:
                speech = replace(self._speech(utts[0]), features=features)
            views.append(self._front_end.frames(speech))
        phones = Phones.joined([self.phones[utt] for utt in utts])
        return np.stack(views, axis=1), phones.lasting(count / self._stride)

    def _cut(
        self, sessions: list[list[str]], rng: np.random.Generator, threads: int
    ) -> list[Chunk]:
        heard = map_each(
            self._heard, [*zip(sessions, rng.spawn(len(sessions)), strict=True)], threads
        )
        size, stride = self.frames * self._stride, self._stride
        heard *= -(-size // sum(len(frames) for frames, _ in heard))  # if they fill no chunk
        frames = np.concatenate([frames for frames, _ in heard])
        phones = Phones.joined([phones for _, phones in heard])
        starts = np.arange(rng.integers(len(frames) % size + 1), len(frames) - size + 1, size)
        return [
            (frames[start : start + size], phones.between(start / stride, (start + size) / stride))
            for start in rng.permutation(starts)
        ]

    def epoch(self, rng: np.random.Generator, threads: int) -> Iterator[Chunk]:
        sessions = list(self._sessions(rng))
        order, parts = (
            rng.permutation(len(sessions)),
            self._seconds([*self.phones]) / _BUFFER_SECONDS,
        )
        for part in np.array_split(order, min(int(parts) + 1, len(order))):
            yield from self._cut([sessions[i] for i in part], rng, threads)
