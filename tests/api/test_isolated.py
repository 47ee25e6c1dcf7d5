import numpy as np
import pytest

import posteria
from miniatures import examples, lay_out, wav
from support import noise, write_files

WORDS = ("go", "left", "red", "seven")


@pytest.fixture
def enrolled(finished_run, tmp_path):
    """(the model, other clips by word). One folder is a phrase, in decomposed Unicode."""
    files, others = examples(finished_run[0], 2, WORDS)
    lay_out(tmp_path, files | {"examples/.DS_Store": "", "examples/go/._0.wav": ""})
    (tmp_path / "examples/left").rename(tmp_path / "examples/a\u0300  gauche")
    estimator = finished_run[0] / "exp/hybrid"
    model = posteria.enroll(tmp_path / "examples", tmp_path / "model", estimator=estimator)
    return model, {word: [(x / 32768, 16000) for x in clips[:5]] for word, clips in others.items()}


def test_it_knows_its_words_and_rejects_others(enrolled):
    model, clips = enrolled
    assert model.info()["vocabulary"] == ["go", "red", "seven", "à gauche"]
    known = [clip for word in WORDS for clip in clips[word]]
    said = [word.replace("left", "à gauche") for word in WORDS for _ in clips[word]]
    others = [own[0] for word, own in clips.items() if own and word not in WORDS]
    assert np.mean(np.equal([t.text for t in model.transcribe_all(known)], said)) > 0.85
    kept, let_in = (
        np.mean([bool(t.words) for t in model.transcribe_all(sources, reject=0.95)])
        for sources in (known, others)
    )
    assert kept > let_in + 0.35


def test_the_next_best_words_follow_in_order(enrolled):
    model, clips = enrolled
    found = model.transcribe(clips["red"][0], nbest=9)
    assert sorted(each.text for each in found.alternatives) == model.info()["vocabulary"]
    assert found.alternatives[0].text == found.text
    assert 0 == found.alternatives[0].cost < found.alternatives[1].cost < found.alternatives[3].cost
    with pytest.raises(posteria.PosteriaError, match="Leave out --rescore"):
        model.transcribe(clips["red"][0], rescore="lm.arpa")


def test_several_commands_in_one_recording_and_a_shorter_list(enrolled, tmp_path):
    model, clips = enrolled
    joined = np.concatenate([np.pad(clips[word][0][0], 12000) for word in ("seven", "red")])
    assert model.transcribe((joined, 16000)).text == "seven red"
    assert model.transcribe((noise(2) / 32768, 16000)).text == ""
    write_files(tmp_path, short="GO\n", long="go\nstop\n")
    assert (
        posteria.load(model.folder, phrases=tmp_path / "short").transcribe(clips["red"][0]).text
        == "go"
    )
    with pytest.raises(posteria.PosteriaError, match='no example of "stop"'):
        posteria.load(model.folder, phrases=tmp_path / "long").transcribe(clips["red"][0])
    with pytest.raises(posteria.PosteriaError, match="cannot align"):
        model.align(clips["red"][0], "red")


def test_one_clip_of_one_word_is_enough(finished_run, tmp_path):
    files, others = examples(finished_run[0], 1, ["seven"])
    estimator = finished_run[0] / "exp/hybrid"
    model = posteria.enroll(
        lay_out(tmp_path, files) / "examples", tmp_path / "m", estimator=estimator
    )
    same, other = (
        model.transcribe((others[word][0] / 32768, 16000)).words[0] for word in ("seven", "go")
    )
    assert same.confidence > other.confidence


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"examples/a.wav": wav(noise(1))}, "in no word's folder"),
        ({"examples/go/a.wav": wav(noise(1))}, r"a\.wav: this example is silent"),
        ({"examples/go/a.wav": "text"}, r"a\.wav: this is not audio"),
        ({"examples/go/a.txt": "text"}, "found no audio"),
        ({"examples/go/a.wav": "", "model/notes": "mine"}, '"notes", which would be lost'),
    ],
)
def test_bad_examples_write_nothing(files, message, finished_run, tmp_path):
    before = sorted(lay_out(tmp_path, files).rglob("*"))
    with pytest.raises(posteria.PosteriaError, match=message):
        posteria.enroll(
            tmp_path / "examples", tmp_path / "model", estimator=finished_run[0] / "exp/hybrid"
        )
    assert sorted(tmp_path.rglob("*")) == before
