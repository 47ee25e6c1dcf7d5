"""For path.sh: print the bin folder of a Python that has posteria, creating .venv if none has.

POSTERIA_EXTRAS may name extras of pyproject.toml that are needed too, separated by commas.
This runs before anything is installed, so it uses the standard library alone.
"""

import signal

if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # there is nothing to clean up, so leave no trace

import fcntl
import hashlib
import importlib.metadata
import importlib.util
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT, VENV = ROOT / "pyproject.toml", ROOT / ".venv"


def is_ready(extras: set[str]) -> bool:
    """Whether the running Python will do."""
    spec = importlib.util.find_spec("posteria")
    if spec is None or spec.origin is None or Path(sys.prefix).resolve() == VENV.resolve():
        return False
    if not extras:
        return True
    # Extras are for testing, which must exercise this checkout and no other copy.
    wanted = tomllib.loads(PROJECT.read_text("utf-8"))["project"]["optional-dependencies"]
    try:
        for requirement in (line for extra in extras for line in wanted[extra]):
            importlib.metadata.version(re.split(r"[^\w.-]", requirement)[0])
    except importlib.metadata.PackageNotFoundError:
        return False
    return Path(spec.origin).resolve().is_relative_to(ROOT / "src")


def install(extras: set[str]) -> None:
    """Bring .venv up to date. Its stamp is written last, so an interrupted install is redone."""
    stamp = VENV / "posteria.stamp"
    digest = hashlib.sha256(PROJECT.read_bytes() + os.fsencode(ROOT)).hexdigest()

    def installed() -> set[str]:
        is_usable = stamp.exists() and (VENV / "bin/python3").exists()
        return set(stamp.read_text().split()) if is_usable else set()

    if installed() >= {digest, *extras}:
        return
    VENV.mkdir(exist_ok=True)
    with open(VENV / "posteria.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if (have := installed()) >= {digest, *extras}:
            return
        print(f"path.sh: installing posteria in {VENV}", file=sys.stderr)
        target = f".[{','.join(sorted(extras))}]" if extras else "."
        commands = [
            [str(VENV / "bin/python3"), "-m", "pip", "install", "--quiet", "--editable", target]
        ]
        if not have:
            commands.insert(0, [sys.executable, "-m", "venv", str(VENV)])
        for command in commands:
            if subprocess.run(command, cwd=ROOT, stdout=sys.stderr).returncode:
                sys.exit(
                    f"path.sh: error: `{' '.join(command)}` failed; its messages are above.\n"
                    "  It needs Python's venv module and access to PyPI. Run again to retry."
                )
        import compileall

        # Or every tool would compile its modules anew, wherever Python may write no bytecode.
        compileall.compile_dir(ROOT / "src", quiet=2)
        stamp.write_text(" ".join({digest, *extras, *(have if digest in have else ())}))


def main() -> None:
    extras = set(filter(None, os.environ.get("POSTERIA_EXTRAS", "").split(",")))
    recorded = ROOT / ".python"  # written by `posteria init`
    if is_ready(extras):
        print(Path(sys.executable).parent)
    elif PROJECT.exists():
        install(extras)
        print(VENV / "bin")
    elif recorded.exists() and (python := Path(os.fsdecode(recorded.read_bytes()))).exists():
        print(python.parent)
    else:
        sys.exit(
            "path.sh: error: this Python lacks posteria. Activate the environment that has it."
        )


if __name__ == "__main__":
    try:
        main()
    except OSError as error:
        sys.exit(f"path.sh: error: {error}. Install posteria in an environment of your own.")
