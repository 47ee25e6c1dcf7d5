"""`posteria train` on synthetic speech, laid out as a linguist's ELAN files."""

import html
import itertools
import json
import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pympi
import pytest
import soundfile

import posteria
from posteria.api import training
from posteria.base import progress
from posteria.base.events import Event
from posteria.data.datadir import DataDir
from posteria.data.membership import Membership, members_of
from posteria.scoring.results import ranked
from posteria.scoring.wer import character_errors
from posteria.system.combination import parts_of
from posteria.system.system import System
from posteria.training.networks.tdnn import earlier_network
from support import ENV, ROOT, fails, read_results, run, write_files

RECIPE, CONFIG = ROOT / "egs/fieldwork/run.sh", ROOT / "tests/recipes/tiny_fieldwork.conf"
SYSTEMS = ("hybrid_tdnn", "hybrid_tdnn_adapted", "combined_tdnn_sat")
FINAL = "combined_tdnn_final_pretrained"


def write_recording(path, clips, texts):
    eaf, start = pympi.Eaf(), 0
    eaf.add_tier("tx", part=path.stem)
    eaf.add_tier("free translation")
    for (samples, rate), text in zip(clips, texts, strict=True):
        end = start + 1000 * len(samples) // rate
        eaf.add_annotation("tx", start, end, f"{text.capitalize()}.")
        eaf.add_annotation("free translation", start, end, "some other words")
        start = end
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path.with_suffix(".flac"), np.concatenate([x for x, _ in clips]), clips[0][1])
    eaf.to_file(str(path))


def train(finished_run, home):
    for name in ("train", "dev", "test"):
        data = DataDir.load(finished_run[0] / "data" / name)
        speakers = list(data.speakers().items())[: 40 if name == "train" else 3]
        for number, (speaker, utts) in enumerate(speakers):
            paths = (next(finished_run[0].rglob(f"{utt}.*")) for utt in utts)
            clips, texts = list(map(soundfile.read, paths)), [data.tables["text"][u] for u in utts]
            if (name, number) == ("train", 0):
                texts, wrong = [data.tables["text"][u] for u in speakers[1][1]], speaker
            write_recording(home / "corpus" / name / f"{speaker}.eaf", clips, texts)
    write_files(home, one__txt="Nineteen, sixteen!\n", two__txt="fourteen\nщи\n")
    options = "--text", "one.txt", "--text=two.txt", "--recipe-config", CONFIG
    done = run("posteria", "train", *options, "corpus", "model", cwd=home)
    return wrong, {"stdout": done.stdout, "stderr": done.stderr}


@pytest.fixture(scope="module")
def trained(finished_run, made_once):
    """One recording of train has the texts of another."""
    home, (wrong, output) = made_once("field 'é' $x", lambda home: train(finished_run, home))
    done = SimpleNamespace(**output)
    return SimpleNamespace(home=home, work=home / "model.work", done=done, wrong=wrong)


def test_an_adapted_model_of_letters_is_searched_for_words_and_their_parts(trained, tmp_path):
    audio = min((trained.home / "corpus/test").glob("*.flac"))
    posteria.make_index(model := posteria.load(trained.home / "model"), audio, tmp_path / "index")
    word = max(model.transcribe(audio, plain=True).words, key=lambda word: len(word.text))
    queries = word.text, f"-{word.text[2:]}", f"{word.text[:-2]}-"
    spoken = {"examples": (audio, word.start, word.end)}
    for given in (*({"words": query} for query in queries), spoken):
        hits = posteria.search_index(tmp_path / "index", **given)
        assert any(word.start < (hit.start + hit.end) / 2 < word.end for hit in hits), given
    with pytest.raises(posteria.PosteriaError, match='no letter "\u0436"'):
        posteria.search_index(tmp_path / "index", "a\u0436")


def test_it_exports_the_best_system_and_says_what_to_expect(trained):
    results = read_results(trained.work)
    assert set(results) == {(system, name) for system in SYSTEMS for name in ("dev", "test")}
    best = min(SYSTEMS, key=lambda s: [float(results[s, "dev"][x]) for x in ("errors", "cer")])
    wer, cer = (float(results[best, "test"][name]) for name in ("wer", "cer"))
    assert cer < 19
    assert f"the system {best}," in trained.done.stdout
    assert f"a WER of {wer:.1f}%" in trained.done.stdout
    assert f"a CER of {cer:.1f}%" in trained.done.stdout
    assert (
        "posteria transcribe --format eaf --output-dir drafts model talk.wav" in trained.done.stdout
    )
    assert "leave out --estimator none" in trained.done.stdout
    shown, report = trained.done.stderr, (trained.work / "exp/report.html").read_text()
    opening = html.unescape(report.partition("<table")[0])
    assert all(text in shown for text in ("Training: ", "Stage 4 of 8: Train the network"))
    assert not re.search("(?i)gaussian|beam|Stage 6", shown + trained.done.stdout + opening)
    for text in ('taking the tier "tx"', "train as a folder of recordings: ", "does not fit"):
        assert text in shown
        assert text in opening
    assert f"a WER of {wer:.1f}%" in opening
    assert opening.count("<audio") == 3
    assert not list(trained.work.rglob(".backup*"))
    own, exported = (System.load(trained.home / f) for f in (f"model.work/exp/{best}", "model"))
    assert type(own.scorer) is type(exported.scorer)
    assert np.array_equal(own.counts, exported.counts)
    assert System.load(trained.work / "exp/combined_tdnn_sat").scorer.weight == 0.667


def test_no_export_takes_the_place_of_a_trained_model(trained, finished_run):
    before = (trained.home / "model/final.npz").read_bytes()
    for source in (finished_run[0] / "exp/klhmm", "model"):
        assert "holds a trained model" in fails("export-model", source, "model", cwd=trained.home)
    assert (trained.home / "model/final.npz").read_bytes() == before


def test_more_text_reaches_the_language_model(trained):
    words = (trained.work / "data/lang/words.txt").read_text().split()
    assert {"nineteen", "sixteen", "fourteen"} <= set(words)
    assert "two.txt: passed over 1 lines with letters that train lacks" in trained.done.stderr
    assert (
        json.loads((trained.work / "data/lang_chosen/units.json").read_text())["tokens"] == "pieces"
    )


def test_a_recording_with_the_wrong_text_is_left_out_and_listed(trained):
    whole, kept = (DataDir.load(trained.work / "data" / name) for name in ("train", "screened"))
    lost = set(whole.utterances) - set(kept.utterances)
    wrong = {
        utt for utt in whole.utterances if utt.startswith(trained.wrong.replace("-", "_") + "-")
    }
    assert wrong <= lost
    assert len(lost - wrong) < 0.03 * len(whole.utterances)
    report = (trained.work / "exp/report.html").read_text()
    assert all(utt in report for utt in lost)
    assert "gmm_sat_ali<td>" in report


@pytest.mark.parametrize("system", SYSTEMS)
def test_each_system_transcribes_whole_recordings_at_any_level(trained, system, tmp_path):
    posteria.load(trained.work / "exp" / system).export(tmp_path / "model")
    model, path = posteria.load(tmp_path / "model"), min(trained.home.glob("corpus/test/*.flac"))
    said = pympi.Eaf(str(path.with_suffix(".eaf"))).get_annotation_data_for_tier("tx")
    reference = " ".join(text for *_, text in sorted(said)).lower().replace(".", "").split()
    samples, rate = soundfile.read(path)
    loud, quiet = (model.transcribe((gain * samples, rate), plain=True) for gain in (1, 0.01))
    assert character_errors([(reference, loud.text.split())]).wer < 21
    assert character_errors([(loud.text.split(), quiet.text.split())]).wer < 10
    assert all(word.start < word.end and 0 <= word.confidence <= 1 for word in loud.words)
    aligned = model.align((samples, rate), " ".join([*reference[:-1], "sevenone"]), forced=True)
    assert "".join(phone.text for phone in aligned.words[-1].phones) == "sevenone"


def test_drafts_have_the_corpuss_capitals_and_stops_unless_they_are_for_scoring(trained):
    path = min(trained.home.glob("corpus/test/*.flac"))
    written, plain, ctm = (
        run("transcribe", option, "model", path, cwd=trained.home).stdout
        for option in ("--format=text", "--plain", "--format=ctm")
    )
    words, tokens = (line.partition("\t")[2].split() for line in (written, plain))
    assert [word.lower().rstrip(".") for word in words] == tokens
    assert all(a.endswith(".") == b[0].isupper() for a, b in itertools.pairwise([".", *words, "A"]))
    assert [line.split()[4] for line in ctm.splitlines()] == tokens


def test_edges_follow_the_audio_more_finely_than_any_frame(trained):
    path, model = (
        min(trained.home.glob("corpus/test/*.flac")),
        posteria.load(trained.home / "model"),
    )
    said = sorted(pympi.Eaf(str(path.with_suffix(".eaf"))).get_annotation_data_for_tier("tx"))
    samples, rate = soundfile.read(path, stop=16 * said[3][1])
    text, edges = " ".join(text for *_, text in said[:4]), []
    for delay in (0, 0.015):  # a frame and a half
        words = model.align((np.r_[samples[: round(delay * rate)], samples], rate), text).words
        phones = [phone for word in words for phone in word.phones]
        assert all(a.start < a.end <= b.start for a, b in itertools.pairwise(phones))
        edges.append([(word.start - delay, word.end - delay) for word in words])
    assert np.median(abs(np.subtract(*edges))) < 0.003
    assert (trained.home / "model/timing/final.npz").is_file()


@pytest.mark.parametrize("system", ["hybrid_tdnn_adapted", "combined_tdnn_sat"])
def test_a_short_clip_gets_the_unadapted_pass(trained, system):
    samples, rate = soundfile.read(min(trained.home.glob("corpus/test/*.flac")))
    plain, adapted = (
        posteria.load(trained.work / "exp" / name).transcribe((samples[: 3 * rate], rate))
        for name in ("hybrid_tdnn", system)
    )
    assert plain.words
    assert adapted == plain


def test_corrected_output_trains_the_next_model_from_the_last(trained, tmp_path):
    corpus = shutil.copytree(trained.home / "corpus", tmp_path / "corpus")
    for path in sorted(corpus.glob("train/*"))[16:]:
        path.unlink()
    shutil.copy(min(corpus.glob("train/*.eaf")), corpus / "test/again.eaf")
    shutil.copy(min(corpus.glob("train/*.flac")), corpus / "test/again.flac")
    audio = shutil.copy(min(trained.home.glob("corpus/train/*.flac")), corpus / "train/new.flac")
    model = trained.home / "model"
    run("posteria", "transcribe", "--format=eaf", "--output-dir", corpus / "train", model, audio)
    (draft := pympi.Eaf(str(corpus / "train/new.eaf"))).add_tier("checked")
    draft.to_file(str(corpus / "train/new.eaf"))
    settings = {"config": CONFIG, "epochs": 1, "open_vocabulary": False, "stop_stage": 4}
    settings |= {"nj": 1, "report": False, "screen": False}
    settings |= {"second_state": "always", "mmi_weight": 1, "consistency": 0, "distortion": 0.5}
    events = []
    with pytest.raises(posteria.PosteriaError, match="Let it run all stages"):
        posteria.train(
            corpus, tmp_path / "next", start_from=model, on_event=events.append, **settings
        )
    assert [event.values["stage"] for event in events if event.kind == "stage"] == [1, 2, 3, 4]
    assert {"name": "tiers", "tiers": ["tx"]} in [event.values for event in events]
    assert "new" in DataDir.load(tmp_path / "next.work/data/train").speakers()
    assert (
        DataDir.load(tmp_path / "next.work/data/test").utterances
        == DataDir.load(trained.work / "data/test").utterances
    )
    old, new = (
        System.load(work / "exp/hybrid_tdnn").pipeline.estimators[0].parameters[:5000]
        for work in (trained.work, tmp_path / "next.work")
    )
    assert 0.9 < np.corrcoef(old, new)[0, 1] < 1
    assert not (tmp_path / "next").exists()
    network = tmp_path / "next.work/exp/hybrid_tdnn"
    assert System.load(network).tree.topology.states == 2
    given = (network / "log/train.log").read_text().split()
    assert {"--mmi-weight=1", "--consistency=0", "--distortion=0.5"} <= set(given)


@pytest.mark.parametrize("option", ["--second-state=yes", "--distortion=3", "--distortion=1;x"])
def test_a_wrong_option_stops_it_before_any_training(option, tmp_path):
    (tmp_path / "data/train").mkdir(parents=True)
    (tmp_path / "data/train/utt2dur").write_text("a 1\n")
    message = fails(RECIPE, option, "--estimator=none", "--stage=2", "--work-dir", tmp_path)
    assert f"{option.split('=')[0]} takes" in message
    assert not (tmp_path / "exp").exists()


def test_only_unmixed_filter_banks_count_as_bands(trained):
    plain, projected = (
        System.load(trained.work / "exp" / name).pipeline.own_front_end
        for name in ("hybrid_tdnn", "gmm_sat")
    )
    assert plain.has_bands
    assert len(projected.projection) == plain.dimension  # so their number cannot tell
    assert not projected.has_bands
    assert not replace(plain, cepstra=plain.dimension).has_bands


def check_update(trained, options, home):
    """The untranscribed speech gets its text, and one recording is new, with a new letter."""
    grown = shutil.copytree(home / "corpus", home / "grown")
    for path in sorted(trained.home.glob("corpus/train/*"))[30:42]:
        shutil.copy(path, grown / "train")
    eaf = grown / "train" / f"{path.stem}.eaf"
    eaf.write_text(eaf.read_text().replace("e.<", "é.<"))
    words = "train", *options[:2], "--recipe-config=conf", "--from=m", grown, "m2"
    shown = run("posteria", *words, cwd=home).stderr
    assert "the corpus has only grown" in shown
    assert not (home / "m2.work/exp/gmm_sat").exists()
    assert "é" in posteria.load(home / "m2").info()["phones"]
    assert float(read_results(home / "m2.work")[FINAL, "test"]["cer"]) < 20
    old, new = (parts_of(System.load(home / name)) for name in ("m", "m2"))
    rows = [each.pipeline.estimators[0].parameters[:5000] for each in (*old[-1:], *new[-1:])]
    assert 0.8 < np.corrcoef(rows)[0, 1] < 1
    before, after = ({p.name for p in home.glob(f"{m}.work/cache/*/*")} for m in ("m", "m2"))
    assert len(before & after) > len(after) / 2

    def asked_for(**changes):
        given = {"estimator": options[1], "untranscribed": str(options[3])}
        with mock.patch.object(training, "_run_recipe", side_effect=EOFError) as recipe:
            with pytest.raises(EOFError):
                training.run(grown, home / "m", given | {"config": home / "conf"} | changes)
            return recipe.call_args.args[1].get("update")

    assert [asked_for(), asked_for(nj=1), asked_for(seed=1)] == [home / "m", home / "m", None]


@pytest.mark.thorough
def test_a_real_encoder_and_untranscribed_speech(trained, real_whisper, tmp_path):
    corpus = shutil.copytree(trained.home / "corpus", tmp_path / "corpus")
    (more := tmp_path / "more é").mkdir()
    for path in sorted(corpus.glob("train/*"))[30:]:
        shutil.move(path, more)
    for path in sorted(more.iterdir())[10:]:
        path.unlink()
    shutil.copy(tested := min(corpus.glob("test/*.flac")), more / "a copy.flac")
    (more / "broken.wav").write_text("no audio")
    settings = (
        "--open-vocabulary=false\n--epochs=8\n--hidden-units=96\n--screen=false\n--rounds=1\n"
    )
    (tmp_path / "conf").write_text(CONFIG.read_text() + settings)
    options = "--estimator", f"pretrained:{real_whisper}", "--untranscribed", more
    done = run("posteria", "train", *options, "--recipe-config=conf", corpus, "m", cwd=tmp_path)
    assert "leaving out 1 recordings that are in the corpus" in done.stderr
    assert "passing over" in done.stderr
    assert "backup" not in done.stderr
    assert "--estimator none" not in done.stdout
    results, sets = read_results(tmp_path / "m.work"), tmp_path / "m.work/data/estimator"
    assert [system for system, name in results if name == "dev"] == [
        *(f"hybrid_tdnn{kind}_pretrained" for kind in ("", "_selftrained")),
        FINAL,
    ]
    marked = [key for key, row in results.items() if "trained on this set" in row["note"]]
    assert marked == [(FINAL, "dev")]
    assert float(results["hybrid_tdnn_selftrained_pretrained", "test"]["cer"]) < 13
    assert float(results[FINAL, "test"]["cer"]) < 20
    # Dev has 44 words, so rounding can decide which system is best on it.
    best = ranked(list(results.values()), "dev")[0]
    assert (f"{FINAL}, which learnt from dev too" in done.stdout) == (best == FINAL)
    assert f"a WER of {float(results[best, 'test']['wer']):.1f}%" in done.stdout
    report = (tmp_path / "m.work/exp/report.html").read_text()
    assert (f"{FINAL}</b> went on to learn from dev" in report) == (best == FINAL)
    tree = System.load(tmp_path / "m.work/exp/hybrid_tdnn_pretrained").tree
    assert tree.num_states > tree.num_roots  # for the ends of words
    assert not tree.has_context
    start = earlier_network(tmp_path / "m", DataDir.load(sets / "train"))[1]
    without_dev = System.load(tmp_path / "m.work/exp/hybrid_tdnn_selftrained_pretrained")
    assert start.sizes[:-1] == [96] * 3
    assert np.array_equal(start.parameters, without_dev.pipeline.estimators[0].parameters)
    own, labelled, both = (
        DataDir.load(sets / name) for name in ("train", "model_labelled", "both")
    )
    assert both.transcripts() == own.transcripts() | labelled.transcripts()
    assert DataDir.load(sets / "with_dev").transcripts() == {
        f"{number}-{utt}": words
        for number, data in ((1, both), (2, DataDir.load(sets / "dev")))
        for utt, words in data.transcripts().items()
    }
    assert len(labelled.speakers()) <= 5
    members = members_of(labelled).values()
    check_update(trained, options, tmp_path)

    shutil.rmtree(tmp_path / "m.work")
    for path in filter(Path.is_file, tmp_path.glob("m/**/*")):
        assert str(tmp_path.parent).encode() not in path.read_bytes(), path
        assert str(real_whisper.parent).encode() not in path.read_bytes(), path
    record = Membership.load(tmp_path / "m")
    assert {record.set_of(each) for each in members} == {"train"}
    script = "import sys, posteria; sys.modules['torch'] = sys.modules['transformers'] = None\n"
    script += "print(posteria.load('m').transcribe(sys.argv[1]).text)"
    assert len(run(sys.executable, "-c", script, tested, cwd=tmp_path).stdout.split()) > 5
    assert "layers 2, 3, 4 of the pretrained" in posteria.load(tmp_path / "m").info()["features"]
    message = fails("posteria", "train", "--from=m", corpus, "next", cwd=tmp_path)
    assert "Name that with --estimator" in message


def test_a_dataset_with_a_lexicon_is_sized_keeps_its_words_and_resumes(tmp_path):
    options = "--dataset-options=--train-utts=6 --dev-utts=2 --test-utts=2", "--dataset=synthetic"
    wrong = write_files(tmp_path, conf="--no-such-option=1\n") / "conf"
    words = (
        RECIPE,
        *options,
        "--work-dir",
        tmp_path / "w",
        "--estimator=none",
        "--feature-config",
        wrong,
    )
    assert "Sizes for 0." in fails(*words)
    assert [path.name for path in tmp_path.glob("w/data/lang*")] == ["lang"]
    assert "Done before the interruption: add_lm.sh" in fails(*words)


def test_bad_input_stops_it_before_any_model_is_written(trained, finished_run, tmp_path):
    corpus = trained.home / "corpus"
    assert "no such folder" in fails("posteria", "train", "nothing", "model", cwd=tmp_path)
    assert "inside the corpus" in fails("posteria", "train", corpus, corpus)
    message = fails(
        "posteria", "train", "--estimator=none", "--tier=txt", corpus, "model", cwd=tmp_path
    )
    assert '"free translation" (' in message
    assert "wrote no model: " in message
    assert not (tmp_path / "model").exists()
    message = fails(
        "posteria", "train", "--from", finished_run[0] / "exp/klhmm", corpus, tmp_path / "m"
    )
    assert "no time-delay network to start from" in message
    assert "Stage 2" not in message


def test_without_the_default_encoder_it_stops_at_once_and_names_both_remedies(trained, tmp_path):
    env = ENV | {"HF_HOME": str(tmp_path / "empty"), "HF_HUB_OFFLINE": "1"}
    del env["POSTERIA_TEST_SERVER"]  # the hub reads its settings on import
    message = fails("posteria", "train", trained.home / "corpus", "m", cwd=tmp_path, env=env)
    assert re.search(r"(?s)openai/whisper-small.*pretrained:FOLDER.*--estimator none", message)
    assert not (tmp_path / "m.work/data").exists()
    words = "posteria", "train", "--overnight", trained.home / "corpus", "m"
    assert "whisper-large-v3-turbo" in fails(*words, cwd=tmp_path, env=env)
    assert "Leave out that or" in fails(*words, "--estimator=none", cwd=tmp_path, env=env)


def test_the_time_left_is_not_fooled_by_resuming(monkeypatch, capsys):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock.now)

    show = training.TrainingDisplay(progress.Progress("Training", 1), self_trains=False)
    show(Event("stage", "Train", {"stage": 4}))
    show(Event("step", "", {"program": "grow_tree.sh", "is_resumed": True}))
    show(Event("step", "", {"program": "train_tdnn.sh", "is_resumed": False}))
    show(Event("progress", "", {"done": 0.48}))  # 9% before this stage, and 0.48 of its 75%
    clock.now = 120
    show(Event("progress", "", {"done": 0.62}))  # 10.5% in 2 minutes, and 44.5% are left
    assert capsys.readouterr().err.splitlines() == [
        "Stage 4 of 8: Train",
        "Training: 55% done, about 8 min left",
    ]
