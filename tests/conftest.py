import fcntl
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
from types import SimpleNamespace

import pytest

from posteria import fst
from posteria.features.pretrained import detector, hub
from posteria.lang.arpa import compile_arpa
from posteria.lang.dictdir import DictDir
from posteria.lang.langdir import Lang
from posteria.lang.lexicon import read_lexicon
from posteria.lang.prepare import LangOptions, prepare_lang
from support import ENV, QUICKSTART, ROOT, run, write_files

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
    """The other workers start further on, and so have work while the first makes `finished_run`.

    That one goes on with the longest test, which would otherwise be left to run alone at the end.
    """
    items.sort(key=lambda x: ("finished_run" not in x.fixturenames, "readme" not in x.path.name))
    for item in items:
        if item.get_closest_marker("thorough") and not os.environ.get("POSTERIA_TEST_ALL"):
            item.add_marker(pytest.mark.skip("needs POSTERIA_TEST_ALL=1"))


@pytest.fixture(scope="session", autouse=True)
def forked_tools():
    """Tools that are run with ENV are forked from a process that has imported the library."""
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        address, code = f"{folder}/server", ROOT / "tests/forking"
        with subprocess.Popen([sys.executable, code / "server.py", address]) as server:
            paths = filter(None, [str(code), ENV.get("PYTHONPATH")])
            ENV.update(POSTERIA_TEST_SERVER=address, PYTHONPATH=os.pathsep.join(paths))
            yield
            server.kill()


@pytest.fixture
def started_tools(monkeypatch):
    """For tests of how tools start, and of their signals and limits."""
    monkeypatch.delitem(ENV, "POSTERIA_TEST_SERVER")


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
def kaldi():
    """Runs a pipeline of Kaldi's own programs in a folder, and gives what it prints."""
    if not (programs := ROOT / ".kaldi/bin").is_dir():
        pytest.skip("needs conda-forge's kaldi in .kaldi")
    env = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    return lambda line, cwd: run("bash", "-eo", "pipefail", "-c", line, cwd=cwd, env=env).stdout


@pytest.fixture(scope="session")
def toy_lang(tmp_path_factory):
    folder = write_files(tmp_path_factory.mktemp("toy"), lexicon__txt=LEXICON, lm__arpa=BIGRAM)
    dictionary = DictDir.from_lexicon(read_lexicon(folder / "lexicon.txt"))
    prepare_lang(dictionary, "<UNK>", folder / "lang", LangOptions())
    lang = Lang(folder / "lang")
    fst.write(lang.path / "G.fst", compile_arpa(folder / "lm.arpa", lang))
    return lang


@pytest.fixture(scope="session")
def made_once(tmp_path_factory):
    """Calls make(new folder) in one worker alone, and gives all the folder and its JSON result."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base

    def once(name, make):
        with open(base / f"{name}.json", "a+") as record:
            fcntl.flock(record, fcntl.LOCK_EX)
            record.seek(0)
            if not (result := record.read()):
                (base / name).mkdir(exist_ok=True)
                record.write(result := json.dumps(make(base / name)))
        return base / name, json.loads(result)

    return once


@pytest.fixture(scope="session")
def finished_run(made_once):
    """(work dir, output) of a small quickstart. Its path would trip careless quoting."""
    name, config = "my $JOB, 'é'", ROOT / "tests/recipes/tiny_quickstart.conf"

    def make(folder):
        done = run(QUICKSTART, "--work-dir", folder / name, "--config", config, cwd=folder)
        return {"stdout": done.stdout, "stderr": done.stderr}

    folder, output = made_once("run", make)
    return folder / name, SimpleNamespace(**output)


def _write_encoders(folder):
    import torch
    import transformers as hf

    def save(name, model, inputs):
        for (
            weights
        ) in model.parameters():  # biases start at 0 and gains at 1, which would hide slips
            weights.data += 0.05 * torch.randn_like(weights) * (name != "whisper")
        model.save_pretrained(folder / name)
        inputs.save_pretrained(folder / name)

    torch.manual_seed(0)
    sizes = {"d_model": 48, "encoder_layers": 2, "decoder_layers": 1, "init_std": 0.1}
    for side in ("encoder", "decoder"):
        sizes |= {f"{side}_attention_heads": 2, f"{side}_ffn_dim": 16}
    whisper = hf.WhisperModel(hf.WhisperConfig(**sizes))
    whisper.encoder.embed_positions.weight.data /= 10  # or they would drown the speech
    save("whisper", whisper, hf.WhisperFeatureExtractor())
    sizes = {"hidden_size": 32, "num_hidden_layers": 3, "num_attention_heads": 2}
    sizes |= {"intermediate_size": 16}
    waves, plain = sizes | {"conv_dim": [16] * 7}, hf.Wav2Vec2FeatureExtractor()
    save("wav2vec2", hf.Wav2Vec2ForCTC(hf.Wav2Vec2Config(**waves)), plain)
    large = {"do_stable_layer_norm": True, "feat_extract_norm": "layer", "conv_bias": True}
    save("xls-r", hf.Wav2Vec2ForPreTraining(hf.Wav2Vec2Config(**waves, **large)), plain)
    save("mms", hf.Wav2Vec2Model(hf.Wav2Vec2Config(**waves, **large, adapter_attn_dim=4)), plain)
    save("hubert", hf.HubertModel(hf.HubertConfig(**waves)), plain)
    raw = hf.Wav2Vec2FeatureExtractor(do_normalize=False)
    save("wavlm", hf.WavLMModel(hf.WavLMConfig(**waves)), raw)
    bert = hf.Wav2Vec2BertModel(hf.Wav2Vec2BertConfig(**sizes))
    save("w2v-bert", bert, hf.SeamlessM4TFeatureExtractor())
    hf.BertConfig().save_pretrained(folder / "bert")


@pytest.fixture(scope="session")
def encoders(made_once):
    """A folder with one of each family, with random weights and a few thousand parameters."""
    if not importlib.util.find_spec("transformers"):
        pytest.skip("needs the extra test-pretrained")
    return made_once("my encoders", _write_encoders)[0]


@pytest.fixture(scope="session")
def real_whisper():
    """The folder of OpenAI's whisper-tiny, which is 151 MB."""
    if not os.environ.get("POSTERIA_TEST_DOWNLOADS"):
        pytest.skip("needs POSTERIA_TEST_DOWNLOADS=1, and fetches openai/whisper-tiny")
    hub.required("openai/whisper-tiny", "preprocessor_config.json")
    return hub.weight_files("openai/whisper-tiny", hub.revision_of("openai/whisper-tiny"))[0].parent


@pytest.fixture(scope="session")
def real_detector():
    """The graph of pyannote's segmentation model, which is 6 MB."""
    if not os.environ.get("POSTERIA_TEST_DOWNLOADS"):
        pytest.skip(f"needs POSTERIA_TEST_DOWNLOADS=1, and fetches {detector.DEFAULT}")
    return detector.find_detector(detector.DEFAULT)


@pytest.fixture
def work(finished_run, tmp_path):
    """A copy of that work dir, free to change."""
    return shutil.copytree(finished_run[0], tmp_path / "work", ignore=shutil.ignore_patterns("wav"))
