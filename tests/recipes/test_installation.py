import os
import re
import shutil
import site
import sys
import venv
from pathlib import Path

import pytest

from support import ROOT, run

# The README's test takes a wheel through a whole recipe.
TINY = ["--dataset-options=--train-utts=12 --dev-utts=2 --test-utts=2", "--stop-stage=3"]
TINY += ["--gaussians=150", "--nj=1"]
PIP = "-m", "pip", "--quiet", "--disable-pip-version-check"
OFFLINE = "--no-deps", "--no-build-isolation", "--no-index"


def installed(source, folder):
    """A new environment, which borrows the dependencies. Gives its bin folder."""
    venv.create(folder, symlinks=True)
    [packages] = folder.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    run(folder / "bin/python", *PIP, "install", *OFFLINE, "--ignore-installed", source)
    return folder / "bin"


@pytest.mark.usefixtures("finished_run")
@pytest.mark.thorough
def test_a_wheel_lays_out_recipes_that_run_outside_the_checkout(tmp_path):
    run(sys.executable, *PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT)
    programs = installed(next(tmp_path.glob("*.whl")), tmp_path / "env")
    [packages] = tmp_path.glob("env/lib/*/site-packages")
    for kernel in (ROOT / "src").rglob("*.nb[ic]"):  # compiling them again takes as long as the run
        folder = packages / kernel.parent.relative_to(ROOT / "src")
        folder.mkdir(exist_ok=True)
        shutil.copy(kernel, folder)
    mine, env = tmp_path / "my $HOME 'é' \"語\"", {"PATH": f"{programs}:{os.defpath}"}
    run(programs / "posteria", "init", mine, env=env)
    run(mine / "egs/quickstart/run.sh", *TINY, env=env, cwd=tmp_path)
    assert (mine / "egs/quickstart/work/synthetic/exp/gmm_mono/final.npz").is_file()
    where = run(programs / "python", "-c", "import posteria; print(posteria.__file__)", env=env)
    assert Path(where.stdout).is_relative_to(tmp_path)


def test_a_git_url_brings_every_recipe(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    programs = installed(f"git+{ROOT.as_uri()}", tmp_path / "env")
    run(programs / "posteria", "init", tmp_path / "mine")
    folders = "bin", "conf", "egs", "local", "steps", "utils"
    for line in run("git", "ls-tree", "-r", "HEAD", *folders, cwd=ROOT).stdout.splitlines():
        copy = tmp_path / "mine" / line.split("\t")[1]
        assert (copy.is_file(), os.access(copy, os.X_OK)) == (True, line.startswith("100755")), line


NOT_ON_MACOS = re.compile(
    r"\b(mapfile|readarray|coproc|flock|realpath|nproc|timeout|tac|shuf)\b"
    r"|\b(declare|local) -[Ang]|\$\{\w+(,,?|\^\^?|@\w)\}|\[-\d\]|\|&|&>>|;;?&|\[\[ -v|\bwait -n"
    r"|\bsed -[ir]|\breadlink -f|\bgrep -P|\bstat -c|\bdate -d|\bhead -n ?-|\bxargs -[rd]"
    r"|\b(cp|mv|ln) -\w*[Ttu]\b|\bsort -[VR]|-printf|\bgensub\b|globstar"
)


def test_the_shell_needs_no_more_than_bash_3_and_bsd_tools():
    scripts = [ROOT / "path.sh", *ROOT.glob("[elsu]*/*.sh"), *ROOT.glob("[el]*/*/*.sh")]
    assert len(scripts) > 50
    assert NOT_ON_MACOS.search('sed -i s/a/b/ "${files[-1]}"')
    for script in scripts:
        code = re.sub(r"(?m)(^|\s)#.*", "", script.read_text("utf-8"))
        assert not NOT_ON_MACOS.findall(code), script
