"""Paths as our files hold them, so that they mean the same on every system."""

import os
import re
from pathlib import Path

# Some signs, and the names of devices. After a colon, text would go into a hidden part of a file.
_NOT_ON_WINDOWS = re.compile(
    r'(?i)[<>:"|?*\0-\x1f]|(?<![^/])(?=(aux|con|nul|prn|com\d|lpt\d)(\.|/|$))'
)


def relative(path: str | Path, start: str | Path) -> str:
    """Return a path from a folder, with forward slashes. On another drive it is absolute."""
    ends = [Path(os.path.abspath(each)) for each in (path, start)]
    is_reached = ends[0].drive.lower() == ends[1].drive.lower()
    return (Path(os.path.relpath(*ends)) if is_reached else ends[0]).as_posix()


def allowed(name: str) -> str:
    """Return a name from another system as this one lets a file have it."""
    return _NOT_ON_WINDOWS.sub("_", name) if os.name == "nt" else name
