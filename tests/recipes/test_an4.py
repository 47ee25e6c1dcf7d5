import io

import pytest

from posteria.data.validation import validate
from posteria.lang.langdir import Lang
from support import QUICKSTART, ROOT, fails, noise, run, write_files, write_wav
from web import serving, tar_gz

PREPARE = [QUICKSTART, "--dataset", "an4", "--stop-stage", 1]
ONE_DEV_SPEAKER = ["--dataset-options", "--dev-speakers=1"]


def miniature(suffix, kind):
    """AN4's layout with three training speakers, 30 s each, and one test speaker."""
    audio = write_wav(io.BytesIO(), noise(30), format=kind).getvalue()
    files = {"an4/etc/an4.dic": b"A  AH\nA(2)  EY\nGO  G OW\n"}
    for name, folder, speakers in (
        ("train", "an4_clstk", ["fa", "mb", "mc"]),
        ("test", "an4test_clstk", ["md"]),
    ):
        files[f"an4/etc/an4_{name}.transcription"] = "".join(
            f"<s> GO A </s> (an1-{s}-b)\n" for s in speakers
        ).encode()
        files |= {f"an4/wav/{folder}/{s}/an1-{s}-b.{suffix}": audio for s in speakers}
    return files


@pytest.fixture
def corpus(tmp_path):
    for name, content in miniature("wav", "WAV").items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(content)
    return tmp_path / "an4"


def test_it_downloads_its_corpus(tmp_path):
    with serving(tar_gz(miniature("sph", "NIST"))) as (url, _):
        run(*PREPARE, "--work-dir", tmp_path, "--dataset-options", f"--dev-speakers=1 --url={url}")
    assert validate(tmp_path / "data/dev", ["wav.scp"]).tables["text"] == {"mb-an1-b": "GO A"}
    run(QUICKSTART, "--work-dir", tmp_path, "--stage", 2, "--stop-stage", 2)
    assert run("feat-to-len", f"scp:{tmp_path}/data/test/feats.scp").stdout == "2998\n"


def test_another_lexicon_and_model_and_less_speech(corpus, tmp_path):
    arpa = "\\data\\\nngram 1=3\n\\1-grams:\n-99 <s>\n-0.3 </s>\n-0.3 NEW\n\\end\\\n"
    write_files(tmp_path, lex="NEW N UW\n", arpa=arpa)
    options = ["--lexicon", "lex", "--lm", "arpa", "--train-minutes", 0.4]
    run(*PREPARE, *ONE_DEV_SPEAKER, "--corpus", "an4", "--work-dir", "work", *options, cwd=tmp_path)
    assert Lang(tmp_path / "work/data/lang").words[1:-3] == ["<UNK>", "NEW"]
    assert len(validate(tmp_path / "work/data/train", []).utterances) == 1


def test_the_folds_share_no_speaker_with_training_or_each_other(shared, tmp_path):
    tested = []
    for fold in (0, 4):
        options = f"--corpus={shared}/corpora/an4", "--lm=none", f"--fold={fold}"
        run(ROOT / "local/an4/prepare.sh", *options, "data", cwd=tmp_path)
        sets = [validate(tmp_path / "data" / n, []).speakers() for n in ("train", "dev", "test")]
        assert len(set().union(*sets)) == sum(map(len, sets)) == 74
        tested += sets[-1]
    assert len(set(tested)) == len(tested) == 15 + 14


def test_a_wrong_or_incomplete_corpus(corpus, tmp_path):
    words = [*PREPARE, *ONE_DEV_SPEAKER, "--work-dir", tmp_path / "work", "--corpus"]
    assert "etc/an4.dic" in fails(*words, corpus / "wav")
    (corpus / "wav/an4_clstk/mb/an1-mb-b.wav").unlink()
    assert "an4_train.transcription:2: no WAV, FLAC or SPHERE file for an1-mb-b" in fails(
        *words, corpus
    )


def test_the_real_corpus(shared, reference, tmp_path):
    run(*PREPARE, "--corpus", shared / "corpora/an4", "--work-dir", tmp_path)
    train, dev, test = (
        validate(tmp_path / "data" / name, ["wav.scp"]) for name in ("train", "dev", "test")
    )
    assert len(train.utterances) + len(dev.utterances) == 948
    assert len({*train.speakers(), *dev.speakers(), *test.speakers()}) == 84
    assert (test.path / "text").read_text() == (reference / "an4/test.ref").read_text()
