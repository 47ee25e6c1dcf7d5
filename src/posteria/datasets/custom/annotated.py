"""Cutting long recordings into utterances, by the timed files beside them."""

import collections
import itertools
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath

from posteria.annotations import TIMED_SUFFIXES, drafts, is_timed, read_timed
from posteria.annotations.choice import ASK, during, merged, speech_tiers
from posteria.annotations.conventions import Conventions
from posteria.annotations.tiers import Document, Tier, matches, shifted
from posteria.audio.grouping import Grouping
from posteria.audio.listing import AUDIO_SUFFIXES
from posteria.audio.pauses import ONE_UTTERANCE_SECONDS
from posteria.audio.segments import Segment
from posteria.base.events import decide
from posteria.data.wordlist import folded
from posteria.datasets.custom.listed import Listed
from posteria.errors import PosteriaError, some

log = logging.getLogger(__name__)

_MOST_OVERLAP = 0.25
_PHRASES = Grouping(pause=0.3, seconds=10)
# Such a name tells a voice from the others of its file, and no more.
# Our drafts number the speakers of each recording anew.
_NO_NAME = re.compile(r"(?i)channel ?\d+|(?-i:speaker[1-9]\d?)|unknown|unidentified|\W*")
_NO_LABEL = re.compile(r"(?i)\w\d*|(speaker|spk|sp)[ _]?\w{1,2}")


def _phrases(said: list[Segment]) -> list[Segment]:
    """Join the words of a tier that has one in each annotation, and none between most of them."""
    gaps = [after.start - before.end for before, after in itertools.pairwise(said)]
    is_by_word = sum(" " not in each.text for each in said) >= 0.9 * len(said)
    is_short = sum(each.end - each.start for each in said) < len(said)
    if not (is_by_word and is_short and 2 * sum(gap < 0.02 for gap in gaps) > len(gaps)):
        return said
    return _PHRASES.joined(said)


class TimedFiles:
    """Reads the timed files of one set, and says at the end what it has made of them."""

    def __init__(self, files: Sequence[Path], patterns: Sequence[str]) -> None:
        """Take all files of the set, among which audio is looked for, and the values of --tier."""
        self._patterns = patterns
        self._audio: dict[str, list[Path]] = {}
        for file in sorted(files, key=lambda file: _rank(file, AUDIO_SUFFIXES)):
            if file.suffix.lower() in AUDIO_SUFFIXES:
                self._audio.setdefault(folded(file.stem), []).append(file)
        self._timed = {f.with_suffix("") for f in files if f.suffix.lower() in TIMED_SUFFIXES}
        self._taken, self._empty = collections.Counter[str](), 0
        self._drafts = collections.Counter[str]()  # by file
        self._unmatched: list[Document] = []
        # By (the kind of tier that was chosen, another kind that is empty or has text): a file.
        self._beside: dict[bool, dict[tuple[str, str], Document]] = {False: {}, True: {}}

    def _named(self, stems: Iterable[str]) -> list[Path]:
        return [file for stem in stems for file in self._audio.get(folded(stem), [])]

    def audio_of(self, document: Document) -> Path | None:
        """Return its recording. One beside it wins, since links are left behind when files move."""
        path = document.path
        links = [name for media in document.media for name in media.paths if "\0" not in name]
        names = [folded(PurePosixPath(name).name) for name in links]
        linked = self._named(PurePosixPath(name).stem for name in links)
        linked.sort(key=lambda file: [*names, folded(file.name)].index(folded(file.name)))
        # Subtitles are often called talk.en.srt or talk.mp3.srt.
        alike = [
            *linked,
            *self._named([path.stem, *[Path(path.stem).stem] * document.is_all_speech]),
        ]
        unclaimed = [file for file in alike if file.with_suffix("") not in self._timed]
        free = [file for file in alike if file in unclaimed or file.stem == path.stem]
        named = [file for name in links if _exists(file := path.parent / name)]
        found = itertools.chain(
            (file for file in (*free, *alike) if file.parent == path.parent),
            (file for file in named if any(map(file.samefile, filter(_exists, alike)))),
            unclaimed * (len({file.parent for file in unclaimed}) == 1),
            named,
        )
        return next(found, None)

    def read(self, path: Path, has_transcript: bool) -> tuple[Path | None, list[Listed]] | None:
        """Return a file's audio and its utterances, or None if the plain transcript is better."""
        try:
            document = read_timed(path)
            tiers = speech_tiers(document, self._patterns)
        except PosteriaError:
            if has_transcript and not self._patterns:
                return None
            raise
        end = max((each.end for tier in tiers for each in tier.annotations), default=0)
        if has_transcript and not self._patterns and end <= ONE_UTTERANCE_SECONDS:
            return None
        if not tiers and self._patterns:
            self._unmatched.append(document)
        if len({tier.kind for tier in tiers}) == 1 and not (
            self._patterns or document.is_all_speech
        ):
            for other in (other for other in document.tiers if other.kind != tiers[0].kind):
                self._beside[bool(other.texts)][tiers[0].kind, other.kind] = document
        audio = self.audio_of(document)
        return audio, list(self._listed(document, tiers, audio or Path()))

    def _said(self, tier: Tier, conventions: Conventions, offset: float) -> list[Segment]:
        marked = [Segment(a.start, a.end, conventions.spoken(a.text)) for a in tier.annotations]
        said = [
            a for a in shifted(marked, offset) if a.end > a.start and any(map(str.isalnum, a.text))
        ]
        self._taken[tier.name] += len(said)
        self._empty += len(tier.annotations) - len(said)
        return _phrases(said)

    def _listed(self, document: Document, tiers: Sequence[Tier], audio: Path) -> Iterator[Listed]:
        conventions, offset = document.conventions(tiers), document.offset_in(audio)
        checked = list(map(document.checked, tiers))
        if count := sum(len(a.texts) - len(b.texts) for a, b in zip(tiers, checked, strict=True)):
            self._drafts[document.path.name] += count
        voices = [voice for tier in checked for voice in tier.by_label(conventions)]
        said = [self._said(voice, conventions, offset) for voice in voices]
        for tier, own in zip(voices, said, strict=True):
            speaker = tier.participant or tier.name.partition("@")[2]
            is_mere_label = speaker in conventions.labels and _NO_LABEL.fullmatch(speaker)
            if not (is_named := not (is_mere_label or _NO_NAME.fullmatch(speaker))):
                speaker = f"{document.path.stem}_{tier.name}" * (len(voices) > 1) or audio.stem
            others = merged(each for rest in said if rest is not own for each in rest)
            for each in own:
                shared = list(during(each, others))
                is_much = sum(b - a for a, b in shared) > _MOST_OVERLAP * (each.end - each.start)
                where = f'{document.path}: tier "{tier.name}" at {each.start:g} s'
                name = f"{audio.stem}-" * (speaker != audio.stem) + f"{round(1000 * each.start):08}"
                yield Listed(
                    replace(each, speaker=speaker, recording=str(audio)),
                    where,
                    name,
                    is_named=is_named,
                    is_timed=True,
                    overlaps=shared * is_much,
                    draft_seconds=document.seconds,
                )

    def report(self, root: Path) -> None:
        if self._unmatched and not self._taken:
            raise PosteriaError(
                f"{root}: no file has a tier that matches {some(self._patterns)}. Correct --tier. "
                f"The tiers of {self._unmatched[0].path.name} are:{self._unmatched[0].listing()}"
            )
        for (taken, empty), document in self._beside[False].items():
            if other := self._beside[False].get((empty, taken)) or self._beside[True].get(
                (empty, taken)
            ):
                raise PosteriaError(
                    f'{document.path}: only its tier "{taken}" could be the transcription, but '
                    f'that of {other.path.name} is "{empty}". {ASK}{document.listing()}'
                )
        if names := [name for name in self._taken if name]:
            decide(
                "tiers", "taking the tier%s %s", "s" * (len(names) > 1), some(names), tiers=names
            )
            if idle := [p for p in self._patterns if not any(matches(n, p) for n in names)]:
                log.warning("%s: no tier matches %s", root, some(idle))
        if self._drafts:
            log.warning(
                "passed over %d annotations of %s that are still as a model drafted them. Once you "
                'have checked all of a file, add an empty tier named "%s" to it',
                *(self._drafts.total(), some(self._drafts), drafts.CHECKED),
            )
        if self._empty:
            decide(
                "empty annotations",
                "passed over %d annotations without words",
                self._empty,
                count=self._empty,
            )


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
    return sorted(filter(is_timed, files), key=lambda file: _rank(file, TIMED_SUFFIXES))
