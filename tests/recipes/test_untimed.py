"""Long recordings whose text has no times."""

import itertools

import numpy as np
import pytest
import soundfile

from posteria.audio.segments import Segment, parse_segment
from posteria.data.datadir import DataDir
from posteria.data.validation import validate
from posteria.datasets.custom.cuts import cuts
from posteria.jobs.workers import Workers
from posteria.training import seeding
from support import run


def test_a_seed_finds_the_phones_of_one_long_chain_from_its_ends(monkeypatch):
    monkeypatch.setattr(seeding, "_LAST_REACH", 1500)
    rng = np.random.default_rng(0)
    phones = np.column_stack([rng.integers(3, 12, 700), rng.integers(0, 3, 700)]).ravel()
    assert seeding.vowels([phones], 12).tolist() == [True] * 3 + [False] * 9
    means = np.column_stack([1.5 * (np.arange(12) < 3), rng.normal(0, 0.7, (12, 9))])
    # The speaker slows down, so that an even spread is off by dozens of phones.
    places = np.arange(1400).repeat(1 + rng.poisson(np.linspace(1.6, 2.2, 1400)))
    frames = means[phones[places]] + rng.normal(0, 0.7, (len(places), 10))
    [found] = seeding.seed([seeding.Chain(frames - frames.mean(axis=0), phones)], Workers())
    assert (found[1500:-1500] == -1).all()
    assert np.mean(abs(found - places)[found >= 0] <= 1) > 0.95
    assert (found >= 0).sum() == 3000


@pytest.mark.parametrize("seed", range(20))
def test_cuts_keep_words_with_their_audio_and_a_whole_set_loses_none(seed):
    rng = np.random.default_rng(seed)
    edges = np.cumsum(rng.choice([0.01, 0.3, 0.4, 5], 400, p=[0.4, 0.3, 0.28, 0.02])).reshape(-1, 2)
    is_found = rng.random(200) < rng.choice([0, 0.3, 0.9, 1])
    is_found[50:70] = False
    found = {place: Segment(*edges[place]) for place in np.flatnonzero(is_found).tolist()}
    text = list(map(str, range(200)))
    whole, kept = (cuts(found, text, edges.max() + 1, is_whole) for is_whole in (True, False))
    assert " ".join(cut.text for cut in whole.values()).split() == text
    assert not {place for places in kept for place in places} & set(range(50, 70))
    for own in (whole, kept):
        assert all(a.start < a.end <= b.start for a, b in itertools.pairwise(own.values()))
        for (place, word), (places, cut) in itertools.product(found.items(), own.items()):
            assert (place in places) == (cut.start < (word.start + word.end) / 2 < cut.end)


def test_long_recordings_are_cut_and_a_wrong_passage_is_listed(finished_run, tmp_path):
    data, truth = DataDir.load(finished_run[0] / "data/train"), {}
    extra = "seven go one no two stop three yes four left five right six up"
    for name, first in (("train/a", 0), ("train/b", 25), ("train/c", 50), ("dev/d", 75)):
        utts, path = data.utterances[first : first + 25], tmp_path / "corpus" / name
        clips = [soundfile.read(data.tables["wav.scp"][utt])[0] for utt in utts]
        clips = [np.pad(clip, (0, 8000)) for clip in clips]
        lines = [data.tables["text"][utt] for utt in utts]
        truth[path.name] = np.cumsum([0, *map(len, clips)]) / 16000, lines
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path.with_suffix(".flac"), np.concatenate(clips), 16000)
        written = [*lines[:20], *[extra] * (path.name == "b"), *lines[20:]]
        path.with_suffix(".txt").write_text("\n".join(written))
    run("prepare-corpus", "--cut-long=true", "--corpus=corpus", "data", cwd=tmp_path)
    train, dev, test = (validate(tmp_path / "data" / n, []) for n in ("train", "dev", "test"))
    assert " ".join(dev.tables["text"][utt] for utt in dev.utterances) == " ".join(truth["d"][1])
    hits = []
    for own in (train, dev, test):
        for utt, line in own.tables["segments"].items():
            (edges, lines), cut = truth[utt[0]], parse_segment(line)
            inside = (edges[1:] - 0.6 > cut.start + 0.3) & (edges[:-1] < cut.end - 0.3)
            hits.append(own.tables["text"][utt] in " ".join(itertools.compress(lines, inside)))
    assert len(hits) > 40
    assert np.mean(hits) > 0.9
    assert "no two stop three yes" in (tmp_path / "data/local/skipped.txt").read_text()
