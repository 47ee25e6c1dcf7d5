from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from posteria import tables
from posteria.data.datadir import DataDir
from posteria.data.shots import draw_examples
from posteria.errors import PosteriaError
from posteria.words.fusion import Fusion
from posteria.words.matchers import Templates
from support import fails, run, write_files


def clips(text, speakers):
    return DataDir(Path("clips"), {"text": text, "utt2spk": speakers})


def test_no_speaker_says_one_word_in_two_sets():
    names = [
        (f"s{s}", word, take) for s in range(9) for word in "abcd" for take in range(1 + s % 2)
    ]
    data = clips(*({f"{n[0]}-{n[1]}{n[2]}": n[i] for n in names} for i in (1, 0)))
    draws = [draw_examples(data, 3, seed) for seed in (0, 0, 1)]
    for sets in draws:
        train, dev, test = ({utt[:4] for utt in part.utterances} for part in sets.values())
        assert (len(train), len(dev), len(test), len(train | dev | test)) == (12, 6, 18, 36)
        assert sorted(sets["train"].tables["text"].values()) == sorted("abcd" * 3)
    assert draws[0]["train"] == draws[1]["train"] != draws[2]["train"]
    with pytest.raises(PosteriaError, match='fewer than 10 speakers say "a"'):
        draw_examples(data, 10, 0)


def test_an_indistinct_example_is_handicapped():
    takes = [[np.array([frame])] for frame in ([1.0, 0, 0], [0, 0, 1.0], [0.6, 0.48, 0.64])]
    clip = [np.array([[0.9, 0.3, 0.35]])]
    assert Templates.of(takes, "cosine", rivals=0).scores(clip).argmax() == 2
    templates = Templates.of(takes, "cosine", rivals=1)
    # The cosine distances between the three are 1, 0.4 and 0.36.
    np.testing.assert_allclose(templates.handicaps, [-1.4 / 4, -1.36 / 4, -0.76 / 4])
    assert templates.scores(clip).argmax() == 0


def test_fusion_ignores_scale_and_a_system_that_guesses():
    rng, words = np.random.default_rng(0), list("abcde")
    text = {str(i): words[i % 5] for i in range(300)}
    parts = [
        {
            utt: scale * (rng.normal(size=5) + skill * (np.array(words) == word)) + 7
            for utt, word in text.items()
        }
        for skill, scale in ((1.5, 1), (1.5, 1000), (0, 1))
    ]
    system = SimpleNamespace(vocabulary={"": words})
    fusion = Fusion.tuned([system] * 3, parts, clips(text, text))
    assert fusion.weights[1] == pytest.approx(fusion.weights[0], rel=0.3)
    assert fusion.weights[2] < 0.15 * fusion.weights[0]

    def accuracy(scores):
        return np.mean([words[scores[utt].argmax()] == word for utt, word in text.items()])

    assert accuracy(fusion.fused(parts)) > max(map(accuracy, parts)) + 0.08


@pytest.mark.parametrize("matcher", ["dtw", "posteriors", "error"])
def test_phrases_that_differ_only_in_their_order_from_a_users_posteriors(matcher, tmp_path):
    sets = {
        "train": {"up": [0, 0, 1, 1, 2, 2], "down": [2, 2, 1, 1, 0, 0]},
        "test": {"up": [0, 0, 0, 1, 2], "down": [2, 1, 1, 1, 0], "empty": []},
    }
    for name, classes in sets.items():
        folder = write_files(
            tmp_path / name,
            utt2spk="".join(f"{utt} s\n" for utt in classes),
            text="".join(f"{utt} go {utt}\n" for utt in classes),
        )
        with tables.write(f"ark,scp:{folder}/z.ark,{folder}/feats.scp", tables.MATRIX) as put:
            for utt in sorted(classes):
                put(utt, (0.97 * np.eye(3, dtype=np.float32) + 0.01)[classes[utt]])
    options = [f"--matcher={matcher}", "--method=exemplars", "--context=1", "--pool=1"]
    run("train-words", *options, "train", "none", "system", cwd=tmp_path)
    run("decode-words", "system", "test", cwd=tmp_path)
    assert (
        tmp_path / "system/decode_test/hyp.txt"
    ).read_text() == "down go down\nempty\nup go up\n"
    write_files(tmp_path / "test", utt2list="down x\nempty x\nup x\n")
    assert 'but not "x"' in fails("decode-words", "system", "test", cwd=tmp_path)
