import pytest

from posteria.data.manifest import read_entries
from posteria.errors import PosteriaError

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
