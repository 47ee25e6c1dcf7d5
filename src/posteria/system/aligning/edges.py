"""Exact edges for words and phones whose rough times are known.

A network that is good at words has long frames and sees far, so it has no reason to keep time. A
small monophone GMM has. It aligns the words again, near where they are. Each edge then goes to the
median of its posterior, after that is weighted by how quickly the spectrum changes.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from posteria import hmm
from posteria.annotations.transcript import Word
from posteria.audio.grouping import Grouping
from posteria.audio.segments import Segment
from posteria.audio.waves import Wave
from posteria.base.arrays import Floats, Ints
from posteria.features import change
from posteria.features.frontend import Speech
from posteria.features.maker import FeatureMaker
from posteria.features.transforms import cmvn_stats
from posteria.search.forward_backward import Hmm, forward_backward
from posteria.system.aligning.words import WordAligner
from posteria.system.system import System

_REACH = 0.2  # seconds by which a word may leave its rough place
_STRAY_SLOPE, _STRAY_COST = 50.0, 30.0  # nats for a frame outside it: by the second, and at most
_SHORTEST_PHONE = 0.005  # seconds
_RUNS = Grouping(pause=2 * _REACH, seconds=15.0, shorter=[(10.0, 0.05)])  # that are aligned as one
# Frames overlap, so a GMM is far too sure. Its scores count for this much in each 10 ms.
_SCORE_SCALE = 0.15
_BLUR, _CHANGE_POWER = 0.0065, 3.5


@dataclass(frozen=True)
class EdgeFinder:
    """Threads may share it."""

    system: System
    aligner: WordAligner  # of that system
    features: FeatureMaker

    def _near(self, words: Sequence[Word], scores: Floats, times: Floats) -> Floats:
        """Return the scores, with a cost for each phone where no word nearby has it."""
        lang, tree = self.aligner.lang, self.aligner.tree
        costs = np.full((len(scores), tree.num_phone_sets), _STRAY_COST, np.float32)
        costs[:, tree.phone_set[tree.silence]] = 0
        for word in words:
            ways = (way for i in lang.ids_of(word.text) for way in lang.pronunciations_of[i])
            away = np.maximum(0, np.maximum(word.start - times, times - word.end))
            sets = tree.phone_set[list(itertools.chain(*ways))]
            costs[:, sets] = np.minimum(costs[:, sets], _STRAY_SLOPE * away[:, None])
        return scores - costs[:, tree.state_phone_sets]

    def _posteriors(self, alignment: Ints, scores: Floats) -> Floats:
        """Return for each phone but the first the chance that it begins at each frame."""
        tree, topology = self.aligner.tree, self.aligner.tree.topology
        starts, width = topology.phone_starts(alignment), topology.positions
        contexts = topology.contexts(alignment)[starts].repeat(width, axis=0)
        nodes = np.arange(len(contexts), dtype=np.int32)
        contexts[:, hmm.POSITION] = nodes % width
        source, target = topology.moves(len(starts))
        weights = np.append((topology.skips or 1) ** (target - source - 1.0), np.ones(len(nodes)))
        ends = (nodes == 0).astype(float), (nodes >= len(nodes) - width).astype(float)
        chain = Hmm(nodes, *ends, np.append(source, nodes), np.append(target, nodes), weights)
        logs = scores[:, tree.states(contexts)].astype(float)
        logs = (logs - logs.max(axis=1, keepdims=True)) * topology.frame_shift / hmm.FRAME_SHIFT
        total, shares = forward_backward(chain, np.exp(np.maximum(_SCORE_SCALE * logs, -30)))
        if total == -np.inf:
            return (starts[1:, None] == np.arange(len(alignment))).astype(float)
        is_before = shares.cumsum(axis=1)[:, width - 1 : -1 : width].T
        return np.maximum(-np.diff(is_before, prepend=1), 0)

    def _run(self, words: Sequence[Word], scores: Floats, times: Floats, wave: Wave) -> list[Word]:
        """Align a run of words. `times` has the edges of the frames, and `wave` all between."""
        from scipy.ndimage import gaussian_filter1d  # slow to import

        texts, scores = (
            [word.text for word in words],
            self._near(words, scores, (times[1:] + times[:-1]) / 2),
        )
        ids = [i for text in texts for i in self.aligner.lang.ids_of(text)]
        speed = change.spectral_change(wave)
        if not len(speed) or (alignment := self.aligner.alignment(ids, scores)) is None:
            return list(words)
        moments = times[0] + change.FIRST + change.STEP * np.arange(len(speed))
        chances = self._posteriors(alignment, scores)
        fine = np.zeros((len(chances), len(speed)))
        nearest = ((times[:-1] - moments[0]) / change.STEP).round().astype(int)
        np.add.at(fine.T, nearest.clip(0, len(speed) - 1), chances.T)
        fine = gaussian_filter1d(fine, _BLUR / change.STEP) * (speed + 1e-3) ** _CHANGE_POWER
        sums = fine.cumsum(axis=1)
        edges = np.r_[times[0], moments[(sums < sums[:, -1:] / 2).sum(axis=1)], times[-1]]
        least = _SHORTEST_PHONE * np.arange(len(edges))
        edges = np.minimum(np.maximum.accumulate(edges - least), times[-1] - least[-1]) + least
        placed = self.aligner.placed(texts, alignment, edges.tolist())
        pairs = zip(words, placed, strict=True)
        return [replace(old, start=new.start, end=new.end, phones=new.phones) for old, new in pairs]

    def refined(self, words: Sequence[Word], wave: Wave, start: float) -> list[Word]:
        """Return an utterance's words, whose audio begins at `start`. Unknown ones stay put."""
        lang, found = self.aligner.lang, list(words)
        if not words or not len(features := self.features(wave)):
            return found
        scores = self.system.scores_of(Speech(features, cmvn_stats(features)))
        shift = self.aligner.tree.topology.frame_shift
        times = start + self.aligner.offset + shift * np.arange(len(scores) + 1)
        times = np.minimum(times, start + wave.seconds)
        is_known = [lang.ids_of(word.text) != [lang.unknown_word] for word in words]
        changes = {n: True for n in range(1, len(words)) if is_known[n] != is_known[n - 1]}
        for run in (run for run in _RUNS.runs(words, changes) if is_known[run.start]):
            early, late = words[run[0]].start - _REACH, words[run[-1]].end + _REACH
            if run.start:
                early = max(early, found[run.start - 1].end)
            if run.stop < len(words):
                late = min(late, (words[run[-1]].end + words[run.stop].start) / 2)
            first, last = times.searchsorted(early - 6e-4), times.searchsorted(late, "right") - 1
            if first < last:
                own = slice(run.start, run.stop)
                part = wave.cut(Segment(times[first] - start, times[last] - start))
                found[own] = self._run(
                    words[own], scores[first:last], times[first : last + 1], part
                )
        return found
