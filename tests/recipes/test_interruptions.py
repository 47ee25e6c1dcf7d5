import os
import resource
import signal
import subprocess
import time

import numpy as np
import pytest

from posteria.training.networks.epochs import Checkpoint
from posteria.training.networks.mlp import MlpOptions, train_mlp
from support import ENV, QUICKSTART, ROOT, attempt, fails, run, same_model, write_files

pytestmark = pytest.mark.usefixtures("started_tools")

CONFIG = ["--config", ROOT / "tests/recipes/tiny_quickstart.conf"]


def start(*words, **settings):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(list(map(str, words)), env=ENV, process_group=0, **quiet, **settings)


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_killed_recipe_resumes_at_its_last_epoch(finished_run, work):
    command = QUICKSTART, *CONFIG, "--work-dir", work, "--stage=3", "--stop-stage=4"
    with start(*command) as recipe:
        wait_until((work / "exp/hybrid/checkpoint.npz").exists)
        os.killpg(recipe.pid, signal.SIGKILL)
    (work / "exp/hybrid/.final.npz.1.partial").touch()
    assert "Done before the interruption: train_mono.sh" in run(*command).stderr
    assert "resuming after epoch" in (work / "exp/hybrid/log/train.log").read_text()
    assert same_model(work / "exp/hybrid", finished_run[0] / "exp/hybrid")
    assert not [*work.rglob("*.partial"), *work.rglob("checkpoint.npz")]


def test_a_killed_flat_start_resumes_too(work):
    run("subset-data-dir", "data/train", 40, "data/few", cwd=work)
    command = "train-mmi", "--epochs=12", "--hidden-units=32", "data/few", "data/lang"
    with start(*command, "killed", cwd=work) as training:
        wait_until((work / "killed/checkpoint.npz").exists)
        training.kill()
    assert "resuming after epoch" in run(*command, "killed", cwd=work).stderr
    run(*command, "whole", cwd=work)
    assert same_model(work / "killed", work / "whole")


@pytest.mark.parametrize(("shift", "seed", "resumes"), [(0, 0, True), (1, 0, False), (0, 1, False)])
def test_a_checkpoint_serves_only_the_same_training(shift, seed, resumes, tmp_path, caplog):
    frames = np.random.default_rng(0).normal(size=(200, 3)).astype(np.float32)

    def train(shift, seed):
        options = MlpOptions(epochs=2, hidden_units=8, seed=seed)
        examples = frames + shift, (frames[:, 0] > 0).astype(int)
        train_mlp(lambda _: examples, ["a"], 2, options, 1, checkpoint=Checkpoint(tmp_path))

    caplog.set_level("INFO")
    train(0, 0)
    train(shift, seed)
    assert ("resuming" in caplog.text) == resumes


def test_a_full_disk_leaves_nothing_that_looks_finished(finished_run, work):
    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    command = QUICKSTART, *CONFIG, "--work-dir", work, "--stage=4", "--stop-stage=4"
    (work / "exp/hybrid/final.npz").unlink()
    assert "free space" in fails(*command, preexec_fn=small_files)
    assert not list((work / "exp/hybrid").glob("*.npz*"))
    run(*command)
    assert same_model(work / "exp/hybrid", finished_run[0] / "exp/hybrid")


WAITING = f"""set -euo pipefail
dataset=an4  # any
. "{ROOT}/utils/recipe.sh"
if stage 1 "Wait"; then
  once run.py JOB=1:2 log/JOB \\
    sh -c 'test -f go && exit; echo $$ >JOB; mv JOB pid.JOB; exec sleep 500'
fi
finish
"""


@pytest.mark.parametrize(
    ("kill", "number"),
    [(os.killpg, signal.SIGINT), (os.killpg, signal.SIGKILL), (os.kill, signal.SIGKILL)],
)
def test_one_run_at_a_time_and_no_job_outlives_it(kill, number, tmp_path):
    command = "bash", write_files(tmp_path, run__sh=WAITING) / "run.sh", "--work-dir", tmp_path
    files = [tmp_path / f"pid.{job}" for job in (1, 2)]
    with start(*command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as recipe:
        wait_until(lambda: all(file.exists() for file in files))
        assert f"another run is using {tmp_path}: process {recipe.pid}" in fails(*command)
        kill(recipe.pid, number)
        assert recipe.wait(100) in (-number, 128 + number)
        assert "Traceback" not in recipe.stderr.read()
    (tmp_path / "go").touch()
    run(*command)
    for pid in (file.read_text().strip() for file in files):
        # Where nothing reaps orphans, a dead one stays as a zombie.
        assert attempt("ps", "-o", "stat=", pid).stdout[:1] in ("", "Z")
