"""The hits of a search as a table, as tiers in ELAN files, and as a page."""

import collections
import dataclasses
import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from posteria.annotations import drafts, elan
from posteria.annotations.tiers import Document, Media, Tier, shifted
from posteria.api import formats
from posteria.api.output_dir import OutputDir, distinct_names
from posteria.archive.finding import Hit
from posteria.audio.excerpts import excerpts, for_page
from posteria.audio.segments import Segment
from posteria.base.digests import digest_of, stamp_of
from posteria.base.paths import allowed
from posteria.base.threads import map_each
from posteria.base.writing import write_lines
from posteria.errors import PosteriaError
from posteria.report.templates import filled, shown

log = logging.getLogger(__name__)

COLUMNS = [field.name for field in dataclasses.fields(Hit)]
_MOST_ON_PAGE, _CONTEXT_SECONDS = 1000, 1.5
_TIER = "search: {}"


def _row(hit: Hit) -> str:
    return formats.table_row(vars(hit).values())


def table(hits: Iterable[Hit]) -> Iterator[str]:
    yield formats.table_row(COLUMNS)
    yield from map(_row, hits)


def _by_path(hits: Iterable[Hit]) -> dict[str, list[Hit]]:
    """Return each recording's hits in the order of time."""
    grouped = collections.defaultdict(list)
    for hit in sorted(hits, key=lambda hit: (hit.path, hit.start)):
        grouped[hit.path].append(hit)
    return grouped


def _tiers(hits: Sequence[Hit], taken: set[str]) -> list[Tier]:
    said = collections.defaultdict(list)
    for hit in hits:
        name = _TIER.format(hit.query) + f" (channel {hit.channel})" * (hit.channel is not None)
        while name in taken:
            name += " again"
        said[name].append(Segment(hit.start, hit.end, f"{hit.query} ({hit.score:.2f})"))
    return [Tier(name, own) for name, own in said.items()]


def _elan_lines(path: str, source: Path | None, hits: list[Hit], folder: Path) -> Iterator[str]:
    """Hits count as drafts, so that training never takes them for a transcript."""
    earlier = elan.read_elan(source) if source else Document(folder / Path(path).stem, [])
    tiers, offset = _tiers(hits, {t.name for t in earlier.tiers}), earlier.offset_in(Path(path))
    said = (a for tier in tiers for a in shifted(tier.annotations, -offset))
    noted = earlier.drafts | set(map(drafts.digest, said))
    if source:
        return elan.with_tiers(source, tiers, folder, offset, noted)
    return elan.write_elan(Document(earlier.path, tiers, [Media([path])], drafts=noted))


def write_tiers(folder: Path, hits: Sequence[Hit]) -> None:
    """Write a file for each recording with hits: a copy of the one beside it, if there is one."""
    grouped = _by_path(hits)
    for path, name in distinct_names(list(grouped), allowed).items() if grouped else ():
        beside = (Path(path).with_suffix(suffix) for suffix in (".eaf", ".EAF"))
        source = next(filter(os.path.isfile, beside), None)
        settings = digest_of(*map(_row, grouped[path]), stamp_of(filter(None, [source])))
        if (output := OutputDir(".eaf", settings)).needs(path, folder / name, source):
            output.write(path, _elan_lines(path, source, grouped[path], output.file(path).parent))
        output.report()


def _clips(hits: Sequence[Hit]) -> dict[Hit, tuple[str, float]]:
    """Return the sound around each hit of one recording, and the second at which that begins."""
    spans = [
        Segment(
            max(0, hit.start - _CONTEXT_SECONDS), hit.end + _CONTEXT_SECONDS, channel=hit.channel
        )
        for hit in hits
    ]
    try:
        sounds = map(for_page, excerpts(hits[0].path, spans))
    except PosteriaError as error:
        log.warning("%s Its hits have no sound on the page", error)
        return {}
    return {hit: (sound, x.start) for hit, sound, x in zip(hits, sounds, spans, strict=True)}


def write_page(path: Path, hits: Sequence[Hit], threads: int) -> None:
    """Write one file that holds its sound. Of too many hits, each query keeps its best."""
    by_query = collections.defaultdict(list)
    for hit in hits:
        by_query[hit.query].append(hit)
    ranked = sorted(
        (pair for own in by_query.values() for pair in enumerate(own)), key=lambda x: x[0]
    )
    kept = {hit for _, hit in ranked[:_MOST_ON_PAGE]}
    if len(kept) < len(hits):
        log.warning(
            "the page has the best %d of %d hits. Without --page, all are listed",
            len(kept),
            len(hits),
        )
    clips: dict[Hit, tuple[str, float]] = {}
    for own in map_each(_clips, list(_by_path(kept).values()), threads):
        clips |= own
    queries = [(name, len(own), [h for h in own if h in kept]) for name, own in by_query.items()]
    values = {"queries": queries, "clips": clips, "row": _row, "header": formats.table_row(COLUMNS)}
    write_lines(path, [shown(filled("hits.html", **values))])
