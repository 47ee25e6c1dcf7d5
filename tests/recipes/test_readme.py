"""The README's first commands, as someone runs them who has never seen the checkout.

POSTERIA_TEST_PYTHON names the interpreter. The newest dependencies are fetched for it or, with
POSTERIA_TEST_VERSIONS=lowest, the oldest that pyproject.toml allows.
"""

import json
import os
import re
import shutil
import sys
import tomllib

import numpy as np
import pympi
import pytest
import soundfile

from media import encoded, saved
from posteria.data.datadir import DataDir
from posteria.system.decoding.decoder import tuned_options
from support import ROOT, code_blocks, run

PYTHON = shutil.which(os.environ.get("POSTERIA_TEST_PYTHON", ""))
ENCODINGS = {
    "flac": lambda x: saved(x, "FLAC"),
    "m4a": lambda x: encoded(x, "ipod", "aac"),
    "mp3": lambda x: encoded(x, "mp3", "libmp3lame"),
}


def write_corpus(work, home):
    """Three recordings of 12 utterances, each with an ELAN file. The last is talk.mp3 as well."""
    data = DataDir.load(work / "data/train")
    (home / "corpus").mkdir()
    for number, (suffix, encode) in enumerate(ENCODINGS.items()):
        utts, eaf, start = data.utterances[number::3][:12], pympi.Eaf(), 0
        clips = [soundfile.read(data.tables["wav.scp"][utt], dtype="int16")[0] for utt in utts]
        lines = [f"{data.tables['text'][utt].capitalize()}." for utt in utts]
        for clip, line in zip(clips, lines, strict=True):
            eaf.add_annotation("default", start, start := start + len(clip) // 16, line)
        eaf.to_file(str(home / f"corpus/{number}.eaf"))
        (audio := home / f"corpus/{number}.{suffix}").write_bytes(encode(np.concatenate(clips)))
    shutil.copy(audio, home / "talk.mp3")
    (home / "talk.txt").write_text("\n".join(lines))
    return lines


def pip_settings(folder):
    """What tells pip where packages are, and which versions to take."""
    kept = r"(?i)PIP_.*|HOME|.*_proxy|HF_.*|SSL_.*|REQUESTS_.*"
    env = {name: value for name, value in os.environ.items() if re.fullmatch(kept, name)}
    if os.environ.get("POSTERIA_TEST_VERSIONS") == "lowest":
        wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
        (folder / "lowest.txt").write_text("\n".join(wanted).replace(">=", "=="))
        env["PIP_CONSTRAINT"] = str(folder / "lowest.txt")
    return env | {"PIP_COMPILE": "false"}


@pytest.mark.skipif(not PYTHON, reason="needs POSTERIA_TEST_PYTHON, and fetches packages")
def test_a_wheel_trains_transcribes_and_aligns_with_a_bare_path(finished_run, tmp_path):
    install, use, search = code_blocks("README.md")[:3]
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    install, count = re.subn(
        r"pip install \.", f"pip install {min(tmp_path.glob('*.whl'))}", install
    )
    assert count == 1
    (home := tmp_path / "my field notes").mkdir()
    lines = write_corpus(finished_run[0], home)
    script = f"{install.replace('python3 ', f'{PYTHON} ').replace('~/', '../')}\n{use}"
    env = pip_settings(tmp_path) | {"PATH": os.defpath}
    done = run("bash", "-ec", script, cwd=home, env=env, timeout=1200)
    assert "Warning" not in done.stderr
    eaf = pympi.Eaf(str(home / "drafts/talk.eaf"))
    tiers = [name for name in eaf.tiers if name.partition("@")[0] == "words"]  # one for each voice
    drafted = [word for name in tiers for word in eaf.get_annotation_data_for_tier(name)]
    said = " ".join(lines).lower().replace(".", "").split()
    assert sum(word.lower().rstrip(".") in said for *_, word in drafted) > 0.8 * len(said)
    [aligned] = json.loads(done.stdout[done.stdout.index("[\n{") :])
    assert [line["text"] for line in aligned["lines"]] == lines
    work = home / "model.work"
    assert (work / "data/lang_final/punctuation.npz").is_file()
    assert sum(word.endswith(".") for *_, word in drafted) in range(len(lines) - 3, len(lines) + 4)
    word = max(said, key=len)
    search = f". ../posteria-env/bin/activate\n{search.replace('water', word)}"
    run("bash", "-ec", search, cwd=home, env=env)
    assert f"<bdi>{word}</bdi></h2>" in (home / "hits.html").read_text()
    first, final = (work / "exp/hybrid_tdnn_pretrained", home / "model")
    assert tuned_options(final) == tuned_options(first)
