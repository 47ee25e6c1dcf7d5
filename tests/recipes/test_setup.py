import ast
import os
import re
import shutil
import sys
from pathlib import Path

import pytest

from posteria import datasets
from support import ROOT, fails, run, write_files

PYTHON_FIRST = os.environ | {"PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin"}


def test_path_sh_respects_an_environment_that_has_posteria(tmp_path):
    for name in ("path.sh", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    for name in ("bin", "utils"):
        shutil.copytree(ROOT / name, tmp_path / name)
    script = ". ./path.sh && command -v python3 copy-feats && echo $LC_ALL"
    found = run("bash", "-c", script, cwd=tmp_path, env=PYTHON_FIRST).stdout.splitlines()
    assert found == [
        str(Path(sys.executable).with_name("python3")),
        str(tmp_path / "bin/copy-feats"),
        "C",
    ]
    assert not (tmp_path / ".venv").exists()


def test_the_posteria_command(tmp_path):
    command = [sys.executable, "-m", "posteria"]
    lines = run(*command, "--help").stdout.splitlines()
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 80
    assert any("posteria train CORPUS MODEL" in line for line in lines)
    tools = run(*command, "tools").stdout
    assert sorted(re.findall(r"(?m)^  (\S+)", tools)) == sorted(p.name for p in ROOT.glob("bin/*"))
    assert "Other:" not in tools
    piped = "ark:echo 'a [ 1 2 ]' | add-deltas --delta-order=0 ark:- ark:- |"
    assert (
        run(*command, "copy-feats", piped, "ark,t:-", env={"PATH": "/usr/bin:/bin"}).stdout
        == "a  [\n  1 2 ]\n"
    )
    assert 'no tool "copy"' in fails(*command, "copy")
    run(*command, "init", tmp_path / "mine")
    assert "already has" in fails(*command, "init", tmp_path / "mine")


def test_what_init_lays_out_imports_only_what_the_manual_lists(tmp_path):
    run("posteria", "init", tmp_path)
    page = (ROOT / "docs/python-api.md").read_text("utf-8")
    public = {
        f"{module}.{name}"
        for module, text in re.findall(r"(?s)### `(posteria\.\w+)`(.*?)(?=\n#|$)", page)
        for name in re.findall(r"`(\w+)[`(]", text)
    }
    used = set()
    for path in filter(Path.is_file, tmp_path.rglob("*")):
        if path.suffix != ".py" and path.parent.name != "bin":
            assert not re.search(r"(import|from) posteria", path.read_text("utf-8")), path
            continue
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("posteria"):
                used |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                used |= {alias.name for alias in node.names if alias.name.startswith("posteria.")}
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("cli", "datasets"):
                used.add(f"posteria.{ast.unparse(node)}")
    assert {"posteria.datasets.write_dataset", "posteria.tools.launch"} <= used
    assert used - public == {"posteria.cli", "posteria.datasets"}
    assert {f"posteria.datasets.{name}" for name in datasets.__all__} <= public


@pytest.mark.parametrize("recipe", sorted(path.name for path in ROOT.glob("egs/*")))
def test_a_recipes_help_starts_with_what_everyone_needs(recipe):
    text = run(script := ROOT / f"egs/{recipe}/run.sh", "--help").stdout
    assert re.findall(r"(?m)^  (\d+)  ", text) == re.findall(
        r"(?m)^if stage (\d+)", script.read_text()
    )
    options = re.findall(r"(?m)^  (--\S+)", text)
    assert options[:3] == ["--corpus", "--dataset", "--work-dir"]
    assert len(options) == len(set(options)) > 25


def test_shell_options_stay_text_and_override_config_files(tmp_path):
    script = f'size=1  # help\nname=x  # help\n. "{ROOT}/utils/options.sh"\nparse_options "$@"\n'
    script += 'printf "%s\\n" "$size" "$name" "${arguments[@]}"\n'
    write_files(
        tmp_path, script=script, conf="\ufeff# about\r\n--size=2 # two\r\n--name='$(touch ran)'"
    )
    done = run("bash", "script", "--size", "`touch ran`", "a b", "--config", "conf", cwd=tmp_path)
    assert done.stdout.splitlines() == ["`touch ran`", "$(touch ran)", "a b"]
    assert not (tmp_path / "ran").exists()


def test_a_step_lists_whole_options_of_its_tool_but_not_those_it_sets():
    tool = run(ROOT / "bin/train-klhmm", "--help").stdout.partition("\noptions:")[2]
    step = run(ROOT / "steps/train_klhmm.sh", "--help").stdout.partition("train-klhmm:")[2]
    own = "-h,", "--config", "--num-threads", "--cmd", "--job-dir", "--max-threads"
    options = [each.split() for each in re.split(r"\n(?=  -)", tool)[1:]]
    assert step.split() == [word for words in options if words[0] not in own for word in words]


def test_every_step_explains_itself(tmp_path):
    for step in (ROOT / "steps").iterdir():
        assert f"Usage: steps/{step.name}" in run(step, "--help").stdout
        assert "wrong number of arguments" in fails(step, cwd=tmp_path)
