"""Aligning timed files, tier by tier, and writing them back with words and phones."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from posteria.annotations import TIMED_SUFFIXES, is_timed, read_timed
from posteria.annotations.choice import speech_tiers
from posteria.annotations.conventions import Conventions
from posteria.annotations.elan import with_tiers
from posteria.annotations.praat import read_grid, write_textgrid
from posteria.annotations.texts import TEXT_SUFFIXES, files_for, is_plain_text
from posteria.annotations.tiers import Document, Tier, shifted
from posteria.annotations.transcript import Alignment, Missing, Word
from posteria.api.formats import document_of
from posteria.api.model import Model
from posteria.api.tiers import tiers_of
from posteria.audio.segments import Segment
from posteria.errors import PosteriaError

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

    def rank(path: Path) -> tuple[bool, int]:
        suffixes = (*TIMED_SUFFIXES, *TEXT_SUFFIXES, path.suffix.lower())
        return is_timed(path) != is_preferred, suffixes.index(path.suffix.lower())

    def best(files: Iterable[Path]) -> dict[str, Path]:
        texts = (path for path in files if is_timed(path) or is_plain_text(path))
        return {path.stem: path for path in sorted(texts, key=rank, reverse=True)}

    found = files_for(recordings, root, text, best)
    return {recording: path for recording, path in found.items() if path and is_timed(path)}


def own_format(path: Path) -> str | None:
    """Return the output format in which a timed file comes back whole, if there is one."""
    return _KINDS.get(path.suffix.lower())


def _voices(
    document: Document, tiers: Sequence[Tier], conventions: Conventions
) -> dict[str, list[Segment]]:
    voices: dict[str, list[Segment]] = {}
    tiers = [voice for tier in tiers for voice in tier.by_label(conventions)]
    owners = [tier.participant for tier in tiers]
    for tier in tiers:
        name = tier.participant if owners.count(tier.participant) == 1 else ""
        said = (a for a in tier.annotations if any(map(str.isalnum, conventions.spoken(a.text))))
        if kept := list(said):
            voices.setdefault(name or tier.name * (len(tiers) > 1), []).extend(kept)
    if not voices:
        raise PosteriaError(
            f"{document.path}: it has no words to align. Name a tier with --tier:"
            f"{document.listing()}"
        )
    return voices


def aligned(
    model: Model, audio: str, path: Path, patterns: Sequence[str], options: Mapping[str, Any]
) -> Alignment:
    """Align each speaker's utterances, and return the words of all in the order of time."""
    tiers = speech_tiers(document := read_timed(path), patterns)
    conventions, offset = document.conventions(tiers), document.offset_in(Path(audio))
    words, missing, timed = list[Word](), list[Missing](), list[Segment]()
    found, errors = list[Alignment](), []
    for name, said in _voices(document, tiers, conventions).items():
        try:
            found += model.align_all(
                [audio], [shifted(said, offset)], conventions=conventions, **options
            )
            words += [replace(word, speaker=name or None) for word in found[-1].words]
            missing += [replace(word, speaker=name or None) for word in found[-1].missing]
            timed += [replace(line, speaker=name or None) for line in found[-1].lines]
        except PosteriaError as error:  # someone who says little must not cost the others' words
            errors.append((name, error))
            written = " ".join(conventions.spoken(each.text) for each in said).split()
            missing += [Missing(word, index, name) for index, word in enumerate(written)]
    if not found:
        raise errors[0][1]
    for name, cause in errors:
        log.warning('all words of "%s" count as missing: %s', name, cause)

    def in_order(parts: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(sorted(parts, key=lambda each: each.start))

    stretches = in_order(each for own in found for each in own.unexplained)
    return Alignment(
        audio, found[0].duration, in_order(words), tuple(missing), stretches, lines=in_order(timed)
    )


def _renamed(tiers: Sequence[Tier], taken: set[str]) -> list[Tier]:
    """Give new tiers names that the file does not have yet."""

    def free(name: str) -> str:
        return free(f"aligned {name}") if name in taken else name

    return [replace(tier, name=free(tier.name)) for tier in tiers]


def lines(path: Path, alignment: Alignment, folder: Path | None) -> Iterator[str]:
    """Yield a copy of an ELAN or TextGrid file, with more tiers."""
    kinds = "words", "phones"
    if own_format(path) == "eaf":
        document = read_timed(path)
        taken = {tier.name for tier in document.tiers}
        offset = document.offset_in(Path(alignment.path))
        tiers = tiers_of(alignment, "{kind}@{owner}", kinds)
        return with_tiers(path, _renamed(tiers, taken), folder, offset)
    grid, tiers = read_grid(path), tiers_of(alignment, "{owner} - {kind}", kinds)
    added = document_of(alignment, _renamed(tiers, {tier.name for tier in grid}), folder)
    return write_textgrid(added, grid)
