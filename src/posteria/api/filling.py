"""Filling the empty annotations of users' own ELAN files and TextGrids with a model's drafts."""

import bisect
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from posteria.annotations import read_timed
from posteria.annotations.choice import speech_tiers
from posteria.annotations.filling import filled
from posteria.annotations.tiers import shifted
from posteria.api.model import Model, TranscribeOptions
from posteria.api.timed import own_format
from posteria.audio.listing import Listing
from posteria.audio.recordings import Tracker, untracked
from posteria.audio.segments import Segment
from posteria.errors import PosteriaError, some

log = logging.getLogger(__name__)


def files_to_fill(names: Sequence[str]) -> dict[Path, Path]:
    """Return each file by its name, or by its path below the folder that stands for it."""
    found: dict[Path, Path] = {}
    for given in map(Path, names):
        if not given.exists():
            raise PosteriaError(f"{given}: no such file or folder. Check the path.")
        root = given if given.is_dir() else given.parent
        every = [file for _, own in Listing(given) for file in own] if root == given else [given]
        if not (files := list(filter(own_format, every))):
            raise PosteriaError(
                f"{given}: --tier fills ELAN files and TextGrids. Name one of those."
            )
        for file in files:
            if not (other := found.setdefault(file.relative_to(root), file)).samefile(file):
                raise PosteriaError(f"{file} and {other} have one name. Fill them one by one.")
    return found


def drafts_within(
    model: Model,
    audio: Path,
    empty: Sequence[Segment],
    options: TranscribeOptions,
    tracked: Tracker = untracked,
) -> list[str]:
    """Return the words of each of those stretches, which come in order."""
    if not empty:
        return []
    [transcript] = model._transcribed(
        [audio], options, lambda _, x: tracked(x.speech_within(empty, options.min_pause), x), False
    )
    starts, texts = [each.start for each in empty], [list[str]() for _ in empty]
    for word in transcript.words:
        texts[max(0, bisect.bisect(starts, (word.start + word.end) / 2) - 1)].append(word.text)
    return list(map(" ".join, texts))


class Filler:
    """One file, with the tiers to fill and its recording."""

    def __init__(self, path: Path, patterns: Sequence[str]) -> None:
        from posteria.datasets.custom.annotated import TimedFiles  # slow to import

        self._document = read_timed(path)
        self._tiers = speech_tiers(self._document, patterns)
        if not self._tiers:
            raise PosteriaError(
                f"{path}: no tier matches {some(patterns)}. Correct --tier. Its tiers are:"
                f"{self._document.listing()}"
            )
        beside = TimedFiles(sorted(path.parent.iterdir()), patterns)
        if not (audio := beside.audio_of(self._document)):
            raise PosteriaError(f"{path}: found no audio for it. Put {path.stem}.wav beside it.")
        self.audio = audio

    def lines(self, model: Model, options: TranscribeOptions, folder: Path | None) -> Iterator[str]:
        """Return the lines of a filled copy for that folder."""
        texts: list[str] = []

        def draft(empty: Sequence[Segment]) -> list[str]:
            within = shifted(empty, self._document.offset_in(self.audio))
            texts.extend(found := drafts_within(model, self.audio, within, options))
            return found

        lines, path = filled(self._document, self._tiers, draft, folder), self._document.path
        if texts:
            log.info(
                "%s: filled %d of %d empty annotations", path, sum(map(bool, texts)), len(texts)
            )
        else:
            log.warning("%s: no annotation is empty there. Mark the utterances first", path)
        return lines
