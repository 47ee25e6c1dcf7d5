"""Filling ELAN files and TextGrids, as pympi and praatio write and read them."""

import xml.etree.ElementTree as ET
from types import SimpleNamespace

import numpy as np
import pympi
import pytest
import soundfile
from praatio import textgrid

from posteria.api.checking import opened_set
from posteria.data.datadir import DataDir
from posteria.scoring.wer import total_errors
from support import fails, run


@pytest.fixture
def talk(finished_run, tmp_path):
    """Five utterances with a second of quiet after each. The rows are in milliseconds."""
    data, rows, clips = DataDir.load(finished_run[0] / "data/dev"), [], []
    for utt in data.utterances[:5]:
        start = sum(map(len, clips)) // 16
        clips += [soundfile.read(data.tables["wav.scp"][utt])[0], np.zeros(16000)]
        rows.append((start, start + len(clips[-2]) // 16, data.tables["text"][utt]))
    (home := tmp_path / "my files").mkdir()
    soundfile.write(home / "tape 1.wav", np.concatenate(clips), 16000)
    return SimpleNamespace(home=home, rows=rows, model=finished_run[0] / "exp/klhmm")


def assert_close(rows, texts):
    pairs = [(said.split(), text.split()) for (*_, said), text in zip(rows, texts, strict=True)]
    assert total_errors(pairs).wer < 50  # the model is tiny. Another utterance's words give over 80


def learnt(path, tier):
    with opened_set(path, [tier]) as found:
        return sorted(found.data.tables["text"].values())


def write_elan(talk):
    """On `tx`, the first utterance is typed, the second is blank, and the others are absent."""
    eaf = pympi.Eaf()
    eaf.add_linked_file(str(talk.home / "tape 1.wav"), "./tape 1.wav")
    eaf.add_linguistic_type("child", "Symbolic_Association", timealignable=False)
    eaf.add_controlled_vocabulary("genres")
    eaf.add_tier("ref")
    for name in ("tx", "ft"):
        eaf.add_tier(name, "child", "ref")
    for n, (start, end, _) in enumerate(talk.rows):
        eaf.add_annotation("ref", start, end, f"ref.{n}")
        eaf.add_annotation("default", start, end, "")
        eaf.add_ref_annotation("ft", "ref", start + 1, f"<a> & {n}")
        if n < 2:
            eaf.add_ref_annotation("tx", "ref", start + 1, " " if n else "by hand")
    eaf.add_annotation("default", end + 200, end + 900, "")  # which is silent
    eaf.add_annotation("default", end + 5000, end + 6000, "")  # and after the recording
    eaf.to_file(str(path := talk.home / "story.eaf"))
    path.write_text(path.read_text().replace("<TIME_ORDER>", "<!-- mine --><TIME_ORDER>"))
    return path


def texts_of(path, tier):
    return [row[2] for row in sorted(pympi.Eaf(str(path)).get_annotation_data_for_tier(tier))]


def without(path, *tiers):
    root = ET.parse(path).getroot()
    root[:] = [part for part in root if part.get("TIER_ID") not in tiers]
    root[0][:] = [part for part in root[0] if part.tag != "PROPERTY"]
    return ET.canonicalize(ET.tostring(root), strip_text=True)


def test_timed_and_dependent_tiers_are_filled_and_all_else_stays(talk):
    before = (path := write_elan(talk)).read_bytes()
    done = run("transcribe", "--tier=tx", "--tier=def*", talk.model, path)
    (copy := talk.home / "copy.eaf").write_text(done.stdout)
    assert path.read_bytes() == before
    assert without(copy, "tx", "default") == without(path, "tx", "default")
    assert "<!-- mine -->" in done.stdout
    typed, *drafted = texts_of(copy, "tx")
    assert typed == "by hand"
    assert_close(talk.rows[1:], drafted)
    assert_close(talk.rows, texts_of(copy, "default")[:5])
    assert texts_of(copy, "default")[5:] == ["", ""]
    assert "filled 9 of 11" in done.stderr


def test_a_draft_is_learnt_from_only_once_it_is_changed_or_checked(talk):
    before = (path := write_elan(talk)).read_bytes()
    run("transcribe", "--tier=tx", "--output-dir", talk.home, talk.model, talk.home)
    assert [old.read_bytes() for old in talk.home.glob(".backup*/**/story.eaf")] == [before]
    assert learnt(path, "tx") == ["by hand"]

    eaf = pympi.Eaf(str(path))
    key, (parent, _, *rest) = list(eaf.tiers["tx"][1].items())[-1]
    eaf.tiers["tx"][1][key] = parent, "corrected", *rest
    eaf.to_file(str(path))
    assert learnt(path, "tx") == ["by hand", "corrected"]
    eaf.add_tier("Checked")
    eaf.to_file(str(path))
    assert len(learnt(path, "tx")) == 5


def test_a_new_draft_is_not_learnt_from_either(talk):
    draft = run("transcribe", "--format=eaf", talk.model, talk.home / "tape 1.wav").stdout
    (talk.home / "new.eaf").write_text(draft)
    message = fails("check-transcripts", talk.model, talk.home / "new.eaf")
    assert "still as a model drafted them" in message


def test_a_textgrid_keeps_its_pauses_and_its_other_tiers(talk, tmp_path):
    grid, end = textgrid.Textgrid(), talk.rows[-1][1] / 1000 + 1
    marked = [(a / 1000, b / 1000, "" if a else "by hand") for a, b, _ in talk.rows]
    grid.addTier(textgrid.IntervalTier("tx", marked, 0, end))
    grid.addTier(textgrid.PointTier("tones", [(0.5, "H*")], 0, end))
    grid.save(str(talk.home / "tape 1.TextGrid"), "short_textgrid", True)
    options = "--tier=tx", "--output-dir", tmp_path / "out", talk.model, talk.home
    run("transcribe", *options)
    found = textgrid.openTextgrid(str(copy := tmp_path / "out/tape 1.TextGrid"), False)
    typed, *drafted = found.getTier("tx").entries
    assert typed.label == "by hand"
    assert [row[:2] for row in drafted] == [row[:2] for row in marked[1:]]
    assert_close(talk.rows[1:], [row.label for row in drafted])
    assert list(map(tuple, found.getTier("tones").entries)) == [(0.5, "H*")]
    (talk.home / "tape 1.TextGrid").write_bytes(copy.read_bytes())
    assert learnt(talk.home / "tape 1.TextGrid", "*") == ["by hand"]

    copy.write_text(corrected := copy.read_text().replace("by hand", "mine"))
    assert "somebody has corrected" in run("transcribe", *options).stderr
    assert copy.read_text() == corrected


def test_a_wrong_tier_or_file_is_named(talk):
    path, audio = write_elan(talk), talk.home / "tape 1.wav"
    assert '"ref" (5)' in fails("transcribe", "--tier=text", talk.model, path)
    assert "fills ELAN files" in fails("transcribe", "--tier=tx", talk.model, audio)
    assert "give --tier" in fails("transcribe", talk.model, path)
    audio.unlink()
    assert "found no audio" in fails("transcribe", "--tier=tx", talk.model, path)
