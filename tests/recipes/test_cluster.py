import os
import shutil
import signal
import subprocess
import time

import pytest

from cluster import slurm_cluster
from miniatures import lay_out, recordings
from support import ENV, QUICKSTART, ROOT, commands_in, fails, run, same_model, write_files

CONFIG = ["--config", ROOT / "tests/recipes/tiny_quickstart.conf"]
FILTERS = {"SQUEUE_PARTITION": "other", "SQUEUE_USERS": "nobody", "SCANCEL_PARTITION": "other"}


@pytest.fixture(scope="module")
def env():
    if os.geteuid() != 0 or not all(map(shutil.which, ["munged", "slurmctld", "slurmd", "sbatch"])):
        pytest.skip("needs root, and Debian's munge, slurmctld, slurmd and slurm-client")
    with slurm_cluster() as config:
        yield ENV | {"SLURM_CONF": str(config)}


def test_an_array_gets_its_resources_and_keeps_its_words(env, tmp_path):
    folder = write_files(tmp_path / "my $dir %j 'é'")
    script = 'echo JOB $SLURM_CPUS_PER_TASK $OMP_NUM_THREADS $SLURM_MEM_PER_NODE "$0"'
    word, options = "$(touch ran) it's", ["--mem", "1G", "--num-threads", 64, "--time=5"]
    run("slurm.py", *options, "JOB=2:3", "log/JOB", "sh", "-c", script, word, cwd=folder, env=env)
    for job in (2, 3):
        assert f"\n{job} 2 2 1024 {word}\n" in (folder / f"log/{job}").read_text()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["2", "3", "log", folder.name]


@pytest.mark.parametrize(
    ("words", "messages"),
    [
        (
            ["JOB=1:4", "JOB.log", "sh", "-c", "echo why; exit $((JOB % 2))"],
            ["failed: 1, 3", "| why"],
        ),
        (
            ["a.log", "sh", "-c", "env -u SCANCEL_PARTITION scancel $SLURM_JOB_ID; sleep 99"],
            ["1 of 1 jobs", "slurm."],
        ),
        (["a.log", "sh", "-c", "kill -9 $$"], ["status 137", "Raise --mem"]),
        (["--partition=gone", "a.log", "true"], ["Slurm refused", "partition"]),
    ],
)
def test_failures_are_named(words, messages, env, tmp_path):
    message = fails("slurm.py", *words, cwd=tmp_path, env=env | FILTERS)
    assert all(part in message for part in messages), message


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_an_interruption_cancels_the_array(number, env, tmp_path):
    words = ["slurm.py", "JOB=1:4", "JOB.log", "sh", "-c", "touch started; sleep 500"]
    with subprocess.Popen(words, cwd=tmp_path, env=env | FILTERS) as runner:
        while not (tmp_path / "started").exists() and runner.poll() is None:
            time.sleep(0.05)
        runner.send_signal(number)
    deadline = time.monotonic() + 100
    while run("squeue", "--noheader", env=env).stdout:
        assert time.monotonic() < deadline
        time.sleep(0.1)
    assert not (tmp_path / "4.log").read_text().count("Slurm job")


# Several clusters need Slurm's database, so these answer as its commands do, by their manuals.
FAR_AWAY = {
    "sbatch": "cat >/dev/null; echo '77;far'",
    "sinfo": "[[ $* == *--clusters=near,far* ]] && printf 'CLUSTER: far9\\n2\\n'",
    "squeue": "[[ $* == *--clusters=far* ]] || exit 1; printf 'CLUSTER: far\\nOUT_OF_MEMORY\\n'",
}


def test_jobs_are_followed_to_another_cluster(tmp_path):
    for name, body in FAR_AWAY.items():
        (tmp_path / name).write_text(f'#!/usr/bin/env bash\necho "$*" >>calls\n{body}\n')
        (tmp_path / name).chmod(0o755)
    env = ENV | {"PATH": f"{tmp_path}{os.pathsep}{ENV['PATH']}"}
    words = "--clusters=near,far", "--num-threads=4", "a.log", "true"
    message = fails("slurm.py", *words, cwd=tmp_path, env=env)
    assert "array 77" in message
    assert "(OUT_OF_MEMORY). Raise --mem" in message
    assert "--cpus-per-task=2 " in (tmp_path / "calls").read_text()


def test_slurm_gives_the_same_model_and_words(env, finished_run, work):
    stage = ["--stage=5", "--stop-stage=5", "--cmd", "slurm.py --mem 2G"]
    run(QUICKSTART, *CONFIG, "--work-dir", work, *stage, env=env)
    assert "Slurm job" in (work / "exp/klhmm/log/statistics.2.log").read_text()
    assert same_model(work / "exp/klhmm", finished_run[0] / "exp/klhmm")
    run("decode.sh", "--nj=2", "--cmd=slurm.py", "data/test", "exp/hybrid", cwd=work, env=env)
    hypotheses = "exp/hybrid/decode_test/hyp.txt"
    assert (work / hypotheses).read_text() == (finished_run[0] / hypotheses).read_text()


def test_slurm_indexes_recordings(env, finished_run, tmp_path):
    lay_out(tmp_path, recordings(finished_run[0], 2))
    model, text = finished_run[0] / "exp/klhmm", min(tmp_path.glob("recordings/*/*.txt"))
    run("posteria", "index", "--cmd=slurm.py", model, "recordings", "index", cwd=tmp_path, env=env)
    assert "Slurm job" in (tmp_path / "index/log/statistics.2.log").read_text()
    table = run("posteria", "search", "index", *text.read_text().split(), cwd=tmp_path).stdout
    assert f"{text.stem}.wav" in table


def test_the_command_in_the_docs_makes_features(env, finished_run, tmp_path):
    lay_out(tmp_path, recordings(finished_run[0], 6))
    [(recipe, *words)] = commands_in("docs/clusters.md")
    few = ["--train-set=recordings", "--stop-stage=2", "--nj=1", "--work-dir=w"]
    words[words.index("DIR")] = "."
    run(ROOT / recipe, *words, *few, cwd=tmp_path, env=env)
    assert "Slurm job" in next(tmp_path.rglob("make_mfcc_test.1.log")).read_text()


# As Kaldi's queue.pl does, it starts from path.sh and quotes only the words that hold a space.
# Settings that choose the kernels of BLAS go along, or the jobs would round otherwise.
QUEUE = r"""#!/usr/bin/env bash
while [[ $1 == --* ]]; do shift 2; done
last=1
if [[ $1 == JOB=* ]]; then last=${1#*:}; shift; fi
log=$1; shift
mkdir -p "${log%/*}"
for word; do [[ $word == *" "* ]] && line="$line \"$word\"" || line="$line $word"; done
for job in $(seq "$last"); do
  echo "${log//JOB/$job}" >>calls
  env -i PATH="$BARE" $(env | grep ^OPENBLAS_) bash -c ". ./path.sh; ${line//JOB/$job}" || exit
done
"""


@pytest.mark.thorough
def test_a_users_queue_gets_every_kind_of_work_in_jobs(work):
    (queue := write_files(work / "my queue", queue__pl=QUEUE) / "queue.pl").chmod(0o755)
    run("subset-data-dir", "data/dev", 8, "data/few", cwd=work)
    env = ENV | {"BARE": os.environ["PATH"]}

    def step(name, *words, cmd=queue):
        run(f"{name}.sh", "--nj=2", "--cmd", cmd, *words, cwd=work, env=env)

    (work / "data/few/wav.scp").write_text((work / "data/dev/wav.scp").read_text())
    run("fix-data-dir", "data/few", cwd=work)
    step("make_mfcc", "data/few")
    step("compute_cmvn_stats", "data/few")
    step("align", "data/few", "data/lang", "exp/gmm_mono", "ali")
    for name, size in (("train_lda_mllt", "--dimension=9"), ("train_sat", "--fmllr-min-frames=9")):
        inputs = [size, "--iterations=3", "--tied-states=0", "data/few", "data/lang", "ali"]
        step(name, *inputs, name)
        step(name, *inputs, "local", cmd="run.py")
        assert same_model(work / name, work / "local")
    calls = (work / "calls").read_text()
    for log in ("make_mfcc_few.2", "cmvn_few.2", "align.2", "train_sat/log/statistics.2"):
        assert log in calls
    mlp = ["--epochs=1", "--hidden-units=8", "--tied-states=0", "--averaged-jobs=2"]
    for output, cmd in (("mlp", queue), ("local", "run.py")):
        step("train_mlp", *mlp, "data/few", "data/lang", "ali", output, cmd=cmd)
    assert same_model(work / "mlp", work / "local")
    step("tune", "data/dev", "data/lang", shutil.copytree(work / "exp/klhmm", work / "tuned").name)
    assert (work / "tuned/decode.conf").read_text() == (work / "exp/klhmm/decode.conf").read_text()
    for log in ("mlp/log/statistics.2", "tuned/log/statistics.2"):
        assert log in (work / "calls").read_text()
    words = (
        "train-mmi",
        "--epochs=1",
        "--hidden-units=8",
        "--num-threads=2",
        "data/few",
        "data/lang",
    )
    run(*words, "--cmd", queue, "--job-dir=mmi", "mmi", cwd=work, env=env)
    run(*words, "local", cwd=work)
    assert "mmi/log/statistics.1.log" in (work / "calls").read_text()
    assert same_model(work / "mmi", work / "local")
