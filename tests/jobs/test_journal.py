from pathlib import Path

import pytest

from posteria.errors import PosteriaError
from posteria.jobs.journal import Journal
from support import write_files


@pytest.fixture(autouse=True)
def corpus(tmp_path, monkeypatch):
    write_files(tmp_path / "elsewhere", a__wav="sound")
    monkeypatch.chdir(write_files(tmp_path / "corpus/work"))
    return write_files(tmp_path / "corpus", text="words")


def recipe(corpus, first=1, last=4, dies_in="", size="1", cmd="run.py", identity=""):
    """The names of the commands that run."""
    commands = [
        (1, "prepare", [f"--corpus={corpus}", "data"], "data/train/wav.scp"),
        (1, "subset", ["data/train"], "data/train/text"),
        (2, "features", ["--cmd", cmd, "data/train"], "data/train/feats.scp"),
        (3, "train", ["--size", size, "data/train", "exp/a"], "exp/a/final.npz"),
        (4, "decode", ["data/train", "exp/a"], "exp/a/hyp.txt"),
    ]
    journal, ran = Journal.load(), []
    journal.check_skipped(first, {"size": size}, allow_stale=False)
    journal.start(f"{first} {identity}", {"size": size})
    for stage, name, words, output in commands:
        if first <= stage <= last and journal.begin(stage, [name, *words]):
            ran.append(name)
            Path(output).parent.mkdir(parents=True, exist_ok=True)
            Path(output).write_text(f"a {corpus.parent}/elsewhere/a.wav")
            if name == dies_in:
                break
    else:
        journal.finish()
    journal.save()
    return " ".join(ran)


ALL = "prepare subset features train decode"


@pytest.mark.parametrize(
    ("dies_in", "redone"),
    [("", ALL), ("subset", ALL), ("features", "features train decode"), ("decode", "decode")],
)
def test_it_goes_on_where_it_stopped(dies_in, redone, corpus):
    recipe(corpus, dies_in=dies_in)
    assert recipe(corpus, cmd="slurm.py") == redone


def test_it_survives_a_second_interruption(corpus):
    recipe(corpus, dies_in="train")
    assert recipe(corpus, dies_in="train") == "train"
    assert recipe(corpus, dies_in="decode") == "train decode"
    assert recipe(corpus) == "decode"


@pytest.mark.parametrize(
    ("changed", "options", "redone"),
    [
        ("", {"size": "2"}, "train decode"),
        ("", {"identity": "other"}, ALL),
        ("../text", {}, ALL),
        ("../../elsewhere/a.wav", {}, ALL),
        ("data/train/text", {}, ALL),
        ("data/train/feats.scp", {}, "features train decode"),
        ("exp/a/final.npz", {}, "train decode"),
        ("notes.txt", {}, "decode"),
    ],
)
def test_a_change_redoes_what_it_touches(changed, options, redone, corpus):
    recipe(corpus, dies_in="decode")
    if changed:
        Path(changed).write_text("changed")
    assert recipe(corpus, **options) == redone


def test_a_file_that_is_added_to_a_data_dir_is_a_change(corpus):
    recipe(corpus)
    recipe(corpus, first=2, dies_in="decode")
    Path("data/train/segments").write_text("new")
    assert recipe(corpus, first=2) == "features train decode"


def test_stages_after_a_change_are_stale_until_they_run(corpus, caplog):
    recipe(corpus)
    recipe(corpus, first=2, last=2)
    assert recipe(corpus, first=4, size="2") == "decode"
    assert '--size was "1" when stage 3 ran' in caplog.text
    (corpus / "text").write_text("other words")
    recipe(corpus, last=2)
    with pytest.raises(PosteriaError, match="Start from --stage 3"):
        recipe(corpus, first=4)
    recipe(corpus, first=3, last=3)
    assert recipe(corpus, first=4) == "decode"
