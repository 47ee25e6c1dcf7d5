"""Training again on a corpus that has grown."""

import numpy as np
import pytest

from posteria.data.datadir import DataDir
from posteria.data.membership import SETS, Membership, members_of
from posteria.features.pretrained.cache import cached_frames
from posteria.hmm import Topology
from posteria.training.updating import obstacle
from posteria.tying.tree import Tree


def laid_out(folder, *sets):
    members = {}
    for name, utts in zip(SETS, sets, strict=True):
        tables = {"utt2spk": {u: u for u in utts}, "utt2dur": dict.fromkeys(utts, "1")}
        (data := DataDir(folder / name, tables)).save(folder / name)
        members[name] = list(members_of(data).values())
    return Membership(members)


@pytest.mark.parametrize(
    ("sets", "reason"),
    [
        (("abcdm", "v", "t"), ""),
        (("abcdt", "vw", "u"), ""),
        (("abcd", "v", "t"), "no new speech"),
        (("abcdmno", "v", "t"), "over 40%"),
        (("abcm", "v", "t"), "is gone"),
        (("abcdm", "w", "t"), "is gone"),
        (("abcdm", "v", "ta"), "another set"),
        (("abcdm", "va", "t"), "another set"),
        (("abcdm", "v", "tv"), "another set"),
    ],
)
def test_a_model_is_updated_only_if_all_that_it_learnt_keeps_its_set(sets, reason, tmp_path):
    assert "no record" in obstacle(tmp_path, tmp_path / "now")
    laid_out(tmp_path / "before", "abcd", "v", "t").save(tmp_path)
    laid_out(tmp_path / "now", *sets)
    found = obstacle(tmp_path, tmp_path / "now")
    assert reason in found
    assert bool(found) == bool(reason)


@pytest.mark.parametrize("ahead", [1, 3, 50])
def test_only_new_speech_is_encoded_and_all_comes_in_order(ahead, tmp_path):
    def frames(numbers, *folders):
        def encode(items):
            while batch := [n for _, n in zip(range(ahead), items, strict=False)]:
                encoded.extend(batch)
                yield from (np.full((n, 2), n / 4) for n in batch)

        encoded, items = [], ((f"key{n}", n) for n in numbers)
        found = cached_frames(items, encode, [tmp_path / name for name in folders])
        assert [x.tolist() for x in found] == [[[n / 4] * 2] * n for n in numbers]
        return encoded

    assert frames([0, 1, 4, 5, 9]) == frames([0, 1, 4, 5, 9], "old") == [0, 1, 4, 5, 9]
    assert frames(range(10), "new", "old") == [2, 3, 6, 7, 8]
    assert frames(range(10), "new") == []
    assert frames(range(4), "old") == [2, 3]


def test_a_new_letter_leaves_the_others_their_states():
    def tree(letters, states=2):
        sets = [[n] for n in range(1, len(letters) + 2)]
        return Tree.monophone(["<eps>", "SIL", *letters], sets, 1, Topology(states=states))

    assert tree("abc").counterparts_in(tree("ac")).tolist() == [0, 1, 2, 3, -1, -1, 4, 5]
    assert set(tree("ac").counterparts_in(tree("ac", 1))) == {-1}
