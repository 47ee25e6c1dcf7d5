"""Reading and writing ELAN's annotation files.

pympi-ling is not used, since it fails on a file that names no schema.
"""

import itertools
import mimetypes
import os
import re
import urllib.parse
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from posteria.annotations import drafts
from posteria.annotations.tiers import Document, Media, Tier
from posteria.audio.segments import Segment
from posteria.base.paths import relative
from posteria.base.reading import finite_number
from posteria.base.versions import VERSIONS
from posteria.errors import PosteriaError

_SECONDS = "recording seconds"
"""The property in which a draft notes the length of its recording. ELAN keeps it."""
LAST_ID = "lastUsedAnnotationId"
ANNOTATIONS = "ANNOTATION/*[@ANNOTATION_ID]"
_DRAFTS = f"HEADER/PROPERTY[@NAME='{drafts.NAME}']"
_DEEPEST = 100  # for elements, and for tiers. ELAN's own elements lie five deep
_ROOT = {
    "AUTHOR": "",
    "DATE": "1970-01-01T00:00:00+00:00",  # the schema wants one, and output must not vary
    "FORMAT": "3.0",
    "VERSION": "3.0",
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "http://www.mpi.nl/tools/elan/EAFv3.0.xsd",
}
# A drive letter follows a third slash, and a server's name two or four.
_SCHEME = re.compile(r"^file:(/+(?=[A-Za-z]:)|//(?=/|\.))?")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def _path_in(url: str) -> str:
    return _SCHEME.sub("", url).replace("\\", "/")


def _media(root: ET.Element) -> Iterator[Media]:
    linked = root.findall("HEADER/MEDIA_DESCRIPTOR")
    for each in sorted(linked, key=lambda each: not each.get("MIME_TYPE", "").startswith("audio")):
        urls = (each.get(name, "") for name in ("RELATIVE_MEDIA_URL", "MEDIA_URL"))
        paths = map(_path_in, filter(None, urls))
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
) -> Iterator[Segment]:
    """Yield annotations with times. Those that meet at a slot without a time become one."""
    following = {start: (end, texts) for (start, end), texts in spans.items()}
    for (start, end), texts in spans.items():
        while start in seconds and end not in seconds and end in following:
            end, more = following.pop(end)
            texts = [*texts, *more]
        if start in seconds and end in seconds:
            yield Segment(seconds[start], seconds[end], " ".join(filter(None, texts)))


def text_of(annotation: ET.Element) -> str:
    return annotation.findtext("ANNOTATION_VALUE", "").strip()


class Index:
    """What the parts of an ELAN file refer to, by id."""

    def __init__(self, root: ET.Element) -> None:
        self.seconds = {
            slot.attrib["TIME_SLOT_ID"]: int(slot.attrib["TIME_VALUE"]) / 1000
            for slot in root.iterfind("TIME_ORDER/TIME_SLOT[@TIME_VALUE]")
        }
        self.tiers = {tier.attrib["TIER_ID"]: tier for tier in root.iterfind("TIER")}
        self._by_id = {a.attrib["ANNOTATION_ID"]: a for a in root.iterfind(f"TIER/{ANNOTATIONS}")}
        self._constraints = {
            kind.get("LINGUISTIC_TYPE_ID"): kind.get("CONSTRAINTS", "")
            for kind in root.iterfind("LINGUISTIC_TYPE")
        }

    def constraint(self, tier: ET.Element) -> str:
        return self._constraints.get(tier.get("LINGUISTIC_TYPE_REF"), "")

    def slots(self, annotation: ET.Element, depth: int = 0) -> tuple[str, str]:
        if "ANNOTATION_REF" in annotation.attrib and depth < _DEEPEST:
            return self.slots(self._by_id[annotation.attrib["ANNOTATION_REF"]], depth + 1)
        return annotation.attrib["TIME_SLOT_REF1"], annotation.attrib["TIME_SLOT_REF2"]


def _document(path: Path, root: ET.Element) -> Document:
    index = Index(root)
    tiers = index.tiers

    def read(name: str) -> Tier:
        line = [tiers[name]]
        while (parent := tiers.get(line[-1].get("PARENT_REF", ""))) is not None:
            if parent in line:
                break
            if len(line) == _DEEPEST:
                raise ValueError(f"its tiers lie more than {_DEEPEST} deep")
            line.append(parent)
        siblings: dict[str, list[ET.Element]] = {}
        for each in tiers[name].iterfind(ANNOTATIONS):
            siblings.setdefault(each.get("ANNOTATION_REF", ""), []).append(each)
        spans: dict[tuple[str, str], list[str]] = {}
        for each in (each for group in siblings.values() for each in _in_order(group)):
            spans.setdefault(index.slots(each), []).append(text_of(each))
        kinds = map(index.constraint, line)
        levels = (n for n, kind in enumerate(kinds, 1) if kind.endswith("Subdivision"))
        return Tier(
            name,
            sorted(_joined(spans, index.seconds), key=lambda each: each.start),
            next(filter(None, (tier.get("PARTICIPANT", "").strip() for tier in line)), ""),
            tiers[name].get("PARENT_REF", ""),
            tiers[name].get("LINGUISTIC_TYPE_REF", ""),
            max(levels, default=0),
        )

    media = list(_media(root))
    noted = finite_number(root.findtext(f"HEADER/PROPERTY[@NAME='{_SECONDS}']", ""))
    is_as_drafted = len(media) == 1 and not media[0].origin
    # A recognizer can set no property, so it lists its drafts in a tier.
    every = list(map(read, tiers))
    lists = [tier for tier in every if tier.name.startswith(drafts.RECOGNIZER_TIER)]
    listings = [root.findtext(_DRAFTS, ""), *(text for tier in lists for text in tier.texts)]
    return Document(
        path,
        [tier for tier in every if tier not in lists],
        media,
        seconds=noted if is_as_drafted else None,
        drafts=frozenset[str]().union(*(drafts.listed(text, path) for text in listings)),
    )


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


def _relative_url(audio: Path, folder: Path) -> str:
    path = relative(audio, folder)
    return _absolute_url(audio) if os.path.isabs(path) else f"./{path}"


def _absolute_url(audio: Path) -> str:
    """ELAN does not escape its links."""
    return "file:///" + Path(os.path.abspath(audio)).as_posix().removeprefix("/")


def _link(path: str, folder: Path) -> ET.Element:
    audio = Path(os.path.abspath(path))
    kind = mimetypes.guess_type(audio.name)[0] or "audio/*"
    return ET.Element(
        "MEDIA_DESCRIPTOR",
        MEDIA_URL=_absolute_url(audio),
        MIME_TYPE="audio/x-wav" if "wav" in kind else re.sub("^audio/.*", "audio/*", kind),
        RELATIVE_MEDIA_URL=_relative_url(audio, folder),
    )


def last_number(root: ET.Element, attribute: str) -> int:
    names = (each.attrib[attribute] for each in root.iterfind(f".//*[@{attribute}]"))
    return max((int(digits) for name in names for digits in re.findall("[0-9]+$", name)), default=0)


def place_after(root: ET.Element, *tags: str) -> int:
    return 1 + max(n for n, child in enumerate(root) if child.tag in tags)


def _sort_slots(order: ET.Element) -> None:
    """The format wants them in the order of time. One without a time keeps its neighbour."""
    times, last = {}, 0
    for slot in order:
        times[slot] = last = int(slot.get("TIME_VALUE", last))
    order[:] = sorted(order, key=times.__getitem__)


def set_property(root: ET.Element, name: str, text: str) -> None:
    if (header := root.find("HEADER")) is None:
        root.insert(0, header := ET.Element("HEADER"))
    if (own := header.find(f"PROPERTY[@NAME='{name}']")) is None:
        own = ET.SubElement(header, "PROPERTY", NAME=name)
    own.text = text


Slot = tuple[int, ET.Element, str]
"""A time in milliseconds, with the annotation and the attribute that are to name it."""


def add_slots(root: ET.Element, slots: Sequence[Slot]) -> None:
    order = root.find("TIME_ORDER")
    assert order is not None
    in_order = sorted(slots, key=lambda slot: slot[0])
    for number, (time, annotation, side) in enumerate(
        in_order, last_number(root, "TIME_SLOT_ID") + 1
    ):
        ET.SubElement(order, "TIME_SLOT", TIME_SLOT_ID=f"ts{number}", TIME_VALUE=str(time))
        annotation.set(side, f"ts{number}")
    _sort_slots(order)


def add_annotation(tier: ET.Element, kind: str, number: int, text: str) -> ET.Element:
    annotation = ET.SubElement(ET.SubElement(tier, "ANNOTATION"), kind, ANNOTATION_ID=f"a{number}")
    ET.SubElement(annotation, "ANNOTATION_VALUE").text = text
    return annotation


def slots_of(annotation: ET.Element, unit: Segment, origin: int = 0) -> list[Slot]:
    start = max(0, round(1000 * unit.start) - origin)
    end = max(start, round(1000 * unit.end) - origin)
    return [(start, annotation, "TIME_SLOT_REF1"), (end, annotation, "TIME_SLOT_REF2")]


def _add_tiers(root: ET.Element, tiers: Sequence[Tier], origin: int = 0) -> None:
    """No new tier depends on another, so that each can be corrected or deleted by itself."""
    kinds = {kind.get("LINGUISTIC_TYPE_ID") for kind in root.iterfind("LINGUISTIC_TYPE")}
    kind = next(name for n in itertools.count() if (name := f"timed{n or ''}") not in kinds)
    count, slots = last_number(root, "ANNOTATION_ID"), list[Slot]()
    for own in tiers:
        tier = ET.Element("TIER", LINGUISTIC_TYPE_REF=kind, TIER_ID=own.name)
        root.insert(place_after(root, "TIME_ORDER", "TIER"), tier)
        for unit in own.annotations:
            count += 1
            slots += slots_of(
                add_annotation(tier, "ALIGNABLE_ANNOTATION", count, unit.text), unit, origin
            )
    add_slots(root, slots)
    set_property(root, LAST_ID, str(count))
    settings = {"GRAPHIC_REFERENCES": "false", "LINGUISTIC_TYPE_ID": kind, "TIME_ALIGNABLE": "true"}
    root.insert(place_after(root, "TIME_ORDER", "TIER"), ET.Element("LINGUISTIC_TYPE", settings))


def xml_lines(root: ET.Element) -> Iterator[str]:
    ET.indent(root)
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield from _NOT_IN_XML.sub("\ufffd", ET.tostring(root, "unicode")).split("\n")


def empty_file(document: Document) -> ET.Element:
    """Return a file with a document's media, and no tier."""
    root = ET.Element("ANNOTATION_DOCUMENT", _ROOT)
    header = ET.SubElement(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    header.extend(_link(media.paths[0], document.path.parent) for media in document.media)
    name = ET.SubElement(header, "PROPERTY", NAME="generator")
    name.text = f"posteria transcript, format {VERSIONS['transcript']}"
    ET.SubElement(header, "PROPERTY", NAME=_SECONDS).text = str(document.seconds or "")
    ET.SubElement(root, "TIME_ORDER")
    return root


def write_elan(document: Document) -> Iterator[str]:
    _add_tiers(root := empty_file(document), document.tiers)
    if document.drafts:
        set_property(root, drafts.NAME, drafts.listing(document.drafts))
    return xml_lines(root)


def copy_for(path: Path, folder: Path | None) -> ET.Element:
    """Return an ELAN file with its comments, so that it finds its media from that folder."""
    parser = ET.XMLParser(target=ET.TreeBuilder(insert_comments=True))
    root = ET.parse(path, parser).getroot()
    for media in root.iterfind("HEADER/*[@RELATIVE_MEDIA_URL]"):
        if folder and folder.resolve() != path.parent.resolve():
            audio = path.parent / _path_in(media.attrib["RELATIVE_MEDIA_URL"])
            media.set("RELATIVE_MEDIA_URL", _relative_url(audio, folder))
    return root


def with_tiers(
    path: Path,
    tiers: Sequence[Tier],
    folder: Path | None,
    origin: float,
    noted: frozenset[str] = frozenset(),
) -> Iterator[str]:
    """Yield a copy of an ELAN file with more tiers.

    `origin` is the second of the recording at which the file's times begin. `noted` has the
    digests of all its drafts, if there are new ones.
    """
    _add_tiers(root := copy_for(path, folder), tiers, round(1000 * origin))
    if noted:
        set_property(root, drafts.NAME, drafts.listing(noted))
    return xml_lines(root)
