"""An index's folder: what made it, its recordings, and the parts that hold their frames."""

import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from posteria.archive.catalogue import Catalogued, Place
from posteria.archive.parts import SUFFIX, Analysed, DamagedPartError, Part, write_part
from posteria.base import storage
from posteria.errors import PosteriaError

log = logging.getLogger(__name__)

INDEX_FILE, LANG, LOCK, PARTS = "index.json", "lang", "lock", "parts"
_PART_SECONDS = 3600


@dataclass(frozen=True)
class IndexSource:
    """The model or pretrained encoder that an index was made with."""

    identity: str  # which differs for any other
    name: Sequence[str]  # a model's `Place`, or else only the encoder's name
    frame_shift: float
    silence: int = -1  # among a model's phone sets
    phone_sets: dict[str, int] | None = None  # by phone. An encoder has none


@dataclass
class ArchiveIndex:
    folder: Path
    source: IndexSource
    entries: list[Catalogued]

    @classmethod
    def load(cls, folder: Path) -> "ArchiveIndex":
        def made(source: dict[str, Any], recordings: list[Any]) -> ArchiveIndex:
            return cls(folder, IndexSource(**source), list(map(Catalogued._make, recordings)))

        if not (folder / INDEX_FILE).is_file():
            raise PosteriaError(
                f"{folder}: not an index, because it has no {INDEX_FILE}. Make one with "
                "posteria index MODEL AUDIO... INDEX."
            )
        return storage.load_json_as(made, folder / INDEX_FILE, "index")

    def save(self) -> None:
        record = {"source": vars(self.source), "recordings": self.entries}
        storage.save_json(self.folder / INDEX_FILE, "index", record, compact=True)

    def model(self) -> str:
        """Return the name of its encoder, or the place of its model."""
        if self.source.phone_sets is None:
            return self.source.name[0]
        if path := next(
            filter(os.path.isdir, Place(*self.source.name).candidates(self.folder)), ""
        ):
            return path
        raise PosteriaError(
            f"{self.folder}: examples need its model, which is no longer at "
            f"{self.source.name[-1]}. Name its new place with --model."
        )

    def check_made_with(self, source: IndexSource, remedy: str) -> None:
        if source.identity != self.source.identity:
            old, new = self.source.name[-1], source.name[-1]
            other = f"{old} as it was before it changed" if old == new else f"{old}, not {new}"
            raise PosteriaError(
                f"{self.folder} is an index from another model: {other}. Use that, or {remedy}."
            )

    def _files(self) -> list[Path]:
        return sorted((self.folder / PARTS).glob(f"[!.]*{SUFFIX}"))

    def parts(self) -> Iterator[tuple[Part, set[str]]]:
        """Yield each part with the listed recordings that it holds, and no earlier one does."""
        left = {entry.digest for entry in self.entries}
        for part in map(Part, self._files()):
            left -= (own := left.intersection(part.recordings))
            yield part, own

    def stored(self) -> set[str]:
        """Return the digests of the recordings that are done. Damaged parts are deleted first."""
        for path in self._files():
            try:
                Part(path)
            except DamagedPartError:
                log.warning("%s is damaged, so its recordings are indexed again", path)
                path.unlink()
        return {digest for _, own in self.parts() for digest in own}

    def tidy(self) -> None:
        """Join small parts, and drop all that is stored of recordings that are no longer listed."""
        full, group = _PART_SECONDS / self.source.frame_shift, list[tuple[Part, set[str]]]()
        for part, own in list(self.parts()):
            if part.frames < full / 2 or len(own) < len(part.recordings):
                group.append((part, own))
            if sum(each.frames for each, _ in group) >= full:
                self._rewrite(group)
                group = []
        if group[1:] or any(len(own) < len(part.recordings) for part, own in group):
            self._rewrite(group)
        for path in (self.folder / PARTS).glob(".*.partial"):  # of a run that was killed
            path.unlink()

    def _rewrite(self, group: Sequence[tuple[Part, set[str]]]) -> None:
        kept: dict[str, list[Analysed]] = {}
        for part, own in group:
            kept |= {digest: utts for digest, utts in part.contents().items() if digest in own}
        new = write_part(self.folder / PARTS, kept) if kept else None
        for path in {part.path for part, _ in group} - {new}:
            path.unlink()
