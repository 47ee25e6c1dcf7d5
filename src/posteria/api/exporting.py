"""What an export may read, where it may write, and what it leaves out."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from posteria.base import receipts
from posteria.base.writing import check_folder, copy_matching
from posteria.errors import PosteriaError
from posteria.features.frontend import FrontEnd
from posteria.features.pretrained import compact, hub
from posteria.system.links import LINKS_FILE, Links
from posteria.system.records import with_each

T = TypeVar("T")


def _is_exported(folder: Path) -> bool:
    return (folder / LINKS_FILE).is_file() and not Links.load(folder).data


def check_replaceable(target: Path, writer: str) -> None:
    """Refuse to write a model anywhere but to a new folder, or to one that holds a model."""
    if writer != receipts.TRAIN and receipts.TRAIN in receipts.Receipts(target).writers():
        raise PosteriaError(
            f"{target} holds a trained model, which would be lost. Name another folder."
        )
    check_folder(target, [LINKS_FILE] * _is_exported(target), writer)


def check_inside(folder: Path, links: Links, encoder: Path | None) -> None:
    """Refuse a model through which a copy would take in files from elsewhere.

    A system in a work dir shares folders with others there. An exported model has all in its own.
    """
    root, is_exported = folder.resolve(), _is_exported(folder)
    linked = [path for name, path in vars(links).items() if path and name != "data"]
    linked += [encoder] if encoder and is_exported else []
    limit = root if is_exported else Path(os.path.commonpath([root, *linked]))
    for place in dict.fromkeys([root, *linked]):
        for path in (place, *place.glob("[!.]*"), *place.glob("phones/[!.]*")):
            if not Path(os.path.realpath(path)).is_relative_to(limit):
                raise PosteriaError(
                    f"{folder}: it links to {os.path.realpath(path)}, which is no part of it. "
                    "Remove the link or, if the model needs what is there, put a copy in its place."
                )


def copy_encoder(source: Path, description: Mapping[str, Any], target: Path) -> Path:
    """Copy the encoder that a model describes, but nothing else that a link may name."""
    if description["kind"] == compact.KIND:
        encoder = compact.CompactEncoder(source)
        is_own, patterns = encoder.digest == description["digest"], [compact.GRAPH_FILE]
        target.mkdir()
        replace(encoder.origin, model=hub.public_name(encoder.origin.model)).save(target)
    else:
        is_there = (source / "config.json").is_file()
        is_own = is_there and description.get("revision") in (None, hub.revision_of(str(source)))
        patterns = [*hub.MODEL_FILES, "*.index.json"]
    if not is_own:
        raise PosteriaError(
            f"{source}: this is not the encoder that was trained on. Put that one there again."
        )
    return copy_matching(source, patterns, target)


def without_paths(content: T) -> T:
    """Return a system in which an encoder goes by its name alone. Its link says where it is."""

    def changed(part: Any) -> Any:
        if not (isinstance(part, FrontEnd) and part.description):
            return part
        names = part.description.keys() & {"folder", "model"}
        own = {name: hub.public_name(part.description[name]) for name in names}
        return replace(part, description=part.description | own)

    return with_each(content, changed)
