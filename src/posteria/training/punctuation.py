"""Timing the written words of a training set, whose pauses tell where marks go."""

import itertools
from collections.abc import Mapping, Sequence

from posteria.annotations.transcript import Word
from posteria.audio.segments import Segment, parse_segment
from posteria.data.datadir import DataDir
from posteria.features.frontend import StoredSpeech
from posteria.features.pretrained import compact
from posteria.jobs.workers import Workers
from posteria.lang.langdir import Lang
from posteria.lang.punctuation import Passage, with_ending
from posteria.system.aligning.words import WordAligner
from posteria.system.system import System

_MOST_UTTERANCES = 5000


def passages(
    system: System,
    lang: Lang,
    data: DataDir,
    written: Mapping[str, Sequence[str]],
    workers: Workers,
    encoded: DataDir | None = None,
) -> list[Passage]:
    """Return the words of each recording and channel. `written` has the forms of their tokens.

    `encoded` has the same utterances with a compact encoder's frames, for the words' endings.
    """
    aligner, read, text = (
        WordAligner.of(system, lang),
        system.pipeline.reader(data),
        data.transcripts(),
    )
    lines = data.tables.get("segments", {})
    places = {u: parse_segment(lines[u]) if lines else Segment(recording=u) for u in text}
    utts = [utt for utt in text if len(written.get(utt, ())) == len(text[utt])][:_MOST_UTTERANCES]

    frames_of = encoded and StoredSpeech(encoded, ())

    def voice(utt: str) -> tuple[str, int]:
        return places[utt].recording, places[utt].channel or 0

    def timed(utt: str) -> list[tuple[Word, str, bool]]:
        words = aligner.words(text[utt], system.scores(read(utt)), places[utt].start)
        if frames_of and words:
            frames = frames_of(utt).features, places[utt].start, compact.FRAME_SHIFT
            words = [with_ending(word, *frames) for word in words]
        return [(w, written[utt][n], n == len(words) - 1) for n, w in enumerate(words)]

    utts.sort(key=lambda utt: (voice(utt), places[utt].start))
    found = dict(zip(utts, workers.in_threads(timed, utts), strict=True))
    return [[row for utt in own for row in found[utt]] for _, own in itertools.groupby(utts, voice)]
