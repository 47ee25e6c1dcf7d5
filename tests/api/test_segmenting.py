"""Finding speech and speakers, and giving drafts the tiers and the cuts of a project."""

import itertools
import xml.etree.ElementTree as ET

import numpy as np
import pympi
import pytest
import soundfile
from praatio import textgrid

import posteria
from posteria.annotations.template import Template
from posteria.annotations.transcript import Transcript, Word
from posteria.api import formats
from posteria.api.checking import opened_set
from posteria.api.segmenting import voices_of
from posteria.api.speech import with_speakers
from posteria.audio.recordings import Recording
from posteria.audio.segments import Segment
from posteria.audio.waves import Wave
from posteria.data.datadir import DataDir
from posteria.diarisation.clustering import speaker_shares
from posteria.diarisation.stretches import Activity, Window
from posteria.lang.utterances import Cutting
from support import ENV, fails, run, write_files


@pytest.mark.parametrize("count", [1, 2, 3])
def test_speakers_are_counted_and_followed_though_each_window_numbers_them_anew(count):
    rng = np.random.default_rng(count)
    who = np.repeat(np.arange(30) % count, 200)
    who[np.arange(6000) % 200 > 160] = -1
    cepstra = rng.normal(size=(6000, 19)) + rng.normal(0, 0.5, (count, 19))[who]
    windows = [
        Window(t, (who[t : t + 1000, None] == rng.permutation(3)) * 0.9, who[t : t + 1000] >= 0)
        for t in range(0, 5500, 500)
    ]
    stretches = list((activity := Activity(windows, 6000)).stretches())
    ranks = activity.ranks(stretches, speaker_shares(cepstra, stretches))
    assert sorted(tuple(own) for own in ranks.T if own.any()) == sorted(
        tuple(who == n) for n in range(count)
    )


def test_each_speakers_clips_are_normalised_together_and_none_is_lost():
    wave = Wave(np.zeros((4000, 1), np.float32), 1000)
    clips = [(Segment(4 * n, 4 * n + 4, speaker="ab"[n % 3 == 0]), wave) for n in range(30)]
    found = [segment for segment, _ in with_speakers(clips, 120, "talk")]
    runs = [[x.start // 4 for x in own] for _, own in itertools.groupby(found, lambda x: x.speaker)]
    assert sorted(itertools.chain(*runs)) == list(range(30))
    assert all(len({n % 3 == 0 for n in run}) == 1 and 10 <= 4 * len(run) <= 34 for run in runs)


@pytest.mark.parametrize("by_marks", [False, True])
def test_drafts_are_cut_as_the_corpus_is(by_marks):
    rng, passage, time = np.random.default_rng(0), [], 0.0
    for length in rng.integers(2, 9, 60):
        for n in range(length):
            is_last = bool(n == length - 1)
            passage.append(
                (Word("a", time, time + 0.3), "a" + "." * (is_last and by_marks), is_last)
            )
            time += 0.3 + (0.9 if is_last and not by_marks else rng.uniform(0, 0.6))
    words = [Word(form, word.start, word.end) for word, form, _ in passage]
    ends = [run.stop - 1 for run in Cutting.fitted([passage]).runs(words)]
    assert ends == [n for n, (*_, is_last) in enumerate(passage) if is_last]
    assert Cutting.fitted([[row] for row in passage]) is None


def write_template(path, rule):
    eaf = pympi.Eaf()
    eaf.remove_tier("default")
    eaf.add_linked_file("/elsewhere/old.wav")
    eaf.add_controlled_vocabulary("genres")
    eaf.add_linguistic_type("child", rule, timealignable=not rule.startswith("Symbolic"))
    eaf.add_tier("ref@A", part="Ana")
    for name in ("tx@A", "ft@A"):
        eaf.add_tier(name, "child", "ref@A", part="Ana")
    eaf.add_annotation("ref@A", 0, 900, "private.001")
    eaf.to_file(str(path))
    return path


@pytest.mark.parametrize("rule", ["Symbolic_Association", "Time_Subdivision", "Included_In"])
def test_a_template_gives_each_speaker_its_tiers_and_nothing_of_its_own_recording(rule, tmp_path):
    lines = Segment(1, 2, "one two three", "speaker1"), Segment(3, 4, "four <five> six", "speaker2")
    soundfile.write(audio := tmp_path / "new.wav", np.zeros(80000), 16000)
    template = Template(write_template(tmp_path / "old.eaf", rule), ["tx@*"])
    text = "\n".join(
        formats.lines(Transcript(str(audio), 5, (), lines=lines), "eaf", "", template=template)
    )
    assert not any(word in text for word in ("private", "old.wav"))
    (path := tmp_path / "new.eaf").write_text(text)
    eaf = pympi.Eaf(str(path))
    assert set(eaf.tiers) == {
        f"{k}@{who}" for k in ("ref", "tx", "ft") for who in ("A", "speaker2")
    }
    assert "genres" in eaf.controlled_vocabularies
    for who, line in zip(("A", "speaker2"), lines, strict=True):
        [found] = eaf.get_annotation_data_for_tier(f"tx@{who}")
        assert found[:3] == (1000 * line.start - 150, 1000 * line.end + 150, line.text)
        assert eaf.get_parameters_for_tier(f"tx@{who}")["PARENT_REF"] == f"ref@{who}"
    tags = [tag for tag, _ in itertools.groupby(part.tag for part in ET.parse(path).getroot())]
    assert tags[:4] == ["HEADER", "TIME_ORDER", "TIER", "LINGUISTIC_TYPE"]
    with (
        pytest.raises(posteria.PosteriaError, match="nothing to train"),
        opened_set(path, ["tx@*"]),
    ):
        pass


def test_a_drafts_numbered_speakers_are_not_those_of_another_recording(tmp_path):
    for name in "ab":
        soundfile.write(tmp_path / f"{name}.wav", music(3), 16000)
        eaf = pympi.Eaf()
        for n, who in enumerate(("speaker1", "Ana")):
            eaf.add_tier(f"utterance@{who}")
            eaf.add_annotation(f"utterance@{who}", 1000 * n, 1000 * n + 900, "one two")
        eaf.to_file(str(tmp_path / f"{name}.eaf"))
    with opened_set(tmp_path, []) as found:
        assert found.data.speakers().keys() - found.unnamed == {"Ana"}
        assert len(found.unnamed) == 2


def test_transcribe_finds_an_empty_templates_tier_or_lists_them(finished_run, tmp_path):
    root = ET.parse(write_template(tmp_path / "a.etf", "Symbolic_Association"))
    del root.find("TIER")[:]
    root.write(tmp_path / "a.etf")
    audio = min(DataDir.load(finished_run[0] / "data/dev").tables["wav.scp"].values())
    words = "transcribe", "--template", tmp_path / "a.etf", finished_run[0] / "exp/klhmm", audio
    (tmp_path / "b.eaf").write_text(run(*words).stdout)
    said = pympi.Eaf(str(tmp_path / "b.eaf")).get_annotation_data_for_tier("tx@A")
    assert " ".join(row[2] for row in said) == posteria.load(words[3]).transcribe(audio).text
    assert '"ft@A"' in fails(*words, "--tier=none")


def music(seconds):
    """Plucked chords, two a second."""
    time, rng = np.arange(8000) / 16000, np.random.default_rng(0)
    roots = 220 * 2 ** (rng.integers(0, 12, 2 * seconds) / 12)
    tones = (
        sum(np.sin(2 * np.pi * f * k * time) / k for k in (1, 1.25, 1.5, 2, 3, 4)) for f in roots
    )
    return np.concatenate([0.05 * tone * np.exp(-7 * time) for tone in tones])


@pytest.fixture(scope="module")
def dialogue(shared, tmp_path_factory):
    """Two readers take turns after 6 s of music. Gives the file, its turns, and other speech."""
    folders = [shared / "corpora/an4/wav/an4_clstk" / name for name in ("fash", "mwhw")]
    files, clips, turns = [sorted(own.iterdir()) for own in folders], [music(6)], []
    for n, path in enumerate(itertools.chain(*zip(*(own[-6:] for own in files), strict=True))):
        [(_, wave)], start = Recording(path).whole(), sum(map(len, clips)) / 16000
        clips.append(0.05 * wave.mono() / wave.mono().std())
        turns.append((start + wave.seconds / 2, n % 2))
    soundfile.write(
        path := tmp_path_factory.mktemp("talk") / "a talk.wav", np.concatenate(clips), 16000
    )
    return path, turns, files[1][:-6]


def test_segment_tells_two_real_voices_from_each_other_and_from_music(real_detector, dialogue):
    path, turns, _ = dialogue
    rows = [
        line.split()
        for line in run("posteria", "segment", "--speakers=2", path).stdout.splitlines()
    ]
    assert {(row[0], row[1], len(row)) for row in rows} == {("SPEAKER", "a_talk", 10)}
    spans = [(float(row[3]), float(row[3]) + float(row[4]), row[7]) for row in rows]
    assert spans[0][0] > 5.8
    for middle, n in turns:
        assert min(spans, key=lambda x: max(x[0] - middle, middle - x[1]))[2] == f"speaker{n + 1}"
    assert {x.speaker for x in posteria.segment(path, speakers=1).turns} == {"speaker1"}
    for kind in ("eaf", "textgrid"):
        run(
            "segment-audio",
            "--speakers=2",
            "--format",
            kind,
            "--output-dir",
            path.parent / "out",
            path,
        )
    eaf = pympi.Eaf(str(path.parent / "out/a talk.eaf"))
    grid = textgrid.openTextgrid(path.parent / "out/a talk.TextGrid", False)
    for name in ("speaker1", "speaker2"):
        own = eaf.get_annotation_data_for_tier(f"utterance@{name}")
        assert len(own) == len(grid.getTier(f"{name} - utterance").entries) == 6


@pytest.mark.parametrize("samples", [np.zeros(0), np.zeros(90), np.zeros(22050 * 86), music(3)])
def test_no_speech_gives_no_turn(real_detector, samples):
    assert posteria.segment((samples, 22050)).turns == ()


def test_a_model_with_a_detector_names_a_known_voice_and_gives_music_no_words(
    real_detector, dialogue, finished_run, tmp_path
):
    path, _, more = dialogue
    run("get-detector", tmp_path / "new/d.onnx")
    klhmm, notes = finished_run[0] / "exp/klhmm", (music(8), 16000)
    run("export-model", "--detector", tmp_path / "new/d.onnx", klhmm, folder := tmp_path / "model")
    tables = {"wav.scp": {p.stem: str(p) for p in more}, "utt2spk": {p.stem: "Max" for p in more}}
    voices_of(DataDir(tmp_path, tables), ["Max"]).save(folder / "voices.npz")
    model = posteria.load(folder)
    assert posteria.load(folder, detector="none").transcribe(notes).words
    assert not model.transcribe(notes).words
    found = model.transcribe(path, num_threads=2, speakers=2)
    assert found == model.transcribe(path, speakers=2)
    assert [name for name, _ in itertools.groupby(w.speaker for w in found.words)] == [
        "speaker1",
        "Max",
    ] * 6
    assert 'TIER_ID="utterance@Max"' in "".join(formats.lines(found, "eaf", ""))
    assert "names" in model.info()["gives away"]
    model.export(tmp_path / "private", private=True)
    assert not (tmp_path / "private/voices.npz").exists()


def test_without_a_detector_segment_stops_and_names_the_remedy(tmp_path):
    soundfile.write(tmp_path / "a.wav", music(1), 16000)
    env = ENV | {"HF_HOME": str(tmp_path / "empty"), "HF_HUB_OFFLINE": "1"}
    del env["POSTERIA_TEST_SERVER"]  # the hub reads its settings on import
    assert "--detector FILE" in fails("segment-audio", "a.wav", cwd=tmp_path, env=env)
    write_files(tmp_path, other="no graph")
    assert "no whole copy" in fails("segment-audio", "--detector=other", "a.wav", cwd=tmp_path)
