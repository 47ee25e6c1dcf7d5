"""The errors on one set: by system, by speaker, by word and by utterance."""

import collections
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import kaldialign

from posteria.audio.excerpts import for_page
from posteria.audio.waves import Wave
from posteria.data.datadir import DataDir
from posteria.data.partition import UtteranceWaves
from posteria.errors import PosteriaError
from posteria.scoring import wer
from posteria.scoring.significance import Difference

_SPEAKERS, _CONFUSIONS, _UTTERANCES, _EXAMPLES = 40, 15, 5, 3
_CLIP_SECONDS = 30
_GAP = " "  # no word holds one

Hypotheses = Mapping[str, Sequence[str]]
Pair = tuple[str, str]
"""A word of the reference and one of the hypothesis. Either may be empty."""


@dataclass(frozen=True)
class Comparison:
    """An utterance's reference beside its hypothesis."""

    name: str
    errors: wer.Errors
    pairs: Sequence[Pair]
    clip: str  # Ogg Vorbis in base64, or empty


def _clip(wave_of: UtteranceWaves, utt: str) -> str:
    try:
        wave = wave_of(utt)
    except PosteriaError:  # a set may have only features, or list audio that is damaged
        return ""
    return for_page(Wave(wave.samples[: _CLIP_SECONDS * wave.rate], wave.rate))


class SetErrors:
    """The errors of all systems on one set, given their words. The details are about `best`."""

    def __init__(self, data: DataDir, hypotheses: Mapping[str, Hypotheses], best: str) -> None:
        self.name, self._data, self.best = data.path.name, data, best
        self._wave_of = UtteranceWaves(data)
        scored, self._by_speaker = data.as_scored(), data.speakers()
        self._references = {utt: scored(words) for utt, words in data.transcripts().items()}
        self._hypotheses = {
            name: {utt: scored(found.get(utt, [])) for utt in self._references}
            for name, found in hypotheses.items()
        }
        self._errors = {
            name: {utt: wer.count_errors(self._references[utt], said[utt]) for utt in said}
            for name, said in self._hypotheses.items()
        }

    def sentences(self, utts: Iterable[str]) -> list[tuple[list[str], list[str]]]:
        """Return each of these utterances' reference, with the best system's hypothesis."""
        return [(self._references[utt], self._hypotheses[self.best][utt]) for utt in utts]

    def difference(self, system: str) -> Difference:
        """Return a system's difference from the best one."""
        own, best = ([*self._errors[name].values()] for name in (system, self.best))
        return Difference.of(own, best, [self._data.tables["utt2spk"][u] for u in self._references])

    def p_value(self, system: str) -> float:
        return self.difference(system).p

    def cer(self, speaker: str) -> float:
        """Return the best system's character error rate for a speaker who has words."""
        return wer.character_errors(self.sentences(self._by_speaker[speaker])).wer

    def speakers(self) -> list[tuple[str, wer.Errors]]:
        """Return the best system's errors for each speaker, the worst first."""
        own = self._errors[self.best]
        totals = [
            (speaker, sum((own[utt] for utt in utts), wer.Errors()))
            for speaker, utts in self._by_speaker.items()
        ]
        spoken = [(speaker, errors) for speaker, errors in totals if errors.words]
        return sorted(spoken, key=lambda row: (-row[1].wer, -row[1].words))[:_SPEAKERS]

    def _pairs(self, utt: str) -> list[Pair]:
        pairs = kaldialign.align(self._references[utt], self._hypotheses[self.best][utt], _GAP)
        return [(said.strip(), found.strip()) for said, found in pairs]

    def confusions(self) -> list[tuple[Pair, int]]:
        pairs = (pair for utt in self._references for pair in self._pairs(utt))
        return collections.Counter(p for p in pairs if p[0] != p[1]).most_common(_CONFUSIONS)

    def _compared(self, utts: Sequence[str]) -> list[Comparison]:
        own = self._errors[self.best]
        in_order = sorted(utts, key=lambda utt: self._data.key_for("wav.scp", utt) or "")
        clips = {utt: _clip(self._wave_of, utt) for utt in in_order}  # a recording is read once
        return [Comparison(u, own[u], self._pairs(u), clips[u]) for u in utts]

    def worst(self) -> list[Comparison]:
        own = self._errors[self.best]
        ranked = sorted((utt for utt in own if own[utt].total), key=lambda utt: -own[utt].total)
        return self._compared(ranked[:_UTTERANCES])

    def from_worst(self, count: int) -> list[Comparison]:
        """Return at most that many utterances, evenly spaced from the most errors to the fewest."""
        own = self._errors[self.best]
        ranked = sorted(own, key=lambda utt: -own[utt].total)
        return self._compared(ranked[:: -(-len(ranked) // count)])

    def typical(self) -> list[Comparison]:
        """Return a good, a middling and a poor utterance, from the longer half."""
        own = self._errors[self.best]
        spoken = sorted((utt for utt in own if own[utt].words), key=lambda utt: own[utt].words)
        ranked = sorted(spoken[len(spoken) // 2 :], key=lambda utt: own[utt].wer)
        places = {len(ranked) * (2 * n + 1) // (2 * _EXAMPLES) for n in range(_EXAMPLES)}
        return self._compared([ranked[n] for n in sorted(places) if ranked])
