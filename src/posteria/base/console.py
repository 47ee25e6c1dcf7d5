"""The program that started this one, and what the shells of Windows leave to their programs."""

import glob
import io
import os
import re
import sys
from typing import Any


def caller() -> Any:
    """Return the nearest process above this one that is no launcher of it, or None."""
    import psutil

    parents = psutil.Process().parents()
    return next((p for p in parents if not re.match("(?i)python|posteria", p.name())), None)


def use_utf8() -> None:
    """Print as we write files, whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # What Windows PowerShell reads, as for `>`, it takes for DOS text unless it has a mark.
        is_read = os.name == "nt" and not sys.stdout.isatty() and not sys.stdout.seekable()
        is_marked = is_read and (shell := caller()) and shell.name().lower() == "powershell.exe"
        encoding = "utf-8-sig" if is_marked else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="surrogateescape", newline="\n")


def printable(line: str) -> str:
    """Return a line of a file. PowerShell stores it as UTF-16, so XML may name no encoding."""
    is_recoded = sys.stdout.encoding == "utf-8-sig" and line.startswith("<?xml ")
    return '<?xml version="1.0"?>' if is_recoded else line


def expanded(word: str) -> list[str]:
    """Return the files that an argument such as *.wav stands for, where no shell has done that."""
    is_pattern = os.name == "nt" and re.search("[*?]", word)
    return (sorted(glob.glob(word.replace("[", "[[]"))) if is_pattern else []) or [word]
