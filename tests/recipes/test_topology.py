"""Other topologies and frame rates go through the same steps, by options alone."""

import numpy as np
import pytest

import posteria
from posteria.data.datadir import DataDir
from posteria.hmm import Topology
from posteria.system.system import System
from support import QUICKSTART, ROOT, error_rates, run

CONFIG = ROOT / "tests/recipes/tiny_quickstart.conf"


@pytest.mark.thorough
def test_the_quickstart_with_another_topology_at_20_ms(finished_run, work):
    options = (
        "--topology=states=2,skips=0.05,blank,transitions=0.1",
        "--frame-shift=20",
        "--epochs=10",
        "--report=false",
    )
    run(QUICKSTART, "--config", CONFIG, "--work-dir", work, "--stage=2", "--nj=1", *options)
    assert max(error_rates(work).values()) < 36, error_rates(work)
    for name in ("gmm_mono", "hybrid", "klhmm"):
        tree = System.load(work / "exp" / name).tree
        assert tree.topology == Topology(2, 0.05, True, 0.1, 0.02)
        assert tree.self_loops.std() > 0.1
    posteria.load(work / "exp/klhmm").export(work / "model")
    models = posteria.load(work / "model"), posteria.load(finished_run[0] / "exp/klhmm")
    assert models[0].info()["frame shift"] == "20 ms"
    data = DataDir.load(work / "data/test")
    clips, texts = (list(data.tables[name].values()) for name in ("wav.scp", "text"))
    new, usual = ([w.start for t in m.align_all(clips, texts) for w in t.words] for m in models)
    assert np.median(np.abs(np.subtract(new, usual))) < 0.04
    assert models[0].transcribe(clips[0]).words[-1].end > 1


def test_alignments_at_10_ms_train_one_state_and_a_blank_at_20(work):
    for name in ("train", "dev"):
        run("make_mfcc.sh", "--frame-shift=20", f"data/{name}", cwd=work)
        run("compute_cmvn_stats.sh", f"data/{name}", cwd=work)
    options = "--topology=states=1,blank", "--tied-states=120", "--hidden-units=128", "--context=2"
    run("train_mlp.sh", *options, "data/train", "data/lang", "exp/gmm_mono_ali", "mlp", cwd=work)
    run("tune.sh", "data/dev", "data/lang", "mlp", cwd=work)
    run("decode.sh", "data/dev", "mlp", cwd=work)
    scored = run("compute-wer", "ark:data/dev/text", "ark:mlp/decode_dev/hyp.txt", cwd=work).stdout
    assert float(scored.split()[1]) < 40, scored
    assert System.load(work / "mlp").tree.topology == Topology(1, blank=True, frame_shift=0.02)
