"""Progress and decisions as data, for the terminal, the Python API and the report.

A tool appends its events, one JSON object on each line, to the file that POSTERIA_EVENTS names. A
recipe sets that to its log/events.jsonl. A job runner gives each job a file, and passes on from it.
"""

import json
import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from posteria.base import versions

VARIABLE, RECIPE_FILE = "POSTERIA_EVENTS", "log/events.jsonl"
STAGE, STEP, PROGRESS, DECISION = "stage", "step", "progress", "decision"
WARNING, BACKUP, ERROR = "warning", "backup", "error"


@dataclass(frozen=True)
class Event:
    """Something that a tool has done. Programs read `kind` and `values`, and people `text`."""

    kind: str
    text: str = ""
    values: Mapping[str, Any] = field(default_factory=dict)

    def emit(self) -> None:
        if path := os.environ.get(VARIABLE):
            # A tool that cannot tell of its progress can still do its work.
            with suppress(OSError), open(path, "a", encoding="ascii") as file:
                heading = "" if file.tell() else f"{versions.heading('events')}\n"
                file.write(f"{heading}{json.dumps(vars(self), default=str)}\n")


def decide(name: str, message: str, *arguments: object, **values: Any) -> None:
    """Report a choice that was made for the user, in the log and as an event.

    The message takes its arguments as one of `logging` does.
    """
    logging.getLogger("posteria").info("%s", text := message % arguments)
    Event(DECISION, text, {"name": name, **values}).emit()


class EventHandler(logging.Handler):
    """Makes events of warnings and errors. A record's `event` may name another kind."""

    def emit(self, record: logging.LogRecord) -> None:
        kind = getattr(record, "event", WARNING if record.levelno < logging.ERROR else ERROR)
        Event(kind, record.getMessage()).emit()


class EventReader:
    """Follows a file of events while it grows."""

    def __init__(self, path: Path) -> None:
        self._path, self._position = path, 0

    def new(self) -> list[Event]:
        """Return the events since the last call. A line that a killed tool left is passed over."""
        found = []
        with suppress(OSError), open(self._path, "rb") as file:
            file.seek(self._position)
            for line in (line for line in file if line.endswith(b"\n")):
                self._position += len(line)
                versions.check_heading(line.decode(errors="replace"), self._path)
                with suppress(ValueError, TypeError):
                    found.append(Event(**json.loads(line)))
        return found
