"""The files of tiers that ELAN exchanges with a recognizer, as the AVATecH project defined them."""

import xml.etree.ElementTree as ET
from collections.abc import Iterator, Sequence
from pathlib import Path

from posteria.annotations.elan import xml_lines
from posteria.annotations.tiers import Tier
from posteria.audio.segments import Segment
from posteria.errors import PosteriaError

_ROOT = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "file:avatech-tiers.xsd",
}


def _seconds(time: str) -> float:
    return float(time) if "." in time else int(time) / 1000


def read_tier(path: Path) -> Tier:
    """Read the first tier of a file."""
    try:
        tier = next(ET.parse(path).iter("TIER"))
        spans = [
            Segment(_seconds(s.attrib["start"]), _seconds(s.attrib["end"]), s.findtext("v", ""))
            for s in tier.iter("span")
        ]
    except (ET.ParseError, KeyError, StopIteration, ValueError):
        raise PosteriaError(
            f"{path}: this is no tier from ELAN. Choose a tier in its list."
        ) from None
    return Tier(tier.get("columns", ""), sorted(spans, key=lambda span: span.start))


def _time(seconds: float) -> str:
    """ELAN cuts a float down to milliseconds, so give the middle of one."""
    return f"{seconds:.3f}5"


def tier_lines(tiers: Sequence[Tier]) -> Iterator[str]:
    root = ET.Element("TIERS", _ROOT)
    for tier in tiers:
        own = ET.SubElement(root, "TIER", columns="_".join(tier.name.split()))
        for each in tier.annotations:
            span = ET.SubElement(own, "span", start=_time(each.start), end=_time(each.end))
            ET.SubElement(span, "v").text = each.text
    return xml_lines(root)
