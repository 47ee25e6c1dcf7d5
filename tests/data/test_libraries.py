"""Sets that Lhotse and PyArrow have written."""

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

from media import saved
from posteria.data.partition import UtteranceWaves
from posteria.datasets.custom import layout, sources
from posteria.errors import PosteriaError
from support import noise, write_wav


def utterances(corpus, name):
    """The speaker, samples and text of each."""
    data = sources.read(layout.find_set(corpus, name), [corpus], corpus.parent / "links").data
    wave_of, tables = UtteranceWaves(data), data.tables
    return [(tables["utt2spk"][u], wave_of(u).mono(), tables["text"][u]) for u in data.utterances]


def test_parquet_shards_with_audio_in_them_or_beside_them(tmp_path):
    (folder := tmp_path / "corpus/data").mkdir(parents=True)
    clips = [noise(0.2, seed=n).astype(np.int16) for n in range(3)]
    for n in range(2):
        audio = {"bytes": saved(clips[n], "FLAC"), "path": "same.flac"}
        row = {"path": "/gone.flac", "audio": audio, "sentence": f"Line\n{n}", "speaker_id": n}
        shard = folder / f"train-0000{n}-of-00002.parquet"
        pyarrow.parquet.write_table(pyarrow.Table.from_pylist([row | {"begin_time": 9}]), shard)
    write_wav(folder.parent / "c.wav", clips[2])
    table = pyarrow.table({"file_name": ["c.wav"], "transcription": ["Line 2"]})
    pyarrow.parquet.write_table(table, folder / "validation.parquet")
    found = utterances(folder.parent, "train") + utterances(folder.parent, "dev")
    assert [speaker for speaker, *_ in found] == ["0", "1", "c"]
    assert [text for *_, text in found] == [f"Line {n}" for n in range(3)]
    np.testing.assert_allclose([samples for _, samples, _ in found], clips, atol=1)
    (folder / "test.parquet").write_text("no table")
    with pytest.raises(PosteriaError, match="cannot read it"):
        utterances(folder.parent, "test")
    (folder / "train.clean.parquet").touch()
    with pytest.raises(PosteriaError, match="--train-set"):
        utterances(folder.parent, "train")


@pytest.mark.filterwarnings("ignore")
def test_lhotses_supervisions_have_the_audio_that_it_gives(tmp_path):
    lhotse = pytest.importorskip("lhotse")
    (corpus := tmp_path / "corpus").mkdir()
    both = np.column_stack([noise(3, seed=n) for n in range(2)])
    recordings = lhotse.RecordingSet(
        [lhotse.Recording.from_file(write_wav(corpus / "a.wav", both))]
    )
    said = lhotse.SupervisionSet(
        [
            lhotse.SupervisionSegment(f"u{n}", "a", 0.5 + n, 1, n, f"line {n}", speaker=f"s{n}")
            for n in range(2)
        ]
    )
    recordings.to_file(corpus / "my_recordings_train.jsonl.gz")
    said.to_file(corpus / "my_supervisions_train.jsonl.gz")
    cuts = lhotse.CutSet.from_manifests(recordings, said)
    cuts = cuts.trim_to_supervisions(keep_overlapping=False).to_eager()
    cuts.to_file(corpus / "cuts_dev.jsonl.gz")
    cuts.perturb_volume(0.5).to_file(corpus / "cuts_test.jsonl")
    for name, gain in ("train", 1), ("dev", 1), ("test", 0.5):
        for n, (speaker, samples, text) in zip(range(2), utterances(corpus, name), strict=True):
            assert (speaker, text) == (f"s{n}", f"line {n}")
            np.testing.assert_allclose(samples, gain * 32768 * cuts[n].load_audio()[0], atol=1)
