"""Corpora as other tools lay them out, and spelling that must reach the model."""

import json

import numpy as np
import pytest

import posteria
from media import bursts, encoded, saved
from miniatures import lay_out, speech, wav
from posteria.data.datadir import DataDir
from posteria.data.partition import utterance_wave
from posteria.data.validation import validate
from posteria.datasets.custom.written import read_written
from posteria.lang.dictdir import DictDir
from support import QUICKSTART, ROOT, fails, noise, run

PREPARE = ROOT / "local/custom/prepare.sh"
SETS = ("train", "dev", "test")
CLIPS = [(name, f"{name}{n}") for name in SETS for n in range(2)]


def prepare(folder, files, *options):
    """(the three sets; the messages)."""
    done = run(PREPARE, "--corpus", lay_out(folder / "corpus", files), *options, folder / "data")
    return [validate(folder / "data" / name, ["text"]) for name in SETS], done.stderr


def sounds(layout):
    return {layout.format(*clip): wav(noise(0.1, seed=n)) for n, clip in enumerate(CLIPS)}


def lines(layout, *only, header=""):
    return header + "".join(f"{layout.format(*c)}\n" for c in CLIPS if not only or c[0] in only)


def nemo(name):
    return lines('{{"audio_filepath": "a/{1}.wav", "duration": 0.1, "text": "{1}"}}', name)


HUB = "file_name,transcription\n"
SPONTANEOUS = "client_id\taudio_file\tduration_ms\tprompt\ttranscription\tsplit\n"


@pytest.mark.parametrize(
    "files",
    [
        sounds("a/{1}.wav") | {f"{name}.jsonl": nemo(name) for name in SETS},
        sounds("a/{1}.wav") | {f"{name}_manifest.json": nemo(name) for name in SETS},
        sounds("{0}/{1}.wav")
        | {f"{name}/metadata.csv": lines("{1}.wav,{1}", name, header=HUB) for name in SETS},
        sounds("data/{0}/{1}.wav") | {"metadata.csv": lines("data/{0}/{1}.wav,{1}", header=HUB)},
        sounds("{0}/{1}.wav") | {"metadata.csv": lines("{0}/{1}.wav,{1}", header=HUB)},
        sounds("audios/{1}.mp3")
        | {
            "ss-corpus-xx.tsv": lines("s\t{1}.mp3\t100\tWhy?\t{1}\t{0}", header=SPONTANEOUS)
            + "s\tnew.mp3\t100\tWhy?\t\t\n",
            "ss-reported-audios-xx.tsv": "audio_file\treason\n",
        },
        sounds("{0}/s/{1}.WAV") | {f"{a}/s/{b}.TXT": f"0 1600 {b}." for a, b in CLIPS},
    ],
    ids=["json lines", "nemo", "hub", "hub data", "hub root", "spontaneous", "timit"],
)
def test_layouts(files, tmp_path):
    sets, messages = prepare(tmp_path, files)
    for name, data in zip(SETS, sets, strict=True):
        assert sorted(data.tables["text"].values()) == [f"{name}0", f"{name}1"]
    assert "same audio" not in messages


def test_ljspeech_is_one_set_to_hold_others_out_of(tmp_path):
    sets, _ = prepare(tmp_path, sounds("wavs/{1}.wav") | {"metadata.csv": lines("{1}|1|{1}")})
    assert {text for data in sets for text in data.tables["text"].values()} == {b for _, b in CLIPS}


def test_parts_of_a_recording_and_one_channel(tmp_path):
    both = np.column_stack([noise(3), noise(3, seed=1)])
    rows = "".join(f"long.wav,{n / 4},{n / 4 + 0.2},ann,word{n}\n" for n in range(10))
    files = {"long.wav": saved(both, "WAV"), "train.csv": f"path,start,end,speaker,text\n{rows}"}
    sets, messages = prepare(tmp_path, files, "--channel=1")
    assert [len(data.utterances) for data in sets] == [8, 1, 1]
    assert "same audio" not in messages
    for data in sets:
        for utt, text in data.tables["text"].items():
            expected = both[4000 * int(text[-1]) :][:3200, 1:]
            assert np.array_equal(utterance_wave(data, utt).samples, expected)


def test_the_same_audio_in_two_sets(tmp_path):
    files = {
        "a.wav": wav(noise(2)),
        "b.wav": wav(b := noise(1, seed=1)),
        "b.flac": saved(b, "FLAC"),
    }
    tables = {
        "train": "a.wav,0,1,x\nb.wav,,,x",
        "dev": "a.wav,0.1,0.9,x\na.wav,0.9,2,x",
        "test": "b.flac,,,x",
    }
    files |= {f"{name}.csv": f"path,start,end,text\n{rows}" for name, rows in tables.items()}
    messages = prepare(tmp_path, files)[1]
    assert "1 of 2 utterances of dev have the same audio as one in train" in messages
    assert "1 of 1 utterances of test have the same audio" in messages


def test_a_folder_says_what_it_passed_over_and_what_is_cut_short(tmp_path):
    files = sounds("train/s/{1}.wav") | {f"train/s/{name}.txt": "yes" for _, name in CLIPS}
    files |= {
        "train/s/memo.m4a": encoded(bursts(1, [(0, 1)]), "ipod", "aac"),
        "train/s/memo.txt": "no",
    }
    files |= {"train/s/dev0.mp4": "film", "train/s/lost.txt": "yes", "train/s/notes.pdf": ""}
    files["train/s/dev1.wav"] = files["train/s/dev1.wav"][:-1000]
    sets, messages = prepare(tmp_path, files)
    assert sum(len(data.utterances) for data in sets) == 7
    assert "passed over 3 files" in messages
    assert "dev1.wav: it is cut short" in messages


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"train.ods": b"PK\3\4\x14\0"}, "as plain text or CSV"),
        ({"train/a.wav": "", "train/a.doc": ""}, "also start and end"),
        ({"train/a.wav": "", "train/a.TextGrid": ""}, "Save as text file"),
        ({"train.csv": "path,text\na.wav,x\na.wav,y", "a.wav": ""}, "columns start and end"),
    ],
)
def test_advice(files, message, tmp_path):
    assert message in fails(PREPARE, "--corpus", lay_out(tmp_path, files), tmp_path / "data")


@pytest.mark.parametrize(
    ("option", "words", "dropped"),
    [
        ([], "ka:ne 'ota", '"." 6'),
        (["--spelling-marks=:"], "ka:ne ota", '"\'" 6'),
        (["--spelling-marks=none"], "ka ne ota", '":" 6'),
    ],
)
def test_an_option_overrides_the_marks(option, words, dropped, tmp_path):
    files = sounds("{1}.wav") | {"train.csv": lines("{1}.wav,Ka:ne 'ota.", header="path,text\n")}
    lay_out(tmp_path / "c", files)
    options = (
        "--dataset=custom",
        "--corpus=c",
        "--work-dir=w",
        "--stop-stage=1",
        "--units=graphemes",
    )
    assert dropped in run(QUICKSTART, *options, *option, cwd=tmp_path).stderr
    assert set(DataDir.load(tmp_path / "w/data/train").tables["text"].values()) == {words}
    units = DictDir.load(tmp_path / "w/data/local/dict_graphemes").nonsilence_phones
    assert ([":"] in units) == (":" in words)


def test_a_model_divides_later_text_as_it_did_its_own(finished_run, tmp_path):
    respelled = {"go": "go:", "no": "'no", "red": "red˥", "green": "gre:n"}
    files, rows = {}, ["path,speaker,text"]
    for voice, number, samples, words in speech(finished_run[0], "train", 80):
        text = " ".join(respelled.get(word, word) for word in words.lower().split())
        files[f"{number}.wav"] = wav(samples)
        rows.append(f"{number}.wav,{voice},{text}.")
    lay_out(tmp_path / "c", files | {"train.csv": "\n".join(rows)})
    options = "--dataset=custom", "--corpus=c", "--work-dir=w", "--stop-stage=3", "--adapt=false"
    run(QUICKSTART, *options, "--gaussians=150", "--nj=1", cwd=tmp_path)
    posteria.load(tmp_path / "w/exp/gmm_mono").export(tmp_path / "model")
    assert json.loads((tmp_path / "model/lang/spelling.json").read_text())["marks"] == "':˥"
    # Taken alone, this text has a quotation and a colon that is punctuation.
    written, words = "Stop: \u2018No go\u2019, red˥!", "stop: 'no go' red˥"
    clip = tmp_path / "c/0.wav"  # which says something else
    aligned = posteria.load(tmp_path / "model").align(clip, written, forced=True)
    assert aligned.text == written
    assert "".join(phone.text for phone in aligned.phones) == words.replace(" ", "")
    phrases = lay_out(tmp_path, {"phrases": written}) / "phrases"
    posteria.load(tmp_path / "model", phrases=phrases).export(tmp_path / "commands")
    assert (tmp_path / "commands/lang/phrases.txt").read_text() == f"{words}\n"
    assert posteria.load(tmp_path / "commands").align(clip, written, forced=True).text == written


def test_utterances_of_one_name_in_two_sets_keep_their_own_written_forms(tmp_path):
    texts = {"train": "One, two.", "dev": "One two?", "test": "Three!"}
    files = {f"{name}/a.wav": wav(noise(0.1, seed=n)) for n, name in enumerate(SETS)}
    prepare(tmp_path, files | {f"{name}/a.txt": text for name, text in texts.items()})
    for name, text in texts.items():
        [forms] = read_written(tmp_path / f"data/local/written_{name}.txt").values()
        assert forms == text.split()
