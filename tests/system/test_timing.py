import numpy as np
import pytest

from posteria import hmm
from posteria.errors import PosteriaError
from posteria.lang.dictdir import DictDir
from posteria.lang.langdir import Lang
from posteria.lang.lexicon import read_lexicon
from posteria.lang.prepare import LangOptions, prepare_lang
from posteria.system.aligning.words import with_other_units


def aligned(lang, **lengths):
    """Each phone with the frames of its three states."""
    frames = [
        3 * lang.phones.index(phone) + state
        for phone, counts in lengths.items()
        for state, count in enumerate(counts)
        for _ in range(count)
    ]
    return np.array(frames)


def test_whole_words_keep_the_edges_of_their_phones(toy_lang, tmp_path):
    source = DictDir.from_lexicon(read_lexicon(toy_lang.path.parent / "lexicon.txt"))
    prepare_lang(source.with_whole_words(), "<UNK>", tmp_path / "lang", LangOptions())
    words, pause = Lang(tmp_path / "lang"), {toy_lang.phones[toy_lang.silence]: (2, 1, 1)}
    given = aligned(toy_lang, B_B=(1, 4, 1), C_E=(2, 1, 1), **pause, A_S=(1, 1, 10))
    two = {"ba<1>_B": (1, 4, 1), "ba<2>_E": (2, 1, 1)}
    one = {"a<1>_B": (2, 2, 2), "a<2>_E": (2, 2, 2)}
    found = with_other_units(given, hmm.DEFAULT, ["ba", "a"], toy_lang, words)
    assert found.tolist() == aligned(words, **two, **pause, **one).tolist()
    with pytest.raises(PosteriaError, match="do not spell"):
        with_other_units(given, hmm.DEFAULT, ["ab", "a"], toy_lang, words)
