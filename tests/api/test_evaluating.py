"""`posteria evaluate`, and the words that a model is given after training."""

import shutil

import kaldialign
import pytest

import posteria
from miniatures import lay_out, recordings
from posteria.data.datadir import DataDir
from support import fails, run, write_files


@pytest.fixture
def corrected(finished_run, tmp_path):
    return lay_out(tmp_path, recordings(finished_run[0], 8)) / "recordings"


def test_its_counts_are_those_of_transcribing_and_scoring_by_hand(finished_run, corrected):
    model, paths = posteria.load(finished_run[0] / "exp/klhmm"), sorted(corrected.rglob("*.wav"))
    (first := paths[0].with_suffix(".txt")).write_text(f"Zyzzyva, {first.read_text()}")
    said = [
        path.with_suffix(".txt").read_text().lower().replace(",", "").strip(".\r\n")
        for path in paths
    ]
    [scores] = posteria.evaluate(model, corrected).scores
    assert scores.total.words == len(" ".join(said).split())
    assert sorted(scores.recordings) == list(map(str, paths))
    assert scores.words["unseen"] == (1, 0)
    assert any(pair[0] == "zyzzyva" for pair, _ in scores.confusions)
    assert scores.total.wer_interval[0] < scores.total.wer < scores.total.wer_interval[1]
    [alone] = posteria.evaluate(
        model,
        lay_out(corrected.parent / "one", {p.name: p.read_bytes() for p in (paths[0], first)}),
    ).scores
    found = model.transcribe(paths[0]).text
    for rate, units in ((alone.total.wer, str.split), (alone.total.cer, list)):
        assert rate == pytest.approx(
            100 * kaldialign.edit_distance(units(said[0]), units(found))["err_rate"]
        )


def test_it_names_training_speech_and_tells_two_models_apart(finished_run, tmp_path):
    work = finished_run[0]
    train = DataDir.load(work / "data/train")
    train.subset(train.utterances[:12]).save(tmp_path / "set")
    write_files(tmp_path, phrases="go left\n")
    klhmm = work / "exp/klhmm"
    shown = run(
        "posteria", "evaluate", "--phrases=phrases", klhmm, klhmm, "set", cwd=tmp_path
    ).stdout
    assert f"{klhmm} (second) is better" in shown
    assert f"speaker {train.tables['utt2spk'][train.utterances[0]]} " in shown
    assert all(
        train.tables["wav.scp"][u] in shown.partition("trained on")[2]
        for u in train.utterances[:12]
    )
    model = posteria.load(klhmm)
    same = posteria.evaluate(model, tmp_path / "set", model)
    assert (same.difference.points, same.difference.p) == (0, 1)
    assert "cannot tell which is better" in str(same)


def test_the_page_plays_clips_and_keeps_names_as_text(finished_run, corrected, tmp_path):
    folder = corrected.rename(tmp_path / "<b>&")
    (folder / "broken.wav").write_text("no audio")
    (folder / "broken.txt").write_text("go")
    done = run(
        "evaluate-model", "--page", tmp_path / "p.html", finished_run[0] / "exp/klhmm", folder
    )
    page = (tmp_path / "p.html").read_text()
    assert page.count("<audio") == 8
    assert "&lt;b&gt;&amp;" in page
    assert "<b>&" not in page
    assert "broken" in done.stderr
    assert "trained on" not in done.stdout
    for path in folder.rglob("*.txt"):
        path.unlink()
    assert str(folder) in fails("evaluate-model", finished_run[0] / "exp/klhmm", folder)


def test_added_words_are_written_and_the_old_ones_stay(finished_run, corrected, tmp_path):
    paths, klhmm = sorted(corrected.rglob("*.wav")), finished_run[0] / "exp/klhmm"
    heard = [each.text.split() for each in posteria.load(klhmm).transcribe_all(paths)]
    lexicon = (finished_run[0] / "data/local/dict/lexicon.txt").read_text().splitlines()
    entries = [line for line in lexicon if line.split()[0] != (word := heard[0][0])]
    write_files(
        tmp_path, less="\n".join(entries), own="\n".join(sorted({*lexicon} - {*entries})), list=word
    )
    run("export-model", "--lexicon=less", klhmm, "less model", cwd=tmp_path)
    assert word not in posteria.load(tmp_path / "less model").transcribe(paths[0]).text.split()
    assert "--lexicon" in fails("transcribe", "--words=list", "less model", paths[0], cwd=tmp_path)
    write_files(tmp_path, text=" ".join(heard[0]))
    options = "--lexicon=own", "--words=list", "--text=text"
    run("export-model", *options, "less model", "more", cwd=tmp_path)
    shutil.rmtree(tmp_path / "less model")
    found = [each.text.split() for each in posteria.load(tmp_path / "more").transcribe_all(paths)]
    assert found[0] == heard[0]
    assert sum(a == b for a, b in zip(found, heard, strict=True)) >= 6
