"""The `posteria` command: run any tool from bin/, or lay out the recipes for editing."""

import ast
import os
import runpy
import shutil
import stat
import sys
from pathlib import Path

from posteria import cli
from posteria.errors import PosteriaError, some

_RECIPE_PARTS = ("bin", "conf", "egs", "local", "path.sh", "steps", "utils")
# On PATH these names would clash with the shell's own, or with common programs.
_SHORT_NAMES = {
    "align": "align-audio",
    "export": "export-model",
    "info": "show-model",
    "plot": "plot-entry",
}
_USAGE = """\
usage: posteria transcribe MODEL AUDIO...  print the words of recordings
       posteria align MODEL AUDIO TEXT     find the times of known words
       posteria enroll EXAMPLES MODEL      make a recogniser from a few clips of each word
       posteria export SYSTEM DIR          copy a system out of its work dir
       posteria info MODEL                 say what a model is
       posteria plot TABLE KEY PNG         draw an entry of a table
       posteria init DIR                   copy the recipes to DIR, to run and edit
       posteria TOOL [options] ARGUMENTS   run any tool
       posteria --version

Each has --help. The tools:"""


def recipe_root() -> Path:
    """The folder that holds bin/ and egs/: the checkout, or the copy inside an installed wheel."""
    package = Path(__file__).resolve().parent
    checkout = package.parents[1]
    return checkout if (checkout / "path.sh").is_file() else package / "recipes"


def _tools() -> dict[str, Path]:
    return {path.name: path for path in sorted((recipe_root() / "bin").iterdir()) if path.is_file()}


def _print_help() -> None:
    print(_USAGE)
    for name, path in _tools().items():
        doc = ast.get_docstring(ast.parse(path.read_bytes())) or "\n"
        print(f"  {name:<22}{doc.splitlines()[0]}")


def _init(arguments: list[str]) -> None:
    parser = cli.Parser("Copy the recipes, steps and tools to a folder, for running and editing.")
    parser.prog = "posteria init"
    parser.add_argument("dir", type=Path, help="folder to create or add to")
    target = parser.parse(arguments).dir
    if taken := [part for part in (*_RECIPE_PARTS, ".python") if (target / part).exists()]:
        raise PosteriaError(f"{target} already has {some(taken)}. Choose another folder.")
    target.mkdir(parents=True, exist_ok=True)
    for part in _RECIPE_PARTS:
        source = recipe_root() / part
        if source.is_dir():
            shutil.copytree(
                source, target / part, ignore=shutil.ignore_patterns("work", "__pycache__")
            )
        else:
            shutil.copy(source, target / part)
        # The installation may be read-only, and this copy is for editing.
        for path in (target / part, *(target / part).rglob("*")):
            path.chmod(path.stat().st_mode | stat.S_IWUSR)
    # path.sh falls back on this interpreter when the active one lacks posteria.
    (target / ".python").write_bytes(os.fsencode(sys.executable))
    print(f"Next: {target / 'egs/quickstart/run.sh'}")


def _command() -> None:
    name, *arguments = sys.argv[1:] or ["--help"]
    if name in ("-h", "--help"):
        _print_help()
    elif name == "--version":
        from importlib.metadata import version

        print("posteria", version("posteria"))
    elif name == "init":
        _init(arguments)
    else:
        raise PosteriaError(f'there is no tool "{name}". posteria --help lists them.')


def main() -> None:
    if len(sys.argv) > 1 and (tool := _tools().get(_SHORT_NAMES.get(sys.argv[1], sys.argv[1]))):
        # A pipe in a table specifier may name other tools.
        folders = [str(tool.parent), os.path.dirname(sys.executable), *os.get_exec_path()]
        os.environ["PATH"] = os.pathsep.join(folders)
        del sys.argv[0]
        runpy.run_path(str(tool), run_name="__main__")
    else:
        cli.run(_command)


if __name__ == "__main__":
    main()
