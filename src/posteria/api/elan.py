"""Transcripts as files that ELAN opens beside their audio."""

import itertools
import mimetypes
import os
import re
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Mapping
from pathlib import Path

from posteria.api.tiers import Units
from posteria.base.versions import VERSIONS
from posteria.data.timed.elan import SECONDS
from posteria.system.transcript import Transcript

_ROOT = {
    "AUTHOR": "",
    "DATE": "1970-01-01T00:00:00+00:00",  # the schema wants one, and output must not vary
    "FORMAT": "3.0",
    "VERSION": "3.0",
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv3.0.xsd",
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _relative_url(audio: Path, folder: Path | None) -> str:
    return f"./{os.path.relpath(audio, folder or audio.parent)}"


def _media(transcript: Transcript, folder: Path | None) -> ET.Element:
    audio = Path(os.path.abspath(transcript.path))
    kind = mimetypes.guess_type(audio.name)[0] or "audio/*"
    return ET.Element(
        "MEDIA_DESCRIPTOR",
        MEDIA_URL=f"file://{audio}",
        MIME_TYPE="audio/x-wav" if "wav" in kind else re.sub("^audio/.*", "audio/*", kind),
        RELATIVE_MEDIA_URL=_relative_url(audio, folder),
    )


def _last_number(root: ET.Element, attribute: str) -> int:
    names = (each.attrib[attribute] for each in root.iterfind(f".//*[@{attribute}]"))
    return max((int(digits) for name in names for digits in re.findall("[0-9]+$", name)), default=0)


def _place_after(root: ET.Element, *tags: str) -> int:
    return 1 + max(n for n, child in enumerate(root) if child.tag in tags)


def _sort_slots(order: ET.Element) -> None:
    """The format wants them in the order of time. One without a time keeps its neighbour."""
    times, last = {}, 0
    for slot in order:
        times[slot] = last = int(slot.get("TIME_VALUE", last))
    order[:] = sorted(order, key=times.__getitem__)


def _add_tiers(root: ET.Element, tiers: Mapping[str, Units], origin: int = 0) -> None:
    """No new tier depends on another, so that each can be corrected or deleted by itself."""
    header, order = root.find("HEADER"), root.find("TIME_ORDER")
    assert header is not None and order is not None
    kinds = {kind.get("LINGUISTIC_TYPE_ID") for kind in root.iterfind("LINGUISTIC_TYPE")}
    kind = next(name for n in itertools.count() if (name := f"timed{n or ''}") not in kinds)
    count, slots = _last_number(root, "ANNOTATION_ID"), list[tuple[int, ET.Element, str]]()
    for name, units in tiers.items():
        tier = ET.Element("TIER", LINGUISTIC_TYPE_REF=kind, TIER_ID=name)
        root.insert(_place_after(root, "TIME_ORDER", "TIER"), tier)
        for unit in units:
            count, start = count + 1, max(0, round(1000 * unit.start) - origin)
            outer = ET.SubElement(tier, "ANNOTATION")
            annotation = ET.SubElement(outer, "ALIGNABLE_ANNOTATION", ANNOTATION_ID=f"a{count}")
            ET.SubElement(annotation, "ANNOTATION_VALUE").text = unit.text
            slots.append((start, annotation, "TIME_SLOT_REF1"))
            slots.append(
                (max(start, round(1000 * unit.end) - origin), annotation, "TIME_SLOT_REF2")
            )
    slots.sort(key=lambda slot: slot[0])
    for number, (time, annotation, side) in enumerate(
        slots, _last_number(root, "TIME_SLOT_ID") + 1
    ):
        ET.SubElement(order, "TIME_SLOT", TIME_SLOT_ID=f"ts{number}", TIME_VALUE=str(time))
        annotation.set(side, f"ts{number}")
    _sort_slots(order)
    for stale in header.findall("PROPERTY[@NAME='lastUsedAnnotationId']"):
        header.remove(stale)
    ET.SubElement(header, "PROPERTY", NAME="lastUsedAnnotationId").text = str(count)
    settings = {"GRAPHIC_REFERENCES": "false", "LINGUISTIC_TYPE_ID": kind, "TIME_ALIGNABLE": "true"}
    root.insert(_place_after(root, "TIME_ORDER", "TIER"), ET.Element("LINGUISTIC_TYPE", settings))


def _lines(root: ET.Element) -> Iterator[str]:
    ET.indent(root)
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield from _NOT_IN_XML.sub("\ufffd", ET.tostring(root, "unicode")).split("\n")


def eaf_lines(
    transcript: Transcript, tiers: Mapping[str, Units], folder: Path | None
) -> Iterator[str]:
    """Yield the lines of a file for that folder, or else for the audio's own."""
    root = ET.Element("ANNOTATION_DOCUMENT", _ROOT)
    header = ET.SubElement(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    header.extend([_media(transcript, folder)] if transcript.path else [])
    name = ET.SubElement(header, "PROPERTY", NAME="generator")
    name.text = f"posteria transcript, format {VERSIONS['transcript']}"
    ET.SubElement(header, "PROPERTY", NAME=SECONDS).text = str(transcript.duration)
    ET.SubElement(root, "TIME_ORDER")
    _add_tiers(root, tiers)
    return _lines(root)


def with_tiers(
    path: Path, tiers: Mapping[str, Units], folder: Path | None, origin: float
) -> Iterator[str]:
    """Yield a copy of an ELAN file with more tiers, which finds its media from that folder.

    `origin` is the second of the recording at which the file's times begin.
    """
    root = ET.parse(path).getroot()
    for media in root.iterfind("HEADER/*[@RELATIVE_MEDIA_URL]") if folder else ():
        media.set(
            "RELATIVE_MEDIA_URL",
            _relative_url(path.parent / media.attrib["RELATIVE_MEDIA_URL"], folder),
        )
    _add_tiers(root, tiers, round(1000 * origin))
    return _lines(root)
