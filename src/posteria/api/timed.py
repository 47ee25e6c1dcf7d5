"""Aligning timed files, tier by tier, and writing them back with words and phones."""

import functools
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from posteria.api.elan import with_tiers
from posteria.api.model import Model
from posteria.api.praat import textgrid_lines
from posteria.api.tiers import Units, tiers_of
from posteria.data.texts import TEXT_SUFFIXES
from posteria.data.timed import TIMED_SUFFIXES, is_timed, read_timed
from posteria.data.timed.praat import read_grid
from posteria.data.timed.tiers import Annotation, spoken
from posteria.errors import PosteriaError
from posteria.system.transcript import Alignment, Missing, Word

log = logging.getLogger(__name__)

_KINDS = {".eaf": "eaf", ".textgrid": "textgrid"}


def sources(
    recordings: Sequence[str], root: Path, text: Path, is_preferred: bool
) -> dict[str, Path]:
    """Return the timed file of each recording that has one, and no plain text unless preferred.

    `root` is the only recording or their folder, and `text` a file or a folder like that one.
    """
    if not text.is_dir():
        if is_timed(text) and root.is_dir():
            raise PosteriaError(
                f"{text} is for one recording. Name that, or a folder of such files."
            )
        return dict.fromkeys(recordings, text) if is_timed(text) else {}
    suffixes = (
        (*TIMED_SUFFIXES, *TEXT_SUFFIXES) if is_preferred else (*TEXT_SUFFIXES, *TIMED_SUFFIXES)
    )

    @functools.cache
    def best_in(folder: Path) -> dict[str, Path]:
        texts = (path for path in folder.glob("*") if path.suffix.lower() in suffixes)
        return {p.stem: p for p in sorted(texts, key=lambda p: -suffixes.index(p.suffix.lower()))}

    found = {}
    for recording in recordings:
        below = Path(os.path.relpath(recording, root if root.is_dir() else root.parent))
        files = best_in(text / below.parent)
        if (path := files.get(below.stem) or files.get(below.name)) and is_timed(path):
            found[recording] = path
    return found


def own_format(path: Path) -> str | None:
    """Return the output format in which a timed file comes back whole, if there is one."""
    return _KINDS.get(path.suffix.lower())


def _voices(path: Path, patterns: Sequence[str]) -> dict[str, list[Annotation]]:
    document, voices = read_timed(path), dict[str, list[Annotation]]()
    tiers = document.speech_tiers(patterns)
    owners = [tier.participant for tier in tiers]
    for tier in tiers:
        name = tier.participant if owners.count(tier.participant) == 1 else ""
        said = (replace(each, text=spoken(each.text)) for each in tier.annotations)
        if kept := [each for each in said if any(map(str.isalnum, each.text))]:
            voices[name or tier.name * (len(tiers) > 1)] = kept
    if not voices:
        raise PosteriaError(
            f"{path}: it has no words to align. Name a tier with --tier:{document.listing()}"
        )
    return voices


def aligned(
    model: Model, audio: str, path: Path, patterns: Sequence[str], options: Mapping[str, Any]
) -> Alignment:
    """Align each speaker's utterances, and return the words of all in the order of time."""
    words, missing, found, errors = list[Word](), list[Missing](), list[Alignment](), []
    for name, said in _voices(path, patterns).items():
        try:
            found += model.align_all([audio], [said], **options)
            words += [replace(word, speaker=name or None) for word in found[-1].words]
            missing += [replace(word, speaker=name or None) for word in found[-1].missing]
        except PosteriaError as error:  # someone who says little must not cost the others' words
            errors.append((name, error))
            written = " ".join(each.text for each in said).split()
            missing += [Missing(word, index, name) for index, word in enumerate(written)]
    if not found:
        raise errors[0][1]
    for name, cause in errors:
        log.warning('all words of "%s" count as missing: %s', name, cause)
    words.sort(key=lambda word: word.start)
    stretches = sorted((each for own in found for each in own.unexplained), key=lambda x: x.start)
    return Alignment(audio, found[0].duration, tuple(words), tuple(missing), tuple(stretches))


def _renamed(tiers: Mapping[str, Units], taken: set[str]) -> dict[str, Units]:
    """Give new tiers names that the file does not have yet."""

    def free(name: str) -> str:
        return free(f"aligned {name}") if name in taken else name

    return {free(name): units for name, units in tiers.items()}


def lines(path: Path, alignment: Alignment, folder: Path | None) -> Iterator[str]:
    """Yield a copy of an ELAN or TextGrid file, with more tiers."""
    if own_format(path) == "eaf":
        taken = {tier.name for tier in read_timed(path).tiers}
        tiers = tiers_of(alignment, "{kind}@{owner}")
        return with_tiers(path, _renamed(tiers, taken), folder)
    grid = read_grid(path)
    tiers = tiers_of(alignment, "{owner} - {kind}")
    return textgrid_lines(_renamed(tiers, {tier.name for tier in grid}), alignment.duration, grid)
