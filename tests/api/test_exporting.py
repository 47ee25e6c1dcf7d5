"""Models that are given to others, and that come from others."""

import collections
import itertools
import json
import shutil

import numpy as np
import pytest

import posteria
from posteria import fst
from posteria.base import storage
from posteria.data.datadir import DataDir
from posteria.lang.langdir import Lang
from posteria.scoring.wer import total_errors
from support import fails, run, write_files


@pytest.fixture
def model(finished_run, tmp_path):
    posteria.load(finished_run[0] / "exp/gmm_mono").export(tmp_path / "model")
    return tmp_path / "model"


@pytest.fixture
def clip(finished_run):
    return min(DataDir.load(finished_run[0] / "data/test").tables["wav.scp"].values())


@pytest.mark.parametrize("way", ["folder", "file", "lang", "links.json"])
def test_an_export_reads_nothing_outside_the_model(model, way, tmp_path):
    outside = write_files(shutil.copytree(model / "lang", tmp_path / "outside"), topo="secret")
    if way == "links.json":
        record = json.loads((model / way).read_text()) | {"lang": "../outside"}
        (model / way).write_text(json.dumps(record))
    elif way == "lang":
        shutil.rmtree(model / way)
        (model / way).symlink_to(outside)
    else:
        (model / "lang/topo").unlink()
        (model / "lang/topo").symlink_to(outside / "topo" if way == "file" else outside)
    with pytest.raises(posteria.PosteriaError, match=r"outside.*no part of it"):
        posteria.load(model).export(tmp_path / "copy")
    assert not (tmp_path / "copy").exists()


def test_nor_anything_that_only_lies_in_a_work_dirs_lang(work, tmp_path):
    write_files(work / "data/lang", notes__txt="secret")
    posteria.load(work / "exp/gmm_mono").export(tmp_path / "copy")
    assert not list(tmp_path.glob("copy/**/notes.txt"))


def likeliest_followers(folder):
    """The word that the grammar puts after each first word of a sentence."""
    arcs, words = fst.Arcs.from_fst((lang := Lang(folder / "lang")).grammar()), lang.words
    leaving = collections.defaultdict(list)
    for source, *row in zip(arcs.source, arcs.weight, arcs.olabel, arcs.target, strict=True):
        leaving[source].append(row)

    def choices(state):
        for weight, label, target in leaving[state]:
            yield from (
                [(weight, label, target)]
                if label
                else ((weight + w, *x) for w, *x in choices(target))
            )

    return {
        (words[label], words[min(choices(target))[1]]) for _, label, target in choices(arcs.start)
    }


def test_no_sentence_can_be_read_in_a_private_copy(finished_run, tmp_path):
    data = DataDir.load(finished_run[0] / "data/test")
    write_files(tmp_path, text="\n".join(data.tables["text"].values()))
    run("train-lm", "--keyed=false", "text", "lm", cwd=tmp_path)
    posteria.load(finished_run[0] / "exp/klhmm", lm=tmp_path / "lm").export(tmp_path / "whole")
    done = run("posteria", "export", "--private", "whole", "private", cwd=tmp_path)
    assert "but not their order" in done.stderr
    assert "most sentences" in posteria.load(tmp_path / "whole").info()["gives away"]
    pairs = {pair for words in data.transcripts().values() for pair in itertools.pairwise(words)}
    whole, private = (likeliest_followers(tmp_path / name) for name in ("whole", "private"))
    assert len(whole & pairs) > 0.8 * len(whole)
    assert len({follower for _, follower in private}) == 1
    found = posteria.load(tmp_path / "private").transcribe_all(
        [*data.tables["wav.scp"].values()], speaker_by="folder"
    )
    said = data.transcripts().values()
    assert total_errors(zip(said, (each.text.split() for each in found), strict=True)).wer < 20
    assert "needs an empty folder" in fails(
        "export-model", "--private", "whole", "whole", cwd=tmp_path
    )


def test_a_copy_of_a_system_decodes_wherever_it_is(finished_run, clip, tmp_path):
    system = finished_run[0] / "exp/klhmm"
    run("copy-system", system, finished_run[0] / "data/lang", tmp_path / "copy")
    assert posteria.load(tmp_path / "copy").transcribe(clip) == posteria.load(system).transcribe(
        clip
    )
    posteria.load(tmp_path / "copy").export(tmp_path / "exported")


@pytest.mark.parametrize("value", [-2, 2**31 - 1, None])
@pytest.mark.parametrize(
    "name", ["states", "column", "first_arc", "first_free_arc", "target", "label"]
)
def test_a_changed_graph_is_refused(model, clip, name, value):
    record = storage.load_arrays(model / "graph.npz", "graph")
    array = record["graph"][name]
    record["graph"][name] = (
        np.delete(array, -1) if value is None else np.append(array[:-1], np.int32(value))
    )
    if (name, value) == ("states", None):
        assert record["graph"]["column"].max() == len(array) - 1
    storage.save_arrays(model / "graph.npz", "graph", record)
    with pytest.raises(posteria.PosteriaError, match=r"graph\.npz: .* damaged"):
        posteria.load(model).transcribe(clip)


def test_so_are_a_changed_tree_grammar_and_list_of_links(model, clip):
    arcs = fst.Arcs.from_fst(Lang(model / "lang").grammar())
    arcs.target[0] = 10**6
    fst.write(model / "lang/G.fst", arcs.to_fst())
    (model / "graph.npz").unlink()
    assert "G.fst: damaged" in fails("transcribe", model, clip)
    write_files(model, links__json="[" * 50_000 + "]" * 50_000)
    assert "links.json: this is not a posteria links file" in fails("transcribe", model, clip)
    record = storage.load_arrays(model / "final.npz", "system")
    record["parts"][-1]["phone_set"][3] = -5
    storage.save_arrays(model / "final.npz", "system", record)
    assert "final.npz: it is damaged" in fails("transcribe", model, clip)
