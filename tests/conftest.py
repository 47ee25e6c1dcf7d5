import fcntl
import json
import os
import shutil
from types import SimpleNamespace

import pytest

from posteria import fst
from posteria.lang.arpa import compile_arpa
from posteria.lang.dictdir import DictDir
from posteria.lang.langdir import Lang
from posteria.lang.lexicon import read_lexicon
from posteria.lang.prepare import LangOptions, prepare_lang
from support import QUICKSTART, ROOT, run, write_files

# Homophones, a word that begins another, and a word with two pronunciations.
LEXICON = "a A\nab A B\nba B A\nba B C\nbee B\nbe B\n"
BIGRAM = """\\data\\
ngram 1=7
ngram 2=4

\\1-grams:
-99 <s> -0.3
-0.7 </s>
-0.6 a -0.2
-0.9 ab -0.4
-0.8 ba
-1.0 be
-0.75 bee -0.1

\\2-grams:
-0.2 <s> ab
-0.3 a be
-0.25 ab </s>
-0.5 bee a

\\end\\
"""


def pytest_collection_modifyitems(items):
    """The second worker starts halfway, and so has work while the first makes `finished_run`."""
    items.sort(key=lambda item: "finished_run" not in item.fixturenames)


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "kaldi-reference").is_dir():
        pytest.skip("needs Kaldi's reference files and the corpora in ../shared")
    return folder


@pytest.fixture(scope="session")
def reference(shared):
    return shared / "kaldi-reference"


@pytest.fixture(scope="session")
def toy_lang(tmp_path_factory):
    folder = write_files(tmp_path_factory.mktemp("toy"), lexicon__txt=LEXICON, lm__arpa=BIGRAM)
    dictionary = DictDir.from_lexicon(read_lexicon(folder / "lexicon.txt"))
    prepare_lang(dictionary, "<UNK>", folder / "lang", LangOptions())
    lang = Lang(folder / "lang")
    fst.write(lang.path / "G.fst", compile_arpa(folder / "lm.arpa", lang))
    return lang


@pytest.fixture(scope="session")
def finished_run(tmp_path_factory):
    """(work dir, output) of a small quickstart. Its path would trip careless quoting."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base  # workers share one run
    work, config = base / "run/my $JOB, 'é'", ROOT / "tests/recipes/tiny_quickstart.conf"
    work.parent.mkdir(exist_ok=True)
    with open(base / "run.json", "a+") as record:
        fcntl.flock(record, fcntl.LOCK_EX)
        record.seek(0)
        if not (output := record.read()):
            done = run(QUICKSTART, "--work-dir", work, "--config", config, cwd=work.parent)
            record.write(output := json.dumps({"stdout": done.stdout, "stderr": done.stderr}))
    return work, SimpleNamespace(**json.loads(output))


@pytest.fixture
def work(finished_run, tmp_path):
    """A copy of that work dir, free to change."""
    return shutil.copytree(finished_run[0], tmp_path / "work", ignore=shutil.ignore_patterns("wav"))
