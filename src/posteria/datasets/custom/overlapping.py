"""Cutting out of training utterances the words during which someone else speaks."""

import itertools
import logging
from collections.abc import Mapping, Sequence

from posteria.annotations.transcript import Word
from posteria.audio.segments import parse_segment
from posteria.base.events import decide
from posteria.data.datadir import DataDir
from posteria.data.partition import UtteranceWaves
from posteria.datasets.custom.bootstrap import SpeechFrames, bootstrapped
from posteria.datasets.custom.cuts import Utterances, utterance
from posteria.datasets.custom.language import Language
from posteria.datasets.custom.untimed import short_ones
from posteria.datasets.reading import divide_utterance
from posteria.errors import PosteriaError
from posteria.jobs.workers import Workers
from posteria.system.aligning.words import WordAligner

log = logging.getLogger(__name__)

_SHORTEST_SECONDS = 0.3

Spans = Sequence[tuple[float, float]]


def clear_parts(words: Sequence[Word], start: float, end: float, overlaps: Spans) -> Utterances:
    """Return the runs of an utterance's words of which at least half of each is said alone."""

    def stretch_of(n: int) -> int | None:
        """Return the number of overlaps before a word, or None for a word in one."""
        first, last = words[n].start, words[n].end
        shared = sum(max(0, min(last, b) - max(first, a)) for a, b in overlaps)
        return None if 2 * shared > last - first else sum(a + b < first + last for a, b in overlaps)

    parts, text = Utterances(), [word.text for word in words]
    for stretch, group in itertools.groupby(range(len(words)), stretch_of):
        first, last = (places := list(group))[0], places[-1]
        if stretch is None:
            continue
        before = max([start, *(w.end for w in words[:first]), *(b for _, b in overlaps[:stretch])])
        after = min(
            [end, *(w.start for w in words[last + 1 :]), *(a for a, _ in overlaps[stretch:])]
        )
        span = min(before, words[first].start), max(after, words[last].end)
        if span[1] - span[0] >= _SHORTEST_SECONDS:
            parts |= utterance(*span, text, range(first, last + 1))
    return parts


def without_overlap(
    data: DataDir, overlaps: Mapping[str, Spans], language: Language, workers: Workers
) -> tuple[DataDir, list[tuple[str, str]]]:
    """Return the set with only the clear parts of these utterances, and what each of them loses.

    A monophone GMM of the set's other utterances tells when each word is said.
    """
    waves, texts, overlapped = UtteranceWaves(data), data.transcripts(), dict[str, SpeechFrames]()
    segments = {
        u: parse_segment(line) for u, line in data.tables["segments"].items() if u in overlaps
    }
    if not segments:
        return data, []
    for utt in sorted(segments, key=lambda utt: segments[utt].recording):
        if each := SpeechFrames.of_utterance(texts[utt], waves(utt)):
            overlapped[utt] = each
    examples = list(short_ones(data, segments))
    examples += overlapped.values() if len(examples) < len(overlapped) else ()
    with language.lang_of(
        {w for each in (*examples, *overlapped.values()) for w in each.text}
    ) as lang:
        system, _ = bootstrapped([], examples, lang, workers)
        aligner, parts = WordAligner.of(system, lang), dict[str, Utterances]()
        for utt, each in overlapped.items():
            start, end = segments[utt].start, segments[utt].start + each.seconds
            words = aligner.words(each.text, system.scores(each.frames), start, end)
            parts[utt] = clear_parts(words, start, end, overlaps[utt])
    kept, lost = data.subset(data.utterances), []
    for utt in segments:
        own = parts.get(utt, {})
        divide_utterance(kept, utt, {f"{utt}-{n}": x for n, x in enumerate(own.values(), 1)})
        dropped = (w for n, w in enumerate(texts[utt]) if not any(n in places for places in own))
        if said := " ".join(dropped):
            lost.append((utt, f'someone else speaks during "{said}".'))
    if not kept.utterances:
        raise PosteriaError(
            f"{data.path}: all its utterances overlap. Give --tier one tier for each voice."
        )
    kept = kept.subset(kept.utterances)
    before, after = (sum(map(float, each.tables["utt2dur"].values())) for each in (data, kept))
    message = "cutting %.1f s during which someone else speaks out of %d utterances"
    decide("overlap", message, before - after, len(segments), seconds=before - after)
    return kept, lost
