from pathlib import Path

import numpy as np
import pympi
import pysubs2
import pytest
from praatio import textgrid

from media import saved
from posteria.annotations import FORMATS, read_timed
from posteria.annotations.choice import speech_tiers
from posteria.annotations.tiers import Document, Tier
from posteria.annotations.transcript import Transcript, Word
from posteria.api import formats
from posteria.audio.segments import Segment
from posteria.data.datadir import DataDir
from posteria.datasets.custom import sources
from posteria.datasets.custom.overlapping import clear_parts
from posteria.errors import PosteriaError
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
    (tier,) = speech_tiers(document, [])
    assert (tier.name, tier.participant, spans(tier)) == ("tx@Ana", "Ana", SAID)
    assert spans(*speech_tiers(document, ["wd@*"])) == SAID


def test_slots_without_times_join_their_neighbours_and_the_media_may_start_early(tmp_path):
    eaf = pympi.Eaf()
    eaf.add_linked_file("a.wav", time_origin=2000)
    eaf.timeslots = {"ts1": 0, "ts2": None, "ts3": 900}
    eaf.tiers["default"][0].update(a1=("ts1", "ts2", "ba", None), a2=("ts2", "ts3", "do", None))
    eaf.to_file(str(tmp_path / "a.eaf"))
    write_wav(tmp_path / "a.wav", noise(4))
    assert utterances(tmp_path) == [("a", 2.0, 2.9, "ba do")]


@pytest.mark.parametrize("form", ["long_textgrid", "short_textgrid"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_textgrids_are_read_as_praatio_wrote_them(tmp_path, form, encoding):
    grid, path = textgrid.Textgrid(), tmp_path / "a.TextGrid"
    said = [*SAID, (3.0, 3.5, "item [2]: 3\nmore! 4")]
    grid.addTier(textgrid.PointTier("tones", [(1.0, "H")], 0, 4))
    grid.addTier(textgrid.IntervalTier("speech", said, 0, 4))
    grid.save(str(path), form, True)
    text = path.read_text("utf-8")
    path.write_bytes(("\ufeff" + text.replace("\n", "\r\n")).encode(encoding))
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
        "Ana-a-00003000-1": "ba",
        "Ana-a-00006000": "do <unk> <unk>",
        "Ben-a-00006900": "[noise] ba <unk>",
    }
    assert len(DataDir.load(tmp_path / "data/test").utterances) == 5
    assert 'tier "tx@Ben" at 4 s: someone else' in (tmp_path / "data/local/skipped.txt").read_text()
    (tmp_path / "corpus/train/a.eaf").write_text("<ANNOTATION_DOCUMENT><TIER>")
    assert "a.eaf: this is no whole ELAN" in fails(
        "prepare-corpus", "--corpus=corpus", "data", cwd=tmp_path
    )


def checked(lines):
    """Add to an ELAN draft the tier which says that it is right."""
    tier = '<TIER LINGUISTIC_TYPE_REF="timed" TIER_ID="checked"/>'
    return "\n".join(lines).replace("</TIME_ORDER>", f"</TIME_ORDER>{tier}")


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
    path.write_text(checked(lines), "utf-8")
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
        (tier,) = speech_tiers(read_timed(path), [])
        assert spans(tier) == [(a / 1000, b / 1000, text.strip()) for a, b, text, *_ in rows]


@pytest.mark.parametrize("form", ["binary", "chronological"])
def test_praats_other_forms_and_its_trigraphs(form, tmp_path):
    """Praat 6.3.07 saved these files."""
    path = Path(__file__).with_name("praat") / f"{form}.TextGrid"
    [tier] = read_timed(path).tiers
    assert tier.name == "spéech"
    assert spans(tier) == [(0.5, 1.25, 'θri wʌn a\u0303 "ba"'), (1.25, 2, "dó tɛ \U00010428")]
    (tmp_path / path.name).write_bytes(path.read_bytes()[:-12])
    with pytest.raises(PosteriaError, match="no whole TextGrid"):
        read_timed(tmp_path / path.name)


def test_a_textgrid_has_the_times_at_which_praat_shows_an_mp3(tmp_path):
    (audio := tmp_path / "a.mp3").write_bytes(saved(noise(4), "MP3"))
    lines = formats.lines(Transcript(str(audio), 4, (Word("ba do", 1, 2),)), "textgrid", "")
    write_files(tmp_path, a__TextGrid="\n".join(lines))
    grid = textgrid.openTextgrid(tmp_path / "a.TextGrid", False)
    assert tuple(*grid.getTier("words").entries) == (1.066, 2.066, "ba do")
    assert utterances(tmp_path) == [("a", 1, 2, "ba do")]


def test_a_chat_file(tmp_path):
    text = (
        "@UTF8\n@Begin\n@Media:\tday 1, audio\n"
        "*CHI:\tI wan [//] I want (be)cause &-uh ba:nana@c\n\t0is ice+cream . \x15500_1250\x15\n"
        "%mor:\tpro|I v|want\n*MOT:\tuntimed .\n"
        '*MOT:\tyes [>] . \x15%snd:"day 1"_2000_2500\x15 &=laughs yyy +/. \x152500_3000\x15\n@End\n'
    )
    write_files(tmp_path, a__cha=text)
    write_wav(tmp_path / "day 1.wav", noise(4))
    assert utterances(tmp_path) == [
        ("CHI", 0.5, 1.25, "I wan I want cause uh banana ice cream ."),
        ("MOT", 2, 2.5, "yes ."),
        ("MOT", 2.5, 3, "[noise] <unk>"),
    ]


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("", "tx\tAna\t{a:.3f}\t{b:.3f}\t{text}"),
        ("", "{a:.6f}\t{b:.6f}\t{text}"),
        ('"#file:///C:/a.wav -- offset: 0"\n\n', "tx\t\t{A}\t{B}\t{D}\t{text}"),
        ("", "tx\t01\t{A}\t{B}\t{text}\nfree translation\t01\t{A}\t{B}\tother words"),
        ("", "tx\tAna\t00:00:{a:06.3f}\t{a}\t00:00:{b:06.3f}\t{b}\t00:00:00.500\t0.5\t{text}"),
        ("Begin Time - msec\tEnd Time - msec\ttx\tft\tFile\n", "{A}\t{B}\t{text}\tso\ta.eaf"),
    ],
)
def test_elans_export_with_tabs(heading, row, tmp_path):
    said = [*SAID, (3.25, 3.5, "137")]
    rows = (
        row.format(a=a, b=b, text=text, A=int(1000 * a), B=int(1000 * b), D=int(1000 * (b - a)))
        for a, b, text in said
    )
    write_files(tmp_path, a__txt=heading + "\r\n".join(rows))
    write_wav(tmp_path / "a.wav", noise(4))
    assert [each[1:] for each in utterances(tmp_path)] == said


def write_grid(folder, name="a", **tiers):
    grid = textgrid.Textgrid()
    for tier, said in tiers.items():
        grid.addTier(textgrid.IntervalTier(tier, said, 0, 4))
    grid.save(str(folder / f"{name}.TextGrid"), "long_textgrid", True)
    write_wav(folder / f"{name}.wav", noise(4))


ENGLISH = [(start, end, "she went home") for start, end, _ in SAID]


def test_tiers_that_take_turns_are_speakers_and_so_are_labels(tmp_path):
    write_grid(tmp_path, A=SAID[::2], B=SAID[1:2])
    turns = utterances(tmp_path)
    assert [(speaker, start) for speaker, start, *_ in turns] == [
        ("a_A", 0.5),
        ("a_A", 2.5),
        ("a_B", 1.25),
    ]
    write_grid(
        tmp_path,
        text=[(a, b, f"{who}: {text}") for (a, b, text), who in zip(SAID, "ABA", strict=True)],
    )
    assert utterances(tmp_path) == turns


@pytest.mark.parametrize(
    "tiers",
    [{"words": SAID, "Sinngehalt": ENGLISH}, {"Lexeme gloss": SAID, "English": ENGLISH}],
)
def test_a_translation_is_not_taken_for_being_the_only_tier_left(tiers, tmp_path):
    write_grid(tmp_path, **tiers)
    with pytest.raises(PosteriaError, match="Name it with --tier"):
        utterances(tmp_path)


def test_nor_in_a_file_that_is_only_translated_so_far(tmp_path):
    write_grid(tmp_path, "a", said=SAID, meant=[])
    write_grid(tmp_path, "b", said=[], meant=ENGLISH)
    with pytest.raises(PosteriaError, match="Name it with --tier"):
        utterances(tmp_path)


def test_words_beside_a_translation_are_the_transcription(tmp_path):
    path = write_eaf(tmp_path / "a.eaf", {"Ana": SAID})
    eaf = pympi.Eaf(str(path))
    eaf.remove_tier("tx@Ana")
    eaf.rename_tier("ft@Ana", "Sinngehalt")
    eaf.to_file(str(path))
    assert [tier.name for tier in speech_tiers(read_timed(path), [])] == ["wd@Ana"]


def test_the_offset_is_that_of_the_recording_which_is_used(tmp_path):
    eaf = pympi.Eaf()
    eaf.add_linked_file("recorder.wav", time_origin=2000)
    eaf.add_linked_file("film.wav", time_origin=500)
    eaf.add_annotation("default", 0, 900, "ba do")
    eaf.to_file(str(tmp_path / "a.eaf"))
    for name, start in (("a", 0), ("film", 0.5), ("recorder", 2)):
        write_wav(tmp_path / f"{name}.wav", noise(4))
        assert utterances(tmp_path) == [(name, start, start + 0.9, "ba do")]


def test_a_draft_takes_the_recording_beside_it_and_no_other(tmp_path):
    (new := tmp_path / "new").mkdir()
    audio = write_wav(new / "ZOOM0001.wav", noise(13))
    words = tuple(Word("ba do", start, start + 0.5) for start in range(0, 13, 2))
    draft = checked(
        formats.lines(Transcript(str(audio), 13, words), "eaf", "", folder=tmp_path / "drafts")
    )
    corpus = write_files(tmp_path / "corpus", ZOOM0001__eaf=draft)
    audio.rename(corpus / audio.name)
    write_wav(audio, noise(20))
    run("prepare-corpus", "--corpus=corpus", "data", cwd=tmp_path)
    assert [*DataDir.load(tmp_path / "data/train").tables["wav.scp"].values()] == [
        str(corpus / audio.name)
    ]
    (corpus / audio.name).unlink()
    message = fails("prepare-corpus", "--corpus=corpus", "data", cwd=tmp_path)
    assert "lasts 20.0 s, but this draft was made of 13.0 s" in message
    write_files(corpus, ZOOM0001__eaf=draft.replace("recording seconds", "other"))
    write_wav(audio, noise(7))
    assert "lasts 7.0 s, but the annotations go on" in fails(
        "prepare-corpus", "--corpus=corpus", "data", cwd=tmp_path
    )


@pytest.mark.parametrize(
    "body",
    [
        "<A>" * 50_000 + "</A>" * 50_000,
        "".join(f'<TIER TIER_ID="{n}" PARENT_REF="{n + 1}"/>' for n in range(50_000)),
    ],
    ids=["elements", "tiers"],
)
def test_an_elan_file_that_is_nested_without_end(body, tmp_path):
    write_files(tmp_path, a__eaf=f"<ANNOTATION_DOCUMENT>{body}</ANNOTATION_DOCUMENT>")
    with pytest.raises(PosteriaError, match="more than 100 deep"):
        read_timed(tmp_path / "a.eaf")


def test_overlap_costs_only_its_own_words():
    words = [Word(text, n + 0.1, n + 1) for n, text in enumerate("abcde")]
    parts = [
        (x.start, x.end, [*places], x.text)
        for places, x in clear_parts(words, 0, 5.2, [(1.9, 3.2)]).items()
    ]
    assert parts == [(0, 2, [0, 1], "a b"), (3.1, 5.2, [3, 4], "d e")]


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("translation-beside-words", {}),
        ("tier-per-speaker", {}),
        ("offset-of-absent-file", {}),
        ("praat-trigraphs", {"three": "θri", "one": "wʌn"}),
        ("conversation-marks", {}),
        ("chat-codes", {}),
        ("saymore-ignore", {}),
        ("seven-and-dot", {"three": "th7ree", "one": "7one", "seven": "se.ven", "five": "fi.ve"}),
        ("cedilla-as-letter", {"three": "thr\u00b8ee", "one": "o\u00b8ne", "five": "five\u00b8"}),
        ("apostrophe-look-alikes", {"e": "e\u02bce"}),
        ("chat-file", {}),
        ("elan-tab-export", {}),
    ],
)
def test_the_talk_as_people_annotate_it(shared, name, change, tmp_path):
    run("prepare-corpus", "--corpus", shared / "inputs/annotations" / name, tmp_path)
    sets = [DataDir.load(tmp_path / name).tables for name in ("train", "dev", "test")]
    found = {
        float(s["segments"][utt].split()[1]): s["text"][utt] for s in sets for utt in s["text"]
    }
    expected = {}
    for number, (_, start, _, line) in enumerate(utterances(shared / "inputs/talk/talk.srt")):
        for old, new in change.items():
            line = line.replace(old, new)
        if name != "saymore-ignore" or number % 5:
            expected[start] = "[noise] " * (name == "chat-codes" and number % 3 == 0) + line
    assert found == expected


def test_a_manifest_with_times_is_no_export(tmp_path):
    write_wav(tmp_path / "a.wav", noise(4))
    write_files(tmp_path, a__tsv="path\tBegin Time\tEnd Time\ttext\na.wav\t0.5\t1.5\tba\n")
    assert [each[1:] for each in utterances(tmp_path / "a.tsv")] == [(0.5, 1.5, "ba")]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", [name for name, each in FORMATS.items() if each.write])
def test_every_format_reads_what_it_wrote(kind, seed, tmp_path):
    rng, own = np.random.default_rng(seed), FORMATS[kind]
    times = (np.cumsum(rng.integers(1, 900_000, 20)) / 1000).tolist()
    texts = (" ".join(rng.choice(["ŋa", '"b"', "a&b", "語", "it's", "7"], 3)) + "." for _ in times)
    said = [Segment(a, b, text) for a, b, text in zip(times[::2], times[1::2], texts, strict=False)]
    path = tmp_path / f"a{own.suffix}"
    path.write_text(
        "\n".join(own.write(Document(path, [Tier("tx", said)], seconds=times[-1]))), "utf-8"
    )
    [tier] = read_timed(path).tiers
    assert ([each for each in tier.annotations if each.text], tier.name) == (
        said,
        "tx" * own.has_tiers,
    )
