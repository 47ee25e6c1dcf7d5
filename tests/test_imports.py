"""The library's layers, as docs/development.md lists them."""

import ast

from support import ROOT

PACKAGE = ROOT / "src/posteria"
PARTS = {"features", "lang", "estimators", "lexical", "sparse", "tying", "search", "scoring"}
SYSTEMS = {"system", "combination", "alignment", "decoding", "training", "words", "datasets"}
SYSTEMS |= {"parts"}
FOR_USERS = {"api", "report", "__init__", "__main__"}


def imported(path):
    """The library's top-level names that a file imports, inside functions too."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (f"{prefix}{alias.name}".split(".") for alias in node.names)
            yield from (name[1] for name in names if name[0] == "posteria" and name[1:])


def layer(name):
    return 3 * (name in FOR_USERS) + 2 * (name in SYSTEMS) + (name in PARTS)


def test_no_module_imports_from_a_higher_layer_or_another_part():
    edges = {
        (path.relative_to(PACKAGE).with_suffix("").parts[0], name, path)
        for path in PACKAGE.rglob("*.py")
        for name in imported(path)
    }
    assert ("training", "estimators") in {edge[:2] for edge in edges}
    assert not [
        f"{path.relative_to(PACKAGE)} imports {name}"
        for own, name, path in edges
        if layer(name) > layer(own) or (own != name and {own, name} <= PARTS)
    ]
