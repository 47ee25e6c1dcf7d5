"""Paths as our files hold them, so that they mean the same on every system."""

import os
from pathlib import Path


def relative(path: str | Path, start: str | Path) -> str:
    """Return a path from a folder, with forward slashes. On another drive it is absolute."""
    ends = [Path(os.path.abspath(each)) for each in (path, start)]
    is_reached = ends[0].drive.lower() == ends[1].drive.lower()
    return (Path(os.path.relpath(*ends)) if is_reached else ends[0]).as_posix()
