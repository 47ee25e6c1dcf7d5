"""The library's layers, as docs/development.md lists them."""

import ast
import collections
import graphlib

import pytest

from support import ROOT

PACKAGE = ROOT / "src/posteria"
LAYERS = [
    {"tables", "audio", "annotations", "data", "jobs", "base", "cli", "errors", "fst", "hmm"},
    {
        "features",
        "lang",
        "estimators",
        "lexical",
        "sparse",
        "tying",
        "search",
        "scoring",
        "diarisation",
        "keywords",
    },
    {"system", "training", "words", "datasets", "archive"},
    {"api", "report", "tools", "__init__", "__main__"},
]
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported(path):
    """The library's modules that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in (f"{prefix}{alias.name}" for alias in node.names):
                if (inner := name.removeprefix("posteria.")) != name:
                    yield inner if inner in MODULES else inner.rpartition(".")[0]


def room(module):
    return module.partition(".")[0]


EDGES = {(name, other) for name, path in MODULES.items() for other in imported(path) if other}
ROOM_EDGES = {(room(a), room(b)) for a, b in EDGES if room(a) != room(b)}


def test_no_module_imports_from_a_higher_layer_or_another_box():
    layer = {name: number for number, names in enumerate(LAYERS) for name in names}
    assert ("training", "estimators") in ROOM_EDGES
    assert not [(a, b) for a, b in ROOM_EDGES if layer[b] > layer[a] or layer[a] == layer[b] == 1]


def test_using_a_model_needs_no_training_and_features_need_no_jobs():
    assert not {("api", "training"), ("system", "training"), ("features", "jobs")} & ROOM_EDGES


def in_order(edges):
    sorter = graphlib.TopologicalSorter()
    for edge in edges:
        sorter.add(*edge)
    return list(sorter.static_order())


@pytest.mark.parametrize("edges", [EDGES, ROOM_EDGES], ids=["modules", "packages"])
def test_there_is_no_circle(edges):
    assert len(in_order(edges)) > 20
    with pytest.raises(graphlib.CycleError):
        in_order({*edges, min(edges)[::-1]})


def test_few_modules_lie_loose_and_none_uses_an_old_name():
    assert len(list(PACKAGE.glob("*.py"))) <= 8
    assert {other for _, other in EDGES} <= MODULES.keys()


def test_no_two_classes_have_one_name():
    nodes = (node for path in MODULES.values() for node in ast.parse(path.read_bytes()).body)
    names = collections.Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
