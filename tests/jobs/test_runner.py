import os
import pty
import signal
import subprocess
import sys
import termios
import time

import pytest

from posteria.base.events import Event, EventReader
from support import ENV, fails, run

pytestmark = pytest.mark.usefixtures("started_tools")


def test_each_job_has_its_number_and_log(tmp_path):
    run("run.py", "JOB=2:3", "log/n.JOB.log", "seq", "JOB", "|", "wc", "-l", cwd=tmp_path)
    logs = [(tmp_path / f"log/n.{job}.log").read_text().splitlines() for job in (2, 3)]
    assert [lines[1].strip() for lines in logs] == ["2", "3"]
    assert logs[0][0] == "# seq 2 | wc -l"


def test_words_stay_text(tmp_path):
    word = "$(touch ran) `touch ran`; it's * > ran"
    run("run.py", "a.log", "echo", word, cwd=tmp_path)
    assert (tmp_path / "a.log").read_text().splitlines()[1] == word
    assert not (tmp_path / "ran").exists()


def test_a_failure_shows_its_log_and_stops_the_others(tmp_path):
    script = "if [ JOB = 2 ]; then seq 100 200; exit 7; else sleep 500; fi"
    message = fails(
        "run.py", "JOB=1:2", "JOB.log", "sh", "-c", script, "|", "cat", cwd=tmp_path, timeout=100
    )
    assert "job 2 failed with status 7. 2.log ends" in message
    assert "| 200" in message
    assert "| 150" not in message


def test_max_jobs_run(tmp_path):
    script = "mkdir lock && sleep 0.1 && rmdir lock && echo JOB >> done"
    run("run.py", "--max-jobs-run", "1", "JOB=1:3", "JOB.log", "sh", "-c", script, cwd=tmp_path)
    assert (tmp_path / "done").read_text().split() == ["1", "2", "3"]


@pytest.mark.parametrize("prelude", ["", "trap '' TERM; "])
def test_an_interrupt_leaves_no_job(prelude, tmp_path):
    words = ["run.py", "a.log", "sh", "-c", prelude + "echo $$ > p; mv p pid; exec sleep 500"]
    with subprocess.Popen(words, cwd=tmp_path, env=ENV, stderr=subprocess.PIPE) as runner:
        while not (tmp_path / "pid").exists() and runner.poll() is None:
            time.sleep(0.02)
        runner.terminate()
        assert (runner.wait(100), runner.stderr.read()) == (128 + signal.SIGTERM, b"")
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["JOB=1:2", "a.log", "true"], "share this log"),
        (["JOB=2:1", "JOB", "true"], "no job"),
        (["--gpu", "1", "a", "true"], "--gpu"),
    ],
)
def test_bad_calls(words, message, tmp_path):
    assert message in fails("run.py", *words, cwd=tmp_path)


JOB = """import time
from posteria.base import events, progress
progress.Progress("frames", 2).show(1)
events.decide("tiers", "taking %s", "tx", tiers=["tx"])
events.Event(events.WARNING, "for the log alone").emit()
print("frames: 90% done")
time.sleep(2.5)"""
HALF_DONE = ["run.py", "log/work.log", "python3", "-c", JOB]


def test_progress_is_plain_lines_off_a_terminal_and_events_are_passed_on(tmp_path):
    env = ENV | {"POSTERIA_EVENTS": str(tmp_path / "events")}
    assert run(*HALF_DONE, cwd=tmp_path, env=env).stderr.splitlines() == [
        ".: work: taking tx",
        ".: work: 50% done",
    ]
    assert sorted(EventReader(tmp_path / "events").new(), key=str) == [
        Event("decision", "taking tx", {"name": "tiers", "tiers": ["tx"]}),
        Event("progress", ".: work", {"done": 0.5}),
    ]
    assert [path.name for path in (tmp_path / "log").iterdir()] == ["work.log"]


@pytest.mark.skipif(sys.platform != "linux", reason="reads a closed terminal as Linux allows")
def test_progress_is_a_bar_on_a_terminal(tmp_path):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run(HALF_DONE, cwd=tmp_path, env=ENV, stderr=terminal, check=True)
    shown = os.read(screen, 1 << 16).decode(errors="replace")
    os.close(terminal)
    os.close(screen)
    assert "\r.: work:  50%|" in shown
