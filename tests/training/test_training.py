import numpy as np
import pytest

from posteria import hmm
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.jobs.workers import Workers
from posteria.lexical.klhmm import KlHmm
from posteria.system.aligning.forced import Aligner
from posteria.training import trees
from posteria.training.em import TrainingSet, viterbi_em
from posteria.training.tuning import minimise_on_grid
from posteria.tying.criteria import CRITERIA

SAID = {"a": "A_S", "ab": "A_B B_E", "be": "B_S"}


@pytest.fixture(scope="module")
def corpus(toy_lang):
    """(data dir, posteriors, true alignments). Class i is monophone state i, with noise."""
    rng, tree = np.random.default_rng(0), trees.monophone_tree(toy_lang)
    text, posteriors, truth = {}, {}, {}
    for utt in map(str, range(40)):
        words = rng.choice(list(SAID), 3)
        states = hmm.DEFAULT.phone_states(
            [toy_lang.phones.index(p) for p in f"SIL {' '.join(map(SAID.get, words))} SIL".split()]
        )
        text[utt], truth[utt] = " ".join(words), np.repeat(states, rng.integers(2, 6, len(states)))
        weights = rng.gamma(0.5 + 8 * np.eye(tree.num_states)[tree.states_of(truth[utt])])
        posteriors[utt] = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
    return (
        DataDir(toy_lang.path, {"utt2spk": dict.fromkeys(text, "s"), "text": text}),
        posteriors,
        truth,
    )


def flat_start(lang, data, posteriors, score, threads=1, **settings):
    tree = trees.monophone_tree(lang)
    aligner = Aligner.of_data(data, lang, tree)
    training = TrainingSet(data.utterances, posteriors.get, aligner.equal_alignment)
    blank = KlHmm.uniform(tree.num_states, np.full(tree.num_states, 1 / tree.num_states), score)
    model, _ = viterbi_em(
        blank, tree, training, aligner, [False] + [True] * 7, Workers(threads), **settings
    )
    return model, aligner, tree


@pytest.mark.parametrize("score", ["kl", "rkl", "skl", "sp", "tied"])
def test_em_recovers_planted_alignments_and_never_worsens_its_objective(toy_lang, corpus, score):
    (data, posteriors, truth), models = corpus, []
    model, aligner, tree = flat_start(
        toy_lang, data, posteriors, score, after_update=lambda m, *_: models.append(m) or m
    )

    def objective(model):
        # Every choice about silence costs the same, so the scores alone rank the paths.
        paths = {utt: tree.states_of(aligner.align(utt, model, z)) for utt, z in posteriors.items()}
        return sum(np.trace(model.scores(posteriors[utt], states)) for utt, states in paths.items())

    assert np.diff(list(map(objective, models))).min() > -0.01
    assert (
        np.concatenate(
            [aligner.align(utt, model, posteriors[utt]) == truth[utt] for utt in truth]
        ).mean()
        > 0.97
    )


def test_shards_add_up_to_the_whole(toy_lang, corpus):
    one, three = (
        flat_start(toy_lang, *corpus[:2], "kl", threads)[0].distributions for threads in (1, 3)
    )
    np.testing.assert_allclose(one, three, atol=1e-6)


def test_a_few_unalignable_utterances_are_listed_and_many_stop_training(toy_lang, corpus, caplog):
    data, posteriors, _ = corpus
    flat_start(
        toy_lang, data, posteriors | {"7": posteriors["7"][:2], "9": posteriors["9"][:0]}, "kl"
    )
    assert caplog.text.count('2 of 40 utterances are too short for their words: "7", "9"') == 1
    with pytest.raises(PosteriaError, match="10 of 40"):
        flat_start(
            toy_lang, data, posteriors | {str(i): posteriors["7"][:2] for i in range(10)}, "kl"
        )


def tree_for(lang, corpus, **options):
    data, posteriors, truth = corpus
    training = TrainingSet(data.utterances, posteriors.get, lambda utt, _: truth[utt])
    return trees.make_tree(
        training, lang, CRITERIA["entropy"], trees.TreeOptions(**options), Workers(2)
    )


def test_word_internal_triphones_are_untied_and_blind_to_other_words(toy_lang, corpus):
    tree = tree_for(toy_lang, corpus, word_internal=True)
    contexts = np.vstack([hmm.DEFAULT.contexts(alignment) for alignment in corpus[2].values()])
    # In this lexicon, a phone's place in its word settles its neighbours within the word.
    pairs = set(
        zip(map(tuple, contexts[:, [hmm.CENTRE, hmm.POSITION]]), tree.states(contexts), strict=True)
    )
    assert (
        len(pairs) == len({state for _, state in pairs}) == len({seen for seen, _ in pairs}) == 15
    )


def test_a_users_questions_replace_those_from_the_data(toy_lang, corpus, tmp_path):
    (tmp_path / "questions").write_text("A SIL\n")
    tree = tree_for(toy_lang, corpus, questions=str(tmp_path / "questions"))
    asked = {tuple(np.flatnonzero(row)) for row in tree.split_phones} - set(
        map(tuple, toy_lang.extra_questions)
    )
    assert asked == {tuple(i for i, p in enumerate(toy_lang.phones) if p.startswith(("A", "SIL")))}
    (tmp_path / "questions").write_text("A\nB Q\n")
    with pytest.raises(PosteriaError, match='questions:2: "Q"'):
        tree_for(toy_lang, corpus, questions=str(tmp_path / "questions"))


@pytest.mark.parametrize("target", [(0, 0), (7, -5), (-3, 9)])
def test_the_grid_widens_until_the_best_is_inside(target):
    best, errors = minimise_on_grid(
        lambda points: [(a - target[0]) ** 2 + (b - target[1]) ** 2 for a, b in points]
    )
    assert best == target
    assert all((target[0] + i, target[1] + j) in errors for i in (-1, 0, 1) for j in (-1, 0, 1))


def test_the_grid_search_ends_on_a_plain_and_on_an_endless_slope():
    assert minimise_on_grid(lambda points: [5] * len(points))[0] == (0, 0)
    assert minimise_on_grid(lambda points: [abs(b) - a for a, b in points])[0] == (12, 0)
