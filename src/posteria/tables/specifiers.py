"""The syntax of rspecifiers, wspecifiers, and the row and column ranges of script files."""

import re
from dataclasses import dataclass

from posteria.base.arrays import Floats
from posteria.errors import PosteriaError

# Of these only p changes what is read. The rest are promises that save Kaldi memory or time.
_READ_FLAGS = {"b", "t", "o", "no", "s", "ns", "cs", "ncs", "p", "np", "bg"}
_WRITE_FLAGS = {"b", "t", "f", "nf", "p"}
_SPAN = r"(?:(\d{1,18}):(\d{1,18})|:)"
_RANGE = re.compile(f"{_SPAN}(?:,{_SPAN})?")
# Kaldi lets a range end this many rows late: cutting features by time can overshoot.
_SPARE_ROWS = 3


@dataclass(frozen=True)
class Specifier:
    archive: str | None
    script: str | None
    text: bool
    permissive: bool


def is_table(name: str) -> bool:
    """Return whether an argument names a table, as opposed to a file with one object."""
    head, colon, _ = name.partition(":")
    return bool(colon) and not {"ark", "scp"}.isdisjoint(head.split(","))


def parse(specifier: str, *, writing: bool) -> Specifier:
    head, _, name = specifier.partition(":")
    if not is_table(specifier) or not name:
        raise PosteriaError(
            f'"{specifier}" does not name a table. Write ark:FILE, ark,t:FILE, scp:FILE or ark:-.'
        )
    flags = head.split(",")
    allowed = _WRITE_FLAGS if writing else _READ_FLAGS
    if unknown := sorted(set(flags) - allowed - {"ark", "scp"}):
        raise PosteriaError(
            f'{specifier}: unknown flag "{unknown[0]}". The flags are {", ".join(sorted(allowed))}.'
        )
    archive, script = (name, None) if "ark" in flags else (None, name)
    if "ark" in flags and "scp" in flags:
        archive, _, script = name.rpartition(",")
        if not writing or flags.index("scp") < flags.index("ark") or not archive or not script:
            raise PosteriaError(
                f"{specifier}: ark and scp go together only for writing, as ark,scp:ARCHIVE,SCRIPT."
            )
        if archive == "-" or archive.startswith("|"):
            raise PosteriaError(f"{specifier}: a script cannot point into a pipe. Name a file.")
    return Specifier(archive, script, "t" in flags, "p" in flags)


def split_range(entry: str) -> tuple[str, str | None]:
    """Cut `feats.ark:5[0:9,2:4]` into the file name and what the brackets hold."""
    if entry.endswith("]") and "[" in entry:
        name, _, selection = entry[:-1].rpartition("[")
        return name, selection
    return entry, None


def select(array: Floats, selection: str) -> Floats:
    """Apply a range. As in Kaldi, both of its ends are included."""
    match = _RANGE.fullmatch(selection)
    if not match or ("," in selection and array.ndim < 2):
        raise PosteriaError(f"[{selection}] is not a range. Write [0:9], [0:9,2:4] or [:,2:4].")
    slices = []
    for axis, size in enumerate(array.shape):
        first, last = match[2 * axis + 1], match[2 * axis + 2]
        if first is None:
            slices.append(slice(None))
        elif int(first) <= int(last) < size + (0 if axis else _SPARE_ROWS) and int(first) < size:
            slices.append(slice(int(first), int(last) + 1))
        else:
            shape = " x ".join(map(str, array.shape))
            raise PosteriaError(
                f"the range [{selection}] does not fit an object of size {shape}. "
                "Count from 0, and include the last index."
            )
    return array[tuple(slices)].copy()
