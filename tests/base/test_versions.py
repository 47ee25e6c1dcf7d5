"""A file in a newer format than we read is refused, whatever its kind."""

import re

import pytest

from posteria.annotations.transcript import Transcript, Word
from posteria.api import formats
from posteria.base import storage
from posteria.base.versions import VERSIONS, NewerFormatError
from support import QUICKSTART, ROOT, fails, run

# These are only written.
UNREAD = {"report", "transcript"}
OWN = {"index part"}  # which tests/archive covers
TEXT_FILES = [
    ("decoding options", "exp/klhmm/decode.conf", "decode.sh data/dev exp/klhmm"),
    ("decoding options", "exp/klhmm/decode.conf", "show-model exp/klhmm"),
    ("decoding options", "exp/klhmm/decode.conf", "export-model exp/klhmm out"),
    ("results", "exp/results.tsv", "make-report data exp/results.tsv out"),
    (
        "stage times",
        "log/stages.tsv",
        "make-report --stage-times log/stages.tsv data exp/results.tsv out",
    ),
    ("stage times", "log/stages.tsv", f"{QUICKSTART} --work-dir . --stage 7"),
    (
        "events",
        "log/events.jsonl",
        "make-report --events log/events.jsonl data exp/results.tsv out",
    ),
    ("work dir", "recipe.conf", f"{QUICKSTART} --work-dir . --stage 7"),
    ("receipts", "exp/.posteria-receipts", "show-results data exp/results.tsv exp/klhmm"),
    ("audio options", "audio.conf", "make_mfcc.sh --config audio.conf data/dev"),
    ("feature options", "mfcc.conf", "compute-mfcc-feats --config mfcc.conf scp:none ark:out"),
    ("misfits", "data/train/misfits.txt", "make-report data exp/results.tsv out"),
    (
        "written text",
        "written.txt",
        "train-punctuation exp/gmm_mono data/lang data/dev written.txt out",
    ),
    ("drafts", "a.eaf", "transcribe --tier=tx exp/klhmm a.eaf"),
    ("journal", ".journal.json", f"{QUICKSTART} --work-dir . --stage 7"),
    ("links", "exp/klhmm/links.json", "show-model exp/klhmm"),
    ("features", "data/dev/feats.json", "compute-scores exp/klhmm data/dev ark:out"),
    ("dataset", "data/dataset.json", "show-results data out exp/klhmm"),
]


@pytest.mark.parametrize(("kind", "name", "command"), TEXT_FILES)
def test_text_files(kind, name, command, work):
    if kind == "feature options":
        (work / name).write_text(run("show-features", "exp/klhmm", cwd=work).stdout)
    elif kind in ("audio options", "misfits", "written text"):
        (work / name).write_text(f"# posteria {kind}, format 1\n")
    elif kind == "drafts":
        draft = Transcript("", 1, (Word("one", 0, 1),))
        (work / name).write_text("\n".join(formats.lines(draft, "eaf", "")))
    text = (work / name).read_text()
    newer = re.sub(r'(?m)(, format |"version": |\t(?=\d+\t[\d.]+\t[a-z]))\d+', r"\g<1>10", text)
    assert newer != text
    (work / name).write_text(newer)
    program, *words = command.replace(str(QUICKSTART), "recipe").split()
    message = fails(QUICKSTART if program == "recipe" else program, *words, cwd=work)
    assert re.search(rf"{name}: .*newer.*Upgrade posteria", message)
    assert (work / name).read_text() == newer
    assert not (work / "out").exists()


@pytest.mark.parametrize(
    "kind", sorted(VERSIONS.keys() - {row[0] for row in TEXT_FILES} - UNREAD - OWN)
)
def test_all_other_kinds_go_through_storage(kind, tmp_path, monkeypatch):
    source = "".join(path.read_text() for path in (ROOT / "src").rglob("*.py"))
    [form] = set(re.findall(rf'storage\.load_(json|arrays)\w*\([^"\n]*"{kind}"', source))
    with monkeypatch.context() as patched:
        patched.setitem(VERSIONS, kind, VERSIONS[kind] + 1)
        getattr(storage, f"save_{form}")(tmp_path / "file", kind, {})
    with pytest.raises(NewerFormatError):
        getattr(storage, f"load_{form}")(tmp_path / "file", kind)
