import datetime

import openpyxl
import pytest

from miniatures import lay_out
from posteria.data.manifest import SEGMENT_COLUMNS, read_entries
from posteria.errors import PosteriaError
from support import write_files

SAID = 'Say "yes", then; go'
QUOTED = '"Say ""yes"", then; go"'


def read(tmp_path, content):
    (tmp_path / "clips").mkdir()
    (tmp_path / "clips/a b.wav").touch()
    (tmp_path / "list").write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_entries(tmp_path / "list", ("audio", "text"), ("speaker",)))


@pytest.mark.parametrize(
    "content",
    [
        f"path\ttext\tspeaker\nclips/a b.wav\t{SAID}\tann",
        f"path\ttext\tspeaker\r\nclips\\a b.wav\t{QUOTED}\tann\r\n".encode("utf-16"),
        f"\tpath\ttext\tspeaker\n0\tclips/a b.wav\t{SAID}\tann\n\t\t\t\n",
        f"client_id\tpath\tsentence\tup_votes\nann\ta b.wav\t{SAID}\t2\n",
        f'\ufeff"Speaker","PATH","Text"\nann,clips/a b.wav,{QUOTED}\n',
        f"sep=;\nMy recordings, 2026;;\n;;\nPath;Text;Speaker\nclips/a b.wav;{QUOTED};ann;\n;;\n",
        f"path, text, speaker\nclips/a b.wav, {QUOTED}, ann\n",
        'path,text,speaker\nclips/a b.wav,"Say ""yes"",\r\nthen; go",ann\n',
        'path\ttext\tspeaker\nclips/a b.wav\t"Say ""yes"",\r\nthen; go"\tann\n',
        'path\ttext\tspeaker\nclips/a b.wav\t"Say ""yes"",\tthen; go"\tann\n',
    ],
)
def test_tables_as_people_save_them(content, tmp_path):
    [entry] = read(tmp_path, content)
    assert entry.audio == tmp_path / "clips/a b.wav"
    assert (" ".join(entry.cells["text"].split()), entry.cells["speaker"]) == (SAID, "ann")


def test_common_voices_lone_quotes_take_in_no_other_row(tmp_path):
    said = ['"Come in', "she said", 'at last"', '"Yes" and no', '"Or']
    rows = "".join(f"clip{n}\t{text}\n" for n, text in enumerate(said))
    assert [entry.cells["text"] for entry in read(tmp_path, f"path\tsentence\n{rows}")] == said


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "list:1: the header"),
        ("a.wav,yes\n", 'list:1: the header has "a.wav"'),
        ("path,text,sentence\n", "once"),
        ('path,text\na.wav,"yes\nb.wav,no"\n', "list:2: a quote is not closed"),
        ('path,text\n\na.wav,"yes\n', "list:3: "),
        ("path,text\na.wav,yes, sir\n", "list:2: it has more cells"),
        ("path,text\na.wav,café\n".encode("cp1252"), "list:2: this is not UTF-8.*WINDOWS-1252"),
    ],
)
def test_what_is_ambiguous_is_named(content, message, tmp_path):
    with pytest.raises(PosteriaError, match=message):
        read(tmp_path, content)


def segments(path):
    entries = read_entries(path, ("audio", "text"), SEGMENT_COLUMNS)

    def span(part):
        return part and (part.start, part.end if part.has_end else None, part.channel)

    return [(e.audio.name, e.cells["text"], span(e.segment)) for e in entries]


@pytest.mark.parametrize(
    "content",
    [
        "path,start,end,text\na.wav,61.5,63,yes",
        "path;Begin Time;End Time;text\na.wav;61,5;63,0;yes",
        "file_name\tstart_ms\tEnd (ms)\ttranscription\na.wav\t61500\t63000\tyes",
        "audio_file|start|end|text\na.wav|1:01.5|00:01:03.000|yes",
        '{"audio_filepath": "a.wav", "offset": 61.5, "duration": 1.5, "text": "yes"}\r\n',
        '[\n{"audio": {"path": "a.wav"}, "start": 61.5, "end": 63, "sentence": "yes"}\n]',
    ],
)
def test_times(content, tmp_path):
    assert segments(write_files(tmp_path, table=content) / "table") == [
        ("a.wav", "yes", (61.5, 63, None))
    ]


def test_a_duration_alone_cuts_nothing_and_channels_must_count_from_zero(tmp_path, caplog):
    path = write_files(tmp_path, table="path,duration,channel,text\na.wav,1.5,1,yes") / "table"
    assert segments(path) == [("a.wav", "yes", None)]
    assert "not using its channels" in caplog.text
    path.write_text("path,channel,text\na.wav,0,yes\na.wav,1,no")
    assert [row[2] for row in segments(path)] == [(0, None, 0), (0, None, 1)]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the corpus"])
    sheet = book.create_sheet()
    for row in [["Session 1"], [], ["Path", "Text", "Start", "End"]]:
        sheet.append(row)
    sheet.append(["a.wav", 12, datetime.time(0, 1, 1, 500000), 63])
    book.save(tmp_path / "table.xlsx")
    assert segments(tmp_path / "table.xlsx") == [("a.wav", "12", (61.5, 63, None))]
    (tmp_path / "table.xlsx").write_bytes((tmp_path / "table.xlsx").read_bytes()[:-40])
    with pytest.raises(PosteriaError, match=r"Save it again as \.xlsx"):
        segments(tmp_path / "table.xlsx")


@pytest.mark.parametrize(
    ("line", "speaker"),
    [
        ('LJ1.2|"No, two; or', ""),
        ('LJ1.2|"No, 2; or|"No, two; or', ""),
        ('LJ1.2|"No, two; or|', ""),
        ('LJ1.2|ann|"No, two; or', "ann"),
    ],
)
def test_ljspeech(line, speaker, tmp_path):
    lay_out(tmp_path, {"wavs/LJ1.2.wav": "", "metadata.csv": f"{line}\n"})
    [entry] = read_entries(tmp_path / "metadata.csv", ("audio", "text"), ("speaker",))
    assert entry.audio == tmp_path / "wavs/LJ1.2.wav"
    assert (entry.cells["text"], entry.cells["speaker"]) == ('"No, two; or', speaker)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"path,start,end,text\na.wav,3,2,yes", "table:2: it ends at 2 s, and starts at 3"),
        (b"path,start,end,text\na.wav,1,soon,yes", 'table:2: its end "soon" is not a time'),
        (b'{"audio_filepath": "a.wav", "text": "x"}\n{\'a\': 1}', "table:2: this is not JSON"),
        (b'{"sound": "a.wav", "text": "x"}', "its objects have.*each of audio_filepath, text"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "not UTF-8 text.*CSV"),
        (b"PAR1\x15\x04\x15\x00", "not UTF-8 text"),
    ],
)
def test_the_advice_fits_the_form(content, message, tmp_path):
    with pytest.raises(PosteriaError, match=message):
        segments(lay_out(tmp_path, {"table": content}) / "table")
