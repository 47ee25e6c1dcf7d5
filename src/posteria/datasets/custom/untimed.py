"""Cutting long recordings that have only a plain text into utterances.

A seed gives rough times, and a monophone GMM is trained on the utterances that they suggest. That
follows each text through its recording, which gives better utterances for the next GMM.
"""

import dataclasses
import logging
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from posteria.audio import pauses
from posteria.audio.recordings import Piece, Recording
from posteria.audio.segments import Segment, parse_segment
from posteria.base.arrays import Floats
from posteria.base.numerics import runs_of
from posteria.data.datadir import DataDir
from posteria.data.partition import UtteranceWaves
from posteria.datasets import reading
from posteria.datasets.custom.cuts import Cut, Found, cuts
from posteria.datasets.custom.language import Language
from posteria.datasets.custom.sources import Source
from posteria.errors import PosteriaError
from posteria.features.extractor import Extractor, mono_samples
from posteria.features.frontend import FrontEnd
from posteria.features.options import MfccOptions
from posteria.features.transforms import add_deltas
from posteria.hmm import FRAME_SHIFT, Topology
from posteria.jobs.workers import Workers
from posteria.lang.dictdir import UNKNOWN_WORD
from posteria.lang.langdir import Lang
from posteria.lang.prepare import LangOptions, prepare_lang
from posteria.system.following import Follower
from posteria.system.matching import Matcher
from posteria.system.pipeline import Pipeline
from posteria.system.system import System
from posteria.system.timing import WordAligner
from posteria.system.transcript import Stretch
from posteria.training import seeding
from posteria.training.em import TrainingSet
from posteria.training.gmm import GmmOptions, fit_gmm
from posteria.training.systems import Inputs

log = logging.getLogger(__name__)

_LONG_SECONDS, _LONG_LETTERS = 40, 100  # a shorter text is not worth opening its audio for
_MFCC = MfccOptions(
    allow_downsample=True, allow_upsample=True, use_energy=False, relative_dither=True, dither=0.3
)
_NORMALISED_FRAMES = 3000
_MOST_FRAMES = 300_000  # that a GMM is trained on
_MOST_ROUNDS, _LEAST_GAIN = 8, 1.05
_NEARBY_WORDS, _LEAST_ANCHORED = 41, 0.2
_LEAST_SHARE = 0.3  # of the training words, which must be found


@dataclass(frozen=True)
class _Heard:
    """The speech of a recording, without its long pauses."""

    text: Sequence[str]
    seconds: float
    frames: Floats
    times: Floats  # of each frame
    is_speech: Floats
    starts: Sequence[int]  # of the stretches

    @classmethod
    def of(cls, text: Sequence[str], seconds: float, pieces: Iterator[Piece]) -> "_Heard | None":
        extract, rng = Extractor(_MFCC), np.random.default_rng(0)
        made = ((piece.start, extract(mono_samples(piece.wave, _MFCC), rng)) for piece in pieces)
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

    def pieces(self) -> list[slice]:
        """Return the frames of each stretch of speech."""
        return list(map(slice, self.starts, [*self.starts[1:], len(self.times)]))

    def during(self, cut: Cut) -> slice:
        return slice(*self.times.searchsorted([cut.start, cut.end]))


def _seeded(recordings: Sequence[_Heard], lang: Lang, workers: Workers) -> list[list[Found]]:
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
        found.append(list(map(Found, seen.tolist(), times[firsts].tolist(), ends.tolist())))
    return found


def _trained(utterances: Sequence[tuple[_Heard, Cut]], lang: Lang, workers: Workers) -> System:
    total = sum(cut.end - cut.start for _, cut in utterances) / FRAME_SHIFT
    spans, texts = {}, {}
    for number, (each, cut) in enumerate(utterances[:: int(total // _MOST_FRAMES) + 1]):
        words = [lang.as_known(each.text[place]) for place in cut.places]
        if len(each.times[span := each.during(cut)]) > 6 * len(words):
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


def _followed(each: _Heard, system: System, lang: Lang) -> list[Found]:
    follower, pieces = Follower(Matcher(WordAligner.of(system, lang)), each.text), each.pieces()
    follower.anchor([follower.survey(system.scores(each.frames[p]), measures=True) for p in pieces])
    words = []
    for piece in pieces:
        span = Stretch(each.times[piece][0], each.times[piece][-1] + FRAME_SHIFT)
        words += follower.next_words(system.scores(each.frames[piece]), span)
    missing = {word.index for word in follower.missing}
    places = (place for place in range(len(each.text)) if place not in missing)
    # A poor model finds some words anywhere, but seldom many of them in the right order.
    is_anchor = np.isin(np.arange(len(each.text)), follower.anchored)
    is_sure = uniform_filter1d(is_anchor.astype(float), _NEARBY_WORDS) >= _LEAST_ANCHORED
    pairs = zip(places, words, strict=True)
    return [Found(place, float(w.start), float(w.end)) for place, w in pairs if is_sure[place]]


def _model(
    long: Sequence[_Heard], short: Sequence[_Heard], lang: Lang, workers: Workers
) -> tuple[System, list[list[Found]]]:
    """Return a GMM of the training set, and the words that it finds in the long recordings."""
    whole = [(each, Cut(0, each.seconds, range(len(each.text)))) for each in short]
    found, share = _seeded([*long, *short], lang, workers)[: len(long)] if long else [], 0.0
    for _ in range(_MOST_ROUNDS):
        pairs = zip(long, found, strict=True)
        parts = [(x, cut) for x, own in pairs for cut in cuts(own, len(x.text), x.seconds, False)]
        system = _trained([*whole, *parts], lang, workers)
        if not long:
            return system, []
        found = workers.in_threads(lambda each, gmm=system: _followed(each, gmm, lang), long)  # type: ignore[misc]
        before, share = share, sum(map(len, found)) / sum(len(each.text) for each in long)
        log.info("found %.0f%% of the words in the long recordings", 100 * share)
        if share <= _LEAST_GAIN * before or share > 1 / _LEAST_GAIN:
            break
    if share < _LEAST_SHARE:
        raise PosteriaError(
            f"only {share:.0%} of the words in the long training recordings can be found. Check "
            "that each text is its recording's, or give ten minutes of them times in ELAN."
        )
    return system, found


def _long_ones(source: Source) -> dict[str, _Heard]:
    """Hear the utterances that are whole recordings, and long."""
    data, found = source.data, {}
    for utt, text in data.tables["text"].items() if source.is_written else ():
        segment = parse_segment(data.tables.get("segments", {}).get(utt, f"{utt} 0 -1"))
        if len(text) < _LONG_LETTERS or segment.start or segment.end is not None:
            continue
        try:
            channel = -1 if segment.channel is None else segment.channel
            recording = Recording(data.tables["wav.scp"][segment.recording], channel)
            if recording.seconds > _LONG_SECONDS:
                pieces = recording.mixed_pieces(pauses.MIN_PAUSE)
                found[utt] = _Heard.of(text.split(), recording.seconds, pieces)
        except PosteriaError:  # screening will say what is wrong with it
            continue
    return {utt: each for utt, each in found.items() if each}


def _short_ones(data: DataDir, long: Mapping[str, _Heard]) -> Iterator[_Heard]:
    waves, frames = UtteranceWaves(data), 0
    for utt in (utt for utt in data.utterances if utt not in long and frames < _MOST_FRAMES / 2):
        try:
            wave, words = waves(utt), data.tables["text"].get(utt, "").split()
        except PosteriaError:
            continue
        if words and (each := _Heard.of(words, wave.seconds, iter([Piece(0.0, wave)]))):
            frames += len(each.frames)
            yield each


def _replace(source: Source, utt: str, words: Sequence[str], parts: Sequence[Cut]) -> None:
    tables = source.data.tables
    if "segments" not in tables:
        reading.with_segments(source.data, {utt: Segment("", 0, None)})
    whole, speaker = parse_segment(tables["segments"].pop(utt)), tables["utt2spk"].pop(utt)
    origin = source.origins.pop(utt, utt)
    del tables["text"][utt]
    for cut in parts:
        name = f"{utt}-{round(1000 * cut.start):08}"
        tables["segments"][name] = str(replace(whole, start=cut.start, end=cut.end))
        tables["text"][name] = " ".join(words[place] for place in cut.places)
        tables["utt2spk"][name], source.origins[name] = speaker, f"{origin} at {cut.start:g} s"


def cut_untimed(sources: Mapping[str, Source], language: Language, workers: Workers) -> list[str]:
    """Cut the long recordings of each set. Return a line for each passage that train loses."""
    long = {name: _long_ones(source) for name, source in sources.items()}
    if not (count := sum(map(len, long.values()))):
        return []
    log.info("cutting %d long recordings whose texts have no times", count)
    short, lost = list(_short_ones(sources["train"].data, long["train"])), []
    every = [*short, *(each for own in long.values() for each in own.values())]
    words = {UNKNOWN_WORD, *(word for each in every for word in each.text)}
    dictionary = language.dict_dir(sorted(words - {UNKNOWN_WORD}), 0)
    lexicon = [entry for entry in dictionary.lexicon if entry.word in words]
    with tempfile.TemporaryDirectory(prefix="posteria-") as scratch:
        folder = Path(scratch, "lang")
        prepare_lang(
            dataclasses.replace(dictionary, lexicon=lexicon), UNKNOWN_WORD, folder, LangOptions()
        )
        system, known = _model([*long["train"].values()], short, lang := Lang(folder), workers)
        for name, source in sources.items():
            own = [*long[name].values()]
            found = (
                known
                if name == "train"
                else workers.in_threads(lambda each: _followed(each, system, lang), own)
            )
            for (utt, each), times in zip(long[name].items(), found, strict=True):
                parts = cuts(times, len(each.text), each.seconds, is_whole=name != "train")
                is_lost = np.ones(len(each.text), bool)
                is_lost[[place for cut in parts for place in cut.places]] = False
                origin = source.origins.get(utt, utt)
                lost += [
                    f'{origin}: "{" ".join(each.text[a:b])}" was not found in it.'
                    for a, b in runs_of(is_lost)
                ]
                _replace(source, utt, each.text, parts)
    return lost
