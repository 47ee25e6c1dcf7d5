"""Finding the words of long recordings with no model to start from.

A seed gives rough times, and a monophone GMM is trained on the utterances that they suggest. That
follows each text through its recording, which gives better utterances for the next GMM.
"""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from posteria.audio import pauses
from posteria.audio.recordings import Clip
from posteria.audio.segments import Segment
from posteria.audio.waves import Wave
from posteria.base.arrays import Floats
from posteria.data.datadir import DataDir
from posteria.datasets.custom.cuts import Found, cuts
from posteria.errors import PosteriaError
from posteria.features.extractor import Extractor, mono_samples
from posteria.features.frontend import FrontEnd
from posteria.features.options import MfccOptions
from posteria.features.transforms import add_deltas
from posteria.hmm import FRAME_SHIFT, Topology
from posteria.jobs.workers import Workers
from posteria.lang.langdir import Lang
from posteria.system.aligning.following import Follower
from posteria.system.aligning.matching import TextMatcher
from posteria.system.aligning.words import WordAligner
from posteria.system.pipeline import Pipeline
from posteria.system.system import System
from posteria.training import seeding
from posteria.training.em import TrainingSet
from posteria.training.gmm import GmmOptions, fit_gmm
from posteria.training.systems import Inputs

log = logging.getLogger(__name__)

_MFCC = MfccOptions(
    allow_downsample=True, allow_upsample=True, use_energy=False, relative_dither=True, dither=0.3
)
_NORMALISED_FRAMES = 3000
MOST_FRAMES = 300_000  # that a GMM is trained on
_MOST_ROUNDS, _LEAST_GAIN = 8, 1.05
_NEARBY_WORDS, _LEAST_ANCHORED = 41, 0.2
_LEAST_SHARE = 0.3  # of the training words, which must be found


@dataclass(frozen=True)
class SpeechFrames:
    """The speech of a recording, without its long pauses."""

    text: Sequence[str]
    seconds: float
    frames: Floats
    times: Floats  # of each frame
    is_speech: Floats
    starts: Sequence[int]  # of the stretches

    @classmethod
    def of(
        cls, text: Sequence[str], seconds: float, clips: Iterable[Clip]
    ) -> "SpeechFrames | None":
        extract, rng = Extractor(_MFCC), np.random.default_rng(0)
        made = ((each.start, extract(mono_samples(wave, _MFCC), rng)) for each, wave in clips)
        if not (parts := [(start, cepstra) for start, cepstra in made if len(cepstra)]):
            return None
        times = np.concatenate([start + FRAME_SHIFT * np.arange(len(x)) for start, x in parts])
        frames, masks = np.concatenate([x for _, x in parts]), []
        for own in np.array_split(frames, max(1, len(frames) // _NORMALISED_FRAMES)):
            levels = own[:, 0].astype(float) / _MFCC.num_mel_bins**0.5
            masks.append(mask := pauses.speaking(np.exp(levels - levels.max() + 30), FRAME_SHIFT))
            own[:] = (own - own[mask].mean(axis=0)) / (own[mask].std(axis=0) + 1e-3)
        starts = np.cumsum([0, *(len(x) for _, x in parts[:-1])]).tolist()
        return cls(text, seconds, add_deltas(frames), times, np.concatenate(masks), starts)

    @classmethod
    def of_utterance(cls, text: Sequence[str], wave: Wave) -> "SpeechFrames | None":
        return cls.of(text, wave.seconds, [(Segment(), wave)])

    def stretches(self) -> list[slice]:
        """Return the frames of each stretch of speech."""
        return list(map(slice, self.starts, [*self.starts[1:], len(self.times)]))

    def during(self, segment: Segment) -> slice:
        return slice(*self.times.searchsorted([segment.start, segment.end]))


def _seeded(recordings: Sequence[SpeechFrames], lang: Lang, workers: Workers) -> list[Found]:
    sets = np.zeros(len(lang.phones), int)
    for number, members in enumerate(lang.phone_sets):
        sets[members] = number
    spoken = [
        np.flatnonzero(each.is_speech[:: seeding.STRIDE]) * seeding.STRIDE for each in recordings
    ]
    texts = [
        [lang.shortest_pronunciations[lang.id_of(w)] for w in each.text] for each in recordings
    ]
    chains = []
    for each, kept, text in zip(recordings, spoken, texts, strict=True):
        frames = each.frames[kept, : 2 * _MFCC.num_ceps].astype(float)
        chains.append(
            seeding.Chain(frames / (frames.std(axis=0) + 1e-3), sets[np.concatenate(text)])
        )
    found = []
    for each, kept, text, places in zip(
        recordings, spoken, texts, seeding.seed(chains, workers), strict=True
    ):
        owners = np.repeat(np.arange(len(text)), list(map(len, text)))
        words, times = owners[places[places >= 0]], each.times[kept[places >= 0]]
        seen, firsts, counts = np.unique(words, return_index=True, return_counts=True)
        ends = times[firsts + counts - 1] + seeding.STRIDE * FRAME_SHIFT
        spans = map(Segment, times[firsts].tolist(), ends.tolist())
        found.append(dict(zip(seen.tolist(), spans, strict=True)))
    return found


def _trained(
    utterances: Sequence[tuple[SpeechFrames, Segment]], lang: Lang, workers: Workers
) -> System:
    total = sum(segment.end - segment.start for _, segment in utterances) / FRAME_SHIFT
    spans, texts = {}, {}
    for number, (each, segment) in enumerate(utterances[:: int(total // MOST_FRAMES) + 1]):
        words = list(map(lang.as_known, segment.text.split()))
        if len(each.times[span := each.during(segment)]) > 6 * len(words):
            spans[str(number)], texts[str(number)] = (each, span), " ".join(words)
    if not spans:
        raise PosteriaError(
            "the long recordings have too little speech for their texts. Check them."
        )
    data = DataDir(Path(), {"utt2spk": dict.fromkeys(texts, "all"), "text": texts})
    pipeline = Pipeline(FrontEnd(None, 3 * _MFCC.num_ceps, "none", False, 0))
    inputs = Inputs(data, lang, pipeline, None, workers, topology=Topology(skips=0.3))
    aligner = inputs.aligner(tree := inputs.monophones())
    training = TrainingSet(
        list(spans),
        lambda utt: spans[utt][0].frames[spans[utt][1]],
        lambda utt, _: aligner.seeded_alignment(utt, spans[utt][0].is_speech[spans[utt][1]]),
        inputs.topology,
    )
    logging.disable(logging.INFO)  # a line for each iteration
    try:
        return fit_gmm(inputs, training, tree, GmmOptions(gaussians=400, iterations=14))
    finally:
        logging.disable(logging.NOTSET)


def followed(system: System, lang: Lang, each: SpeechFrames) -> Found:
    """Return the words of a recording that a GMM surely finds."""
    follower, stretches = (
        Follower(TextMatcher(WordAligner.of(system, lang)), each.text),
        each.stretches(),
    )
    follower.anchor(
        [follower.survey(system.scores(each.frames[p]), measures=True) for p in stretches]
    )
    words = []
    for stretch in stretches:
        span = Segment(each.times[stretch][0], each.times[stretch][-1] + FRAME_SHIFT)
        words += follower.next_words(system.scores(each.frames[stretch]), span)
    missing = {word.index for word in follower.missing}
    places = (place for place in range(len(each.text)) if place not in missing)
    # A poor model finds some words anywhere, but seldom many of them in the right order.
    is_anchor = np.isin(np.arange(len(each.text)), follower.anchored)
    is_sure = uniform_filter1d(is_anchor.astype(float), _NEARBY_WORDS) >= _LEAST_ANCHORED
    pairs = zip(places, words, strict=True)
    return {place: Segment(float(w.start), float(w.end)) for place, w in pairs if is_sure[place]}


def bootstrapped(
    long: Sequence[SpeechFrames], short: Sequence[SpeechFrames], lang: Lang, workers: Workers
) -> tuple[System, list[Found]]:
    """Return a GMM of the training set, and the words that it finds in the long recordings."""
    whole = [(each, Segment(0, each.seconds, " ".join(each.text))) for each in short]
    found, share = _seeded([*long, *short], lang, workers)[: len(long)] if long else [], 0.0
    for _ in range(_MOST_ROUNDS):
        pairs = zip(long, found, strict=True)
        parts = [
            (x, segment)
            for x, own in pairs
            for segment in cuts(own, x.text, x.seconds, False).values()
        ]
        system = _trained([*whole, *parts], lang, workers)
        if not long:
            return system, []
        found = workers.in_threads(partial(followed, system, lang), long)
        before, share = share, sum(map(len, found)) / sum(len(each.text) for each in long)
        log.info("found %.0f%% of the words in the long recordings", 100 * share)
        if share <= _LEAST_GAIN * before or share > 1 / _LEAST_GAIN:
            break
    words_in_long, words_in_short = (sum(len(x.text) for x in own) for own in (long, short))
    if share < _LEAST_SHARE and words_in_long > words_in_short:
        raise PosteriaError(
            f"only {share:.0%} of the words in the long training recordings can be found. Check "
            "that each text is its recording's, or give ten minutes of them times in ELAN."
        )
    return system, found
