"""No command destroys a file that it did not write, or that was changed since."""

import shutil

import pytest

import posteria
from miniatures import examples, lay_out, recordings
from posteria.base.writing import atomic_dir, write_lines
from support import QUICKSTART, ROOT, run

MINE = "# my own work\n"


def backups(folder):
    """By their paths from the folder."""
    found = (path for path in folder.rglob(".backup*/**/*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in found}


def test_a_file_is_replaced_only_by_its_writer_and_only_if_unchanged(tmp_path, caplog):
    path = tmp_path / "a"
    for text in ("one", "two"):
        write_lines(path, [text], "tool")
    assert (backups(tmp_path), caplog.text) == ({}, "")
    path.write_text("corrected")
    write_lines(path, ["three"], "tool")
    write_lines(path, ["four"], "other tool")
    assert backups(tmp_path) == {".backup/a": b"corrected", ".backup.2/a": b"three\n"}
    assert f'kept a backup of "a" in {tmp_path}/.backup.2' in caplog.text
    assert path.read_text() == "four\n"


def test_a_users_file_does_not_become_ours_by_being_the_same(tmp_path):
    (tmp_path / "a").write_text("one\n")
    write_lines(tmp_path / "a", ["one"])
    assert backups(tmp_path) == {}
    write_lines(tmp_path / "a", ["two"])
    assert backups(tmp_path) == {".backup/a": b"one\n"}


def test_a_folder_that_is_interrupted_does_not_look_whole(tmp_path, monkeypatch):
    def write(text):
        with atomic_dir(tmp_path / "out", "done") as folder:
            lay_out(folder, {"done": text, "z": text})

    def interrupt(root, path, *rest):
        raise KeyboardInterrupt

    write("old")
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr("posteria.base.receipts.Receipts.add", interrupt)
        write("new")
    assert not (tmp_path / "out/done").exists()
    write("new")
    assert [path.read_text() for path in tmp_path.glob("out/[!.]*")] == ["new", "new"]


def test_export_keeps_all_else_in_the_folder(finished_run, tmp_path):
    exp, model = finished_run[0] / "exp", tmp_path / "model"
    own = dict.fromkeys([".git/HEAD", ".gitignore"], MINE)
    lay_out(model, own)
    posteria.load(exp / "hybrid").export(model)
    shutil.copytree(model, tmp_path / "first")
    (tmp_path / "first").rename(model / "first")
    lay_out(model, more := dict.fromkeys(["README.md", "lang/notes.txt"], MINE))
    posteria.load(exp / "gmm_mono").export(model)
    assert posteria.load(model / ".backup").info() == posteria.load(exp / "hybrid").info()
    with open(model / "decode.conf", "a") as file:
        file.write(MINE)
    assert "backup of the earlier model" in run("export-model", exp / "klhmm", model).stderr
    assert (model / ".backup.2/decode.conf").read_text().endswith(MINE)
    posteria.load(exp / "klhmm").export(model)
    assert not (model / ".backup.3").exists()
    assert all((model / name).read_text() == MINE for name in own | more)
    assert posteria.load(model / "first").info() == posteria.load(exp / "hybrid").info()
    assert posteria.load(model).info() == posteria.load(exp / "klhmm").info()


def test_enroll_and_export_back_up_each_others_models(finished_run, tmp_path, caplog):
    exp, model = finished_run[0] / "exp", tmp_path / "model"
    lay_out(tmp_path, examples(finished_run[0], 1, ["go", "red"])[0])
    posteria.load(exp / "klhmm").export(model)
    trained = (model / "final.npz").read_bytes()
    enrolled = posteria.enroll(tmp_path / "examples", model, estimator=exp / "hybrid")
    assert enrolled.info()["vocabulary"] == ["go", "red"]
    assert backups(model)[".backup/final.npz"] == trained
    assert "kept a backup" in caplog.text
    # The backup is a whole model.
    assert posteria.load(model / ".backup").info() == posteria.load(exp / "klhmm").info()
    posteria.load(exp / "klhmm").export(model)
    assert posteria.load(model / ".backup.2").info()["vocabulary"] == ["go", "red"]


def test_a_corrected_textgrid_and_one_of_another_recording_are_kept(finished_run, tmp_path):
    first, second = (v for k, v in recordings(finished_run[0], 2).items() if k.endswith(".wav"))
    lay_out(tmp_path, {"monday/a.wav": first, "tuesday/a.wav": second})

    def transcribe(system, folder):
        words = "--format=textgrid", "--output-dir=out", finished_run[0] / "exp" / system, folder
        return run("transcribe", *words, cwd=tmp_path).stderr

    draft, files = tmp_path / "out/a.TextGrid", lambda: sorted(tmp_path.glob("out/[!.]*"))
    transcribe("hybrid", "monday")
    first_draft = draft.read_bytes()
    assert "1 recordings were done already" in transcribe("hybrid", "monday")
    assert "warning" not in transcribe("klhmm", "monday")
    assert draft.read_bytes() != first_draft
    draft.write_text(MINE)
    lay_out(tmp_path, {"monday/b.wav": second})
    (tmp_path / "monday").rename(tmp_path / "moved")
    assert 'a.TextGrid" unchanged, since somebody has corrected' in transcribe("hybrid", "moved")
    transcribe("klhmm", "tuesday")
    assert [path.stem for path in files()] == ["a", "a_2", "b"]
    assert (draft.read_text(), backups(tmp_path / "out")) == (MINE, {})


def test_every_recording_has_its_own_name_in_a_ctm(finished_run, tmp_path):
    [clip] = (v for k, v in recordings(finished_run[0], 1).items() if k.endswith(".wav"))
    names = "a/b_c.wav", "a_b/c.wav", "a_b/C.wav", "x y.wav", "x_y.wav"
    lay_out(tmp_path, dict.fromkeys(names, clip))
    words = "--format=ctm", finished_run[0] / "exp/klhmm", ".", "x_y.wav"
    lines = run("transcribe", *words, cwd=tmp_path).stdout.splitlines()
    found = [line.split()[0].lower() for line in lines]
    assert [found.count(name) for name in set(found)] == [len(lines) / 5] * 5


@pytest.mark.parametrize(
    ("command", "edited"),
    [
        ("prepare-dict data/local/dict/lexicon.txt out", "out/lexicon.txt"),
        ("prepare-lang data/local/dict <UNK> tmp out", "out/phones/sets.txt"),
        ("add-lm data/local/lm.arpa data/lang", "data/lang/G.fst"),
        ("subset-data-dir data/dev 5 out", "out/text"),
        ("train-lm data/dev/text lm.arpa", "lm.arpa"),
        ("copy-system exp/hybrid data/lang out", "out/final.npz"),
        ("show-results data table exp/klhmm", "table"),
        ("plot-entry scp:data/dev/feats.scp a.png", "a.png"),
        ("make_mfcc.sh data/dev", "data/dev/feats.scp"),
        ("compute_cmvn_stats.sh data/dev", "data/dev/cmvn.scp"),
        ("tune.sh data/dev data/lang exp/hybrid", "exp/hybrid/decode.conf"),
        ("decode.sh data/dev exp/hybrid", "exp/hybrid/decode_dev/hyp.txt"),
        ("train_mono.sh --iterations=2 data/dev data/lang out", "out/final.npz"),
    ],
)
def test_tools_and_steps_back_up_what_was_changed_and_nothing_else(command, edited, work):
    run(*command.split(), cwd=work)
    assert backups(work) == {}
    (work / edited).write_text(MINE)
    notes = lay_out((work / edited).parent, {"notes": MINE}) / "notes"
    assert "kept a backup" in run(*command.split(), cwd=work).stderr
    assert list(backups(work).values()) == [MINE.encode()]
    assert notes.exists()


def test_a_grammar_stays_while_it_fits_the_words(work):
    grammar = (work / "data/lang/G.fst").read_bytes()
    prepare = "prepare-lang", "data/local/dict", "<UNK>", "tmp", "data/lang"
    run(*prepare, cwd=work)
    assert (work / "data/lang/G.fst").read_bytes() == grammar
    with open(work / "data/local/dict/lexicon.txt", "a") as lexicon:
        lexicon.write("aaa SPN\n")
    run(*prepare, cwd=work)
    assert not (work / "data/lang/G.fst").exists()
    assert backups(work) == {"data/lang/.backup/G.fst": grammar}


def test_kaldis_tables_are_just_overwritten(tmp_path):
    lay_out(tmp_path, {"in": "a [ 1 ]\n", "out": MINE})
    run("copy-vector", "ark:in", "ark,t:out", cwd=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out"]


def test_a_recipe_that_starts_again_keeps_corrections(work):
    edited = "data/dev/text", "data/local/dict/lexicon.txt", "exp/results.tsv", "path.sh"
    for name in edited:
        with open(work / name, "a") as file:
            file.write(MINE)
    config = ROOT / "tests/recipes/tiny_quickstart.conf"
    done = run(QUICKSTART, "--config", config, "--work-dir", work, "--stop-stage=1")
    assert {name.replace(".backup/", "") for name in backups(work)} == set(edited)
    assert done.stderr.count("kept a backup") == len(edited)
