"""What can be seen of Windows from here. wine.sh runs the commands themselves."""

import ntpath
import sys
from pathlib import PureWindowsPath
from types import SimpleNamespace

import pytest

from miniatures import lay_out, recordings
from posteria.annotations import elan
from posteria.base import paths
from support import run

# Only our own modules lose these. Libraries have their own ways for each system.
WITHOUT_POSIX = """
import builtins, os, pkgutil, signal, sys
from types import ModuleType

def reduced(module, lacking):
    own = ModuleType(module.__name__)
    vars(own).update({name: x for name, x in vars(module).items() if name not in lacking.split()})
    return own

AS_ON_WINDOWS = {
    "os": reduced(os, "fork getuid killpg memfd_create pread pwrite sysconf uname"),
    "signal": reduced(signal, "SIGHUP SIGKILL SIGPIPE SIGALRM alarm"),
}

def imported(name, scope=None, *rest, usual=builtins.__import__, **named):
    is_ours = (scope or {}).get("__name__", "").startswith(("posteria", "__main__"))
    if is_ours and name in ("fcntl", "grp", "pty", "pwd", "resource", "termios"):
        raise ModuleNotFoundError(name)
    return is_ours and AS_ON_WINDOWS.get(name) or usual(name, scope, *rest, **named)

builtins.__import__ = imported
import posteria, posteria.__main__
for each in pkgutil.walk_packages(posteria.__path__, "posteria."):
    __import__(each.name)
for command in sys.argv[1:]:
    sys.argv = ["posteria", *command.split()]
    posteria.__main__.main()
"""


def test_the_commands_need_nothing_that_windows_lacks(finished_run, tmp_path):
    lay_out(tmp_path, recordings(finished_run[0], 1))
    (tmp_path / "system").symlink_to(finished_run[0] / "exp/klhmm")
    commands = "export system model", "index model recordings index", "search index go"
    commands += "transcribe model recordings", "info model"
    printed = run(sys.executable, "-c", WITHOUT_POSIX, *commands, cwd=tmp_path).stdout
    assert printed.startswith("query\t")
    assert "\nrecordings/" in printed
    stored = [path for name in ("model", "index") for path in (tmp_path / name).rglob("*")]
    assert not [p for p in stored if p.is_symlink() or paths._NOT_ON_WINDOWS.search(p.name)]
    assert len({str(path).lower() for path in stored}) == len(stored) > 10


@pytest.mark.parametrize(
    ("url", "path"),
    [
        ("file:///C:/Zoë/a.wav", "C:/Zoë/a.wav"),
        ("file:/C:\\Zoë\\a.wav", "C:/Zoë/a.wav"),
        ("file://server/share/a.wav", "//server/share/a.wav"),
        ("file:////server/share/a.wav", "//server/share/a.wav"),
        ("file:///data/a.wav", "/data/a.wav"),
        ("..\\audio\\a.wav", "../audio/a.wav"),
    ],
)
def test_elans_links(url, path):
    assert elan._path_in(url) == path


def test_paths_on_other_drives_and_names_that_windows_forbids(monkeypatch):
    monkeypatch.setattr(paths, "os", SimpleNamespace(path=ntpath, name="nt"))
    monkeypatch.setattr(paths, "Path", PureWindowsPath)
    assert paths.relative("c:\\audio\\a.wav", "C:\\drafts\\new") == "../../audio/a.wav"
    assert paths.relative("E:\\audio\\a.wav", "C:\\drafts") == "E:/audio/a.wav"
    names = 'who? 12:30 "a"', "Aux/con.1", "conga/falcon"
    assert list(map(paths.allowed, names)) == ["who_ 12_30 _a_", "_Aux/_con.1", "conga/falcon"]
