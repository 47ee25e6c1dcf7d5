import kaldiio
import numpy as np
import pytest

from posteria import hmm, tables
from posteria.errors import PosteriaError
from posteria.system.pipeline import check_posteriors
from support import fails, run, write_files


def test_phones_of_any_length_keep_their_boundaries():
    phones = np.repeat([1, 2, 3, 2, 4], [6, 1, 2, 4, 3])
    alignment = hmm.DEFAULT.from_phones(phones)
    assert list(alignment % 3) == [0, 0, 1, 1, 2, 2, 1, 0, 2, 0, 1, 1, 2, 0, 1, 2]
    assert list(alignment // 3) == list(phones)
    assert list(hmm.DEFAULT.phone_starts(alignment)) == [0, 6, 7, 9, 13]
    twice = hmm.DEFAULT.from_phones(np.full(8, 5), np.array([7, 7, 7, 8, 9, 7, 8, 9]))
    assert list(twice % 3) == [0, 0, 0, 1, 2, 0, 1, 2]


def test_kaldis_pdfs_give_each_of_them_one_position(reference):
    phones, pdfs = (
        tables.lookup(f"ark:{reference}/an4/train.{kind}-ali.gz", tables.INT_VECTOR)
        for kind in ("phone", "pdf")
    )
    counts = np.zeros((488, 3))
    for utt, ids in phones.items():
        spoken = ids > 5  # silence has five states
        np.add.at(
            counts, (pdfs[utt][spoken], hmm.DEFAULT.from_phones(ids, pdfs[utt])[spoken] % 3), 1
        )
    assert counts.max(axis=1).sum() / counts.sum() > 0.98  # a few serve several states


def test_alignments_survive_the_way_out_and_in(work):
    ours = "scp:exp/gmm_mono_ali/ali.scp"
    run("export-alignments", ours, "ark:phones", cwd=work)
    run("export-alignments", "--states-of=exp/klhmm", ours, "ark:pdfs", cwd=work)
    inputs = ["data/train", "data/lang"]
    run("import_alignments.sh", "--pdfs=ark:pdfs", *inputs, "ark:phones", "ali", cwd=work)
    before, after = (
        dict(kaldiio.load_scp(str(work / name / "ali.scp"))) for name in ("exp/gmm_mono_ali", "ali")
    )
    assert all(np.array_equal(after[utt], alignment) for utt, alignment in before.items())

    def refusal(change):
        kaldiio.save_ark(
            str(work / "bad"), dict(map(change, kaldiio.load_ark(str(work / "phones"))))
        )
        return fails("import-alignments", *inputs, "ark:bad", "ark:out", cwd=work)

    assert "--per-frame" in refusal(lambda entry: (entry[0], entry[1][::3].copy()))
    assert "transition ids" in refusal(lambda entry: (entry[0], entry[1] + 900))
    assert "Its keys must be" in refusal(lambda entry: (f"x{entry[0]}", entry[1]))


def test_sparse_posteriors_become_matrices(tmp_path):
    write_files(tmp_path, post="a [ 2 0.25 0 0.75 ] [ 1 1 ]\n")
    run("post-to-feats", "--post-dim=3", "ark:post", "ark:dense", cwd=tmp_path)
    [(_, matrix)] = kaldiio.load_ark(str(tmp_path / "dense"))
    assert matrix.tolist() == [[0.75, 0, 0.25], [0, 1, 0]]
    assert "class 2" in fails("post-to-feats", "--post-dim=2", "ark:post", "ark:x", cwd=tmp_path)


def test_log_posteriors_are_told_from_logits():
    logs = np.array([[0, -np.inf], [np.log(0.25), np.log(0.75)]])
    np.testing.assert_allclose(check_posteriors(logs), [[1, 0], [0.25, 0.75]], rtol=1e-6)
    for logits in (logs - 1, logs + 1, np.full((1, 2), np.nan)):
        with pytest.raises(PosteriaError, match="softmax"):
            check_posteriors(logits)
