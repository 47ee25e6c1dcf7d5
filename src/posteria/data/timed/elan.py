"""Reading ELAN's annotation files.

pympi-ling is not used, since it fails on a file that names no schema.
"""

import re
import urllib.parse
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Mapping
from pathlib import Path

from posteria.data.timed.tiers import Annotation, Document, Tier
from posteria.errors import PosteriaError


def linked_media(root: ET.Element) -> tuple[list[str], int]:
    """Return the paths of the recording, and the millisecond of it at which the file begins."""
    linked = root.findall("HEADER/MEDIA_DESCRIPTOR")
    linked.sort(key=lambda media: not media.get("MIME_TYPE", "").startswith("audio"))
    urls = [each.get(name, "") for each in linked for name in ("RELATIVE_MEDIA_URL", "MEDIA_URL")]
    paths = (re.sub(r"^file:(//)?", "", url).replace("\\", "/") for url in urls if url)
    forms = [form for path in paths for form in (path, urllib.parse.unquote(path))]
    return list(dict.fromkeys(forms)), int(linked[0].get("TIME_ORIGIN", 0)) if linked else 0


def _in_order(siblings: list[ET.Element]) -> list[ET.Element]:
    """Order the parts of one annotation, of which each names the one before it."""
    after = {part.get("PREVIOUS_ANNOTATION"): part for part in siblings}
    ordered, last = [], None
    while (part := after.pop(last, None)) is not None:
        ordered.append(part)
        last = part.get("ANNOTATION_ID")
    return ordered if len(ordered) == len(siblings) else siblings


def _joined(
    spans: Mapping[tuple[str, str], list[str]], seconds: Mapping[str, float]
) -> Iterator[Annotation]:
    """Yield annotations with times. Those that meet at a slot without a time become one."""
    following = {start: (end, texts) for (start, end), texts in spans.items()}
    for (start, end), texts in spans.items():
        while start in seconds and end not in seconds and end in following:
            end, more = following.pop(end)
            texts = [*texts, *more]
        if start in seconds and end in seconds:
            yield Annotation(seconds[start], seconds[end], " ".join(filter(None, texts)))


def _document(path: Path, root: ET.Element) -> Document:
    media, origin = linked_media(root)
    seconds = {
        slot.attrib["TIME_SLOT_ID"]: (int(slot.attrib["TIME_VALUE"]) + origin) / 1000
        for slot in root.iterfind("TIME_ORDER/TIME_SLOT[@TIME_VALUE]")
    }
    by_id = {each.attrib["ANNOTATION_ID"]: each for each in root.iterfind("TIER/ANNOTATION/*")}
    tiers = {tier.attrib["TIER_ID"]: tier for tier in root.iterfind("TIER")}
    constraints = {
        kind.get("LINGUISTIC_TYPE_ID"): kind.get("CONSTRAINTS", "")
        for kind in root.iterfind("LINGUISTIC_TYPE")
    }

    def slots(annotation: ET.Element, depth: int = 0) -> tuple[str, str]:
        if "ANNOTATION_REF" in annotation.attrib and depth < len(tiers):
            return slots(by_id[annotation.attrib["ANNOTATION_REF"]], depth + 1)
        return annotation.attrib["TIME_SLOT_REF1"], annotation.attrib["TIME_SLOT_REF2"]

    def read(name: str) -> Tier:
        line = [tiers[name]]
        while (parent := tiers.get(line[-1].get("PARENT_REF", ""))) is not None:
            if parent in line:
                break
            line.append(parent)
        siblings: dict[str, list[ET.Element]] = {}
        for each in tiers[name].iterfind("ANNOTATION/*"):
            siblings.setdefault(each.get("ANNOTATION_REF", ""), []).append(each)
        spans: dict[tuple[str, str], list[str]] = {}
        for each in (each for group in siblings.values() for each in _in_order(group)):
            spans.setdefault(slots(each), []).append(each.findtext("ANNOTATION_VALUE", "").strip())
        kinds = (constraints.get(tier.get("LINGUISTIC_TYPE_REF"), "") for tier in line)
        return Tier(
            name,
            sorted(_joined(spans, seconds), key=lambda each: each.start),
            next(filter(None, (tier.get("PARTICIPANT", "").strip() for tier in line)), ""),
            any(kind.endswith("Subdivision") for kind in kinds),
        )

    return Document(path, list(map(read, tiers)), media)


def read_elan(path: Path) -> Document:
    """Read each tier with times, which a dependent tier takes from those above it."""
    try:
        root = ET.parse(path).getroot()
        if root.tag != "ANNOTATION_DOCUMENT":
            raise ValueError("it is another kind of XML")
        return _document(path, root)
    except (ET.ParseError, LookupError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise PosteriaError(
            f"{path}: this is no whole ELAN file ({cause}). Open it in ELAN and save it again."
        ) from None
