import numpy as np
import pympi
import pysubs2
import pytest
from praatio import textgrid

from posteria.api import formats
from posteria.data.datadir import DataDir
from posteria.data.timed import read_timed
from posteria.datasets.custom import sources
from posteria.errors import PosteriaError
from posteria.system.transcript import Transcript, Word
from support import fails, noise, run, write_files, write_wav

SAID = [(0.5, 1.25, 'ŋa "ba" <&>'), (1.25, 2.0, "dó tɛ"), (2.5, 3.0, "é la")]


def spans(tier):
    return [(each.start, each.end, each.text) for each in tier.annotations if each.text]


def write_eaf(path, tiers, media="gone.wav"):
    """Write each tier's text below a timed tier of numbers, with words and a translation below."""
    eaf = pympi.Eaf()
    eaf.add_linguistic_type("same", "Symbolic_Association", timealignable=False)
    eaf.add_linguistic_type("parts", "Symbolic_Subdivision", timealignable=False)
    eaf.add_linked_file(f"file:///C:/Field%20trip/{media}", mimetype="audio/x-wav")
    for name, said in tiers.items():
        ref, own = f"ref@{name}", name if "@" in name else f"tx@{name}"
        eaf.add_tier(ref, part=name.rpartition("@")[2])
        eaf.add_tier(own, "same", ref)
        eaf.add_tier(f"ft@{name}", "same", ref)
        eaf.add_tier(f"wd@{name}", "parts", ref)
        for number, (start, end, text) in enumerate(said):
            eaf.add_annotation(ref, round(1000 * start), round(1000 * end), f"talk.{number:03}")
            middle = 500 * (start + end)
            eaf.add_ref_annotation(own, ref, middle, text)
            eaf.add_ref_annotation(f"ft@{name}", ref, middle, "in other words")
            before = None
            for word in text.split():
                eaf.add_ref_annotation(f"wd@{name}", ref, middle, word, before)
                before = f"a{eaf.maxaid}"
    path.parent.mkdir(parents=True, exist_ok=True)
    eaf.to_file(str(path))
    return path


def utterances(path, *tiers):
    tables = sources.read(path, [], path / "links", tiers).data.tables
    return [
        (tables["utt2spk"][utt], *map(float, line.split()[1:]), tables["text"][utt])
        for utt, line in tables["segments"].items()
    ]


def test_a_dependent_tier_takes_its_times_and_speaker_from_above(tmp_path):
    document = read_timed(write_eaf(tmp_path / "a.eaf", {"Ana": SAID}))
    (tier,) = document.speech_tiers([])
    assert (tier.name, tier.participant, spans(tier)) == ("tx@Ana", "Ana", SAID)
    assert spans(*document.speech_tiers(["wd@*"])) == SAID


def test_slots_without_times_join_their_neighbours_and_the_media_may_start_early(tmp_path):
    eaf = pympi.Eaf()
    eaf.add_linked_file("a.wav", time_origin=2000)
    eaf.timeslots = {"ts1": 0, "ts2": None, "ts3": 900}
    eaf.tiers["default"][0].update(a1=("ts1", "ts2", "ba", None), a2=("ts2", "ts3", "do", None))
    eaf.to_file(str(tmp_path / "a.eaf"))
    assert spans(read_timed(tmp_path / "a.eaf").tiers[0]) == [(2.0, 2.9, "ba do")]


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
def test_textgrids_are_read_as_praatio_wrote_them(tmp_path, form, encoding):
    grid, path = textgrid.Textgrid(), tmp_path / "a.TextGrid"
    said = [*SAID, (3.0, 3.5, "item [2]: 3\nmore! 4")]
    grid.addTier(textgrid.PointTier("tones", [(1.0, "H")], 0, 4))
    grid.addTier(textgrid.IntervalTier("speech", said, 0, 4))
    grid.save(str(path), form, True)
    text = path.read_text("utf-8")
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert [spans(tier) for tier in read_timed(path).tiers] == [said]
    path.write_text(text[: text.index("dó")], "utf-8")
    with pytest.raises(PosteriaError, match="no whole TextGrid"):
        read_timed(path)


@pytest.mark.parametrize("kind", ["srt", "vtt"])
def test_subtitles_are_read_as_pysubs2_wrote_them(tmp_path, kind):
    file = pysubs2.SSAFile()
    file.append(pysubs2.SSAEvent(500, 1250, text=r"{\i1}ŋa{\i0}\Nba"))
    file.append(pysubs2.SSAEvent(3_600_000, 3_601_001, text="12"))
    file.save(str(path := tmp_path / f"a.{kind}"))
    assert spans(*read_timed(path).tiers) == [(0.5, 1.25, "ŋa ba"), (3600, 3601.001, "12")]


def test_webvtts_voices_are_speakers_and_its_notes_no_speech(tmp_path):
    write_wav(tmp_path / "a.wav", noise(4))
    text = (
        "WEBVTT\n\nfirst\n00:00.500 --> 00:01.000 align:start\n<v Ana>ba <00:00.700>do</v>\n\n"
        "NOTE check this\n\nsecond\n00:02.000 --> 00:03.000\n<v.loud Ben Oko>a &amp; b\n"
    )
    write_files(tmp_path, a__en__vtt=text)
    assert utterances(tmp_path) == [("Ana", 0.5, 1, "ba do"), ("Ben_Oko", 2, 3, "a & b")]
    write_files(tmp_path, a__en__vtt=text.replace("00:03.000", "soon"))
    with pytest.raises(PosteriaError, match=r"a\.en\.vtt:10: expected times"):
        utterances(tmp_path)


@pytest.mark.parametrize("audio", ["notes/a.flac", "notes/Gone.MP3", "sound/gone.wav"])
def test_audio_is_found_by_its_stem(tmp_path, audio):
    write_eaf(tmp_path / "notes/a.eaf", {"Ana": SAID})
    with pytest.raises(PosteriaError, match=r"a\.eaf: found no audio"):
        utterances(tmp_path)
    (tmp_path / "sound").mkdir()
    write_wav(tmp_path / audio, noise(4))
    write_wav(tmp_path / "sound/not yet transcribed.wav", noise(1))
    tables = sources.read(tmp_path, [], tmp_path / "links").data.tables
    assert list(tables["wav.scp"].values()) == [str(tmp_path / audio)]
    assert len(tables["text"]) == 3


def test_a_doubtful_or_wrong_tier_gets_a_list_with_samples(tmp_path):
    write_wav(tmp_path / "a.wav", noise(4))
    write_eaf(tmp_path / "a.eaf", {"ipa@Ana": SAID, "english@Ana": [(0, 1, "good day")]})
    for tiers, message in (([], "several tiers could be"), (["IPA"], 'that matches "IPA"')):
        with pytest.raises(PosteriaError, match=f'(?s){message}.*"english@Ana" .1.: good day'):
            utterances(tmp_path, *tiers)
    assert len(utterances(tmp_path, "ipa@*")) == 3


def test_a_clip_keeps_its_transcript_when_a_textgrid_lies_beside_it(tmp_path):
    write_wav(tmp_path / "a.wav", noise(4))
    write_files(tmp_path, a__txt="all of it", a__srt="1\n00:00:01,000 --> 00:00:02,000\nall\n")
    assert list(sources.read(tmp_path, [], tmp_path).data.tables["text"].values()) == ["all of it"]


def test_overlap_empty_annotations_and_unclear_speech(tmp_path):
    ana = [(0, 1, "ba xxx do"), (1, 2, ""), (2, 3, "..."), (3, 5, "ba do"), (6, 7, "do (?) ***")]
    ben = [(4, 5, "do do"), (6.9, 8, "((both laugh)) ba [inaudible]")]
    for seed, name in enumerate(("train", "dev", "test")):
        write_eaf(tmp_path / "corpus" / name / "a.eaf", {"Ana": ana, "Ben": ben})
        write_wav(tmp_path / "corpus" / name / "a.wav", noise(9, seed=seed))
    run("prepare-corpus", "--corpus=corpus", "data", cwd=tmp_path)
    assert DataDir.load(tmp_path / "data/train").tables["text"] == {
        "Ana-a-00000000": "ba <unk> do",
        "Ana-a-00006000": "do <unk> <unk>",
        "Ben-a-00006900": "[noise] ba <unk>",
    }
    assert len(DataDir.load(tmp_path / "data/test").utterances) == 5
    assert 'tier "tx@Ben" at 4 s: someone else' in (tmp_path / "data/local/skipped.txt").read_text()
    (tmp_path / "corpus/train/a.eaf").write_text("<ANNOTATION_DOCUMENT><TIER>")
    assert "a.eaf: this is no whole ELAN" in fails(
        "prepare-corpus", "--corpus=corpus", "data", cwd=tmp_path
    )


@pytest.mark.parametrize("kind", ["eaf", "textgrid", "srt", "vtt"])
def test_our_output_is_read_by_others_and_can_be_trained_on(tmp_path, kind):
    audio = write_wav(tmp_path / "my talk.wav", noise(6))
    starts = np.array([0.5, 0.75, 1.0, 4.0, 4.25]).tolist()
    words = [
        Word(w, t, t + 0.25, 0.5)
        for w, t in zip(["ŋa", "b&b", "é", "do", "la"], starts, strict=True)
    ]
    path = audio.with_suffix(formats.SUFFIXES[kind])
    lines = formats.lines(Transcript(str(audio), 6, tuple(words)), kind, "")
    path.write_text("\n".join(lines), "utf-8")
    assert [each[3] for each in utterances(tmp_path)] == ["ŋa b&b é", "do la"]
    if kind == "eaf":
        eaf = pympi.Eaf(str(path))
        assert eaf.get_annotation_data_for_tier("utterance") == [
            (350, 1400, "ŋa b&b é"),
            (3850, 4650, "do la"),
        ]
        assert eaf.get_annotation_data_for_tier("words")[1] == (750, 1000, "b&b")
        assert eaf.get_linked_files()[0]["RELATIVE_MEDIA_URL"] == "./my talk.wav"
    elif kind == "vtt":
        assert [(cue.start, cue.end) for cue in pysubs2.load(str(path))] == [
            (500, 1250),
            (4000, 4500),
        ]


@pytest.mark.parametrize("suffix", ["eaf", "TextGrid", "srt"])
def test_the_talk_has_its_thirteen_utterances(shared, suffix):
    folder = shared / "inputs/talk"
    found = utterances(folder / f"talk.{suffix}")
    assert [each[3] for each in found] == (folder / "talk.txt").read_text().splitlines()
    assert (found[1][1:3], found[-1][2]) == ((4, 8.1), 41.6)


def test_elans_own_files_are_read_as_pympi_reads_them(shared):
    for path in (shared / "corpora/persian/dev").glob("*.eaf"):
        rows = pympi.Eaf(str(path)).get_annotation_data_for_tier("utterance")
        (tier,) = read_timed(path).speech_tiers([])
        assert spans(tier) == [(a / 1000, b / 1000, text.strip()) for a, b, text, *_ in rows]
