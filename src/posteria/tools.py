"""Where the tools and recipes are installed, how they are listed, and how they are laid out."""

import os
import runpy
import shutil
import stat
import sys
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

from posteria.errors import PosteriaError, some

_RECIPE_PARTS = ("bin", "conf", "egs", "local", "path.sh", "steps", "utils")
# These use the library's inside, which changes. So a layout gets a launcher for each, not a copy.
_LAUNCHED = (
    "bin/*",
    *(f"utils/{name}.py" for name in ("journal", "outputs", "run", "slurm", "variant")),
)
_LAUNCHER = """\
#!/usr/bin/env python3
\"\"\"Run the installed program of this name. Replace this file to use one of your own.\"\"\"

from posteria.tools import launch

launch("{}")
"""
# A tool goes in the first group that has a pattern for it.
_GROUPS = {
    "Making and using a model": (
        "*-model transcribe *-audio search-index check-transcripts enroll get-detector learn-voices"
        " install-recognizer"
    ),
    "Data dirs": (
        "prepare-corpus cut-recordings *-data-dir split-data combine-data screen-data label-data"
        " get-utt2dur draw-examples"
    ),
    "Lexicons and language models": (
        "prepare-* add-lm add-phrases train-lm spell-words learn-pieces choose-lang"
        " whole-word-dict words-to-phones train-punctuation"
    ),
    "Tables": "copy-feats copy-post copy-*vector feat-to-* post-to-feats",
    "Features": "compute-*-feats *cmvn* add-deltas splice-feats choose-layer *-encoder *-features",
    "Speaker adaptation": "estimate-* train-sat train-vtln",
    "Sparse coding and isolated words": "*sparse* learn-dictionary *-words",
    "Training": (
        "train-* cluster-phones grow-tree *-reservoir combine-systems copy-system take-networks"
    ),
    "Aligning and decoding": (
        "align-data *-alignments show-durations "
        "compute-posteriors compute-scores make-graph tune-* decode-* rescore-*"
    ),
    "Results and pictures": "compute-wer score-* *-results rover-systems make-report plot-*",
    "Other": "*",
}


def recipe_root() -> Path:
    """Return the folder that holds bin/ and egs/: the checkout, or the copy inside a wheel."""
    package = Path(__file__).resolve().parent
    checkout = package.parents[1]
    return checkout if (checkout / "path.sh").is_file() else package / "recipes"


def installed() -> dict[str, Path]:
    return {path.name: path for path in sorted((recipe_root() / "bin").iterdir()) if path.is_file()}


def listing() -> Iterator[str]:
    """Yield the lines of `posteria tools`: each group, and each tool's first line of help."""
    import ast

    left = installed()
    for title, patterns in _GROUPS.items():
        if names := [n for n in left if any(fnmatchcase(n, each) for each in patterns.split())]:
            yield f"\n{title}:"
        for name in names:
            doc = ast.get_docstring(ast.parse(left.pop(name).read_bytes())) or "\n"
            yield f"  {name:<23}{doc.splitlines()[0]}"


def launch(program: str) -> None:
    """Run an installed program, such as "bin/copy-feats", with this process's arguments."""
    runpy.run_path(str(recipe_root() / program), run_name="__main__")


def lay_out(target: Path) -> None:
    """Copy the recipes and steps to a folder, with a launcher for each tool."""
    if taken := [part for part in (*_RECIPE_PARTS, ".python") if (target / part).exists()]:
        raise PosteriaError(f"{target} already has {some(taken)}. Choose another folder.")
    target.mkdir(parents=True, exist_ok=True)
    root = recipe_root()
    for part in _RECIPE_PARTS:
        if (root / part).is_dir():
            ignored = shutil.ignore_patterns("work", "__pycache__")
            shutil.copytree(root / part, target / part, ignore=ignored)
        else:
            shutil.copy(root / part, target / part)
        # The installation may be read-only, and this copy is for editing.
        for path in (target / part, *(target / part).rglob("*")):
            path.chmod(path.stat().st_mode | stat.S_IWUSR)
    for path in (path for pattern in _LAUNCHED for path in target.glob(pattern)):
        path.write_text(_LAUNCHER.format(path.relative_to(target).as_posix()), "utf-8")
    # path.sh falls back on this interpreter when the active one lacks posteria.
    (target / ".python").write_bytes(os.fsencode(sys.executable))
