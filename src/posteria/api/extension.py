"""Installing a model in ELAN, as a local recognizer in its extensions folder."""

import glob
import itertools
import os
import shutil
import sysconfig
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from pathlib import Path

from posteria.annotations.elan import xml_lines
from posteria.base import storage
from posteria.base.writing import atomic_dir, write_lines
from posteria.data.wordlist import folded
from posteria.errors import PosteriaError

_COMMAND, _SETTINGS_FILE = "recognizer", "posteria.json"
TASKS = "transcribe", "segment", "fill"
_DESCRIPTION, _PREFIX = "recognizer.cmdi", "posteria-"
_PLACES = (
    *("$ProgramFiles", "$LOCALAPPDATA", "$LOCALAPPDATA/Programs"),
    *("/Applications", "~/Applications", "/opt", "~"),
)
_INSIDE = "app/extensions", "Contents/app/extensions", "lib/app/extensions", "extensions"
_NEEDED = {"level": "basic", "optional": "false"}
_PARAMETERS = {
    "audio": ("input", _NEEDED | {"type": "audio", "info": "Recording"}),
    "task": (
        "textparam",
        {"level": "basic", "convoc": " ".join(TASKS), "default": TASKS[0], "info": "Task"},
    ),
    "tier": (
        "input",
        {"level": "basic", "optional": "true", "type": "tier", "info": "For fill: the tier"},
    ),
    "speakers": (
        "numparam",
        {"level": "basic", "type": "int", "min": "0", "max": "20", "default": "0"}
        | {"info": "How many speak (0: find that out)"},
    ),
    "output": ("output", _NEEDED | {"type": "multitier", "info": "A file for the new tiers"}),
}


def _extensions_of(elan: Path) -> Path | None:
    return next(filter(Path.is_dir, map(elan.joinpath, _INSIDE)), None)


def extension_folders(given: Path | None) -> list[Path]:
    """Return that of the ELAN that is named, or those of all that are in a usual place."""
    if given:
        if not given.is_dir():
            raise PosteriaError(f"{given}: no such folder. Name ELAN's own, or its extensions.")
        return [_extensions_of(given) or given]
    places = (glob.escape(os.path.expanduser(os.path.expandvars(place))) for place in _PLACES)
    named = (path for place in places for path in sorted(glob.glob(f"{place}/[Ee][Ll][Aa][Nn]*")))
    if not (found := list(filter(None, map(_extensions_of, map(Path, named))))):
        raise PosteriaError("found no ELAN. Name the folder in which it is installed, after MODEL.")
    return found


def _description(name: str) -> Iterator[str]:
    root = ET.Element("CMD", CMDVersion="1.1", xmlns="http://www.clarin.eu/cmd/")
    ET.SubElement(root, "Header")
    resources = ET.SubElement(root, "Resources")
    for part in ("ResourceProxyList", "JournalFileProxyList", "ResourceRelationList"):
        ET.SubElement(resources, part)
    own = ET.SubElement(ET.SubElement(root, "Components"), "RECOGNIZER")
    # ELAN cuts these at every space, so they name a launcher in our folder and no path. On Windows,
    # only a shell looks for it there.
    runs = dict.fromkeys(["runLinux", "runMac"], f"./posteria {_COMMAND}")
    runs["runWin"] = f"cmd /c .\\posteria.exe {_COMMAND}"
    head = ET.SubElement(own, "recognizer", runs, recognizerType="local", info=f"posteria: {name}")
    head.text = "posteria"
    for key, (tag, attributes) in _PARAMETERS.items():
        ET.SubElement(own, tag, attributes).text = key
    return xml_lines(root)


def model_of(recognizer: Path) -> Path:
    return Path(storage.load_json(recognizer / _SETTINGS_FILE, "recognizer")["model"])


def _name(model: Path, extensions: Path) -> str:
    """Return the model's own name or, if another model has it, one with the folders above too."""
    others = {path.parent: model_of(path.parent) for path in extensions.glob(f"*/{_SETTINGS_FILE}")}
    taken = {
        folded(own.name)
        for own, other in others.items()
        if other.is_dir() and not other.samefile(model)
    }
    longer = ("-".join(model.parts[first:]) for first in range(len(model.parts) - 1, 0, -1))
    numbered = (f"{model.name}-{number}" for number in itertools.count(2))
    return next(n for n in itertools.chain(longer, numbered) if folded(_PREFIX + n) not in taken)


def install(model: Path, extensions: Path) -> Path:
    """Write the recognizer of a model, which stays where it is, and return its folder."""
    model = Path(os.path.abspath(model))
    name = _name(model, extensions)
    folder, programs = extensions / f"{_PREFIX}{name}", sysconfig.get_path("scripts")
    if not (launcher := shutil.which("posteria", path=programs) or shutil.which("posteria")):
        raise PosteriaError(f"{programs} has no command posteria. Install it as the README says.")
    try:
        with atomic_dir(folder, _DESCRIPTION, writer="elan") as new:
            shutil.copy(launcher, new)
            storage.save_json(new / _SETTINGS_FILE, "recognizer", {"model": str(model)})
            write_lines(new / _DESCRIPTION, _description(name))
    except PermissionError:
        raise PosteriaError(
            f"{extensions}: you may not write there. Run this as an administrator, or name a "
            f"folder of your own and move {folder.name} from there."
        ) from None
    return folder
