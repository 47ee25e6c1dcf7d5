"""The training set of a TDNN: aligned speech, distorted and cut anew in every epoch."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from posteria.base.arrays import Floats
from posteria.base.cache import Cache
from posteria.base.threads import map_each
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError, some
from posteria.features.frontend import Speech
from posteria.features.options import described_options
from posteria.features.transforms import cmvn_stats
from posteria.training.distortion import DistortionOptions
from posteria.training.distortion.filter_banks import Distorter
from posteria.training.distortion.frames import resampled
from posteria.training.networks.mmi import Phones
from posteria.training.systems import Inputs
from posteria.tying.tree import Tree

log = logging.getLogger(__name__)

_CACHE_BYTES = 256 << 20
_BUFFER_SECONDS, _BUFFER_BYTES = 1800, 256 << 20  # the most speech that is shuffled together
# A session is what a speaker says in one setting. It is distorted and normalised as a whole.
_SESSION_SECONDS = 1, 30


Chunk = tuple[Floats, Phones]


def _stored_in(copy: DataDir, inputs: Inputs) -> Callable[[str], Floats]:
    if missing := set(inputs.data.utterances).difference(copy.utterances):
        raise PosteriaError(
            f"{copy.path}: it lacks {some(missing)}. Copy all of {inputs.data.path}."
        )
    return inputs.pipeline.speech_in(copy).mapped(lambda speech: speech.features)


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
        copies: Sequence[DataDir] = (),
    ) -> None:
        """Prepare chunks of that many seconds, each in that many distortions of its own.

        `copies` have the same utterances from changed audio, which may be faster or slower.
        """
        assert inputs.alignments
        alignments, front_end = inputs.alignments, inputs.pipeline.own_front_end
        self._front_end, self._distortion, self._stride = front_end, distortion, stride
        self.views = views
        self._speech = inputs.pipeline.speech_in(inputs.data)
        self.features = Cache(lambda utt: self._speech(utt).features, _CACHE_BYTES)
        self._versions: list[Callable[[str], Floats]] = [self.features]
        for copy in copies:
            self._versions.append(_stored_in(copy, inputs))
        self.frames = max(1, round(seconds / tree.topology.frame_shift))
        self.phones = {}
        source = replace(alignments.topology, frame_shift=front_end.frame_shift)
        for utt in alignments.utterances:
            alignment = alignments.read(utt, len(self.features(utt)), source)
            if source == alignments.topology:
                self.phones[utt] = Phones.of_alignment(alignment, source, tree)
            else:  # in longer frames, short phones would be lost
                phones = Phones.of_alignment(alignments.read(utt), alignments.topology, tree)
                self.phones[utt] = phones.lasting(len(alignment))
        speakers = inputs.data.speakers().values()
        self._speakers = [[utt for utt in utts if utt in self.phones] for utts in speakers]
        self._distort: Callable[[Floats, np.random.Generator], Floats] = lambda x, rng: x
        if front_end.is_log_mel and front_end.description and not front_end.adapted_to:
            self._distort = Distorter(described_options(front_end.description), distortion)
        elif not copies:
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

    def _joined(self, version: Callable[[str], Floats], utts: Sequence[str], count: int) -> Floats:
        """Return the stored frames of these utterances, stretched to that many."""
        parts = list(map(version, utts))
        edges = np.cumsum([0, *(self.phones[utt].edges[-1] for utt in utts)])
        own_edges = np.cumsum([0, *map(len, parts)])
        places = np.interp((np.arange(count) + 0.5) * edges[-1] / count, edges, own_edges)
        frames = np.concatenate([part for part in parts if len(part)], dtype=np.float32)
        return resampled(frames, places - 0.5)

    def _distorted(self, item: tuple[list[str], np.random.Generator]) -> Chunk:
        """Return a session as frames x views x the network's input, and its phones."""
        utts, rng = item
        phones = Phones.joined([self.phones[utt] for utt in utts])
        speed = np.exp(self._distortion.stretch * rng.uniform(-1, 1))
        count, views = max(1, round(phones.edges[-1] / speed)), []
        order = rng.permutation(len(self._versions)) if self._versions[1:] else [0]
        stored = [self._joined(self._versions[i], utts, count) for i in order[: self.views]]
        for view in range(self.views):
            features = self._distort(stored[view % len(stored)], rng)
            speech = Speech(features, cmvn_stats(features))
            if self._front_end.adapted_to:
                speech = replace(self._speech(utts[0]), features=features)
            views.append(self._front_end.frames(speech))
        return np.stack(views, axis=1), phones.lasting(count / self._stride)

    def _cut(
        self, sessions: list[list[str]], rng: np.random.Generator, threads: int
    ) -> list[Chunk]:
        distorted = map_each(
            self._distorted, [*zip(sessions, rng.spawn(len(sessions)), strict=True)], threads
        )
        size, stride = self.frames * self._stride, self._stride
        distorted *= -(
            -size // sum(len(frames) for frames, _ in distorted)
        )  # if they fill no chunk
        frames = np.concatenate([frames for frames, _ in distorted])
        phones = Phones.joined([phones for _, phones in distorted])
        starts = np.arange(rng.integers(len(frames) % size + 1), len(frames) - size + 1, size)
        return [
            (frames[start : start + size], phones.between(start / stride, (start + size) / stride))
            for start in rng.permutation(starts)
        ]

    def epoch(self, rng: np.random.Generator, threads: int) -> Iterator[Chunk]:
        sessions, front_end = list(self._sessions(rng)), self._front_end
        per_second = 4 * self.views * front_end.dimension / front_end.frame_shift
        parts = self._seconds([*self.phones]) / min(_BUFFER_SECONDS, _BUFFER_BYTES / per_second)
        order = rng.permutation(len(sessions))
        for part in np.array_split(order, min(int(parts) + 1, len(order))):
            yield from self._cut([sessions[i] for i in part], rng, threads)
