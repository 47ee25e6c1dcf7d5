"""Cutting long recordings that have only a plain text into utterances."""

import logging
from collections.abc import Container, Iterator, Mapping
from functools import partial

import numpy as np

from posteria.audio import pauses
from posteria.audio.recordings import Recording
from posteria.audio.segments import parse_segment
from posteria.base.events import decide
from posteria.base.numerics import runs_of
from posteria.data.datadir import DataDir
from posteria.data.partition import UtteranceWaves
from posteria.datasets import reading
from posteria.datasets.custom.bootstrap import MOST_FRAMES, SpeechFrames, bootstrapped, followed
from posteria.datasets.custom.cuts import cuts
from posteria.datasets.custom.language import Language
from posteria.datasets.custom.sources import CorpusSet
from posteria.errors import PosteriaError
from posteria.jobs.workers import Workers

log = logging.getLogger(__name__)

_LONG_SECONDS, _LONG_LETTERS = 40, 100  # a shorter text is not worth opening its audio for
_SHORTEST_SECONDS = 0.5


def _long_ones(source: CorpusSet) -> dict[str, SpeechFrames]:
    """Read the utterances that are whole recordings, and long."""
    data, found = source.data, {}
    for utt, text in data.tables["text"].items() if source.is_written else ():
        segment = parse_segment(data.tables.get("segments", {}).get(utt, f"{utt} 0 -1"))
        if len(text) < _LONG_LETTERS or segment.start or segment.has_end:
            continue
        try:
            channel = -1 if segment.channel is None else segment.channel
            recording = Recording(data.tables["wav.scp"][segment.recording], channel)
            if recording.seconds > _LONG_SECONDS:
                clips = recording.mixed_speech(pauses.MIN_PAUSE)
                found[utt] = SpeechFrames.of(text.split(), recording.seconds, clips)
        except PosteriaError:  # screening will say what is wrong with it
            continue
    return {utt: each for utt, each in found.items() if each}


def short_ones(data: DataDir, others: Container[str]) -> Iterator[SpeechFrames]:
    """Read enough utterances to train a GMM on, but none of those others."""
    waves, frames = UtteranceWaves(data), 0
    for utt in (utt for utt in data.utterances if utt not in others and frames < MOST_FRAMES / 2):
        try:
            wave, words = waves(utt), data.tables["text"].get(utt, "").split()
        except PosteriaError:
            continue
        is_useful = words and wave.seconds >= _SHORTEST_SECONDS
        if is_useful and (each := SpeechFrames.of_utterance(words, wave)):
            frames += len(each.frames)
            yield each


def cut_untimed(
    sources: Mapping[str, CorpusSet], language: Language, workers: Workers
) -> list[str]:
    """Cut the long recordings of each set. Return a line for each passage that train loses."""
    long = {name: _long_ones(source) for name, source in sources.items()}
    if not (count := sum(map(len, long.values()))):
        return []
    decide(
        "long recordings",
        "cutting %d long recordings whose texts have no times",
        count,
        count=count,
    )
    short, lost = list(short_ones(sources["train"].data, long["train"])), []
    every = [*short, *(each for own in long.values() for each in own.values())]
    with language.lang_of({word for each in every for word in each.text}) as lang:
        system, known = bootstrapped([*long["train"].values()], short, lang, workers)
        for name, source in sources.items():
            own = [*long[name].values()]
            found = (
                known
                if name == "train"
                else workers.in_threads(partial(followed, system, lang), own)
            )
            for (utt, each), times in zip(long[name].items(), found, strict=True):
                parts = cuts(times, each.text, each.seconds, is_whole=name != "train")
                is_lost = np.ones(len(each.text), bool)
                is_lost[[place for places in parts for place in places]] = False
                origin = source.origins.get(utt, utt)
                lost += [
                    f'{origin}: "{" ".join(each.text[a:b])}" was not found in it.'
                    for a, b in runs_of(is_lost)
                ]
                named = {f"{utt}-{round(1000 * x.start):08}": x for x in parts.values()}
                reading.divide_utterance(source.data, utt, named)
                source.origins |= {key: f"{origin} at {x.start:g} s" for key, x in named.items()}
    return lost
