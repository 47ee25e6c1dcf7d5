import re
import runpy
import shlex
import shutil

import kaldiio
import numpy as np
import pytest

from miniatures import examples, lay_out, recordings
from posteria.data.validation import validate
from support import (
    ENV,
    QUICKSTART,
    ROOT,
    code_blocks,
    fails,
    is_png,
    read_results,
    run,
    run_page,
    same_model,
    write_files,
)

CONFIG = ["--config", ROOT / "tests/recipes/tiny_quickstart.conf", "--report=false"]
SYSTEMS = ("gmm_mono", "hybrid", "klhmm")


def hypotheses(work):
    return {
        path.relative_to(work): path.read_text() for path in work.glob("exp/*/decode_*/hyp.txt")
    }


def test_it_recognises_voices_that_it_never_heard(finished_run):
    work, done = finished_run
    results = read_results(work)
    assert set(results) == {(system, name) for system in SYSTEMS for name in ("dev", "test")}
    assert float(results["klhmm", "test"]["wer"]) < 21
    assert all(float(row["wer"]) < 28 and "SYNTHETIC" in row["note"] for row in results.values())
    assert "SYNTHETIC" in done.stdout
    assert re.search(rf"klhmm +test +{results['klhmm', 'test']['wer']} +[\d.]+ to", done.stdout)
    sets = [
        validate(work / "data" / name, ["feats.scp", "text"]) for name in ("train", "dev", "test")
    ]
    speakers = [speaker for data in sets for speaker in data.speakers()]
    assert len(speakers) == len(set(speakers))
    assert [path.name for path in work.parent.iterdir()] == [work.name]


def test_results_are_those_of_the_hypotheses(finished_run):
    work, _ = finished_run
    for (system, name), row in read_results(work).items():
        printed = run(
            "compute-wer",
            f"ark:data/{name}/text",
            f"ark:exp/{system}/decode_{name}/hyp.txt",
            cwd=work,
        )
        assert printed.stdout.startswith(f"%WER {row['wer']} [ {row['errors']} / {row['words']},")


def test_every_stage_reruns_alone_to_the_same_result(finished_run, work):
    shutil.rmtree(work / "exp")
    for stage in range(1, 8):
        done = run(QUICKSTART, *CONFIG, "--work-dir", work, "--stage", stage, "--stop-stage", stage)
        assert re.findall(r"Stage (\d)", done.stderr) == [str(stage)]
    assert hypotheses(work) == hypotheses(finished_run[0])
    assert read_results(work) == read_results(finished_run[0])
    for system in SYSTEMS:
        assert same_model(work / "exp" / system, finished_run[0] / "exp" / system)


def test_a_new_model_is_never_scored_by_old_hypotheses(work):
    run(QUICKSTART, *CONFIG, "--work-dir", work, "--stage=5", "--stop-stage=5", "--score=rkl")
    assert not (work / "exp/results.tsv").exists()
    scoring = QUICKSTART, "--work-dir", work, "--stage=7"
    assert "Start from --stage 6" in fails(*scoring)
    assert "exp/klhmm/decode_dev/hyp.txt: no such file" in fails(*scoring, "--allow-stale=true")


def test_a_failed_job_stops_the_recipe_and_shows_its_log(work):
    script = work / "data/train/wav.scp"
    first, *rest = script.read_text().splitlines()
    script.write_text("\n".join([f"{first.split()[0]} gone.wav", *rest]))
    features = (work / "data/train/feats.scp").read_text()
    message = fails(QUICKSTART, "--work-dir", work, "--stage", 2)
    assert "make_mfcc_train.1.log ends" in message
    assert f'key "{first.split()[0]}": cannot read gone.wav' in message
    assert "Stage 3" not in message
    assert (work / "data/train/feats.scp").read_text() == features


def test_a_users_job_runner_gets_kaldis_arguments(work):
    runner = (
        write_files(work, runner='#!/bin/sh\necho "$@" >> calls; shift 2; exec run.py "$@"\n')
        / "runner"
    )
    runner.chmod(0o755)
    run("decode.sh", "--cmd", f"{runner} --mem 2G", "--nj", 3, "data/dev", "exp/klhmm", cwd=work)
    assert (
        (work / "calls")
        .read_text()
        .startswith("--mem 2G JOB=1:3 exp/klhmm/decode_dev/log/decode.JOB.log ")
    )


def test_more_jobs_than_speakers_change_nothing(work):
    (work / "speakers").write_text((work / "data/dev/spk2utt").read_text().split()[0])
    run("subset-data-dir", "--spk-list=speakers", "data/dev", "data/one", cwd=work)
    for step, *more in (["compute_cmvn_stats.sh"], ["decode.sh", "exp/klhmm"]):
        run(step, "--nj=2", "data/one", *more, cwd=work, env=ENV | {"LC_ALL": "en_US.UTF-8"})
    lines = (work / "exp/klhmm/decode_one/hyp.txt").read_text().splitlines()
    assert len(lines) == 3
    assert lines == (work / "exp/klhmm/decode_dev/hyp.txt").read_text().splitlines()[:3]


def test_a_clip_without_frames_gets_an_empty_line(work):
    script = work / "data/test/feats.scp"
    first, *rest = script.read_text().splitlines()
    script.write_text("\n".join([f"{first.split()[0]} echo '[ ]' |", *rest]))
    run("decode.sh", "--nj", 2, "data/test", "exp/klhmm", cwd=work)
    lines = (work / "exp/klhmm/decode_test/hyp.txt").read_text().splitlines()
    assert (lines[0].split(), len(lines)) == ([first.split()[0]], 32)


def test_a_model_refuses_other_features(work):
    write_files(work, other__conf="--use-energy=false\n--num-mel-bins=30\n")
    run("make_mfcc.sh", "--mfcc-config", "other.conf", "data/dev", cwd=work)
    run("compute_cmvn_stats.sh", "data/dev", cwd=work)
    message = fails("compute-scores", "exp/klhmm", "data/dev", "ark:out", cwd=work)
    assert "are --num-mel-bins=30, but the model was trained on --num-mel-bins=23" in message


def test_tables_between_the_tools_change_no_score_and_no_word(work):
    run("compute-posteriors", "exp/hybrid", "data/dev", "ark:post", cwd=work)
    for source, target in (("ark:post", "ark:a"), ("data/dev", "ark:b")):
        run("compute-scores", "exp/klhmm", source, target, cwd=work)
    assert (work / "a").read_bytes() == (work / "b").read_bytes()
    tuned = "--config=exp/klhmm/decode.conf", "exp/klhmm/graph.npz"
    words = run("decode-scores", *tuned, "ark:a", "ark,t:-", cwd=work).stdout
    assert words == (work / "exp/klhmm/decode_dev/hyp.txt").read_text()
    kaldiio.save_ark(
        str(work / "logs"), {k: np.log(z) for k, z in kaldiio.load_ark(str(work / "post"))}
    )
    run("compute-scores", "exp/klhmm", "ark:logs", "ark:c", cwd=work)
    for (_, plain), (_, from_logs) in zip(
        *(kaldiio.load_ark(str(work / n)) for n in "ac"), strict=True
    ):
        np.testing.assert_allclose(from_logs, plain, atol=1e-3)
    assert "the graph for" in fails(
        "decode-scores", "exp/gmm_mono/graph.npz", "ark:a", "ark:c", cwd=work
    )


def test_the_examples_in_the_tools_help_run(work, finished_run, capsys, monkeypatch):
    write_files(
        work, vectors__txt="a [ 1 2 ]\n", post__txt="a [ 1 0.5 2 0.5 ]\n", phrases__txt="go left\n"
    )
    write_files(work, sweep__tsv=(work / "exp/results.tsv").read_text().replace("klhmm", "klhmm_9"))
    write_files(work, written__txt="# posteria written text, format 1\n")
    shutil.copytree(work / "data/dev", work / "data/clips")
    (work / "data/clips/text").write_text(
        re.sub(" .*", " go", (work / "data/dev/text").read_text())
    )
    lay_out(work, recordings(finished_run[0], 2) | examples(finished_run[0], 1)[0])
    # These make what other examples read.
    first = ["compute-posteriors", "learn-dictionary", "train-words", "decode-words", "train-sat"]
    first += ["train-vtln", "init-reservoir", "sum-reservoir", "export-alignments"]
    first += ["spell-words", "index-audio"]
    run("align.sh", "data/dev", "data/lang", "exp/gmm_mono", "dev_ali", cwd=work)
    run("decode.sh", "--lattices=true", "data/dev", "exp/klhmm", cwd=work)
    tools = sorted(path.name for path in (ROOT / "bin").iterdir() if path.is_file())
    monkeypatch.setattr("posteria.cli.run", lambda main: main())  # it would take over signals
    for name in dict.fromkeys([*first, *tools]):
        monkeypatch.setattr("sys.argv", [name, "--help"])
        with pytest.raises(SystemExit):
            runpy.run_path(str(ROOT / "bin" / name), run_name="__main__")
        (example,) = re.findall(r"^Example: (.*)$", capsys.readouterr().out, re.MULTILINE)
        assert shlex.split(example)[0] == name
        # The tests of encoders, of the detector and of the fieldwork recipe run those.
        elsewhere = "train-model", "compute-compact-feats", "segment-audio", "get-detector"
        if "my_encoder" not in example and name not in elsewhere:
            run("bash", "-c", example, cwd=work)


def test_the_commands_in_the_docs_run(work):
    rates = re.findall(r"%WER ([\d.]+)", run_page("swapping-steps", work).stdout)
    assert len(rates) == 3
    assert len(run_page("lattices", work).stdout.splitlines()) == 3
    rescored, plain = (work / f"exp/klhmm/decode_dev{end}/hyp.txt" for end in ("_large", ""))
    assert rescored.read_text() == plain.read_text()  # with the same model
    assert all(float(rate) < 30 for rate in rates)


def test_the_walkthrough_draws_its_pictures_and_finds_the_words(work):
    said, heard, *_ = run_page("walkthrough", work).stdout.splitlines()
    assert heard == (work / "exp/klhmm/decode_dev/hyp.txt").read_text().splitlines()[0]
    assert said.split()[0] == heard.split()[0]
    pictures = sorted(path.name for path in (ROOT / "docs/walkthrough").iterdir())
    assert [path.name for path in sorted(work.glob("*.png")) if is_png(path)] == pictures


def test_the_toy_estimator_needs_only_its_two_files(work, tmp_path):
    package = shutil.copytree(ROOT / "src/posteria", tmp_path / "src/posteria")
    estimator, tool = code_blocks("docs/development.md", "python")
    (package / "estimators/centroids.py").write_text(estimator)
    shutil.copy(ROOT / "path.sh", tmp_path)
    tools = shutil.copytree(ROOT / "bin", tmp_path / "bin")
    (tools / "train-centroids").write_text(tool)
    (tools / "train-centroids").chmod(0o755)
    env = ENV | {"PYTHONPATH": str(package.parent), "PATH": f"{tools}:{ENV['PATH']}"}
    printed = run_page("development", work, env=env).stdout
    assert float(re.search(r"%WER ([\d.]+)", printed)[1]) < 40
    audio = (work / "data/dev/wav.scp").read_text().splitlines()[0].split(maxsplit=1)[1]
    command = "posteria", "transcribe", work / "centroids_model", audio
    assert run(*command, env=env).stdout.split("\t")[1].split()
    assert 'unknown kind "estimators.centroids.Centroids"' in fails(*command)


def test_help_lists_stages_and_options_and_touches_nothing(tmp_path):
    text = run(QUICKSTART, "--work-dir", tmp_path / "work", "--help").stdout
    assert re.findall(r"^  (\d)  ", text, re.MULTILINE) == list("1234567")
    for name in [
        "dataset",
        "corpus",
        "work-dir",
        "stage",
        "stop-stage",
        "nj",
        "cmd",
        "lexicon",
        "lm",
        "train-minutes",
        "seed",
        "config",
    ]:
        assert f"  --{name} " in text
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--dataset timit2", "Choose from: an4"),
        ("--epoch 3", "no option --epoch"),
        ("--PATH x", "no option --PATH"),
        ("--nj 0", "--nj takes a whole number"),
        ("--stage 'x[$(touch ran)]'", "--stage takes a whole number"),
        ("--stage 9", "no stage 9"),
        ("--stage 3 --stop-stage 2", "comes after"),
        ("--stage 3", "has no data yet"),
        ("--lm gone.arpa", "no gone.arpa"),
        ("--config gone.conf", "gone.conf"),
        ("--seed", "needs a value"),
        ("an4", "unexpected argument"),
    ],
)
def test_bad_options_write_nothing(words, message, tmp_path):
    assert message in fails(QUICKSTART, "--work-dir", "work", *shlex.split(words), cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def test_work_dirs_are_not_mixed_up_or_overwritten(work):
    assert 'prepared with "synthetic"' in fails(
        QUICKSTART, "--work-dir", work, "--stage", 7, "--dataset", "an4"
    )
    assert "--train-minutes" in fails(
        QUICKSTART, "--work-dir", work, "--stage", 7, "--train-minutes", 1
    )
    (work / "recipe.conf").unlink()
    assert "would overwrite" in fails(QUICKSTART, "--work-dir", work)
