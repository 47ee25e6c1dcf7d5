"""Transcripts as files that ELAN opens beside their audio."""

import mimetypes
import os
import re
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from posteria.base.versions import VERSIONS
from posteria.system.transcript import Phone, Transcript

_ROOT = {
    "AUTHOR": "",
    "DATE": "1970-01-01T00:00:00+00:00",  # the schema wants one, and output must not vary
    "FORMAT": "3.0",
    "VERSION": "3.0",
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv3.0.xsd",
}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _header(transcript: Transcript, folder: Path | None) -> ET.Element:
    header = ET.Element("HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    if transcript.path:
        audio = Path(os.path.abspath(transcript.path))
        kind = mimetypes.guess_type(audio.name)[0] or "audio/*"
        ET.SubElement(
            header,
            "MEDIA_DESCRIPTOR",
            MEDIA_URL=f"file://{audio}",
            MIME_TYPE="audio/x-wav" if "wav" in kind else re.sub("^audio/.*", "audio/*", kind),
            RELATIVE_MEDIA_URL=f"./{os.path.relpath(audio, folder or audio.parent)}",
        )
    name = ET.SubElement(header, "PROPERTY", NAME="generator")
    name.text = f"posteria transcript, format {VERSIONS['transcript']}"
    return header


def eaf_lines(
    transcript: Transcript, tiers: Mapping[str, Sequence[Phone]], folder: Path | None
) -> Iterator[str]:
    """Yield the lines of a file for that folder, or else for the audio's own.

    No tier depends on another, so that each can be corrected or deleted by itself.
    """
    root = ET.Element("ANNOTATION_DOCUMENT", _ROOT)
    root.append(header := _header(transcript, folder))
    order, count = ET.SubElement(root, "TIME_ORDER"), 0
    slots: list[tuple[int, ET.Element, str]] = []
    for name, units in tiers.items():
        tier = ET.SubElement(root, "TIER", LINGUISTIC_TYPE_REF="timed", TIER_ID=name)
        for unit in units:
            count, start = count + 1, round(1000 * unit.start)
            outer = ET.SubElement(tier, "ANNOTATION")
            annotation = ET.SubElement(outer, "ALIGNABLE_ANNOTATION", ANNOTATION_ID=f"a{count}")
            ET.SubElement(annotation, "ANNOTATION_VALUE").text = unit.text
            slots.append((start, annotation, "TIME_SLOT_REF1"))
            slots.append((max(start, round(1000 * unit.end)), annotation, "TIME_SLOT_REF2"))
    for number, (time, annotation, side) in enumerate(sorted(slots, key=lambda s: s[0]), 1):
        ET.SubElement(order, "TIME_SLOT", TIME_SLOT_ID=f"ts{number}", TIME_VALUE=str(time))
        annotation.set(side, f"ts{number}")
    ET.SubElement(header, "PROPERTY", NAME="lastUsedAnnotationId").text = str(count)
    ET.SubElement(
        root,
        "LINGUISTIC_TYPE",
        GRAPHIC_REFERENCES="false",
        LINGUISTIC_TYPE_ID="timed",
        TIME_ALIGNABLE="true",
    )
    ET.indent(root)
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield from _NOT_IN_XML.sub("\ufffd", ET.tostring(root, "unicode")).split("\n")
