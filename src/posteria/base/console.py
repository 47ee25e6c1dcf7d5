"""The program that started this one, and what the shells of Windows leave to their programs."""

import glob
import io
import os
import re
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any


def _program(process: Any) -> str:
    return Path("".join(process.cmdline()[:1])).stem.lower()


def caller() -> tuple[str, Any]:
    """Return the name and process of the nearest program above that is no launcher of this one."""
    import psutil

    with suppress(psutil.Error):  # it may have ended, or be another user's
        process = psutil.Process()
        while process := process.parent():
            if not (name := _program(process)).startswith(("python", "posteria")):
                return name, process
    return "", None


def use_utf8() -> None:
    """Print as we write files, whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # What Windows PowerShell reads, as for `>`, it takes for DOS text unless it has a mark.
        is_read = os.name == "nt" and not sys.stdout.isatty()
        encoding = "utf-8-sig" if is_read and caller()[0] == "powershell" else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="surrogateescape", newline="\n")


def printable(line: str) -> str:
    """Return a line of a file. PowerShell stores it as UTF-16, so XML may name no encoding."""
    is_recoded = sys.stdout.encoding == "utf-8-sig" and line.startswith("<?xml ")
    return '<?xml version="1.0"?>' if is_recoded else line


def expanded(word: str) -> list[str]:
    """Return the files that an argument such as *.wav stands for, where no shell has done that."""
    is_pattern = os.name == "nt" and re.search("[*?]", word)
    return (sorted(glob.glob(word.replace("[", "[[]"))) if is_pattern else []) or [word]
