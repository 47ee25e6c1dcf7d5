"""Writing drafts into the empty annotations of ELAN files and TextGrids."""

import xml.etree.ElementTree as ET
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from posteria.annotations import drafts, elan, praat
from posteria.annotations.tiers import Document, Tier
from posteria.audio.segments import Segment

Drafter = Callable[[Sequence[Segment]], Sequence[str]]
"""Gives a text, which may be empty, for each of one tier's annotations. They come in order."""


def _empty(index: elan.Index, tier: ET.Element) -> Iterator[tuple[Segment, ET.Element]]:
    """Yield the times of each annotation without a text.

    Until somebody types there, a symbolic tier may have none. Its parent's then stands for it.
    """
    by_slots: dict[tuple[str, str], list[ET.Element]] = {}
    for annotation in tier.iterfind(elan.ANNOTATIONS):
        by_slots.setdefault(index.slots(annotation), []).append(annotation)
    found = {slots: own[0] for slots, own in by_slots.items() if not any(map(elan.text_of, own))}
    parent = index.tiers.get(tier.get("PARENT_REF", ""))
    if parent is not None and index.constraint(tier).startswith("Symbolic"):
        for annotation in parent.iterfind(elan.ANNOTATIONS):
            if (slots := index.slots(annotation)) not in by_slots:
                found.setdefault(slots, annotation)
    for (start, end), annotation in found.items():
        if start in index.seconds and end in index.seconds:
            yield Segment(index.seconds[start], index.seconds[end]), annotation


def _filled_elan(
    document: Document, tiers: Sequence[Tier], draft: Drafter, folder: Path | None
) -> Iterator[str]:
    index = elan.Index(root := elan.copy_for(document.path, folder))
    noted, first = set(document.drafts), elan.last_number(root, "ANNOTATION_ID")
    count = first
    for tier in (index.tiers[each.name] for each in tiers):
        places = sorted(_empty(index, tier), key=lambda place: place[0].start)
        own = set(tier.iterfind(elan.ANNOTATIONS))
        for (times, annotation), text in zip(places, draft([t for t, _ in places]), strict=True):
            if not text:
                continue
            if annotation not in own:
                count, parent = count + 1, annotation.attrib["ANNOTATION_ID"]
                annotation = elan.add_annotation(tier, "REF_ANNOTATION", count, "")
                annotation.set("ANNOTATION_REF", parent)
            if (value := annotation.find("ANNOTATION_VALUE")) is None:
                value = ET.SubElement(annotation, "ANNOTATION_VALUE")
            value.text = text
            noted.add(drafts.digest(replace(times, text=text)))
    if count > first:
        elan.set_property(root, elan.LAST_ID, str(count))
    if noted:
        elan.set_property(root, drafts.NAME, drafts.listing(noted))
    return elan.xml_lines(root)


def _filled_textgrid(document: Document, tiers: Sequence[Tier], draft: Drafter) -> Iterator[str]:
    grid = [tier for tier in praat.read_grid(document.path) if tier.name != drafts.NAME]
    noted, names = set(document.drafts), {tier.name for tier in tiers}
    for tier in (t for t in grid if t.kind == praat.INTERVALS and praat.shown(t.name) in names):
        places = {
            n: Segment(a, b) for n, ((a, b), text) in enumerate(tier.rows) if not text.strip()
        }
        for (n, times), text in zip(places.items(), draft([*places.values()]), strict=True):
            if text:
                tier.rows[n] = tier.rows[n][0], text
                noted.add(drafts.digest(replace(times, text=praat.shown(text))))
    if noted:
        span = [min(tier.start for tier in grid), max(tier.end for tier in grid)]
        rows = [(span, drafts.listing(noted))]
        grid.append(praat.GridTier(praat.INTERVALS, drafts.NAME, span[0], span[1], rows))
    return praat.write_textgrid(Document(document.path, []), grid)


def filled(
    document: Document, tiers: Sequence[Tier], draft: Drafter, folder: Path | None
) -> Iterator[str]:
    """Return the lines of a copy for that folder, in which those tiers have drafts."""
    if document.path.suffix.lower() == ".eaf":
        return _filled_elan(document, tiers, draft, folder)
    return _filled_textgrid(document, tiers, draft)
