"""Against the features that Kaldi computed."""

import kaldiio
import numpy as np
import pytest

from support import run

NAMES = [
    "fbank-40",
    "mfcc-8k",
    "mfcc-default",
    "mfcc-hamming-24",
    "mfcc-hires",
    "mfcc-no-energy",
    "mfcc-vtln-0.9",
    "mfcc-vtln-1.1",
    "plp-8k",
    "plp-default",
]


def assert_matches(ours, kaldis, tolerance):
    (ours,), (kaldis,) = ([m for _, m in kaldiio.load_ark(str(path))] for path in (ours, kaldis))
    np.testing.assert_allclose(ours, kaldis, atol=tolerance, rtol=0, strict=True)


def test_every_configuration_is_listed(reference):
    assert sorted(path.stem for path in (reference / "features").glob("*.conf")) == sorted(NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_features(reference, name, tmp_path):
    wav = reference / "audio" / ("start-8k.wav" if name.endswith("8k") else "yes-16k.wav")
    tool, config = f"compute-{name.split('-')[0]}-feats", reference / f"features/{name}.conf"
    run(tool, f"--config={config}", "scp:-", f"ark:{tmp_path}/a.ark", input=f"utt {wav}\n")
    assert_matches(tmp_path / "a.ark", reference / f"features/{name}.ark", 0.002)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("add-deltas", "deltas"),
        ("splice-feats", "splice4"),
        ("compute-cmvn-stats", "cmvn-stats"),
        ("apply-cmvn --norm-vars=true ark:mfcc-default.cmvn-stats.ark", "cmvn-applied"),
    ],
)
def test_transforms(reference, command, name, tmp_path):
    run(
        *command.split(),
        "ark:mfcc-default.ark",
        f"ark:{tmp_path}/a.ark",
        cwd=reference / "features",
    )
    assert_matches(tmp_path / "a.ark", reference / f"features/mfcc-default.{name}.ark", 0.002)
