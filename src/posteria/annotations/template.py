"""New ELAN files with the tiers, types and vocabularies of a project's template or other file."""

import copy
import itertools
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Sequence
from pathlib import Path

from posteria.annotations import drafts, elan
from posteria.annotations.choice import template_tiers
from posteria.annotations.tiers import Document
from posteria.audio.segments import Segment

_OWN = "HEADER", "TIME_ORDER", "REF_LINK_SET"  # which are about one recording


def _ancestry(index: elan.Index, name: str) -> list[ET.Element]:
    """Return the tiers from an independent one down to this one."""
    line = [index.tiers[name]]
    while (
        parent := index.tiers.get(line[0].get("PARENT_REF", ""))
    ) is not None and parent not in line:
        line.insert(0, parent)
    return line


def _copied(root: ET.Element, name: str, voice: str) -> str:
    """Give another speaker a copy of a tier with all those above and below, and return its name."""
    index = elan.Index(root)
    top = _ancestry(index, name)[0]
    family = [own for own in index.tiers if _ancestry(index, own)[0] is top]
    names = {own: f"{own.partition('@')[0]}@{voice}" for own in family}
    if len(set(names.values()) - index.tiers.keys()) < len(family):
        endings = (f"-{n}" for n in itertools.count(2))
        ending = next(e for e in endings if all(own + e not in index.tiers for own in family))
        names = {own: own + ending for own in family}
    for own in family:
        tier = ET.Element("TIER", index.tiers[own].attrib, TIER_ID=names[own])
        tier.attrib.pop("PARTICIPANT", None)
        if parent := tier.get("PARENT_REF"):
            tier.set("PARENT_REF", names.get(parent, parent))
        root.insert(elan.place_after(root, "TIER"), tier)
    return names[name]


class Template:
    def __init__(self, path: Path, patterns: Sequence[str]) -> None:
        """Take the tiers that match, or the only plausible ones, for the speakers in turn."""
        chosen, root = template_tiers(elan.read_elan(path), patterns), ET.parse(path).getroot()
        index, tops = elan.Index(root), dict[ET.Element, str]()
        for tier in chosen:  # two speakers cannot share the annotations of one tier above them
            tops.setdefault(_ancestry(index, tier.name)[0], tier.name)
        self._names = list(tops.values())
        self._parts = [part for part in root if part.tag not in _OWN]
        for element in index.tiers.values():
            del element[:]
            element.attrib.pop("ANNOTATOR", None)

    def lines(self, document: Document) -> Iterator[str]:
        """Return a file in which each of the document's tiers is one speaker's utterances."""
        root, names = elan.empty_file(document), list(self._names)
        for part in copy.deepcopy(self._parts):
            root.insert(0 if part.tag == "LICENSE" else len(root), part)
        names += [_copied(root, names[0], own.name) for own in document.tiers[len(names) :]]
        index, numbers, slots = elan.Index(root), itertools.count(1), list[elan.Slot]()
        divisions = list[tuple[ET.Element, ET.Element]]()  # these share their parent's slots

        def add(line: Sequence[ET.Element], unit: Segment) -> None:
            parent = None
            for tier in line:
                rule, text = index.constraint(tier), unit.text * (tier is line[-1])
                is_symbolic = parent is not None and rule.startswith("Symbolic")
                kind = "REF_ANNOTATION" if is_symbolic else "ALIGNABLE_ANNOTATION"
                own = elan.add_annotation(tier, kind, next(numbers), text)
                if parent is not None and is_symbolic:
                    own.set("ANNOTATION_REF", parent.attrib["ANNOTATION_ID"])
                elif parent is not None and rule == "Time_Subdivision":
                    divisions.append((own, parent))
                else:
                    slots.extend(elan.slots_of(own, unit))
                parent = own

        for name, voice in zip(names, document.tiers, strict=False):
            for unit in voice.annotations:
                add(_ancestry(index, name), unit)
        elan.add_slots(root, slots)
        for own, parent in divisions:
            own.attrib |= {
                key: value for key, value in parent.items() if key.startswith("TIME_SLOT")
            }
        elan.set_property(root, elan.LAST_ID, str(next(numbers) - 1))
        if said := [unit for voice in document.tiers for unit in voice.annotations if unit.text]:
            elan.set_property(root, drafts.NAME, drafts.listing(map(drafts.digest, said)))
        return elan.xml_lines(root)
