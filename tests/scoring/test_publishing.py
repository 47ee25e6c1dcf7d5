"""The tools of docs/experiments.md."""

import csv
import os
import shlex
import shutil

import numpy as np
import pytest
import soundfile
from scipy.stats import permutation_test

import posteria
from posteria.data.datadir import DataDir
from posteria.scoring import rover, tabulating
from posteria.scoring.significance import Difference
from posteria.scoring.wer import Errors
from posteria.system.combination import combined
from posteria.system.system import System
from support import QUICKSTART, ROOT, code_blocks, fails, read_results, run, run_page, write_files

CONFIG = f"--config={ROOT}/tests/recipes/tiny_quickstart.conf"


def tables(printed):
    """The rows of the two pooled tables, without their headers."""
    parts = printed.split("\n\n")[:2]
    return [[line.split("\t") for line in part.splitlines()[1:]] for part in parts]


def test_seeds_are_run_once_and_the_same_run_twice_is_no_more_evidence(finished_run, tmp_path):
    work, results = finished_run[0], read_results(finished_run[0])
    link = f'mkdir -p "$6/log" && ln -sf {shlex.quote(str(work))}/{{data,exp}} "$6"'
    write_files(tmp_path, recipe__sh=f'echo "$@" >>calls\n{link}\n')
    write_files(tmp_path / "corpus", text="old")
    command = "seeds.sh", "--seeds", 2, "--pairs=gmm_mono:klhmm", "runs", "recipe.sh"
    command += "--corpus=corpus", "--fold=SEED"
    same_rates, (twice,) = tables(run(*command, cwd=tmp_path).stdout)
    assert run(*command, cwd=tmp_path).stdout == (tmp_path / "runs/pooled.txt").read_text()
    calls = [f"--corpus=corpus --fold={n} --seed {n} --work-dir runs/seed{n}" for n in range(2)]
    assert (tmp_path / "calls").read_text().splitlines() == calls
    write_files(tmp_path / "corpus", text="corrected")
    run(*command, cwd=tmp_path)
    assert (tmp_path / "calls").read_text().splitlines() == 2 * calls
    rates, (once,) = tables(run("pool-results", "--pairs=gmm_mono:klhmm", work).stdout)
    assert rates == same_rates
    assert all(cells[0] == results[system, "test"]["wer"] for system, *cells in rates[:-1])
    assert once[2] != once[3]
    assert [int(errors) for errors in twice[2:4]] == [2 * int(errors) for errors in once[2:4]]
    assert twice[4:7] == once[4:7]
    assert "has more systems" in fails("pool-results", "--pairs=[gh]*:klhmm", work)


def sides(rng, speakers, gain):
    """Two systems, each of which suits some speakers. Ten utterances of 20 words for each."""
    suits = rng.normal(0, 0.5, speakers).repeat(10)
    rates = np.array([4 + gain / 5 + suits, 4 - suits]).clip(0)
    errors = [[Errors(20, n) for n in side] for side in rng.poisson(rates)]
    return *errors, np.arange(speakers).repeat(10).tolist()


def test_speakers_are_swapped_whole_if_there_are_enough():
    first, second, speakers = sides(np.random.default_rng(1), 9, 4)
    found = Difference.of(first, second, speakers)
    sums = [np.bincount(speakers, [each.total for each in side]) for side in (first, second)]
    exact = permutation_test(sums, lambda a, b: (a - b).sum(), permutation_type="samples")
    assert (found.resampled, found.p) == ("speakers", pytest.approx(exact.pvalue, abs=0.01))
    assert Difference.of(first[:70], second[:70], speakers[:70]).resampled == "utterances"


def test_equal_systems_seldom_differ_and_the_detectable_difference_mostly_shows():
    rng = np.random.default_rng(0)
    draws = [sides(rng, 12, 0) for _ in range(100)]
    equal = [Difference.of(*each) for each in draws]
    assert sum(d.p < 0.05 for d in equal) <= 9
    assert sum(d.low <= 0 <= d.high for d in equal) >= 90
    assert sum(Difference.of(*each[:2]).p < 0.05 for each in draws) > 12
    gain = np.mean([d.detectable for d in equal])
    assert 68 <= sum(Difference.of(*sides(rng, 12, gain)).p < 0.05 for _ in range(100)) <= 90


def test_rover_votes_as_sctks_does(tmp_path):
    if not shutil.which("sctk"):
        pytest.skip("needs sctk")
    rng, words = np.random.default_rng(0), [f"w{n}" for n in range(40)]

    def heard(said):
        kept = [rng.choice(words) if rng.random() < 0.1 else w for w in said if rng.random() > 0.05]
        return [x for word in kept for x in [word, *[rng.choice(words)] * (rng.random() < 0.05)]]

    systems = {
        f"u{n:03}": [heard(said) for _ in range(3)]
        for n, said in enumerate(rng.choice(words, (200, 8)))
    }
    for i in range(3):
        lines = (
            f"{utt} 1 {n / len(own[i]):.3f} {1 / len(own[i]):.3f} {word} {0.9 - i / 1000}\n"
            for utt, own in systems.items()
            for n, word in enumerate(own[i])
        )
        (tmp_path / f"{i}.ctm").write_text("".join(lines))
    inputs = [word for i in range(3) for word in ("-h", f"{i}.ctm", "ctm")]
    run("sctk", "rover", *inputs, "-o", "out", "-m", "meth1", "-a", "1", "-f", "0", cwd=tmp_path)
    theirs = {utt: [] for utt in systems}
    for utt, _, _, _, word, *_ in map(str.split, (tmp_path / "out").read_text().splitlines()):
        theirs[utt].append(word)
    assert sum(rover.voted(own) == theirs[utt] for utt, own in systems.items()) >= 190
    assert sum(own[0] == theirs[utt] for utt, own in systems.items()) < 100


def test_cells_stay_text():
    table = [["speaker", "n"], ["=a,b", "-1.5"], [r"50%_{x}\y", "2"]]
    assert list(tabulating.separated(table, ","))[1] == '" =a,b",-1.5'
    assert r"50\%\_\{x\}\textbackslash{}y & 2 \\" in tabulating.latex(table, "")


def test_the_pages_commands_run_a_variant_and_score_it(finished_run, tmp_path):
    work = shutil.copytree(finished_run[0], tmp_path / "work")
    before = (work / "exp/klhmm/final.npz").read_bytes()
    recipe = QUICKSTART, CONFIG, "--report=false"
    script = f"recipe=({shlex.join(map(str, recipe))})\n"
    done = run("bash", "-ec", script + "".join(code_blocks("docs/experiments.md")), cwd=work)
    assert "warning" not in done.stderr
    assert "Shared with the first run: train_mlp.sh" in done.stderr
    assert "Shared with the first run: tune.sh exp/hybrid" in done.stderr
    assert (work / "exp/klhmm/final.npz").read_bytes() == before
    assert [path.name for path in work.glob("exp/*_rkl")] == ["klhmm_rkl"]
    assert posteria.load(work / "exp/klhmm_rkl")._system.scorer.score == "rkl"
    results = read_results(work)
    assert list(csv.DictReader((work / "results.csv").open())) == list(results.values())
    assert r"klhmm\_rkl & " in (work / "results.tex").read_text()
    assert "SYNTHETIC" in (work / "results.tex").read_text()
    speakers = list(csv.DictReader((work / "speakers.tsv").open(), delimiter="\t"))
    for key, row in results.items():
        own = [each for each in speakers if (each["system"], each["set"]) == key]
        assert (len(own) > 1, sum(int(x["errors"]) for x in own)) == (True, int(row["errors"]))
    assert "was prepared with" in fails(
        *recipe, "--work-dir", work, "--affix=b", "--units=graphemes"
    )
    os.utime(work / "data/train/feats.scp")
    assert "made again since" in fails(*recipe, "--work-dir", work, "--affix=rkl")


def test_the_pages_lexical_model_and_estimator_recognise_speech(work):
    pytest.importorskip("torch")
    run_page("experiments", work, "python")
    run("show-results", "data", "exp/results.tsv", *work.glob("exp/*_[bt][ho]*"), cwd=work)
    rates = {key: float(row["wer"]) for key, row in read_results(work).items()}
    assert max(rates["klhmm_bhattacharyya", "test"], rates["hybrid_torch", "test"]) < 40


def test_a_systems_steps_give_what_the_recipe_does(work):
    system = posteria.load_system(work / "exp/klhmm")
    found = [
        " ".join([utt, *system.search(system.scores(system.posteriors(x)))])
        for utt, x, _ in system.utterances(work / "data/dev")
    ]
    assert found == [x.strip() for x in (work / "exp/klhmm/decode_dev/hyp.txt").open()]
    data = DataDir.load(work / "data/dev")
    audio = soundfile.read(data.tables["wav.scp"][utt := data.utterances[0]])
    scores = system.scores(system.posteriors(system.features(audio)))
    assert system.search(scores) == posteria.load(work / "exp/klhmm").transcribe(audio).text.split()
    states = system.align(scores, data.transcripts()[utt])
    assert (len(states), system.state_phones[states[0]]) == (len(scores), "SIL")
    with pytest.raises(posteria.PosteriaError, match="Give frames x"):
        system.search(scores.T)
    one = System.load(work / "exp/klhmm")
    (both := combined(one, one, "log", 0.5)).save(work / "exp/klhmm")
    twice = posteria.load_system(work / "exp/klhmm")
    _, x, _ = next(twice.utterances(data.path))
    expected = both.scores(both.pipeline.reader(data)(utt))
    np.testing.assert_allclose(twice.scores(twice.posteriors(x)), expected, atol=1e-4)
