"""The format version of every kind of file that we write, and the refusal of newer ones."""

import re

from posteria.errors import PosteriaError

# Raise a version whenever older code would misread the new files, and keep reading the old ones.
VERSIONS = {
    "audio options": 1,
    "checkpoint": 1,
    "compact encoder": 1,
    "dataset": 1,
    "decoding options": 1,
    "drafts": 1,
    "encoding": 1,
    "estimator": 1,
    "events": 1,
    "feature options": 1,
    "features": 1,
    "fmllr": 1,
    "gram": 1,
    "graph": 2,
    "history": 1,
    "index": 1,
    "index part": 1,
    "journal": 2,
    "lexicon and grammar": 1,
    "links": 2,
    "misfits": 1,
    "punctuation": 1,
    "receipts": 1,
    "recognizer": 1,
    "report": 1,
    "reservoir": 2,
    "results": 1,
    "seen words": 1,
    "sets": 1,
    "shuffled grammar": 1,
    "spelling": 2,
    "stage times": 1,
    "system": 2,
    "transcript": 1,
    "topology": 1,
    "training": 1,
    "tree": 2,
    "units": 1,
    "utterances": 1,
    "variant": 1,
    "voices": 1,
    "vtln": 1,
    "warps": 1,
    "words": 1,
    "work dir": 1,
    "written text": 1,
}
_HEADING = re.compile(r"# posteria ([a-z ]+), format (\d{1,9})\b")


class NewerFormatError(PosteriaError):
    """A later release wrote this file, so it must be neither misread nor taken for damaged."""


def check(kind: str, version: int, path: object) -> None:
    if version > (known := VERSIONS.get(kind, 0)):
        raise NewerFormatError(
            f"{path}: format version {version} is newer than this posteria reads ({known}). "
            "Upgrade posteria."
        )


def heading(kind: str) -> str:
    """Return the comment that names the format of a text file."""
    return f"# posteria {kind}, format {VERSIONS[kind]}"


def check_heading(line: str, path: object) -> None:
    """Refuse a text file if this line of it is the heading of a newer format."""
    if match := _HEADING.match(line):
        check(match[1], int(match[2]), path)
