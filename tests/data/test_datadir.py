import pytest

from posteria.data import partition
from posteria.data.datadir import DataDir
from posteria.data.partition import joined
from posteria.data.splitting import split
from posteria.data.validation import validate
from posteria.errors import PosteriaError
from support import fails, noise, run, write_files, write_wav

GOOD = {
    "utt2spk": "a-1 a\na-2 a\nb-1 b\n",
    "spk2utt": "a a-1 a-2\nb b-1\n",
    "text": "a-1 yes\na-2\nb-1 no no\n",
    "segments": "a-1 r1 0 1.5\na-2 r1 2 -1\nb-1 r2 0.5 1\n",
    "wav__scp": "r1 one.wav\nr2 cat two.wav |\n",
    "cmvn__scp": "a c.ark:2\nb c.ark:9\n",
}


def contents(folder):
    return {p.name.replace(".", "__"): p.read_text() for p in folder.glob("[!.]*") if p.is_file()}


def test_a_good_dir_passes(tmp_path):
    assert (
        "3 utterances"
        in run("validate_data_dir.sh", "--no-feats", write_files(tmp_path, **GOOD)).stderr
    )
    assert "feats.scp: no such file" in fails("validate_data_dir.sh", tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"text": "a-2 x\na-1 y\nb-1 z\n"}, "text: not sorted"),
        ({"text": "a-1 x\nb-1 z\n"}, 'text: no line for utterance "a-2"'),
        ({"text": GOOD["text"] + "c-1 z\n"}, 'text: no utterance .* "c-1"'),
        ({"text": GOOD["text"] + "b-1 z\n"}, 'text:4: key "b-1" occurs twice'),
        ({"utt2spk": "a-1 a\na-2\n"}, "utt2spk:2: nothing follows"),
        ({"utt2spk": "a-1 Ann Lee\n"}, "utt2spk:1: .* one speaker"),
        ({"utt2spk": "\n"}, "utt2spk: the file is empty"),
        ({"spk2utt": "a a-1\nb b-1 a-2\n"}, "spk2utt: .* inverse"),
        ({"segments": "a-1 r1 2 1\n"}, "segments:1: .* not a segment"),
        ({"segments": "a-1 r1 0 1,5\n"}, "segments:1: .* not a segment"),
        ({"wav__scp": "r1 one.wav\n"}, 'wav.scp: no line for recording "r2"'),
        ({"cmvn__scp": "a c.ark:2\n"}, 'cmvn.scp: no line for speaker "b"'),
    ],
)
def test_each_broken_rule_is_named(change, message, tmp_path):
    with pytest.raises(PosteriaError, match=message):
        validate(write_files(tmp_path, **GOOD | change), [])


def test_fixing_restores_the_good_dir_and_keeps_every_backup(tmp_path):
    untidy = GOOD | {
        "utt2spk": "b-1\tb\nc-1 c\na-2 a\na-1 a\nb-1 b",
        "spk2utt": "",
        "segments": GOOD["segments"] + "c-1 r3 0 1\n",
        "wav__scp": "r3 three.wav\n" + GOOD["wav__scp"],
    }
    assert '"c-1"' in run("fix_data_dir.sh", write_files(tmp_path, **untidy)).stderr
    run("fix_data_dir.sh", tmp_path)
    assert contents(tmp_path) == GOOD
    assert contents(tmp_path / ".backup") == untidy


def test_fixing_never_empties_a_dir(tmp_path):
    broken = GOOD | {"text": "x yes\n"}
    assert "text: no utterance would be left" in fails(
        "fix_data_dir.sh", write_files(tmp_path, **broken)
    )
    assert contents(tmp_path) == broken


def with_speakers(*sizes):
    utt2spk = {f"s{s}-{u:02}": f"s{s}" for s, size in enumerate(sizes) for u in range(size)}
    return DataDir("data", {"utt2spk": utt2spk, "utt2dur": dict.fromkeys(utt2spk, "6")})


@pytest.mark.parametrize("sizes", [(3, 3, 3, 3), (20, 1, 1), (1, 1, 20), (5,)])
@pytest.mark.parametrize("num_parts", [1, 2, 3, 5])
def test_splits_are_partitions_that_keep_speakers_whole(sizes, num_parts):
    data = with_speakers(*sizes)
    parts = split(data, num_parts)
    assert len(parts) == num_parts
    assert all(part.utterances for part in parts)
    assert [utt for part in parts for utt in part.utterances] == data.utterances
    if num_parts <= len(sizes):
        assert sum(len(part.speakers()) for part in parts) == len(sizes)


def test_splits_are_balanced():
    assert [len(p.utterances) for p in split(with_speakers(6, 1, 1, 2, 2), 2)] == [6, 6]


def test_split_and_subset_write_valid_dirs(tmp_path):
    data = write_files(tmp_path / "data", **GOOD, speakers="b\n")
    run("split_data.sh", data, 2)
    run("subset_data_dir.sh", "--spk-list", data / "speakers", data, tmp_path / "b")
    run("subset_data_dir.sh", data, 2, tmp_path / "two")
    assert contents(data / "split2/2") == contents(tmp_path / "b")
    assert validate(tmp_path / "b", ["text"]).tables["wav.scp"] == {"r2": "cat two.wav |"}
    assert list(validate(tmp_path / "two", ["text"]).speakers()) == ["a", "b"]
    assert "cannot make 4 parts" in fails("split_data.sh", data, 4)


def test_subsets_by_minutes_are_nested_seeded_and_spread():
    data = with_speakers(10, 10, 10, 10, 10)
    one, two = (set(partition.take_minutes(data, m, 0).utterances) for m in (1, 2))
    assert (len(one), len(two)) == (10, 20)  # 6 s each
    assert one < two
    assert one != set(partition.take_minutes(data, 1, 1).utterances)
    assert [len(utts) for utts in data.subset(one).speakers().values()] == [2] * 5


def test_durations_come_from_segments_or_audio(tmp_path):
    path = write_wav(tmp_path / "a.wav", noise(2.5))
    data = DataDir.load(write_files(tmp_path, **GOOD | {"wav__scp": f"r1 {path}\nr2 {path}\n"}))
    assert [partition.duration(data, utt) for utt in data.utterances] == [1.5, 0.5, 0.5]


def test_held_out_speakers_are_not_in_training():
    train, dev = partition.hold_out_speakers(with_speakers(*[2] * 6), 2)
    assert (list(train.speakers()), list(dev.speakers())) == (
        ["s0", "s2", "s3", "s5"],
        ["s1", "s4"],
    )


def test_joined_data_dirs_keep_what_all_have_and_refuse_a_clash(tmp_path):
    whole = DataDir(
        tmp_path, {"utt2spk": {"a": "s"}, "wav.scp": {"a": "a.wav"}, "text": {"a": "x"}}
    )
    tables = {"utt2spk": {"b": "t"}, "wav.scp": {"r": "r.wav"}, "segments": {"b": "r 1 2"}}
    assert joined([whole, DataDir(tmp_path, tables)]).tables == {
        "utt2spk": {"a": "s", "b": "t"},
        "wav.scp": {"a": "a.wav", "r": "r.wav"},
        "segments": {"a": "a 0 -1", "b": "r 1 2"},
    }
    with pytest.raises(PosteriaError, match='other lines for "a"'):
        joined([whole, DataDir(tmp_path, {"utt2spk": {"a": "t"}})])
    with pytest.raises(PosteriaError, match="other features"):
        joined([whole, DataDir(tmp_path, tables, {"feats.json": ["{}"]})])
