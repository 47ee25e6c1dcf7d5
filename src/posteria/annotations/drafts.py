"""Knowing the annotations that a model wrote and nobody has changed, by digests in their file."""

import unicodedata
from collections.abc import Iterable
from pathlib import Path

from posteria.audio.segments import Segment
from posteria.base import versions
from posteria.base.digests import digest_of

NAME = "posteria drafts"
"""Of the property of an ELAN file, or the tier of a TextGrid, that lists them."""
RECOGNIZER_TIER = "posteria_drafts"
"""Begins the name of a tier that lists them. A recognizer's tiers can have no space in theirs."""
CHECKED = "checked"
"""A tier of this name says that a person has checked all of its file."""
_DIGITS = 10
_LEAST_WORDS = 3  # somebody may have typed a shorter text elsewhere, so its time counts too


def digest(annotation: Segment) -> str:
    words = unicodedata.normalize("NFC", annotation.text).split()
    start = str(round(1000 * annotation.start)) if len(words) < _LEAST_WORDS else ""
    return digest_of(start, *words)[:_DIGITS]


def listed(text: str, path: Path) -> frozenset[str]:
    """Return the digests in a text from `listing`."""
    versions.check_heading(text.strip(), path)
    return frozenset(text.partition(":")[2].split())


def listing(digests: Iterable[str]) -> str:
    return f"{versions.heading('drafts')}: {' '.join(sorted(digests))}"
