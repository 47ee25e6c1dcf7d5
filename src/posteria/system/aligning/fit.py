"""Whether transcripts fit their audio.

Noise and odd voices lower every score, so a transcript's own says little. It is therefore compared
with those of decoys: random words of the corpus, with as many phones. The right words are far ahead
of them, and the words of another recording are not.
"""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from posteria.audio.segments import parse_segment
from posteria.base import versions
from posteria.base.arrays import Floats
from posteria.data.datadir import DataDir
from posteria.jobs.workers import Workers
from posteria.lang import pieces
from posteria.lang.langdir import Lang
from posteria.search import compose, viterbi
from posteria.system.system import System

MISFITS_FILE = "misfits.txt"
_DECOYS = 3
# One utterance's lead is uncertain, so it must fall further below the usual one than a recording's.
_LEAST_SHARE, _LEAST_SHARE_OF_RECORDING = 0.2, 0.4
_LEAST_SHARE_IF_STRICT = 0.5
_LEAST_PHONES = 15


@dataclass(frozen=True)
class Fit:
    lead: float  # of the transcript over the decoys, in nats. Minus infinity if it cannot be said
    phones: int
    room: float = 0.0  # the lead that the best state of each frame has over them


def _whole_words(ids: Sequence[int], lang: Lang) -> list[Sequence[int]]:
    """Return the ids of each word, which are several if they stand for pieces."""
    if not lang.has_pieces:
        return [[i] for i in ids]
    return [ids[place] for _, place in pieces.words_in([lang.words[i] for i in ids])]


class FitScorer:
    """Measures the fit of a set's utterances, given the word ids of each. Threads may share it."""

    def __init__(self, system: System, lang: Lang, words: Mapping[str, Sequence[int]]) -> None:
        self._system, self._lang, self._words = system, lang, words
        self._pool = [word for said in words.values() for word in _whole_words(said, lang)]
        self._sizes = {word: len(said) for word, said in lang.shortest_pronunciations.items()}

    def __call__(self, utt: str, scores: Floats) -> Fit:
        system, sizes = self._system, self._sizes
        scores = scores - scores.max(axis=1, keepdims=True)
        count = sum(map(sizes.__getitem__, self._words[utt]))

        def cost(text: Sequence[int]) -> float:
            graph = compose.alignment_graph(self._lang.lexicon_fst, text, system.tree)
            path = viterbi.complete_path(graph, scores[:, graph.states], system.scorer.lm_weight)
            return path.cost if path else np.inf

        def decoy() -> list[int]:
            drawn = [self._pool[n] for n in rng.choice(len(self._pool), count)]
            totals = np.cumsum([sum(map(sizes.__getitem__, word)) for word in drawn])
            return [i for word in drawn[: np.abs(totals - count).argmin() + 1] for i in word]

        if (own := cost(self._words[utt])) == np.inf:
            return Fit(-np.inf, count)
        rng = np.random.default_rng(zlib.crc32(utt.encode(errors="replace")))
        rivals = [c for _ in range(_DECOYS if count else 0) if (c := cost(decoy())) < np.inf]
        room = float(np.median(rivals or [0]))
        return Fit(room - own, count, room) if room > 0 else Fit(0.0, 0)


def fits(system: System, lang: Lang, data: DataDir, workers: Workers) -> dict[str, Fit]:
    words, read = lang.encode(data.transcripts(), data.path / "text"), system.pipeline.reader(data)
    scorer = FitScorer(system, lang, words)
    found = workers.over_items(lambda utt: scorer(utt, system.scores(read(utt))), data.utterances)
    return dict(zip(data.utterances, found, strict=True))


def doubts(
    found: Mapping[str, Fit], data: DataDir, is_strict: bool = False
) -> dict[str, tuple[float, str]]:
    """Return the utterances that do not fit, each with its share of the usual lead and the reason.

    For a person, who can overrule it, it is strict: it asks for more, and of short ones too.
    """
    too_short = (utt for utt, fit in found.items() if fit.lead == -np.inf)
    reasons = dict.fromkeys(too_short, (0.0, "it is too short for its words"))
    measured = {utt: fit for utt, fit in found.items() if utt not in reasons and fit.phones}
    usual = np.median([fit.lead / fit.room for fit in measured.values()] or [0])
    if not usual > 0:  # the model knows too little to tell
        return reasons
    recordings: dict[str, list[str]] = {}
    for utt in measured:
        recordings.setdefault(data.key_for("wav.scp", utt) or utt, []).append(utt)

    def check(utts: Sequence[str], least: float, whose: str) -> None:
        phones = sum(measured[utt].phones for utt in utts)
        lead, room = np.sum([(measured[utt].lead, measured[utt].room) for utt in utts], axis=0)
        share = float(lead / room / usual)
        for utt in utts if share < least and (is_strict or phones >= _LEAST_PHONES) else ():
            reasons[utt] = share, f"{whose} fits the audio {max(0, share):.0%} as well as is usual"

    for utts in recordings.values():
        for utt in utts:
            check([utt], _LEAST_SHARE_IF_STRICT if is_strict else _LEAST_SHARE, "its text")
        if len(utts) > 2:
            check(utts, _LEAST_SHARE_OF_RECORDING, "the text of its whole recording")
    return dict(sorted(reasons.items()))


def misfits(found: Mapping[str, Fit], data: DataDir) -> dict[str, str]:
    """Return the utterances to leave out of training, each with the reason."""
    return {utt: reason for utt, (_, reason) in doubts(found, data).items()}


def misfit_lines(reasons: Mapping[str, str], data: DataDir) -> Iterator[str]:
    """Yield a file that gives each utterance, where it is, and the reason, with tabs between."""
    yield versions.heading("misfits")
    for utt, reason in reasons.items():
        place = data.tables.get("wav.scp", {}).get(data.key_for("wav.scp", utt) or "", "-")
        if "segments" in data.tables:
            place += f" at {parse_segment(data.tables['segments'][utt]).start:g} s"
        yield "\t".join([utt, place.replace("\t", " "), reason])
