"""Running tools as a user would, and writing small inputs for them."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile

ROOT = Path(__file__).resolve().parents[1]
QUICKSTART = ROOT / "egs/quickstart/run.sh"
FOLDERS = [ROOT / "bin", ROOT / "steps", ROOT / "utils", Path(sys.executable).parent]
os.environ["no_proxy"] = "127.0.0.1"  # downloads in tests stay on loopback
ENV = os.environ | {"PATH": os.pathsep.join([*map(str, FOLDERS), os.environ["PATH"]])}


def attempt(*words, **settings):
    settings = {"env": ENV, "text": True, "timeout": 600} | settings
    return subprocess.run(list(map(str, words)), capture_output=True, **settings)


def run(*words, **settings):
    done = attempt(*words, **settings)
    assert done.returncode == 0, done.stderr
    return done


def fails(*words, **settings):
    """The message of a command that must fail cleanly."""
    done = attempt(*words, **settings)
    assert done.returncode == 1, done.stderr
    assert "Traceback" not in done.stderr
    return done.stderr


def write_files(folder, **contents):
    """A double underscore in a name stands for a dot."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        (folder / name.replace("__", ".")).write_text(content, "utf-8")
    return folder


def noise(seconds, rate=16000, seed=0):
    """Coloured noise in the 16-bit range."""
    white = np.random.default_rng(seed).normal(0, 500, round(seconds * rate))
    return np.round(np.convolve(white, [1, 0.8, 0.3], "same")).astype(np.float32)


def write_wav(path, samples, rate=16000, **settings):
    soundfile.write(path, np.asarray(samples) / 32768, rate, **settings)
    return path


def read_results(work):
    header, *lines = (work / "exp/results.tsv").read_text().splitlines()
    rows = [dict(zip(header.split("\t"), line.split("\t"), strict=True)) for line in lines]
    return {(row["system"], row["set"]): row for row in rows}


def error_rates(work, set_name="test"):
    rows = read_results(work).items()
    return {system: float(row["wer"]) for (system, name), row in rows if name == set_name}


def same_model(one, other):
    first, second = (np.load(folder / "final.npz") for folder in (one, other))
    return all(np.array_equal(first[name], second[name]) for name in first)


def is_png(path):
    return path.read_bytes().startswith(b"\x89PNG")


def code_blocks(page, language="bash"):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def commands_in(page):
    """The words of each shell command on a page."""
    lines = "".join(code_blocks(page)).replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def run_page(name, cwd, language="bash", env=ENV):
    """Run a page's blocks of code in that language, as one script."""
    blocks = code_blocks(f"docs/{name}.md", language)
    assert blocks
    shell = [sys.executable] if language == "python" else ["bash", "-euo", "pipefail"]
    return run(*shell, "-c", "\n".join(blocks), cwd=cwd, env=env)
