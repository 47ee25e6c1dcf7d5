"""The one table of names that have moved since a release, and the import hook that serves them.

`posteria init` of release 46bd49c gave users scripts that import the library's inside. Nothing in
the project itself may use these names. Type checkers cannot see them, which enforces that.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder

TYPE_CHECKING = False  # every tool imports this module, so it must be light
if TYPE_CHECKING:
    from collections.abc import Sequence
    from types import ModuleType
    from typing import Any

# For each old module, where to look for a name that it no longer has. A plain entry is a module.
# "old = module:new" is one name that has changed.
MOVED = {
    "alignment": ["Aligner = system.alignment:Aligner.of_data", "system.alignment"],
    "arrays": ["base.arrays"],
    "audio": ["audio.waves"],
    "combination": ["system.combination"],
    "data.segments": ["audio.segments"],
    "data.manifest": ["audio.listing"],
    "data.transcripts": ["data.wordlist"],
    "datasets": ["datasets.reading", "datasets.writing"],
    "decoding": ["system.decoding"],
    "files": ["base.reading", "base.writing"],
    "hmm": [
        "STATES_PER_PHONE = hmm:DEFAULT.states",
        "from_phones = hmm:DEFAULT.from_phones",
        "phone_starts = hmm:DEFAULT.phone_starts",
    ],
    "jobs": ["jobs.runner"],
    "journal": ["jobs.journal", "base.fingerprints"],
    "lang.dictdir": ["lang.lexicon"],
    "links": ["system.links"],
    "numerics": ["base.numerics"],
    "options": ["base.options"],
    "parallel": ["base.threads", "spread_over = legacy:spread_over"],
    "progress": ["base.progress"],
    "slurm": ["jobs.slurm"],
    "storage": ["base.storage"],
    "system": ["system.system", "system.pipeline", "Observer = system.pipeline:Pipeline"],
    "training.adaptation": ["system.adaptation"],
    "training.tool": [
        "posterior_observer = training.tool:posterior_pipeline",
        "add_workers = legacy:add_workers",
    ],
    "training.tuning": ["config_lines = system.decoding:config_lines"],
    "words.training": ["direct_observer = words.training:direct_pipeline"],
}
# For each class, by its module, the old names of fields with their new ones.
RENAMED_FIELDS = {
    "system.system": {"System": {"observer": "pipeline"}},
    "training.systems": {"Inputs": {"observer": "pipeline"}},
}
# For each module, the functions whose last argument was a number of threads, and now is `Workers`.
TOOK_A_COUNT = {
    "system.adaptation": ["speaker_transforms"],
    "system.vtln": ["Vtln.warps"],
    "training.layers": ["word_errors"],
    "training.tuning": ["best_weight", "tune"],
    "training.vtln": ["train_vtln"],
    "words.recogniser": ["Recogniser.scores"],
    "words.training": ["train_words"],
}
_runner: "list[Any]" = []


def spread_over(cmd: str, folder: object) -> None:
    """Note the job runner that an old script wants for the calls that follow."""
    _runner[:] = [cmd or "", folder]


def add_workers(parser: "Any") -> None:
    import_module("posteria.jobs.workers").Workers.add_options(parser, may_spread=True)


def _take_a_count(module: "ModuleType", path: str) -> None:
    import functools

    *classes, name = path.split(".")
    owner = functools.reduce(getattr, classes, module)
    function = getattr(owner, name)

    @functools.wraps(function)
    def call(*values: "Any", **named: "Any") -> "Any":
        if values and isinstance(values[-1], int):
            workers = import_module("posteria.jobs.workers").Workers(values[-1], *_runner)
            values = (*values[:-1], workers)
        return function(*values, **named)

    setattr(owner, name, call)


def _find(old: str, name: str) -> "Any":
    # `from package import module` asks for the name before it tries the import.
    is_submodule = "__path__" in vars(package := sys.modules[f"posteria.{old}"]) and (
        PathFinder.find_spec(f"posteria.{old}.{name}", package.__path__)
    )
    for entry in () if is_submodule or name.startswith("_") else MOVED[old]:
        changed, _, place = entry.rpartition(" = ")
        module, _, new = place.partition(":")
        if changed in ("", name):
            found = import_module(f"posteria.{module}")
            if changed or name in vars(found):
                for attribute in (new or name).split("."):
                    found = getattr(found, attribute)
                return found
    raise AttributeError(f"module 'posteria.{old}' has no attribute '{name}'")


def _keep_field(cls: "Any", old: str, new: str) -> None:
    """Let the old name be read, and be given to the constructor as `dataclasses.replace` does."""
    construct = cls.__init__

    def init(self: object, *values: object, **named: object) -> None:
        if old in named:
            named[new] = named.pop(old)
        construct(self, *values, **named)

    init.__wrapped__ = construct  # type: ignore[attr-defined]
    cls.__init__ = init
    setattr(cls, old, property(lambda self: getattr(self, new)))


class _Loader:
    """Loads a module as usual, or makes an empty one, and then gives it its old names."""

    def __init__(self, name: str, usual: "Any") -> None:
        self._name, self._usual = name, usual

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._usual, name)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: "ModuleType") -> None:
        if self._usual:
            self._usual.exec_module(module)
        if self._name in MOVED:
            vars(module)["__getattr__"] = lambda name: _find(self._name, name)
        for cls, fields in RENAMED_FIELDS.get(self._name, {}).items():
            for old, new in fields.items():
                _keep_field(getattr(module, cls), old, new)
        for function in TOOK_A_COUNT.get(self._name, ()):
            _take_a_count(module, function)


class _Finder:
    @staticmethod
    def find_spec(
        full_name: str, path: "Sequence[str] | None", target: "ModuleType | None" = None
    ) -> ModuleSpec | None:
        package, _, name = full_name.partition(".")
        if package != "posteria" or name not in {*MOVED, *RENAMED_FIELDS, *TOOK_A_COUNT}:
            return None
        spec = PathFinder.find_spec(full_name, path) or ModuleSpec(full_name, None)
        spec.loader = _Loader(name, spec.loader)  # type: ignore[assignment]
        return spec


def install() -> None:
    sys.meta_path.insert(0, _Finder)
