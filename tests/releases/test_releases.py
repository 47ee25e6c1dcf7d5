"""The two promises: a release's scripts run on today's library, and what it stored opens whole.

Each folder here holds what store.sh kept of one release.
"""

import ast
import importlib
import inspect
import os
import sys
import tarfile
from pathlib import Path

import kaldialign
import pytest

import posteria
from posteria import tables
from posteria.data.datadir import DataDir
from posteria.system.system import load_tree
from posteria.system.vtln import Vtln
from support import ROOT, error_rates, read_results, run

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/work.tar.xz"))
SHARED_MODELS = {
    "klhmm": ["--speaker-by=folder", "an4/wav/an4test_clstk"],
    "klhmm_sat": ["--speaker-by=folder", "an4/wav/an4test_clstk"],
    "six_words": [f"speech_commands/{w}" for w in ("yes", "no", "stop", "go", "left", "right")],
}
# Without today's tools, which could stand in for a release's own.
BARE = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.defpath}", "POSTERIA_ROOT": ""}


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


@pytest.fixture
def old_scripts(release, tmp_path):
    return unpacked(release / "scripts.tar.xz", tmp_path / "scripts")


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
            assert differences(path.read_text(), "\n".join(found)) <= 1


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


def library_uses(script):
    """Each name of the library that a script uses, with the call if it is called."""
    tree, names = ast.parse(script.read_bytes()), {}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "posteria":
            for alias in node.names:
                module = __import__(node.module, fromlist=[alias.name])
                names[alias.asname or alias.name] = getattr(module, alias.name)
        elif isinstance(node, ast.Import):
            own = (alias.name for alias in node.names if alias.name.startswith("posteria"))
            names |= {name: importlib.import_module(name) for name in own}
    assigned = {
        n.id
        for n in ast.walk(tree)
        if isinstance(getattr(n, "ctx", None), ast.Store) and isinstance(n, ast.Name)
    }

    def resolved(node):
        if isinstance(node, ast.Attribute):
            owner = resolved(node.value)
            return (
                getattr(owner, node.attr)
                if inspect.ismodule(owner) or inspect.isclass(owner)
                else None
            )
        return (
            names.get(node.id) if isinstance(node, ast.Name) and node.id not in assigned else None
        )

    for node in ast.walk(tree):
        call = node if isinstance(node, ast.Call) else None
        if (value := resolved(call.func if call else node)) is not None:
            yield value, call


def test_every_name_that_its_scripts_use_is_there_and_takes_their_arguments(old_scripts):
    calls = 0
    for script in (*old_scripts.glob("bin/*"), *old_scripts.rglob("*.py")):
        for value, call in library_uses(script):
            if not call or (inspect.isclass(value) and issubclass(value, Exception)):
                continue
            if not any(isinstance(argument, ast.Starred) for argument in call.args):
                keywords = {keyword.arg: None for keyword in call.keywords}
                if None not in keywords:
                    inspect.signature(value).bind(*call.args, **keywords)
                    calls += 1
    assert calls > 500


def test_todays_scripts_have_all_its_names(old_scripts):
    patterns = "bin/*", "steps/*", "utils/*", "egs/*/*", "local/*/prepare.sh", "conf/**/*"
    old = [path.relative_to(old_scripts) for p in patterns for path in old_scripts.glob(p)]
    assert len(old) > 150
    assert [name for name in old if not (ROOT / name).exists()] == []


def test_its_quickstart_runs_on_todays_library(old_scripts, finished_run, tmp_path):
    data = DataDir.load(finished_run[0] / "data/train")
    tables_ = data.tables
    rows = (
        f"{tables_['wav.scp'][u]}\t{tables_['utt2spk'][u]}\t{text}."
        for u, text in tables_["text"].items()
    )
    (tmp_path / "corpus").mkdir()
    (tmp_path / "corpus/train.tsv").write_text("\n".join(["path\tspeaker\ttext", *rows]))
    sizes = "--gaussians=200 --epochs=4 --hidden-units=64 --sat-gaussians=200 --gmm-states=120"
    options = "--dataset=custom", "--corpus=corpus", "--work-dir=w", "--nj=1", *sizes.split()
    run(old_scripts / "egs/quickstart/run.sh", *options, cwd=tmp_path, env=BARE)
    rates = error_rates(tmp_path / "w")
    assert len(rates) == 6
    assert max(rates.values()) < 40, rates
    assert max(rates["hybrid_sat"], rates["klhmm_sat"]) < 18, rates
    assert (tmp_path / "w/exp/report.html").is_file()
    clip, text = (tables_[name][data.utterances[0]] for name in ("wav.scp", "text"))
    (tmp_path / "text").write_text(text)
    run(old_scripts / "bin/export-model", "w/exp/klhmm_sat", "model", cwd=tmp_path, env=BARE)
    for tool, *more in (["transcribe"], ["align-audio", "text"]):
        words = old_scripts / "bin" / tool, "--format=text", "model", clip, *more
        assert text.split()[0] in run(*words, cwd=tmp_path, env=BARE).stdout
