"""Dev and test of a corpus that grows."""

import shutil
from pathlib import Path

import pytest

from posteria.data.datadir import DataDir
from posteria.datasets.custom import holding_out
from posteria.datasets.custom.holding_out import divided
from posteria.errors import PosteriaError
from posteria.lang.arpa import read_arpa
from support import fails, noise, run, write_files, write_wav


def corpus(folder, speakers, each=20):
    """A recording of each speaker, whose bytes are its name."""
    tables = {name: {} for name in ("utt2spk", "text", "segments", "utt2dur", "wav.scp")}
    for speaker in speakers:
        (folder / f"{speaker}.wav").write_text(speaker)
        tables["wav.scp"][speaker] = str(folder / f"{speaker}.wav")
        for n in range(each):
            row = speaker, f"{speaker} {n}", f"{speaker} {3 * n} {3 * n + 2}", "2"
            for table, value in zip(tables.values(), row, strict=False):
                table[f"{speaker}-{n:03}"] = value
    return DataDir(Path(), tables)


def division(data, folder, unnamed=(), start_from=None, **given):
    sets = dict.fromkeys(["train", "dev", "test"], unnamed)
    return divided({"train": data, **given}, sets, folder, start_from)


def sets_of(found):
    return {utt: name for name, data in found.sets.items() for utt in data.utterances}


def test_without_names_nothing_but_an_utterance_itself_decides_its_set(tmp_path):
    names, before = [f"story{n}" for n in range(12, 0, -1)], {}
    for count in range(3, len(names)):
        found = division(corpus(tmp_path, names[:count]), tmp_path, names)
        assert before.items() <= (before := sets_of(found)).items()
        assert found.note == holding_out.UNKNOWN_SPEAKERS
    assert all(12 < len(found.sets[name].utterances) < 33 for name in ("dev", "test"))


@pytest.mark.parametrize("first", [2, 6])
@pytest.mark.parametrize("kept_in", ["model", "work dir"])
def test_a_record_keeps_every_set_as_speakers_are_added(first, kept_in, tmp_path):
    names, before, model = [f"ana{n}" for n in range(30)], {}, None
    for count in range(first, len(names), 3):
        found = division(corpus(tmp_path, names[:count], 10 + count), tmp_path, (), model)
        assert before.items() <= (before := sets_of(found)).items()
        assert found.note == holding_out.SAME_SPEAKERS * (first < 5)
        (folder := tmp_path / ("model" if kept_in == "model" else "local")).mkdir(exist_ok=True)
        found.record.save(folder)
        model = folder if kept_in == "model" else None
    assert len(found.sets["train"].utterances) > 0.7 * len(before)


def test_what_an_earlier_model_was_trained_on_is_never_scored(tmp_path):
    old = division(corpus(tmp_path, ["a", "b", "c"]), tmp_path)
    (model := tmp_path / "model").mkdir()
    old.record.save(model)
    renamed = corpus(tmp_path, ["x", "y"])
    shutil.copy(tmp_path / "a.wav", tmp_path / "x.wav")
    found = division(corpus(tmp_path, ["b", "c"]), tmp_path, (), model, test=renamed)
    trained = {utt.replace("a", "x") for utt in old.sets["train"].utterances}
    assert set(found.sets["test"].utterances) == set(renamed.utterances) - trained
    assert set(old.record.sets["train"]) <= set(found.record.sets["train"])
    with pytest.raises(PosteriaError, match="was trained on all of it"):
        division(renamed, tmp_path, (), model, test=old.sets["train"])
    with pytest.raises(PosteriaError, match="that the model of --from was not trained on"):
        division(old.sets["train"], tmp_path, (), model)
    assert holding_out.UNKNOWN_TRAINING in division(renamed, tmp_path, (), tmp_path / "old").note


def test_a_text_collection_with_the_corpus_in_it_changes_no_figure(tmp_path):
    lines = [" ".join(f"a{'bc'[n % 2] * (n + 1)}{'d' * k}" for k in range(4)) for n in range(30)]
    folder = write_files(tmp_path / "corpus", **{f"{n}__txt": x for n, x in enumerate(lines)})
    for number in range(len(lines)):
        write_wav(folder / f"{number}.wav", noise(0.1, seed=number))
    write_files(tmp_path, all="Cab. " + " ".join(f"{line.capitalize()}." for line in lines))
    done = run("prepare-corpus", "--corpus=corpus", "--text=all", "data", cwd=tmp_path)
    assert "utterances from unknown speakers" in done.stderr
    train = DataDir.load(tmp_path / "data/train").tables["text"].values()
    known = {word for ngram in read_arpa(tmp_path / "data/local/lm.arpa") for word in ngram.words}
    assert known == {"<s>", "</s>", "cab", *" ".join(train).split()}
    assert set((tmp_path / "data/local/open_text.txt").read_text().split()) < known
    with open(tmp_path / "all", "a") as file:
        file.truncate(200_000_001)
    assert "takes 200 MB" in fails(
        "prepare-corpus", "--corpus=corpus", "--text=all", "data", cwd=tmp_path
    )
