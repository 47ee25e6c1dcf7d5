"""Imperfect and timed texts, on a recording whose utterances have known places."""

import itertools
import json
import shutil
from types import SimpleNamespace

import numpy as np
import pympi
import pysubs2
import pytest
import soundfile
from praatio import textgrid

import posteria
from posteria.annotations.tokens import tokenised
from posteria.api import formats
from posteria.data.datadir import DataDir
from support import fails, run, write_files


@pytest.fixture(scope="module")
def talk(finished_run, tmp_path_factory):
    data, system = DataDir.load(finished_run[0] / "data/train"), finished_run[0] / "exp/klhmm"
    utts = [utt for own in list(data.speakers().values())[:4] for utt in own][:16]
    paths = [data.tables["wav.scp"][utt] for utt in utts]
    clips = [np.pad(soundfile.read(path)[0], (0, 8000)) for path in paths]
    soundfile.write(
        path := tmp_path_factory.mktemp("talk") / "a.flac", np.concatenate(clips), 16000
    )
    spans = list(itertools.pairwise((np.cumsum([0, *map(len, clips)]) / 16000).tolist()))
    assert spans[-1][1] > 30
    lines, model = [data.tables["text"][utt] for utt in utts], posteria.load(system)
    return SimpleNamespace(
        path=path, spans=spans, lines=lines, model=model, system=system, clips=paths
    )


def lines_of(words, spans):
    """Say which words have their middle in each span."""
    return [" ".join(w.text for w in words if a < (w.start + w.end) / 2 < b) for a, b in spans]


def test_a_right_text_is_all_found(talk):
    found = talk.model.align(talk.path, " ".join(talk.lines))
    assert lines_of(found.words, talk.spans) == talk.lines
    assert found.missing == found.unexplained == ()


def test_a_line_left_out_one_put_in_and_a_number(talk, tmp_path):
    lines, extra = list(talk.lines), " ".join(talk.lines[0].split()[::-1] + ["seven"] * 3)
    lines[3], lines[12] = "", "1,234"
    text = " ".join([*lines[:8], extra, *lines[8:]])
    found = talk.model.align(talk.path, text)
    assert lines_of(found.words, talk.spans) == [*lines[:12], "1,234", *lines[13:]]
    assert " ".join(word.text for word in found.missing) == extra
    assert all(text.split()[word.index] == word.text for word in found.missing)
    [stretch] = found.unexplained
    assert talk.spans[3][0] <= stretch.start < stretch.end - 0.5 < talk.spans[3][1]

    assert json.loads(formats.json_line(found))["unexplained"] == [
        {"start": stretch.start, "end": stretch.end}
    ]
    assert {len(line.split()) for line in formats.lines(found, "ctm", "a")} == {5}
    write_files(tmp_path, a__TextGrid="\n".join(formats.lines(found, "textgrid", "")))
    grid = textgrid.openTextgrid(tmp_path / "a.TextGrid", False, "error")
    assert grid.tierNames == ("words", "phones", "utterance", "missing", "unexplained")
    [mark] = grid.getTier("missing").entries
    assert mark.label == extra
    assert mark.start < talk.spans[8][0] + 0.1 < mark.end + 0.2


def test_an_unknown_word_does_not_swallow_a_line_without_text(talk):
    n = max(range(1, 16), key=lambda n: talk.spans[n][1] - talk.spans[n][0])
    found = talk.model.align(talk.path, " ".join([*talk.lines[:n], "щи", *talk.lines[n + 1 :]]))
    [word], [stretch] = [word for word in found.words if word.text == "щи"], found.unexplained
    assert word.end - word.start <= 1.2 < stretch.end - stretch.start
    assert talk.spans[n][0] <= word.start < word.end <= stretch.start < talk.spans[n][1]


def test_another_recordings_text_is_refused_unless_it_is_forced(talk):
    longest = sorted(range(16), key=lambda n: -len(talk.lines[n]))
    clip, text = talk.clips[longest[0]], talk.lines[longest[1]]
    with pytest.raises(posteria.PosteriaError, match="the text is this recording's"):
        talk.model.align(clip, text)
    forced, right = (
        talk.model.align(clip, text, forced=True),
        talk.model.align(clip, talk.lines[longest[0]]),
    )
    assert forced.text == text
    sure = [np.median([word.confidence for word in each.words]) for each in (forced, right)]
    assert sure[0] < 0.7 < 0.85 < sure[1]
    with pytest.raises(posteria.PosteriaError, match="the text is this recording's"):
        talk.model.align(talk.path, " ".join(" ".join(talk.lines).split()[::-1][::2]))


def loose(talk):
    """Each line with times that are a little wrong. They belong to two speakers in turn."""
    return [
        ("Ana" if n % 2 else "Bé", max(0, start + 0.15), end - 0.1, line)
        for n, ((start, end), line) in enumerate(zip(talk.spans, talk.lines, strict=True))
    ]


def test_an_elan_file_comes_back_whole_with_each_speakers_words(talk, tmp_path):
    eaf = pympi.Eaf()
    eaf.add_linguistic_type("gloss", "Symbolic_Association", timealignable=False)
    for name in ("Ana", "Bé"):
        eaf.add_tier(f"tx@{name}", part=name)
    eaf.add_tier("tx@Cy", part="Cy")
    eaf.add_annotation("tx@Cy", 900_000, 901_000, "seven")  # after the audio's end
    eaf.add_tier("words@Ana", "gloss", parent="tx@Ana")
    for name, start, end, line in loose(talk):
        eaf.add_annotation(f"tx@{name}", round(1000 * start), round(1000 * end), f"{line.title()}.")
    eaf.add_ref_annotation("words@Ana", "tx@Ana", round(1000 * talk.spans[1][0]) + 500, "<mine>")
    eaf.to_file(str(tmp_path / "a.eaf"))
    shutil.copy(talk.path, tmp_path)
    run("posteria", "align", "--tier=tx@*", "--output-dir=out", talk.system, ".", ".", cwd=tmp_path)
    new = pympi.Eaf(str(tmp_path / "out/a.eaf"))
    for tier in eaf.get_tier_names():
        assert new.get_annotation_data_for_tier(tier) == eaf.get_annotation_data_for_tier(tier)
    for tier, first in (("words@Bé", 0), ("aligned words@Ana", 1)):
        words = [
            posteria.Word(t, a / 1000, b / 1000)
            for a, b, t in new.get_annotation_data_for_tier(tier)
        ]
        assert lines_of(words, talk.spans)[first::2] == [
            f"{line.title()}." for line in talk.lines[first::2]
        ]
    assert [text for *_, text in new.get_annotation_data_for_tier("missing@Cy")] == ["seven"]
    assert len(new.get_annotation_data_for_tier("phones@Ana")) > len(words)
    assert (times := list(new.timeslots.values())) == sorted(times)
    assert len(new.annotations) == sum(len(new.get_annotation_data_for_tier(t)) for t in new.tiers)


def test_a_textgrid_keeps_its_points_and_shows_a_wrong_line(talk, tmp_path):
    rows = [(start, end, line) for _, start, end, line in loose(talk)]
    wrong, other = sorted(range(16), key=lambda n: -len(talk.lines[n]))[:2]
    rows[wrong] = *rows[wrong][:2], talk.lines[other]
    rows.append((talk.spans[-1][1] + 5, talk.spans[-1][1] + 6, "seven"))  # after the audio's end
    grid = textgrid.Textgrid(0, rows[-1][1])
    grid.addTier(textgrid.IntervalTier("said", rows, 0, rows[-1][1]))
    grid.addTier(textgrid.PointTier("tones", [(1.25, "H*")], 0, rows[-1][1]))
    grid.save(tmp_path / "a.TextGrid", "short_textgrid", True)
    done = run("posteria", "align", talk.system, talk.path, tmp_path / "a.TextGrid")
    write_files(tmp_path, b__TextGrid=done.stdout)
    new = textgrid.openTextgrid(tmp_path / "b.TextGrid", False, "error")
    assert new.tierNames == ("said", "tones", "words", "phones", "missing", "unexplained")
    assert all(new.getTier(name) == grid.getTier(name) for name in grid.tierNames)
    words = [posteria.Word(label, a, b) for a, b, label in new.getTier("words").entries]
    assert lines_of(words, talk.spans) == [line * (n != wrong) for n, line in enumerate(talk.lines)]
    assert f": {1 + len(talk.lines[other].split())} of " in done.stderr


def test_check_lists_swapped_texts_and_unreadable_audio(talk, tmp_path):
    a, b = sorted(range(16), key=lambda n: -len(talk.lines[n]))[:2]
    texts = dict(zip(talk.clips, talk.lines, strict=True))
    texts |= {talk.clips[a]: talk.lines[b], talk.clips[b]: talk.lines[a], "gone.wav": "seven"}
    write_files(tmp_path, a__tsv="path\ttext\n" + "".join(f"{p}\t{t}\n" for p, t in texts.items()))
    header, *lines = run("posteria", "check", talk.system, tmp_path / "a.tsv").stdout.splitlines()
    rows = [dict(zip(header.split("\t"), line.split("\t"), strict=True)) for line in lines]
    assert header.split() == ["path", "start", "end", "text", "problem", "score"]
    assert {row["path"] for row in rows} == {
        talk.clips[a],
        talk.clips[b],
        str(tmp_path / "gone.wav"),
    }
    assert (scores := [float(row["score"]) for row in rows]) == sorted(scores)
    assert "no such file or folder" in fails("posteria", "check", talk.system, tmp_path / "none")


def test_a_timed_file_does_not_divide_a_speakers_plain_ones(talk, tmp_path):
    for name, n in zip("abc", range(3), strict=True):
        shutil.copy(talk.clips[n], tmp_path / f"{name}.wav")
    subtitle = f"1\n00:00:00,000 --> 00:00:09,000\n{talk.lines[1]}\n"
    write_files(tmp_path, a__txt=talk.lines[0], b__srt=subtitle, c__txt=talk.lines[2])
    done = run("posteria", "align", "--speaker-by=folder", talk.system, tmp_path, tmp_path)
    a, b, c = ([(w["text"], w["confidence"]) for w in x["words"]] for x in json.loads(done.stdout))
    paths, texts = [tmp_path / "a.wav", tmp_path / "c.wav"], talk.lines[0:3:2]
    together = talk.model.align_all(paths, texts, speaker_by="folder")
    assert [a, c] == [[(w.text, w.confidence) for w in each.words] for each in together]
    assert " ".join(text for text, _ in b) == talk.lines[1]


@pytest.mark.parametrize("kind", ["json", "text", "srt", "vtt", "textgrid", "eaf", "ctm"])
def test_every_format_has_the_text_as_it_was_written(talk, kind, tmp_path):
    marks = [
        line.title().replace(" ", ", (0.4) ", 1) + "?!."[n % 3]
        for n, line in enumerate(talk.lines[:5])
    ]
    lines = [f"{'AB'[n % 2]}: {line}" for n, line in enumerate(marks)]
    samples, _ = soundfile.read(talk.path, stop=round(16000 * talk.spans[4][1]))
    found = talk.model.align((samples, 16000), "\r\n\r\n".join(lines))
    assert lines_of(found.words, talk.spans[:5]) == [line.replace("(0.4) ", "") for line in marks]
    assert lines_of(found.lines, talk.spans[:5]) == lines
    path = tmp_path / f"a{formats.SUFFIXES[kind]}"
    path.write_text(text := "\n".join(formats.lines(found, kind, "a")))
    if kind in ("srt", "vtt"):
        assert [cue.text for cue in pysubs2.load(str(path))] == lines
    elif kind == "textgrid":
        entries = textgrid.openTextgrid(path, False, "error").getTier("B - utterance").entries
        assert [entry.label for entry in entries] == lines[1::2]
    elif kind == "eaf":
        assert [
            x[2] for x in pympi.Eaf(str(path)).get_annotation_data_for_tier("utterance@A")
        ] == lines[::2]
    elif kind == "json":
        assert [(x["speaker"], x["text"]) for x in json.loads(text)["lines"]] == [
            (x[0], x) for x in lines
        ]
    elif kind == "text":
        assert text.splitlines() == [f"\t{line}" for line in lines]
    else:
        assert [row.split()[4] for row in text.splitlines()] == found.text.split()


@pytest.mark.parametrize(
    ("line", "words", "parts"),
    [
        (
            "«L\u2019Arbre», dit-il \u2013 Straße!",
            "l' arbre dit il strasse",
            "«L\u2019|Arbre»,|dit-|il|Straße!",
        ),
        ("To Buenos Aires, $3.50", "to buenos_aires $ 3.50", "To|Buenos Aires,|$|3.50"),
        ("((dog barks)) xxx &-uh [!] go", "[noise] <unk> uh go", "((dog barks))|xxx|&-uh|go"),
        ("今天天气。", "今天 天气", "今天|天气。"),
    ],
)
def test_each_word_gets_its_own_part_of_a_line(line, words, parts):
    [[found]] = tokenised([line], lambda _: [words.split()])
    assert found.written == parts.split("|")


def test_a_paragraph_gets_a_subtitle_for_each_sentence(talk):
    found = talk.model.align(talk.path, " ".join(sentences := [f"{x}." for x in talk.lines]))
    assert list(formats.lines(found, "srt", ""))[2::4] == sentences


@pytest.mark.parametrize("name", ["as-written", "with-labels"])
def test_the_talk_as_people_write_it(shared, name):
    text = (shared / f"inputs/talk/{name}.txt").read_text()
    found = posteria.load(shared / "releases/46bd49c/klhmm").align(
        shared / "inputs/talk/talk.flac", text
    )
    assert list(formats.lines(found, "srt", ""))[2::4] == text.splitlines()
    assert (len(found.words), found.missing) == (
        len((shared / "inputs/talk/talk.txt").read_text().split()),
        (),
    )
    assert {word.speaker for word in found.words} == (
        {"A", "B"} if name == "with-labels" else {None}
    )


@pytest.mark.parametrize("count", [3, 8, 14])
def test_digits_and_letters_of_other_utterances_are_not_found_by_chance(shared, count):
    rows = (shared / "corpora/an4/etc/an4_test.transcription").read_text().splitlines()
    texts = {row.split()[-1].strip("()"): " ".join(row.split()[:-1]) for row in rows}
    own, others = list(texts)[10 : 10 + count], list(texts)[60 : 60 + count]
    paths = (next(shared.glob(f"corpora/an4/wav/an4test_clstk/*/{name}.*")) for name in own)
    audio = np.concatenate([soundfile.read(path)[0] for path in paths]), 16000
    model = posteria.load(shared / "releases/46bd49c/klhmm")
    assert not model.align(audio, "\n".join(map(texts.get, own))).missing
    with pytest.raises(posteria.PosteriaError, match="may be chance"):
        model.align(audio, "\n".join(map(texts.get, others)))
