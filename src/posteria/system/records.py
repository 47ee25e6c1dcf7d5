"""How the parts of a model are stored. A part is a dataclass of arrays, JSON values and parts."""

import dataclasses
import re
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from posteria.base.storage import Record
from posteria.errors import PosteriaError

# A stored name never changes, wherever its class moves. Modules are imported when first needed.
_CLASSES = {
    "at_full_rate": "estimators.tdnn.AtFullRate",
    "class_sums": "estimators.pooling.ClassSums",
    "coding_options": "sparse.coding.CodingOptions",
    "combination": "system.combination.Combination",
    "dictionary": "sparse.dictionary.Dictionary",
    "frame_means": "estimators.pooling.FrameMeans",
    "front_end": "features.frontend.FrontEnd",
    "fusion": "words.fusion.Fusion",
    "given_posteriors": "system.pipeline.GivenPosteriors",
    "gmm": "estimators.gmm.Gmm",
    "hybrid": "lexical.hybrid.Hybrid",
    "klhmm": "lexical.klhmm.KlHmm",
    "least_error": "words.matchers.LeastError",
    "mlp": "estimators.mlp.Mlp",
    "observer": "system.pipeline.Pipeline",
    "readout": "estimators.readout.Readout",
    "recoder": "sparse.dictionary.Recoder",
    "reservoir": "estimators.reservoir.Reservoir",
    "reservoir_layer": "estimators.reservoir.ReservoirLayer",
    "side_by_side": "system.combination.SideBySide",
    "sparse_hmm": "sparse.hmm.SparseHmm",
    "standardised": "estimators.pooling.Standardised",
    "state_posteriors": "system.pipeline.StatePosteriors",
    "tandem": "estimators.tandem.Tandem",
    "tdnn": "estimators.tdnn.Tdnn",
    "templates": "words.matchers.Templates",
    "topology": "hmm.Topology",
    "tree": "tying.tree.Tree",
    "trim": "estimators.pooling.Trim",
    "vtln": "system.speakers.vtln.Vtln",
    "word_posteriors": "words.matchers.WordPosteriors",
    "word_system": "words.recogniser.WordSystem",
}
# Any other estimator or lexical model is stored under its place, so a new one needs no entry.
_UNLISTED = re.compile(r"(estimators|lexical)\.[a-z]\w*\.[A-Z]\w*")
_NAMES = {path: name for name, path in _CLASSES.items()}
# Nor does the stored name of a field.
_STORED_FIELDS = {"pipeline": "observer", "pipelines": "observers"}
_FIELDS = {stored: name for name, stored in _STORED_FIELDS.items()}
_CONTAINERS = (
    "at_full_rate",
    "coding_options",
    "front_end",
    "observer",
    "side_by_side",
    "word_system",
)


def _name(part: Any) -> str:
    path = f"{type(part).__module__.removeprefix('posteria.')}.{type(part).__name__}"
    return _NAMES.get(path, path) if _UNLISTED.fullmatch(path) else _NAMES[path]


def _class_named(name: str) -> Any:
    if name in _CLASSES or _UNLISTED.fullmatch(name):
        module, _, cls = f"posteria.{_CLASSES.get(name, name)}".rpartition(".")
        if find_spec(module) and dataclasses.is_dataclass(
            found := getattr(import_module(module), cls, None)
        ):
            return found
    raise PosteriaError(f'it has a part of the unknown kind "{name}". Upgrade posteria.')


def components_of(value: Any) -> Iterator[Any]:
    """Yield every part in a part or a list, outer ones first."""
    if dataclasses.is_dataclass(value):
        yield value
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    for member in value if isinstance(value, list | tuple) else ():
        yield from components_of(member)


def with_each(value: Any, changed: Callable[[Any], Any]) -> Any:
    """Return a part or a list with every part in it changed by that function, inner ones first."""
    if isinstance(value, list | tuple):
        return type(value)(with_each(member, changed) for member in value)
    if not dataclasses.is_dataclass(value):
        return value
    fields = {f.name: with_each(getattr(value, f.name), changed) for f in dataclasses.fields(value)}
    return changed(dataclasses.replace(value, **fields))  # type: ignore[type-var]


def describe(value: Any) -> list[str]:
    """Name the parts that frames pass through, for people to read."""
    details = (
        (_name(part), *(getattr(part, key, "") for key in ("sizes", "score", "distance", "rule")))
        for part in components_of(value)
    )
    shown = (" ".join(map(str, filter(None, row))) for row in details if row[0] not in _CONTAINERS)
    return list(dict.fromkeys(shown))


def to_record(value: Any) -> Any:
    """Turn a part into what `storage.save_arrays` takes.

    Lists and tuples may hold parts; dicts are plain JSON.
    """
    if isinstance(value, list | tuple):
        return list(map(to_record, value))
    if not dataclasses.is_dataclass(value):
        return value
    fields = {
        _STORED_FIELDS.get(f.name, f.name): to_record(getattr(value, f.name))
        for f in dataclasses.fields(value)
    }
    return {"part": _name(value), **fields}


def _part(record: Record) -> Any:
    cls = _class_named(record.pop("part"))
    part = cls(**{_FIELDS.get(name, name): from_record(value) for name, value in record.items()})
    # Compiled code checks no index. So a part whose arrays hold any says whether they are in range.
    if not getattr(part, "is_sound", True):
        raise PosteriaError("it is damaged. Copy it again, or rerun the step that wrote it.")
    return part


def from_record(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(from_record, value))
    return _part(value) if isinstance(value, dict) and "part" in value else value
