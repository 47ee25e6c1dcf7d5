import bz2
import lzma

import openpyxl
import pytest

from posteria.errors import PosteriaError
from posteria.lang.dictdir import DictDir
from posteria.lang.lexicon import Pronunciation, read_lexicon
from support import write_files

ENTRIES = [("four", "F AO R"), ("four", "F OW"), ("'ota", "OW T AO"), ("toe", "T OW")]
CLEAN = [Pronunciation(word, tuple(phones.split())) for word, phones in ENTRIES]


def read(tmp_path, content, name="lexicon.txt"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_lexicon(tmp_path / name)


def laid_out(layout, between=" "):
    return "".join(f"{layout.format(w, p.replace(' ', between))}\n" for w, p in ENTRIES)


@pytest.mark.parametrize(
    "content",
    [
        *map(laid_out, ["{}\t{}", "{},{}", "{}; {}", "{}|{}", "{} = {}", "{}: {}", "{},{},,"]),
        *map(laid_out, ['"{}","{}"', '"{}"\t"{}"', '"{}" "{}"', '{} "{}"', "{}\u00a0{}"]),
        *map(laid_out, ["{}  /{}/", "{}\t[{}]", "{0} [{0}] {1}", "{} 1 {}", "{} 1.0\t{}"]),
        *(laid_out(f"{{}}{first}{{}}", then) for first, then in [",,", ";;", "\t\t", "\t,", " ,"]),
        laid_out("{}\t1.0\t0.05\t0.9\t1.2\t{}"),
        laid_out("{};1,0;0,05;1;1;{}"),
        "sep=;\nMy words;;\nWord;Gloss;Pronunciation\n" + laid_out("{};a thing, or two;{}"),
        "IPA,Word\n" + laid_out("{1},{0}"),
        "# my words\n; version 2\n" + laid_out("{} {} # checked"),
        *(
            f"four\t{both}\n'ota\tOW T AO\ntoe\tT OW\n"
            for both in ["F AO R, F OW", "F AO R;F OW", "F AO R / / F OW", "/F AO R/, /F OW/"]
        ),
        "four,F AO R,F OW\n'ota,OW T AO,\ntoe,T OW,\n",
        *(laid_out("{} {}\r").encode(code) for code in ["utf-16", "utf-8-sig"]),
        bz2.compress(laid_out("{} {}").encode()),
        lzma.compress(laid_out("{} {}").encode()),
    ],
)
def test_a_lexicon_reads_the_same_however_it_was_saved(content, tmp_path, caplog):
    assert read(tmp_path, content) == CLEAN
    assert not caplog.text


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [("word", "phones"), *ENTRIES]:
        book.active.append(row)
    book.save(tmp_path / "lexicon.xlsx")
    assert read_lexicon(tmp_path / "lexicon.xlsx") == CLEAN


@pytest.mark.parametrize("entry", ["new york\tN Y", '"new york" N Y', "new york N Y"])
def test_an_entry_of_two_words(entry, tmp_path):
    found = read(tmp_path, 5 * laid_out("{} {}") + entry)
    assert found[-1] == Pronunciation("new_york", ("N", "Y"))


def test_silence_terms_are_no_phones_and_are_said_to_be_unused(tmp_path, caplog):
    caplog.set_level("INFO")
    lines = "a 0.25 0.05 1 1.2 AH\n<UNK> 1 0.2 1 1 SIL\n"
    assert read(tmp_path, lines)[0] == Pronunciation("a", ("AH",), 0.25)
    assert "not their silence terms" in caplog.text
    phones = {"silence_phones__txt": "SIL", "nonsilence_phones__txt": "AH"}
    folder = write_files(tmp_path / "dict", **phones, optional_silence__txt="SIL")
    write_files(folder, lexiconp_silprob__txt=lines)
    assert DictDir.load(folder).lexicon[0] == Pronunciation("a", ("AH",), 0.25)
    write_files(folder, lexicon__txt="a AH\n")
    assert DictDir.load(folder).lexicon == [Pronunciation("a", ("AH",))]
    assert "lexiconp_silprob.txt is not used" in caplog.text


def test_silence_and_noise_in_any_case_are_no_speech(tmp_path):
    made = DictDir.from_lexicon(read(tmp_path, "<eps> sil\n!p Sil\n[x] spn\n[y] nsn\na AH\n"))
    assert made.nonsilence_phones == [["AH"]]
    assert made.silence_phones == [["SIL"], ["SPN"], ["NSN"]]
    assert [entry.word for entry in made.lexicon] == ["!p", "[x]", "[y]", "a", "<UNK>"]


def test_signs_that_are_words_or_phones_stay(tmp_path):
    lines = '"quote k w\n, k A: m\n# k\nsofa " s @U f @\nma m a _/\n21 2 1\nme\u00a0! m @\n'
    assert {e.word: " ".join(e.phones) for e in read(tmp_path, lines)} == {
        '"quote': "k w",
        ",": "k A: m",
        "#": "k",
        "sofa": '" s @U f @',
        "ma": "m a _/",
        "21": "2 1",
        "me\u00a0!": "m @",
    }
    odd = DictDir.from_lexicon([Pronunciation("a", ("x", "/", "y,")), Pronunciation("b", ("sil",))])
    odd.save(tmp_path / "dict")
    assert DictDir.load(tmp_path / "dict") == odd


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ma m a 55", '"55" looks like a number'),
        ("ma 0.5 0.1 m a", '"0.1" looks like a number'),
        ("ma m a | m o", '"|" looks like a separator'),
        ("ma m a/o", '"a/o" looks like a separator'),
        ("new york n j", '"york" looks like a word'),
    ],
)
def test_odd_phones_are_warned_of(line, message, tmp_path, caplog):
    read(tmp_path, f"at a t\nto t o\n{line}\n")
    assert f"lexicon.txt:3: the phone {message}" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("at,a t,preposition\nto,t o,\n", 'lexicon.txt:1: "preposition" follows the phones'),
        ("at,a t\n,t o\nto,t o\n", "lexicon.txt:2: these phones have no word"),
        ("at,a t,n\nto,t o,n\nno,n o,a\n", 'lexicon.txt:1: "n" follows the phones'),
        ("word,prob,phones\nat,n/a,a t\n", 'lexicon.txt:2: "n/a" is not a probability'),
        ("at 1.5 a t\n", "lexicon.txt:1: 1.5 is not a probability"),
        (b"PK\3\4\x14\0", "Save a document"),
    ],
)
def test_what_is_unclear_is_refused(content, message, tmp_path):
    with pytest.raises(PosteriaError, match=message):
        read(tmp_path, content)


def test_phones_without_spaces_are_warned_of(tmp_path, caplog):
    read(tmp_path, "four\t/fo:r/\ntwo\t/tu:/\n")
    assert 'most words have one long phone, such as "fo:r"' in caplog.text
