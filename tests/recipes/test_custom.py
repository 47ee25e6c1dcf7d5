import os
import shutil

import kaldiio
import numpy as np
import pytest
from scipy.signal import resample_poly

from miniatures import arpa, lay_out, speech
from posteria.audio.waves import read_waves
from posteria.data.partition import utterance_wave
from posteria.data.validation import validate
from posteria.lang.arpa import vocabulary
from posteria.lang.dictdir import DictDir
from support import (
    QUICKSTART,
    ROOT,
    commands_in,
    error_rates,
    fails,
    noise,
    run,
    write_files,
    write_wav,
)

PREPARE = ROOT / "local/custom/prepare.sh"
ODD = "my $(touch ran) 'é' \"語\""
SMALL = ["--adapt=false", "--gaussians=200", "--epochs=5", "--hidden-units=96", "--nj=1"]
SMALL += ["--report=false"]


def clips(folder, speakers=6, each=4, said="Yes, no!"):
    for speaker in range(speakers):
        place = write_files(folder / f"s{speaker}", **{f"{n}__txt": said for n in range(each)})
        for number in range(each):
            write_wav(place / f"{number}.wav", noise(0.1, seed=each * speaker + number))
    return folder


def kaldi_dir(folder, entry, count=12, **more):
    keys = [f"s{n // 2}-{n % 2}" for n in range(count)]
    files = {"text": "{0} YES NO", "utt2spk": "{0} {1}", "wav__scp": f"{{0}} {entry}"} | more
    lines = {n: [f.format(k, k[:-2]) for k in keys[::-1]] for n, f in files.items() if f}
    return write_files(folder, **{name: "\r\n".join(lines[name]) for name in lines})


def prepare(corpus, data, *options, **settings):
    """(the three sets, which obey Kaldi's rules; the messages)."""
    messages = run(PREPARE, "--corpus", corpus, *options, data, **settings).stderr
    return [validate(data / name, ["text"]) for name in ("train", "dev", "test")], messages


def test_a_folder_of_untidy_files_trains_a_recogniser(finished_run, tmp_path):
    corpus = tmp_path / ODD
    for voice, number, samples, words in speech(finished_run[0], "train", 150):
        folder = corpus / "Train" / f"voice {voice}"
        folder.mkdir(parents=True, exist_ok=True)
        name, rate = (
            f"take {number}.{['wav', 'FLAC', 'ogg'][number % 3]}",
            [16000, 44100][number % 2],
        )
        samples = resample_poly(samples.astype(float), rate, 16000) / 2
        write_wav(folder / name, np.outer(samples, [0, 1]) if number % 5 == 0 else samples, rate)
        text = f"\u201c{words.capitalize()}.\u201d\r\n".encode(["utf-8-sig", "utf-16"][number % 2])
        (folder / name).with_suffix([".txt", ".lab"][number % 2]).write_bytes(text)
    before = sorted(corpus.rglob("*"))
    [(recipe, *words)] = commands_in("docs/own-data.md")
    words[words.index("DIR")] = ODD
    done = run(ROOT / recipe, *words, "--work-dir=w", *SMALL, cwd=tmp_path)
    for choice in ("graphemes", "speakers as dev", "speakers as test", "-gram is", "lower case"):
        assert choice in done.stderr
    assert "--hidden-layers 2 --mlp-states 200" in done.stderr
    assert error_rates(tmp_path / "w")["klhmm"] < 40
    assert sorted(corpus.rglob("*")) == before
    assert not list(tmp_path.rglob("ran"))


@pytest.mark.parametrize("recipe", ["hiwire", "numbers95", "phonebook", "rm", "timit", "wsj"])
def test_every_recipe_takes_it_and_sizes_itself(recipe, tmp_path):
    clips(tmp_path / "c/train", each=2)
    words = ["--dataset=custom", "--corpus=c", "--work-dir=w", "--stop-stage=1"]
    done = run(ROOT / f"egs/{recipe}/run.sh", *words, cwd=tmp_path)
    assert "Sizes for 0.0 minutes" in done.stderr
    assert (tmp_path / "w/data/lang/G.fst").is_file()


def test_sizes_grow_with_the_speech(tmp_path):
    write_files(tmp_path / "data/train", utt2dur="a 180000\nb 180000\n")
    words = ["--dataset=custom", "--work-dir=.", "--stage=2", "--epochs=7"]
    message = fails(QUICKSTART, *words, cwd=tmp_path)
    assert "6000.0 minutes" in message
    assert "--hidden-units 1024 --mlp-states" in message


def test_a_kaldi_dir_with_features_alone_and_its_own_lang(finished_run, tmp_path):
    made = finished_run[0] / "data"
    for name in ("train", "dev", "test"):
        folder = write_files(tmp_path / f"s5/data/{name}_x", wav__scp="a moved.wav\n")
        for file in ("text", "spk2utt"):
            shutil.copy(made / name / file, folder)
        features = dict(kaldiio.load_scp(str(made / name / "feats.scp")))
        features = {utt: np.pad(matrix, [(0, 0), (0, 1)]) for utt, matrix in features.items()}
        features[min(features)][3, 3] = np.nan
        kaldiio.save_ark(str(tmp_path / f"s5/{name}.ark"), features, scp=str(folder / "feats.scp"))
        script = (folder / "feats.scp").read_text()
        (folder / "feats.scp").write_text(script.replace(f"{tmp_path}/s5/", ""))
    shutil.copytree(made / "lang", tmp_path / "s5/data/lang")
    sets = [f"--{name}-set={name}_x" for name in ("train", "dev", "test")]
    words = ["--dataset=custom", "--corpus=s5/data", "--work-dir=w", *sets, *SMALL]
    done = run(QUICKSTART, *words, cwd=tmp_path)
    assert "1 of 150 utterances" in done.stderr
    assert (tmp_path / "w/data/local/skipped.txt").read_text().count("NaN") == 3
    assert (tmp_path / "w/data/lang/G.fst").read_bytes() == (made / "lang/G.fst").read_bytes()
    lines = (tmp_path / "w/exp/klhmm/decode_test/hyp.txt").read_text().splitlines()
    assert (len(lines), len(lines[0].split())) == (32, 1)
    assert error_rates(tmp_path / "w")["klhmm"] < 32


@pytest.mark.parametrize(
    ("entry", "places", "seconds"),
    [
        ("a b.wav", ["here", "s5/data", "s5"], 0.1),
        ("a b.wav", ["s5/data", "s5"], 0.2),
        ("a b.wav", ["s5"], 0.3),
        ("cat 'a b.wav' |", ["s5"], 0.3),
    ],
)
def test_where_relative_audio_is_found(entry, places, seconds, tmp_path):
    root = tmp_path / ODD
    kaldi_dir(root / "s5/data/train", entry)
    (root / "here").mkdir()
    for place in places:
        write_wav(root / place / "a b.wav", noise({"here": 0.1, "s5/data": 0.2, "s5": 0.3}[place]))
    (train, *_), _ = prepare(root / "s5/data", tmp_path / "data", cwd=root / "here")
    assert utterance_wave(train, train.utterances[0]).seconds == seconds


def test_segments_and_a_dict_dir_of_kaldis(tmp_path):
    write_wav(tmp_path / "a.wav", noise(1))
    for name in ("train", "test"):
        folder = kaldi_dir(tmp_path / name, "", wav__scp="r a.wav", segments="{0} r 0.5 -1")
    text = (folder / "segments").read_text()
    (folder / "segments").write_text(text.replace("-1\n", "9\n", 1).replace(" -1\n", " 1.1\n", 1))
    phones = {"silence_phones__txt": "sil\nspn\n", "nonsilence_phones__txt": "j\nn\n"}
    lexicon = "Yes j\nNo n\n<unk> spn\n"
    write_files(
        tmp_path / "local/dict", **phones, optional_silence__txt="sil", lexicon__txt=lexicon
    )
    write_files(tmp_path, lm__arpa=arpa(["yes", "no"]))
    (train, _, test), messages = prepare(tmp_path, tmp_path / "data")
    assert set(train.tables["text"].values()) == {"Yes No"}
    assert [test.tables["utt2dur"][utt] for utt in test.utterances[-3:]] == ["0.5", "0.5", "0"]
    assert len(dict(read_waves(f"scp:{test.path}/wav.scp"))) == 2
    assert "count as errors" in messages
    assert DictDir.load(tmp_path / "data/local/dict").lexicon[-1].phones == ("spn",)
    assert (tmp_path / "data/local/lm.arpa").read_text() == arpa(["yes", "no"])


def test_kaldis_own_lang_dir(reference, tmp_path):
    clips(tmp_path / "train")
    (tmp_path / "lang").symlink_to(reference / "an4/lang")
    (train, *_), _ = prepare(tmp_path, tmp_path / "data")
    assert set(train.tables["text"].values()) == {"YES NO"}
    ours, theirs = DictDir.load(tmp_path / "data/local/dict"), DictDir.load(reference / "an4/dict")
    assert set(ours.lexicon) == set(theirs.lexicon)
    assert (tmp_path / "data/local/given_lang/G.fst").is_file()


def test_a_manifest_of_one_speaker_and_no_test_word_in_the_model(tmp_path):
    (tmp_path / "clips").mkdir()
    for name, count in (("train", 20), ("test", 2)):
        rows = [f"ann\t{name}{n}.mp3\t{name} {['Go', 'Stop'][n % 2]}." for n in range(count)]
        write_files(tmp_path, **{f"{name}__tsv": "\n".join(["client_id\tpath\tsentence", *rows])})
        for number in range(count):
            write_wav(tmp_path / f"clips/{name}{number}.mp3", noise(0.2, 8000), 8000)
    (train, dev, _), messages = prepare(tmp_path, tmp_path / "data")
    assert f"holding out {len(dev.utterances)} of 20 utterances as dev" in messages
    assert sorted([*train.tables["text"].values(), *dev.tables["text"].values()]) == sorted(
        ["train go", "train stop"] * 10
    )
    assert "test" not in vocabulary(tmp_path / "data/local/lm.arpa")
    assert "test" not in (tmp_path / "data/local/dict/lexicon.txt").read_text()
    assert "--sample-frequency=8000" in (tmp_path / "data/local/audio.conf").read_text()


def test_names_stay_names(tmp_path):
    folder = clips(tmp_path / "train")
    for old, new in enumerate(["a", "a-b", "a b", "x\ntouch ran |", os.fsdecode(b"caf\xe9")]):
        (folder / f"s{old}").rename(folder / new)
    sets, messages = prepare(tmp_path, tmp_path / "data", cwd=tmp_path)
    assert sum(len(data.utterances) for data in sets) == 24
    assert len({speaker for data in sets for speaker in data.speakers()}) == 6
    assert "warning" not in messages + run("validate-data-dir", "--no-feats", sets[0].path).stderr
    assert not (tmp_path / "ran").exists()


def test_a_few_bad_clips_are_listed_and_many_stop_it(tmp_path):
    folder = clips(tmp_path / "train", each=10)
    lay_out(folder, {"s0/0.wav": b"RIFF", "s0/1.txt": "", "s0/._2.wav": b"resource fork"})
    (folder / "s0/2.txt").unlink()
    write_wav(folder / "s0/3.wav", np.zeros(1600))
    write_wav(folder / "s0/4.wav", noise(0.01))
    write_wav(folder / "s0/5.wav", np.full(1600, np.nan), subtype="FLOAT")
    assert "6 of 60 utterances" in prepare(tmp_path, tmp_path / "data")[1]
    lines = (tmp_path / "data/local/skipped.txt").read_text().splitlines()
    causes = ["not audio", "is empty", "no transcript", "silence", "one frame", "NaN"]
    for number, (line, cause) in enumerate(zip(lines, causes, strict=True)):
        assert f"s0/{number}.wav" in line
        assert cause in line
    (folder / "s1/0.txt").unlink()
    assert "7 of 60 utterances" in fails(PREPARE, "--corpus", tmp_path, tmp_path / "data")


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ({}, [], "no folder or manifest (.tsv or .csv) named train"),
        ({"train/a.ra": b""}, [], "convert any other kind"),
        ({"train/wav.scp": "a a.wav"}, [], "no file named text"),
        ({"train.csv": "path,text\na.wav,yes"}, ["--dev-set=x"], "named x"),
        ({"train.csv": "path,text\na.wav,yes"}, [], "train.csv:2: cannot read"),
        ({"train/s/a.wav": b"", "train/s/a.txt": b"caf\xe9"}, [], "a.txt:1: this is not UTF-8"),
    ],
)
def test_what_cannot_be_read(files, options, message, tmp_path):
    corpus = lay_out(tmp_path, files)
    assert message in fails(PREPARE, "--corpus", corpus, *options, tmp_path / "data")
