"""Reading ELAN's annotation files.

pympi-ling is not used, since it fails on a file that names no schema.
"""

import re
import urllib.parse
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Mapping
from pathlib import Path

from posteria.base.reading import finite_number
from posteria.data.timed.tiers import Annotation, Document, Media, Tier
from posteria.errors import PosteriaError

SECONDS = "recording seconds"
"""The property in which a draft notes the length of its recording. ELAN keeps it."""
_DEEPEST = 100  # for elements, and for tiers. ELAN's own elements lie five deep


def _media(root: ET.Element) -> Iterator[Media]:
    linked = root.findall("HEADER/MEDIA_DESCRIPTOR")
    for each in sorted(linked, key=lambda each: not each.get("MIME_TYPE", "").startswith("audio")):
        urls = (each.get(name, "") for name in ("RELATIVE_MEDIA_URL", "MEDIA_URL"))
        paths = (re.sub(r"^file:(//)?", "", url).replace("\\", "/") for url in urls if url)
        forms = [form for path in paths for form in (path, urllib.parse.unquote(path))]
        yield Media(list(dict.fromkeys(forms)), int(each.get("TIME_ORIGIN", 0)) / 1000)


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
    seconds = {
        slot.attrib["TIME_SLOT_ID"]: int(slot.attrib["TIME_VALUE"]) / 1000
        for slot in root.iterfind("TIME_ORDER/TIME_SLOT[@TIME_VALUE]")
    }
    by_id = {each.attrib["ANNOTATION_ID"]: each for each in root.iterfind("TIER/ANNOTATION/*")}
    tiers = {tier.attrib["TIER_ID"]: tier for tier in root.iterfind("TIER")}
    constraints = {
        kind.get("LINGUISTIC_TYPE_ID"): kind.get("CONSTRAINTS", "")
        for kind in root.iterfind("LINGUISTIC_TYPE")
    }

    def slots(annotation: ET.Element, depth: int = 0) -> tuple[str, str]:
        if "ANNOTATION_REF" in annotation.attrib and depth < _DEEPEST:
            return slots(by_id[annotation.attrib["ANNOTATION_REF"]], depth + 1)
        return annotation.attrib["TIME_SLOT_REF1"], annotation.attrib["TIME_SLOT_REF2"]

    def read(name: str) -> Tier:
        line = [tiers[name]]
        while (parent := tiers.get(line[-1].get("PARENT_REF", ""))) is not None:
            if parent in line:
                break
            if len(line) == _DEEPEST:
                raise ValueError(f"its tiers lie more than {_DEEPEST} deep")
            line.append(parent)
        siblings: dict[str, list[ET.Element]] = {}
        for each in tiers[name].iterfind("ANNOTATION/*"):
            siblings.setdefault(each.get("ANNOTATION_REF", ""), []).append(each)
        spans: dict[tuple[str, str], list[str]] = {}
        for each in (each for group in siblings.values() for each in _in_order(group)):
            spans.setdefault(slots(each), []).append(each.findtext("ANNOTATION_VALUE", "").strip())
        kinds = (constraints.get(tier.get("LINGUISTIC_TYPE_REF"), "") for tier in line)
        levels = (n for n, kind in enumerate(kinds, 1) if kind.endswith("Subdivision"))
        return Tier(
            name,
            sorted(_joined(spans, seconds), key=lambda each: each.start),
            next(filter(None, (tier.get("PARTICIPANT", "").strip() for tier in line)), ""),
            tiers[name].get("PARENT_REF", ""),
            tiers[name].get("LINGUISTIC_TYPE_REF", ""),
            max(levels, default=0),
        )

    media = list(_media(root))
    noted = finite_number(root.findtext(f"HEADER/PROPERTY[@NAME='{SECONDS}']", ""))
    is_as_drafted = len(media) == 1 and not media[0].origin
    return Document(path, list(map(read, tiers)), media, seconds=noted if is_as_drafted else None)


def read_elan(path: Path) -> Document:
    """Read each tier with times, which a dependent tier takes from those above it."""
    try:
        root = ET.parse(path).getroot()
        level = [root]
        for _ in range(_DEEPEST):
            level = [child for element in level for child in element]
        if level:
            raise ValueError(f"its elements lie more than {_DEEPEST} deep")
        if root.tag != "ANNOTATION_DOCUMENT":
            raise ValueError("it is another kind of XML")
        return _document(path, root)
    except (ET.ParseError, LookupError, OverflowError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise PosteriaError(
            f"{path}: this is no whole ELAN file ({cause}). Open it in ELAN and save it again."
        ) from None
