from types import SimpleNamespace

from posteria.annotations.transcript import Phone, Word
from posteria.system.aligning.following import Follower
from posteria.system.aligning.matching import FILLER


def test_an_unknown_first_word_keeps_the_end_beside_the_second():
    lang = SimpleNamespace(unknown_word=1)
    matcher = SimpleNamespace(aligner=SimpleNamespace(lang=lang))
    follower = SimpleNamespace(matcher=matcher, ids=[1, 2], text=["zz", "go"])
    timed = [
        Word("<UNK>", 0, 1),
        Word("<UNK>", 1, 30, phones=(Phone("SPN", 1, 30),)),
        Word("go", 30, 31),
    ]
    places, words = Follower._bounded(follower, [FILLER, 0, 1], timed)
    assert places == [FILLER, FILLER, 0, 1]
    assert 25 < words[2].start < words[2].end == 30
