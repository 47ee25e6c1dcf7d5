import os
import sys
from dataclasses import dataclass

import pytest

from posteria import cli
from posteria.base.options import Options, option
from posteria.errors import PosteriaError
from support import run

pytestmark = pytest.mark.usefixtures("started_tools")


@dataclass(frozen=True)
class Settings(Options):
    high_freq: float = option(0.0, "", high=9000)
    use_energy: bool = option(False, "")
    window: str = option("povey", "", choices=("povey", "sine"))


def parse(*words):
    parser = cli.Parser("")
    parser.add_options(Settings)
    parser.add_argument("table")
    args = parser.parse(words)
    return cli.options(Settings, args), args.table


@pytest.mark.parametrize(
    "words",
    [
        ["--high-freq=-400", "--use-energy=true", "-"],
        ["--high_freq", "-400", "--use-energy", "-"],
        ["-", "--use-energy", "true", "--high-freq=-400"],
    ],
)
def test_spellings(words):
    assert parse(*words) == (Settings(-400, True), "-")


def test_the_command_line_overrides_a_config_file(tmp_path):
    (tmp_path / "a.conf").write_text("# about\n--high-freq=100 # Hz\n--use-energy\n--window=sine\n")
    assert parse("--high-freq=5", f"--config={tmp_path}/a.conf", "-")[0] == Settings(
        5, True, "sine"
    )
    (tmp_path / "a.conf").write_text("\n--debug-mel=true\n")
    with pytest.raises(PosteriaError, match=r"a\.conf:2: this tool has no option --debug-mel"):
        parse(f"--config={tmp_path}/a.conf", "-")


@pytest.mark.parametrize(
    "word",
    [
        "--high=1",
        "--high-freq=x",
        "--high-freq=nan",
        "--high-freq=9001",
        "--use-energy=yes",
        "--window=x",
    ],
)
def test_bad_options_are_refused_by_name(word):
    with pytest.raises(PosteriaError, match=word.partition("=")[0]):
        parse(word, "-")


def test_kaldis_common_options(tmp_path):
    (tmp_path / "in").write_text("a [ 1\n 2 ]\nb [ 3 ]\n")

    def said(*options):
        return run("copy-feats", *options, "ark:in", "ark:out", cwd=tmp_path).stderr

    assert said("--print-args=false", "--verbose=0") == "copy-feats: wrote 2 entries\n"
    assert said("--print-args", "--verbose=-1").split()[1:3] == ["--print-args", "--verbose=-1"]
    assert 'wrote "b"' in said("--verbose=2", "--write-num-frames=ark,t:lengths")
    assert (tmp_path / "lengths").read_text().split() == ["a", "2", "b", "1"]


def test_a_tool_prints_utf8_in_any_locale():
    script = "from posteria import cli; cli.run(lambda: print('\\u017c'))"
    assert (
        run(sys.executable, "-c", script, env=os.environ | {"PYTHONIOENCODING": "ascii"}).stdout
        == "ż\n"
    )
