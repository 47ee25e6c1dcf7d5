"""What a release stored opens whole, and gives the same words.

Each folder here holds what store.sh kept of one release.
"""

import os
import tarfile
from pathlib import Path

import kaldialign
import pytest

import posteria
from posteria import tables
from posteria.system.speakers.vtln import Vtln
from posteria.system.system import load_tree
from support import ROOT, read_results, run

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/work.tar.xz"))
AN4 = ["--speaker-by=folder", "an4/wav/an4test_clstk"]
SHARED_MODELS = {
    **dict.fromkeys(["klhmm", "klhmm_sat", "tdnn", "tdnn_whisper"], AN4),
    "six_words": [f"speech_commands/{w}" for w in ("yes", "no", "stop", "go", "left", "right")],
}


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def unpacked(archive, folder):
    with tarfile.open(archive) as tar:
        tar.extractall(folder, filter="data")
    return folder


@pytest.fixture
def old_work(release, tmp_path):
    """Its work dir, with the absolute paths in it set to where it is now."""
    work = unpacked(release / "work.tar.xz", tmp_path / "work")
    for path in (*work.rglob("*.scp"), *work.rglob("*.json")):
        path.write_text(path.read_text().replace("/tmp/posteria-work", str(work)))
    return work


def differences(stored, found):
    """The words that differ between two sets of lines. Another processor may round otherwise."""
    old, new = (
        {line.split()[0]: line.split()[1:] for line in x.splitlines()} for x in (stored, found)
    )
    assert list(old) == list(new)
    return sum(kaldialign.edit_distance(old[key], new[key])["total"] for key in old)


@pytest.mark.parametrize("name", SHARED_MODELS)
def test_released_models_find_their_stored_words(name, shared):
    *options, _ = words = SHARED_MODELS[name]
    options = [word for word in options if word.startswith("--")]
    models = sorted(shared.glob(f"releases/*/{name}"))
    assert models
    for model in models:
        found = run("transcribe", *options, model, *words[len(options) :], cwd=shared / "corpora")
        assert differences(model.with_suffix(".tsv").read_text(), found.stdout) <= 2


def test_its_exported_models_find_their_stored_words_also_when_exported_again(old_work):
    stored = sorted(old_work.glob("models/*.tsv"))
    assert len(stored) == 3
    clips = sorted(old_work.glob("data/local/wav/test/*.wav"))
    for path in stored:
        posteria.load(path.with_suffix("")).export(again := old_work / f"again_{path.stem}")
        for model in (path.with_suffix(""), again):
            transcripts = posteria.load(model).transcribe_all(clips)
            found = [f"{os.path.relpath(t.path, old_work)}\t{t.text}" for t in transcripts]
            # These clips are too short to adapt to, so an adapted model gives its first pass.
            expected = path.with_stem(path.stem.removesuffix("_sat")).read_text()
            assert differences(expected, "\n".join(found)) <= 1


def test_every_system_in_its_work_dir_decodes_as_it_did(old_work):
    stored = sorted(old_work.glob("exp/*/decode_test/hyp.txt"))
    assert len(stored) == 12
    for path in stored:
        system, before = path.parents[1], path.read_text()
        if (system / "words.npz").exists():
            run("decode-words", system, "data/test", cwd=old_work)
            after = path.read_text()
        else:
            words = f"--config={system}/decode.conf", system, system / "graph.npz", "data/test"
            after = run("decode-data", *words, "ark,t:-", cwd=old_work).stdout
        assert differences(before, after) <= 1, system
    assert load_tree(old_work / "exp/tree").num_states == 160
    assert Vtln.load(old_work / "exp/vtln").description["kind"] == "mfcc"
    assert dict(tables.read(f"ark:{old_work}/exp/atoms/dictionary.ark", tables.MATRIX))


def test_todays_recipe_goes_on_in_its_work_dir(old_work):
    before = read_results(old_work)
    options = "--work-dir", old_work, "--config", old_work / "tiny.conf", "--adapt=false"
    run(ROOT / "egs/quickstart/run.sh", *options, "--stage=5", "--report=true")
    after = read_results(old_work)
    assert len(after) == 6
    assert all(abs(int(row["errors"]) - int(before[k]["errors"])) <= 1 for k, row in after.items())
