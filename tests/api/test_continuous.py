import json
import re
import shutil

import kaldialign
import numpy as np
import pytest
import soundfile
from praatio import textgrid
from scipy.signal import resample_poly
from sklearn.metrics import roc_auc_score

import posteria
from miniatures import examples, lay_out, recordings
from posteria import hmm, tables
from posteria.api import formats
from posteria.data.datadir import DataDir
from posteria.lang.arpa import write_arpa
from posteria.lang.ngrams import kneser_ney
from posteria.scoring.wer import total_errors
from support import (
    attempt,
    error_rates,
    fails,
    noise,
    run,
    run_page,
    write_files,
    write_wav,
)


@pytest.fixture(scope="module")
def test_set(finished_run):
    """Each recording's path, with its words."""
    data = DataDir.load(finished_run[0] / "data/test")
    return {data.tables["wav.scp"][utt]: words for utt, words in data.transcripts().items()}


@pytest.fixture(scope="module")
def model(finished_run):
    return posteria.load(finished_run[0] / "exp/klhmm")


def wer_of(transcripts, references):
    return total_errors(zip(references, (t.text.split() for t in transcripts), strict=True)).wer


def test_an_exported_model_outlives_its_work_dir_and_scores_as_its_recipe(work, finished_run):
    files = recordings(finished_run[0], 32)
    home = lay_out(work.parent / "my 'é' $HOME", files)
    run("posteria", "export", work / "exp/klhmm", work.parent / "model")
    assert "which would be lost" in fails(
        "posteria", "export", work / "exp/klhmm", work / "exp/hybrid"
    )
    shutil.rmtree(work)
    (work.parent / "model").rename(home / "moved")
    done = run("posteria", "transcribe", "--speaker-by=folder", "moved", "recordings", cwd=home)
    heard = dict(line.split("\t") for line in done.stdout.splitlines())
    said = [files[path.replace(".wav", ".txt")].lower().strip(".\r\n").split() for path in heard]
    errors = total_errors(zip(said, map(str.split, heard.values()), strict=True))
    assert errors.sentences == 32
    assert errors.wer < error_rates(finished_run[0])["klhmm"] + 3
    assert re.search(r"words +50\n", run("posteria", "info", home / "moved").stdout)


def test_confidences_part_right_from_wrong_words(model, test_set):
    is_right, confidences = [], []
    for transcript, said in zip(
        model.transcribe_all(list(test_set)), test_set.values(), strict=True
    ):
        pairs = kaldialign.align(said, transcript.text.split(), "*")
        is_right += [a == b for a, b in pairs if b != "*"]
        confidences += [word.confidence for word in transcript.words]
        times = [t for phone in transcript.phones for t in (phone.start, phone.end)]
        assert [0, *times, transcript.duration] == sorted([0, *times, transcript.duration])
    assert roc_auc_score(is_right, confidences) > 0.7
    kept = [w for t in model.transcribe_all(list(test_set), reject=0.9) for w in t.words]
    assert len(kept) == sum(c >= 0.9 for c in confidences) < len(confidences)


def test_any_rate_and_format_and_samples_from_memory(model, test_set, tmp_path):
    path = next(iter(test_set))
    samples, rate = soundfile.read(path)
    high = resample_poly(samples, 441, 160) / 2
    soundfile.write(tmp_path / "a.flac", np.column_stack([0 * high, high]), 44100)
    sources = [(samples, rate), soundfile.read(path, dtype="int16"), tmp_path / "a.flac"]
    assert [t.text for t in model.transcribe_all(sources)] == [model.transcribe(path).text] * 3


def test_a_long_recording_keeps_its_words_and_their_times(model, finished_run, tmp_path):
    data = DataDir.load(finished_run[0] / "data/train")
    utts = 3 * next(iter(data.speakers().values()))
    clips = [np.pad(soundfile.read(data.tables["wav.scp"][utt])[0], (0, 48000)) for utt in utts]
    soundfile.write(tmp_path / "long.flac", np.concatenate(clips), 16000)
    transcript = model.transcribe(tmp_path / "long.flac")
    assert transcript.duration > 70
    assert wer_of([transcript], [[w for utt in utts for w in data.transcripts()[utt]]]) < 15
    last = model.transcribe((clips[-1], 16000)).words[-1]
    offset = transcript.duration - len(clips[-1]) / 16000
    assert transcript.words[-1].start == pytest.approx(offset + last.start, abs=0.05)


def test_silence_has_no_words_and_a_bad_file_loses_no_other(finished_run, test_set, tmp_path):
    write_wav(tmp_path / "hiss.wav", noise(3))
    write_wav(tmp_path / "empty.wav", [])
    write_files(tmp_path, bad__wav="no audio")
    names = ["hiss.wav", "bad.wav", "empty.wav", next(iter(test_set))]
    done = attempt(
        "transcribe", "--format=json", finished_run[0] / "exp/hybrid", *names, cwd=tmp_path
    )
    found = json.loads(done.stdout)
    assert [(t["path"], bool(t["words"])) for t in found] == [
        ("hiss.wav", False),
        ("empty.wav", False),
        (names[-1], True),
    ]
    assert done.returncode == 1
    assert "bad.wav: this is not audio" in done.stderr
    assert "Traceback" not in done.stderr


def test_sclite_takes_the_ctm_and_counts_the_same_errors(finished_run, model, test_set, tmp_path):
    if not shutil.which("sctk"):
        pytest.skip("needs Debian's sctk")
    ctm = run("transcribe", "--format=ctm", finished_run[0] / "exp/klhmm", *test_set).stdout
    names = {path: path.rpartition("/")[2].removesuffix(".wav") for path in test_set}
    stm = sorted(f"{names[p]} 1 all 0 99 {' '.join(words)}\n" for p, words in test_set.items())
    write_files(tmp_path, ctm=ctm, stm="".join(stm))
    words = "sctk sclite -r stm stm -h ctm ctm -o dtl stdout"
    rate = re.search(r"Total Error += +([\d.]+)%", run(*words.split(), cwd=tmp_path).stdout)[1]
    ours = wer_of(model.transcribe_all(list(test_set)), test_set.values())
    assert float(rate) == pytest.approx(ours, abs=0.7)  # it weighs substitutions otherwise


def test_alignment_agrees_with_the_recipes_and_praatio_reads_it(finished_run, tmp_path):
    work, data = finished_run[0], DataDir.load(finished_run[0] / "data/train")
    utts = next(iter(data.speakers().values()))
    for utt in utts:
        shutil.copy(data.tables["wav.scp"][utt], tmp_path / f"{utt}.wav")
    options = "--format=TextGrid", "--speaker-by=folder", "--output-dir=grids"
    run("posteria", "align", *options, work / "exp/gmm_mono", ".", data.path / "text", cwd=tmp_path)
    alignments = tables.lookup(f"scp:{work}/exp/gmm_mono_ali/ali.scp", tables.INT_VECTOR)
    gaps = []
    for utt in utts:
        grid = textgrid.openTextgrid(tmp_path / f"grids/{utt}.TextGrid", False, "error")
        assert [w.label for w in grid.getTier("words").entries] == data.transcripts()[utt]
        starts = hmm.DEFAULT.phone_starts(alignments[utt]) / 100
        gaps += [abs(starts - phone.start).min() for phone in grid.getTier("phones").entries]
    assert np.mean(np.less(gaps, 0.011)) > 0.9


def test_aligning_written_text_and_text_that_cannot_be(model, test_set, caplog):
    path, words = next(iter(test_set.items()))
    assert model.align(path, written := f"“{', '.join(words).title()}!”").text == written
    assert model.align(path, " ".join([*words[:-1], "zebra"])).words[-1].text == "zebra"
    assert '"zebra"' in caplog.text
    with pytest.raises(posteria.PosteriaError, match="its text has no words"):
        model.align(path, "?")
    with pytest.raises(posteria.PosteriaError, match="too short for 300 words"):
        model.align(path, "seven " * 300, forced=True)
    with pytest.raises(posteria.PosteriaError, match="not in the model's lexicon"):
        model.align(path, "none of these words exist")


def test_the_vocabulary_changes_without_training(finished_run, test_set, tmp_path):
    system, (path, words) = finished_run[0] / "exp/klhmm", next(iter(test_set.items()))
    lines = (finished_run[0] / "data/local/dict/lexicon.txt").read_text("utf-8").splitlines()
    own = [line for line in lines if line.split()[0] in words]
    new = [f"ny{word}" for word in words]
    unigrams = "".join(f"-1 {word}\n" for word in ["<s>", "</s>", *dict.fromkeys(new)])
    arpa = f"\\data\\\nngram 1={len(set(new)) + 2}\n\\1-grams:\n{unigrams}\\end\\\n"
    phrases = f"Go left!\n{' '.join(new).upper()}\nred\n"
    write_files(tmp_path, own="\n".join(own), new="ny" + "\nny".join(own), arpa=arpa, some=phrases)
    write_files(tmp_path, odd="go Q Q\n", one=next(x for x in lines if x.startswith("seven ")))

    def heard(**files):
        changed = posteria.load(system, **{name: tmp_path / file for name, file in files.items()})
        return changed.transcribe(path).text.split()

    assert heard(lexicon="own") == words
    assert set(heard(lexicon="one")) == {"seven"}
    assert heard(lexicon="new") == heard(lexicon="new", lm="arpa") == new
    posteria.load(system, lexicon=tmp_path / "new", phrases=tmp_path / "some").export(
        tmp_path / "m"
    )
    assert posteria.load(tmp_path / "m").transcribe(path).text.split() == new
    with pytest.raises(posteria.PosteriaError, match=r"some:2: the model cannot say.*--lexicon"):
        heard(phrases="some")
    with pytest.raises(posteria.PosteriaError, match='has no phone "Q"'):
        heard(lexicon="odd")


def test_a_system_that_was_never_tuned_or_has_lost_its_lang_dir(work, test_set):
    path, words = next(iter(test_set.items()))
    for name in ("graph.npz", "decode.conf", "links.json"):
        (work / "exp/hybrid" / name).unlink()
    assert wer_of([posteria.load(work / "exp/hybrid").transcribe(path)], [words]) < 25
    shutil.rmtree(work / "data/lang")
    assert "use posteria export" in fails("transcribe", "--format=srt", work / "exp/klhmm", path)
    assert "not a model" in fails("transcribe", work / "data", path)


def test_odd_words_stay_text_in_every_format(tmp_path):
    words = posteria.Word('say "x"', 0.5, 1.0, 0.25), posteria.Word("<i>", 3601.0, 3601.5, 1.0)
    transcript = posteria.Transcript("a\tb\udcff", 3602.0, words)

    def written(kind):
        return "\n".join(formats.lines(transcript, kind, "my file"))

    assert written("text").count("\t") == 1
    assert json.loads(written("json").encode())["words"][0]["text"] == 'say "x"'
    assert written("ctm").splitlines()[1] == 'my_file 1 0.750 0.250 "x" 0.2500'
    assert written("srt").endswith("\n\n2\n01:00:01,000 --> 01:00:01,500\n[i]\n")
    write_files(tmp_path, a__TextGrid=written("textgrid"))
    grid = textgrid.openTextgrid(tmp_path / "a.TextGrid", False, "error")
    assert [entry.label for entry in grid.getTier("words").entries] == ['say "x"', "<i>"]


def test_the_commands_in_the_docs_run(work, finished_run):
    lay_out(work, recordings(finished_run[0], 2) | examples(finished_run[0], 1)[0])
    for suffix in ("wav", "txt"):
        shutil.copy(min(work.glob(f"recordings/*/*.{suffix}")), work / f"talk.{suffix}")
    assert "talk.wav\t" in run_page("using-models", work).stdout
    assert " --> " in (work / "talk.srt").read_text()
    assert len(run_page("python-api", work, "python").stdout.splitlines()) > 10


def test_two_speakers_on_two_channels(finished_run, model, test_set, tmp_path):
    first, second = (soundfile.read(path)[0] for path in list(test_set)[:2])
    both = np.zeros((len(first) + len(second), 2))
    both[8000 : 8000 + len(first), 0], both[: len(second), 1] = first, second
    soundfile.write(path := tmp_path / "call.wav", both, 16000)
    alone = [model.transcribe(path, channel=channel) for channel in (0, 1)]
    assert wer_of(alone, list(test_set.values())[:2]) < 15
    transcript = model.transcribe(path)
    assert transcript.text == f"{alone[1].text} {alone[0].text}"
    ctm = [line.split() for line in formats.lines(transcript, "ctm", "call")]
    assert [(x[1], x[4]) for x in ctm] == [
        (str(n + 1), w.text) for n in (0, 1) for w in alone[n].words
    ]
    write_files(tmp_path, a__TextGrid="\n".join(formats.lines(transcript, "textgrid", "")))
    grid = textgrid.openTextgrid(tmp_path / "a.TextGrid", False, "error")
    assert [e.label for e in grid.getTier("channel 1 - words").entries] == alone[1].text.split()
    done = run("transcribe", "--channel=1", finished_run[0] / "exp/klhmm", path)
    assert done.stdout == f"{path}\t{alone[1].text}\n"
    assert model.align(path, alone[0].text, channel=0).words[0].start > 0.5


def test_the_best_sentences_come_in_order_as_text_and_json(model, test_set):
    path = min(test_set)
    lines = run("transcribe", "--nbest=5", model.folder, path).stdout.splitlines()
    paths, _, _, ranks, costs, texts = zip(*(line.split("\t") for line in lines), strict=True)
    assert (set(paths), ranks, len(set(texts))) == ({path}, tuple("12345"), 5)
    assert sorted(costs, key=float) == list(costs)
    assert (texts[0], costs[0]) == (model.transcribe(path).text, "0.000")
    record = json.loads(formats.json_line(model.transcribe(path, nbest=5)))
    assert tuple(each["text"] for each in record["alternatives"]) == texts
    assert "text or JSON" in fails("transcribe", "--nbest=5", "--format=srt", model.folder, path)


def test_a_rescoring_model_chooses_among_the_sentences(model, test_set, tmp_path):
    listed = (t for t in model.transcribe_all(list(test_set), times=False, nbest=2))
    path, (best, second) = next(
        (t.path, t.alternatives) for t in listed if 0 < t.alternatives[-1].cost < 4
    )
    words = (model.folder.parent.parent / "data/lang/words.txt").read_text().split()[2:-6:2]
    write_arpa(tmp_path / "lm", kneser_ney([second.text.split()] * 1000, 4, words))
    for times in (False, True):
        found = model.transcribe(path, rescore=tmp_path / "lm", times=times, nbest=1)
        assert found.text == found.alternatives[0].text == second.text != best.text
    assert all(word.start < word.end and 0.5 < word.confidence <= 1 for word in found.words)
