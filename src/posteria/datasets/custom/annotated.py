"""Cutting long recordings into utterances, by the timed files beside them."""

import collections
import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from posteria.audio.listing import AUDIO_SUFFIXES
from posteria.audio.pauses import ONE_UTTERANCE_SECONDS
from posteria.data.timed import TIMED_SUFFIXES, read_timed
from posteria.data.timed.tiers import Annotation, Document, Tier, matches, spoken
from posteria.data.wordlist import folded
from posteria.errors import PosteriaError, some

log = logging.getLogger(__name__)

_MOST_OVERLAP = 0.25
_PAUSE_SECONDS, _PHRASE_SECONDS = 0.3, 10


@dataclass(frozen=True)
class Turn:
    origin: str
    speaker: str  # empty if the file does not tell
    said: Annotation
    is_overlapped: bool


def _phrases(said: list[Annotation]) -> list[Annotation]:
    """Join the words of a tier that has one in each annotation, and none between most of them."""
    gaps = [after.start - before.end for before, after in itertools.pairwise(said)]
    is_by_word = sum(" " not in each.text for each in said) >= 0.9 * len(said)
    is_short = sum(each.end - each.start for each in said) < len(said)
    if not (is_by_word and is_short and 2 * sum(gap < 0.02 for gap in gaps) > len(gaps)):
        return said
    joined = said[:1]
    for word, gap in zip(said[1:], gaps, strict=True):
        if gap < _PAUSE_SECONDS and word.end - joined[-1].start <= _PHRASE_SECONDS:
            joined[-1] = Annotation(joined[-1].start, word.end, f"{joined[-1].text} {word.text}")
        else:
            joined.append(word)
    return joined


class TimedFiles:
    """Reads the timed files of one set, and says at the end what it has made of them."""

    def __init__(self, files: Sequence[Path], patterns: Sequence[str]) -> None:
        """Take all files of the set, among which audio is looked for, and the values of --tier."""
        self._patterns = patterns
        self._audio: dict[str, list[Path]] = {}
        for file in sorted(files, key=lambda file: _rank(file, AUDIO_SUFFIXES)):
            if file.suffix.lower() in AUDIO_SUFFIXES:
                self._audio.setdefault(folded(file.stem), []).append(file)
        self._taken, self._empty = collections.Counter[str](), 0
        self._unmatched: list[Document] = []

    def _by_stem(self, stem: str, folder: Path) -> Path | None:
        """Return the audio of that name in that folder, or else in the only other that has any."""
        found = self._audio.get(folded(stem), [])
        nearby = [file for file in found if file.parent == folder]
        return next(iter(nearby or found * (len({file.parent for file in found}) == 1)), None)

    def audio_of(self, document: Document) -> Path | None:
        """Return the file that it names, or one with the stem of that or of itself."""
        path = document.path
        named = [path.parent / name for name in document.media if "\0" not in name]
        stems = [PurePosixPath(name).stem for name in document.media]
        # Subtitles are often called talk.en.srt or talk.mp3.srt.
        stems += [path.stem, *[Path(path.stem).stem] * document.is_all_speech]
        found = (self._by_stem(stem, path.parent) for stem in stems)
        return next(itertools.chain(filter(_exists, named), filter(None, found)), None)

    def read(self, path: Path, has_transcript: bool) -> tuple[Path | None, list[Turn]] | None:
        """Return a file's audio and its utterances, or None if the plain transcript is better."""
        try:
            document = read_timed(path)
            tiers = document.speech_tiers(self._patterns)
        except PosteriaError:
            if has_transcript and not self._patterns:
                return None
            raise
        end = max((each.end for tier in tiers for each in tier.annotations), default=0)
        if has_transcript and not self._patterns and end <= ONE_UTTERANCE_SECONDS:
            return None
        if not tiers and self._patterns:
            self._unmatched.append(document)
        return self.audio_of(document), list(self._turns(document, tiers))

    def _said(self, tier: Tier) -> list[Annotation]:
        marked = (Annotation(max(0, a.start), a.end, spoken(a.text)) for a in tier.annotations)
        said = [a for a in marked if a.end > a.start and any(map(str.isalnum, a.text))]
        self._taken[tier.name] += len(said)
        self._empty += len(tier.annotations) - len(said)
        return _phrases(said)

    def _turns(self, document: Document, tiers: Sequence[Tier]) -> Iterator[Turn]:
        said = list(map(self._said, tiers))
        for tier, own in zip(tiers, said, strict=True):
            speaker = tier.participant or tier.name.partition("@")[2]
            if not speaker and len(tiers) > 1:  # the A of one file is not the A of the next
                speaker = f"{document.path.stem}_{tier.name}"
            others = [each for rest in said if rest is not own for each in rest]
            for each in own:
                shared = (min(each.end, o.end) - max(each.start, o.start) for o in others)
                share = sum(max(0, seconds) for seconds in shared) / (each.end - each.start)
                where = f'{document.path}: tier "{tier.name}" at {each.start:g} s'
                yield Turn(where, speaker, each, share > _MOST_OVERLAP)

    def report(self, root: Path) -> None:
        if self._unmatched and not self._taken:
            raise PosteriaError(
                f"{root}: no file has a tier that matches {some(self._patterns)}. Correct --tier. "
                f"The tiers of {self._unmatched[0].path.name} are:{self._unmatched[0].listing()}"
            )
        if names := [name for name in self._taken if name]:
            log.info("taking the tier%s %s", "s" * (len(names) > 1), some(names))
            if idle := [p for p in self._patterns if not any(matches(n, p) for n in names)]:
                log.warning("%s: no tier matches %s", root, some(idle))
        if self._empty:
            log.info("passed over %d annotations without words", self._empty)


def _exists(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a path from another computer may be too long for this one, or forbidden
        return False


def _rank(path: Path, suffixes: Sequence[str]) -> int:
    suffix = path.suffix.lower()
    return suffixes.index(suffix) if suffix in suffixes else len(suffixes)


def richest_first(files: Sequence[Path]) -> list[Path]:
    """Return the timed files among these."""
    timed = (file for file in files if file.suffix.lower() in TIMED_SUFFIXES)
    return sorted(timed, key=lambda file: _rank(file, TIMED_SUFFIXES))
