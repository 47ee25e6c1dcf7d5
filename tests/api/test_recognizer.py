import json

import numpy as np
import pytest
import soundfile

import elan_driver
import posteria
from miniatures import speech
from posteria.annotations import elan
from posteria.annotations.tiers import Document, Tier
from posteria.api.extension import extension_folders, install, model_of
from posteria.audio.segments import Segment
from support import run, write_wav


@pytest.fixture
def installed(finished_run, tmp_path):
    """The recognizer's folder, a recording of three sentences, and a file for tiers."""
    (extensions := tmp_path / "ELAN 7/lib/app/extensions").mkdir(parents=True)
    run("install-recognizer", finished_run[0] / "exp/klhmm", tmp_path / "ELAN 7")
    pause, said = np.zeros(48000), speech(finished_run[0], "test", 3)
    samples = np.concatenate([part for _, _, own, _ in said for part in (pause, own)])
    audio = write_wav(tmp_path / "Zoë & <me>.wav", samples)
    return extensions / "posteria-klhmm", audio, tmp_path / "tiers.xml"


def test_it_transcribes_and_fills_and_training_knows_its_drafts(installed, finished_run, tmp_path):
    folder, audio, output = installed
    found = elan_driver.tiers(folder, output, audio=audio)
    heard = posteria.load(finished_run[0] / "exp/klhmm").transcribe(audio)
    assert found["words"] == [
        [round(1e3 * w.start), round(1e3 * w.end), w.text] for w in heard.words
    ]
    first, *others = found["utterance"]
    assert len(others) == 2

    marked = [[*first[:2], "typed <here>"], *([a, b, ""] for a, b, _ in others)]
    tier = elan_driver.write_tier(tmp_path / "tier.xml", "tx@Ana B", marked)
    filled = elan_driver.tiers(folder, output, audio=audio, task="fill", tier=tier)
    kept, *drafted = filled["tx_filled@Ana_B"]
    assert kept == marked[0]
    for (*times, text), (*wanted, sentence) in zip(drafted, others, strict=True):
        assert (times, text.split()[-2:]) == (wanted, sentence.split()[-2:])

    tiers = [
        Tier(n, [Segment(a / 1e3, b / 1e3, x) for a, b, x in own]) for n, own in filled.items()
    ]
    (saved := tmp_path / "saved.eaf").write_text("\n".join(elan.write_elan(Document(saved, tiers))))
    (only,) = (document := elan.read_elan(saved)).tiers
    assert document.checked(only).texts == ["typed <here>"]


def test_errors_come_before_the_result_and_cancelling_leaves_nothing(installed, tmp_path):
    folder, audio, output = installed

    def refusal(**values):
        *_, cause, result = elan_driver.report(
            folder, **{"audio": audio, "output": output} | values
        )
        assert result == "RESULT: FAILED."
        return cause

    assert not elan_driver.left_by_cancelling(folder, audio=audio, output=output)
    assert "would be replaced" in refusal(output=tmp_path / "talk.eaf")
    assert "Choose a tier" in refusal(task="fill", tier=audio)
    settings = json.loads((folder / "posteria.json").read_text())
    (folder / "posteria.json").write_text(json.dumps(settings | {"model": "gone"}))
    assert refusal().startswith("posteria: error: the model gone has gone")


def test_elan_is_found_in_its_usual_places(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "[me]"))
    monkeypatch.setenv("ProgramFiles", str(tmp_path))
    wanted = "ELAN_7.0/app/extensions", "[me]/Applications/ELAN_7.0.app/Contents/app/extensions"
    for name in (*wanted, "[me]/elan files"):
        (tmp_path / name).mkdir(parents=True)
    found = [path for path in extension_folders(None) if path.is_relative_to(tmp_path)]
    assert found == [tmp_path / name for name in wanted]


def test_models_of_one_name_get_a_recognizer_each(tmp_path):
    models = [tmp_path / name for name in ("mboshi/model", "kichwa/Model", "old/kichwa/model")]
    for model in models:
        model.mkdir(parents=True)
    folders = [install(model, tmp_path) for model in models * 2]
    names = ["posteria-model", "posteria-kichwa-Model", "posteria-old-kichwa-model"]
    assert [folder.name for folder in folders] == names * 2
    assert list(map(model_of, folders)) == models * 2
    assert "posteria: kichwa-Model" in (folders[1] / "recognizer.cmdi").read_text()
    moved = models[0].parent.rename(tmp_path / "moved") / "model"
    assert model_of(install(moved, tmp_path)) == model_of(folders[0]) == moved


def test_the_bar_moves_while_it_segments(installed, real_detector, tmp_path):
    folder, audio, output = installed
    long = write_wav(
        tmp_path / "long.wav", np.resize(soundfile.read(audio, dtype="int16")[0], 90 * 16000)
    )
    lines = elan_driver.report(folder, audio=long, output=output, task="segment")
    shares = [line.split()[1] for line in lines if line.endswith("Finding the speech")]
    assert (shares, lines[-1]) == (["0.05", "0.81"], "RESULT: DONE.")
