"""`posteria index` and `posteria search`, on recordings that are joined from synthetic speech."""

import csv
import io
import os
import re
import shlex
import shutil
from pathlib import Path
from types import SimpleNamespace

import filelock
import numpy as np
import pympi
import pytest
import soundfile

import posteria
from browser import probed
from media import saved
from miniatures import speech
from posteria import PosteriaError, make_index, search_index
from posteria.annotations import read_timed
from posteria.api import analysers, indexing
from posteria.archive.index import ArchiveIndex
from posteria.audio.excerpts import excerpts
from posteria.audio.segments import Segment
from support import attempt, code_blocks, fails, noise, run, write_files, write_wav

NASTY = "=<img src=x onerror=alert(1)>&amp;{{1+1}}"
NAMES = "a.wav", "b.flac", f"{NASTY}.wav"


def _make(model, work, folder):
    (folder / "talks").mkdir()
    clips, words = list(speech(work, "test", 18)), []
    for number, name in enumerate(NAMES):
        own = clips[number::3]
        samples = np.concatenate([x for *_, said, _ in own for x in (said, noise(0.7) / 100)])
        path = write_wav(folder / "talks" / name, samples)
        aligned = posteria.load(model).align(path, " ".join(text.lower() for *_, text in own))
        words += [(word.text, name, word.start, word.end) for word in aligned.words]
    make_index(model, folder / "talks", folder / "index")
    return words


@pytest.fixture
def archive(finished_run, made_once, tmp_path, monkeypatch):
    """A copy of three recordings and their index, in the current folder."""
    model = finished_run[0] / "exp/klhmm"
    folder, words = made_once("archive", lambda own: _make(model, finished_run[0], own))
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "moved"))
    texts = [text for text, *_ in words]
    common = sorted({w for w in texts if len(w) > 3}, key=lambda w: (-texts.count(w), w))

    def places(word):
        return [(f"talks/{name}", start, end) for text, name, start, end in words if text == word]

    return SimpleNamespace(model=model, words=common, places=places, original=folder)


def are_right(hits, places):
    return [
        any(h.path == path and start < (h.start + h.end) / 2 < end for path, start, end in places)
        for h in hits
    ]


def test_typed_words_are_found_where_they_are_said(archive):
    hits, right, said = search_index("index", archive.words), [], 0
    for word in archive.words:
        own = [hit for hit in hits if hit.query == word]
        assert [hit.score for hit in own] == sorted((hit.score for hit in own), reverse=True)
        right += are_right(own, archive.places(word))
        said += len(archive.places(word))
    assert sum(right) > 0.7 * max(said, len(right))
    assert sum(hit.query in hit.draft for hit in hits) > 0.8 * len(hits)


@pytest.mark.parametrize("threshold", [0.05, 0.6, 0.97, 1])
def test_a_threshold_only_cuts_the_list_off(archive, threshold):
    spoken = {"examples": archive.places(archive.words[0])[:2]}
    for query in {"words": archive.words[:3]}, spoken:
        every = search_index("index", threshold=0, **query)
        kept = [(h.path, h.start, h.score) for h in every if h.score > threshold + 0.001]
        found = search_index("index", threshold=threshold, **query)
        assert [(h.path, h.start, h.score) for h in found if h.score > threshold + 0.001] == kept
        assert len(found) <= len(kept) + 1


def test_a_query_is_typed_as_freely_as_a_transcript(archive):
    word = archive.words[0]
    forms = [word, f" {word.upper()}!", f"\u201c{word}\u201d", f"{word} [noise]"]
    found = [[(h.path, h.start, h.score) for h in search_index("index", form)] for form in forms]
    assert found[0]
    assert found == found[:1] * len(forms)
    phrase = " ".join(search_index("index", word)[0].draft.split()[:2])
    assert phrase in search_index("index", phrase)[0].draft


def test_phones_between_slashes_find_the_end_of_a_word(archive, finished_run):
    lines = (finished_run[0] / "data/local/dict/lexicon.txt").read_text("utf-8").splitlines()
    sounds = {word: phones for word, *phones in map(str.split, lines)}
    word = max(archive.words[:8], key=lambda word: len(sounds[word]))
    ending = f"/{' '.join(sounds[word][1:])}/"
    [suffix, *_], [whole, *_] = (
        search_index("index", q, threshold=0) for q in (f"-{ending}", ending)
    )
    assert are_right([suffix], archive.places(word)) == [True]
    assert suffix.score > whole.score


def test_a_stretch_a_clip_and_several_find_the_word_elsewhere(archive):
    first, second, *_ = places = archive.places(archive.words[0])
    samples, rate = soundfile.read(first[0])
    word = samples[round(rate * first[1]) : round(rate * first[2])]
    soundfile.write("clip.wav", np.pad(word, 8000), rate)
    for examples in first, "{}@0:{}-{}".format(*first), "clip.wav", (word, rate), [first, second]:
        hits = search_index("index", examples=examples, threshold=0)
        assert sum(are_right(hits[: len(places)], places)) >= max(2, len(places) - 2), examples


def test_an_encoder_alone_serves_examples(archive, real_whisper, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", os.path.abspath("cache"))
    make_index(f"pretrained:{real_whisper}", "talks", "frames")
    places = archive.places(archive.words[0])
    assert are_right(search_index("frames", examples=places[0], threshold=0)[:2], places) == [1, 1]
    with pytest.raises(PosteriaError, match="knows no spelling"):
        search_index("frames", "go")
    with pytest.raises(PosteriaError, match="index from another model"):
        make_index(archive.model, "talks", "frames")


@pytest.fixture
def analysed(monkeypatch):
    """The names of the recordings that are worked on from now on."""
    names, plain = [], analysers.PhoneAnalyser.utterances

    def utterances(self, recording, threads):
        names.append(os.path.basename(recording.path))
        return plain(self, recording, threads)

    monkeypatch.setattr(analysers.PhoneAnalyser, "utterances", utterances)
    return names


def test_a_stopped_run_goes_on_and_gives_the_same_hits(archive, analysed, monkeypatch, caplog):
    def opened(path, plain=indexing.Recording):
        if len(analysed) == 2:
            raise KeyboardInterrupt
        return plain(path)

    with monkeypatch.context() as patch:
        patch.setattr(indexing, "_SECONDS_BETWEEN_PARTS", 0)
        patch.setattr(indexing, "Recording", opened)
        with pytest.raises(KeyboardInterrupt):
            make_index(archive.model, "talks", "talks/index")
    assert search_index("talks/index", archive.words)
    assert "cannot be searched yet" in caplog.text
    make_index(archive.model, "talks", "talks/index")
    assert sorted(analysed) == sorted(NAMES)
    assert "passed over" not in caplog.text
    assert len(os.listdir("talks/index/parts")) == 1
    assert search_index("talks/index", archive.words) == search_index("index", archive.words)


def test_moved_changed_and_missing_recordings(archive, analysed, caplog):
    def paths():
        return {hit.path for hit in search_index("index", archive.words)}

    make_index(archive.model, "talks", "index")  # which forgets the original folder
    os.rename("talks", "disk")
    assert paths() == {f"talks/{name}" for name in NAMES}
    assert "cannot be found" in caplog.text
    make_index(archive.model, "disk", "index")
    assert (paths(), analysed) == ({f"disk/{name}" for name in NAMES}, [])
    write_wav("disk/a.wav", noise(3))
    os.remove("disk/b.flac")
    assert "disk/a.wav" not in paths()
    assert "changed after indexing" in caplog.text
    make_index(archive.model, "disk", "index")
    assert (paths(), analysed) == ({f"disk/{name}" for name in NAMES[1:]}, ["a.wav"])
    make_index(archive.model, "disk", "index", prune=True)
    assert paths() == {f"disk/{NAMES[2]}"}
    assert (
        sum(
            len(part.recordings)
            for part, _ in ArchiveIndex.load(archive.original / "index").parts()
        )
        == 3
    )
    assert sum(len(part.recordings) for part, _ in ArchiveIndex.load(Path("index")).parts()) == 2


def test_a_damaged_part_is_made_again_and_a_newer_one_is_refused(archive, analysed):
    before, [part] = search_index("index", archive.words), Path("index/parts").iterdir()
    whole = part.read_bytes()
    part.write_bytes(whole.replace(b'"version":"1"', b'"version":"9"'))
    for call in lambda: search_index("index", "go"), lambda: make_index(archive.model, [], "index"):
        with pytest.raises(PosteriaError, match="Upgrade posteria"):
            call()
    part.write_bytes(whole[:-9])
    with pytest.raises(PosteriaError, match="damaged"):
        search_index("index", "go")
    make_index(archive.model, "talks", "index")
    assert search_index("index", archive.words) == before


def test_jobs_give_the_same_index_and_go_on_past_a_bad_file(archive):
    write_files(Path("talks"), bad__wav="no audio")
    bare = os.environ | {"PATH": os.defpath}
    command = shutil.which("posteria"), "index", "--cmd=run.py", archive.model, "talks", "jobs"
    assert "bad.wav: this is not audio" in fails(*command, env=bare)
    one, other = (search_index(folder, archive.words) for folder in ("index", "jobs"))
    assert sorted((h.query, h.path, h.start) for h in one) == sorted(
        (h.query, h.path, h.start) for h in other
    )


def test_bad_input_gets_a_message(archive, finished_run):
    other = finished_run[0] / "exp/gmm_mono"
    write_wav("silent.wav", np.zeros(8000))
    write_wav("hiss.wav", noise(1))
    write_wav("empty.wav", np.zeros(0))
    for given, message in [
        ({"words": " "}, "no word in it"),
        ({"words": "-?!"}, "no word in it"),
        ({"words": "zyzzyva"}, 'lacks "zyzzyva"'),
        ({"words": "/zz/"}, 'no phone "zz"'),
        ({"words": "go " * 900}, "a few words"),
        ({}, "either words"),
        ({"examples": "silent.wav"}, "silent.wav: the example is silent"),
        ({"examples": "hiss.wav"}, "steady noise"),
        ({"examples": "empty.wav"}, "empty.wav: "),
        ({"examples": "none.wav"}, "^none.wav: cannot read"),
        ({"examples": "talks/a.wav"}, "Name the stretch"),
        ({"examples": "talks/a.wav@900-901"}, "ends before"),
        ({"examples": "talks/a.wav@2-1"}, "give a start"),
        ({"examples": archive.places(archive.words[0])[0], "model": other}, "another model"),
    ]:
        with pytest.raises(PosteriaError, match=message):
            search_index("index", **given)
    for given, message in [
        ((other, "talks", "index"), "index from another model"),
        ((archive.model, "silent.wav", "hiss.wav"), "is no index"),
        ((archive.model, "silent.wav", "talks"), "is no index"),
        (("talks", "silent.wav", "new"), "not a model"),
    ]:
        with pytest.raises(PosteriaError, match=message):
            make_index(*given)
    with filelock.FileLock("index/lock"), pytest.raises(PosteriaError, match="another run"):
        make_index(archive.model, "talks", "index")
    make_index(archive.model, "silent.wav", "quiet")
    with pytest.raises(PosteriaError, match="holds no speech"):
        search_index("quiet", "go")


def test_the_table_has_all_good_queries_and_no_formula(archive):
    first, second = archive.words[:2]
    Path("list.txt").write_text(f"{first}\r\n\r\nzyzzyva\r\n", "utf-16")
    done = attempt(
        "posteria", "search", "../index", f"-{second}", "--queries=../list.txt", cwd="talks"
    )
    assert (done.returncode, "zyzzyva" in done.stderr) == (1, True)
    rows = list(csv.DictReader(io.StringIO(done.stdout), delimiter="\t"))
    assert list(rows[0])[:5] == ["query", "path", "start", "end", "score"]
    assert {row["query"] for row in rows} == {first, f" -{second}"}
    assert all(os.path.isfile(f"talks/{row['path']}") for row in rows)
    assert not [cell for row in rows for cell in row.values() if cell.startswith(("=", "-"))]


def test_tiers_go_into_copies_and_are_neither_overwritten_nor_trained_on(archive):
    (eaf := pympi.Eaf()).add_annotation("default", 0, 900, "mine")
    eaf.to_file("talks/a.eaf")
    hits = search_index("index", archive.words, output_dir="found")
    for name in NAMES[:2]:
        eaf = pympi.Eaf(path := f"found/{name[0]}.eaf")
        tiers = [tier for tier in eaf.tiers if tier.startswith("search: ")]
        found = {(t[8:], a, b) for t in tiers for a, b, _ in eaf.get_annotation_data_for_tier(t)}
        own = [hit for hit in hits if hit.path == f"talks/{name}"]
        assert found == {(h.query, round(1000 * h.start), round(1000 * h.end)) for h in own}
        document = read_timed(Path(path))
        kept = [text for tier in document.tiers for text in document.checked(tier).texts]
        assert kept == ["mine"] * (name == "a.wav")
    Path("found/b.eaf").write_text("corrected")
    search_index("index", archive.words[:9], output_dir="found")
    assert Path("found/b.eaf").read_text() == "corrected"


PROBE = """<script>
const seen = {};
async function look(frame) {
  const page = frame.contentDocument, all = name => [...page.querySelectorAll(name)];
  if (seen.saved) {
    seen.remembered = all("input").map(box => box.checked);
    return out.textContent = JSON.stringify(seen);
  }
  const [sound] = all("audio");
  const playing = new Promise(r => sound.onloadedmetadata = sound.onerror = r);
  all("tbody button")[1].click();
  await playing;
  Object.assign(seen, {at: sound.currentTime, seconds: sound.duration, paused: sound.paused});
  Object.assign(seen, {text: page.body.innerText, images: all("img").length});
  all("input")[1].click();
  let blob;
  frame.contentWindow.URL.createObjectURL = given => (blob = given, "");
  frame.contentWindow.HTMLAnchorElement.prototype.click = () => {};
  page.getElementById("save").click();
  seen.saved = await blob.text();
  frame.contentWindow.location.reload();
}</script><iframe src="hits.html" onload="look(this)"></iframe>"""


def test_a_browser_plays_ticks_and_saves_and_names_stay_text(archive):
    os.link("talks/a.wav", f"{NASTY}.wav")
    example = (
        f"{NASTY}.wav",
        *next(
            p[1:]
            for w in archive.words
            for p in archive.places(w)
            if p[0] == "talks/a.wav" and p[1] > 2
        ),
    )
    hits = search_index("index", examples=example, threshold=0.01, page="hits.html")
    seen = probed(Path.cwd(), PROBE)
    assert seen["seconds"] == pytest.approx(hits[0].end - hits[0].start + 3, abs=0.1)
    assert 1.3 < seen["at"] < 2.5
    assert not seen["paused"]
    assert (NASTY in seen["text"], seen["images"]) == (True, 0)
    [row] = csv.DictReader(io.StringIO(seen["saved"]), delimiter="\t")
    assert (row["query"], row["path"], float(row["start"])) == (
        f" {hits[1].query}",
        hits[1].path,
        hits[1].start,
    )
    assert seen["remembered"] == [number == 1 for number in range(len(hits))]


@pytest.mark.parametrize("kind", ["WAV", "FLAC"])
def test_excerpts_are_those_of_the_whole_file(tmp_path, kind):
    (path := tmp_path / "long").write_bytes(saved(samples := noise(30).astype(np.int16), kind))
    spans = [(0, 1), (0.5, 12), (2, 3), (21, 22), (29, 31), (40, 41)]
    for wave, (a, b) in zip(excerpts(str(path), [Segment(*x) for x in spans]), spans, strict=True):
        np.testing.assert_array_equal(wave.samples[:, 0], samples[round(16000 * a) : 16000 * b])


def test_the_commands_in_the_manual_run(archive):
    os.rename("talks", "archive")
    os.symlink(archive.model, "model")
    path, start, end = archive.places(word := archive.words[0])[0]
    samples, rate = soundfile.read(path := path.replace("talks", "archive"))
    soundfile.write("clip.wav", samples[round(rate * start) : round(rate * end)], rate)
    script = "".join(block for block in code_blocks("docs/search.md") if "pretrained" not in block)
    script = re.sub(r"archive/\S+@\S+", shlex.quote(f"{path}@{start}-{end}"), script)
    script = re.sub(r'pachamama|"alli puncha"|kuna', word, script)
    assert run("bash", "-ec", script).stdout.count("\tscore\t") == 3
    assert os.path.isfile("hits.html")
    assert os.listdir("found")
