"""The words of a user's dictionary: a plain list, a table, FLEx's LIFT or a Toolbox lexicon."""

import re
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from pathlib import Path

from posteria.base.reading import read_lines, split_key
from posteria.data import sheets
from posteria.errors import PosteriaError

MOST_BYTES, MOST_ENTRIES = 200_000_000, 200_000
_LIFT_FORMS = "lexical-unit/form", "citation/form", "variant/form"
_NO_SPELLING = re.compile("fonipa|x-audio")  # in the tag of a writing system
_BOUND = re.compile("(pre|suf|in|circum|supra|simul)fix|clitic|bound")
# Lexeme, citation form, subentry, variant and alternate form, in the Multi-Dictionary Formatter.
_TOOLBOX_FORMS = {"\\lx", "\\lc", "\\se", "\\va", "\\a"}
_AFFIX = re.compile(r"^[-=*]|[-=]\d*$")
_HOMOGRAPH_NUMBER = re.compile("[₀-₉]+$")


def _lift(path: Path) -> Iterator[str]:
    try:
        root = ET.parse(path).getroot()
    except (ET.ParseError, LookupError, ValueError) as error:
        raise PosteriaError(
            f"{path}: this is no whole LIFT file ({error}). Export it again."
        ) from None
    if root.tag != "lift":
        raise PosteriaError(f"{path}: this is another kind of XML. Export the lexicon as LIFT.")
    entries = [entry for entry in root.iterfind("entry") if "dateDeleted" not in entry.attrib]
    forms = [
        (form.get("lang", ""), "".join(text.itertext()))
        for entry in entries
        if not any(
            _BOUND.search(trait.get("value", ""))
            for trait in entry.iterfind("trait[@name='morph-type']")
        )
        for place in _LIFT_FORMS
        for form in entry.iterfind(place)
        for text in form.iterfind("text")
    ]
    spelled = [text for system, text in forms if not _NO_SPELLING.search(system)]
    return iter(spelled or [text for _, text in forms])


def _toolbox(path: Path) -> Iterator[str]:
    """The first marker after the header begins each record, whatever its name."""
    fields = [split_key(line) for _, line in read_lines(path)]
    markers = [marker for marker, _ in fields if re.match(r"\\(?!_|id$)", marker)]
    wanted = _TOOLBOX_FORMS if "\\lx" in markers else markers[:1]
    return (form for marker, text in fields if marker in wanted for form in text.split(";"))


def _forms(path: Path) -> Iterator[str]:
    if sheets.is_workbook(path) or path.suffix.lower() == ".csv":
        return (cells[0] for _, cells in sheets.read_rows(path, lambda _: False) if cells)
    first = next(read_lines(path), (0, ""))[1]
    if path.suffix.lower() == ".lift" or re.match(r"<(\?xml|lift\b)", first):
        return _lift(path)
    if first.startswith("\\"):
        return _toolbox(path)
    return (line.partition("\t")[0] for _, line in read_lines(path) if not line.startswith("#"))


def read_headwords(path: Path) -> list[str]:
    """Return its entries as they are written, without affixes. Of a table, the first column."""
    if path.stat().st_size > MOST_BYTES:
        raise PosteriaError(
            f"{path}: --words takes {MOST_BYTES / 1e6:g} MB, and this is more. Give a part of it."
        )
    forms = (_HOMOGRAPH_NUMBER.sub("", form.strip()) for form in _forms(path))
    found = list(dict.fromkeys(form for form in forms if form and not _AFFIX.search(form)))
    if not 0 < len(found) <= MOST_ENTRIES:
        raise PosteriaError(
            f"{path}: it has {len(found)} words. Give from 1 to {MOST_ENTRIES}, each on a line."
        )
    return found
