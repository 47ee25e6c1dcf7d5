"""Whatever the machine does to a tool, it leaves no traceback."""

import os
import shutil
import signal
import sys

import pytest

from support import ENV, ROOT, attempt, fails, noise, run, write_files, write_wav

pytestmark = pytest.mark.usefixtures("started_tools")

TOOL = "from posteria import cli\n{}\ndef main():\n    {}\nif __name__:\n    cli.run(main)\n"
INTERRUPT = "import os, time; os.kill(os.getpid(), 2); time.sleep(60)"


def tool(folder, imports="", work="pass"):
    return sys.executable, write_files(folder, tool=TOOL.format(imports, work)) / "tool"


def as_in_a_terminal():
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize("program", ["copy-feats", "transcribe", "plot-entry", "posteria"])
def test_ctrl_c_while_a_tool_imports_its_libraries(program, tmp_path):
    env = ENV | {"PYTHONPATH": str(write_files(tmp_path, numpy__py=INTERRUPT))}
    words = [program, "transcribe"] if program == "posteria" else [program]
    done = attempt(*words, env=env, preexec_fn=as_in_a_terminal)
    assert (done.returncode, done.stderr) == (-signal.SIGINT, "")


@pytest.mark.parametrize(
    "work",
    [
        f"import ctypes; ctypes.CFUNCTYPE(None)(lambda: exec({INTERRUPT!r}))(); print('went on')",
        f"try: {INTERRUPT}\n    except BaseException: raise ImportError('half loaded')",
    ],
)
def test_ctrl_c_inside_a_library(work, tmp_path):
    done = attempt(*tool(tmp_path, work=work), preexec_fn=as_in_a_terminal)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "")


def test_a_users_own_program_keeps_its_ctrl_c(tmp_path):
    script = f"import posteria\ntry: {INTERRUPT}\nexcept KeyboardInterrupt: print('caught')"
    path = write_files(tmp_path, script=script) / "script"
    assert run(sys.executable, path, preexec_fn=as_in_a_terminal).stdout == "caught\n"


@pytest.mark.parametrize("when", ["imports", "work"])
@pytest.mark.parametrize(
    "code",
    [
        "import numpy; numpy.ones(1 << 55)",
        "raise ImportError('lib.so: failed to map segment from shared object')",
    ],
)
def test_out_of_memory(when, code, tmp_path):
    assert "tool: error: out of memory" in fails(*tool(tmp_path, **{when: code}))


def test_our_own_bugs_still_show(tmp_path):
    assert "Traceback" in attempt(*tool(tmp_path, work="1 / 0")).stderr


def test_an_installation_and_a_home_that_cannot_be_written(tmp_path):
    # Root may write anywhere, so files stand where the caches' folders would be.
    shutil.copytree(ROOT / "src", tmp_path / "src", ignore=shutil.ignore_patterns("__pycache__"))
    for module in tmp_path.glob("src/**/__init__.py"):
        module.with_name("__pycache__").touch()
    write_wav(tmp_path / "a.wav", noise(0.5))
    env = {"PATH": ENV["PATH"], "HOME": os.devnull, "PYTHONPATH": "src"}
    words = "compute-mfcc-feats", "scp:echo a a.wav |", "ark,t:-"
    assert "Set NUMBA_CACHE_DIR" in fails(*words, env=env, cwd=tmp_path)
    env["NUMBA_CACHE_DIR"] = str(tmp_path / "cache")
    assert run(*words, env=env, cwd=tmp_path).stdout == run(*words, cwd=tmp_path).stdout
    message = fails(ROOT / "egs/quickstart/run.sh", "--work-dir", tmp_path / "a.wav/work")
    assert "Name a folder of your own with --work-dir" in message


def test_a_job_that_the_kernel_kills_gets_advice(tmp_path):
    assert "out of memory" in fails("run.py", tmp_path / "log", "sh", "-c", "kill -9 $$")
