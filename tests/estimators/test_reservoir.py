import numpy as np
import pytest
from reservoirpy.nodes import Reservoir as PeerReservoir
from scipy.special import softmax
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge

from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.estimators.readout import Gram, Readout
from posteria.estimators.reservoir import Reservoir, ReservoirLayer, ReservoirOptions, input_scaling
from posteria.estimators.tandem import Tandem
from posteria.system.pipeline import Pipeline
from posteria.system.system import System
from posteria.training.distortion.cepstra import Warping, warp_matrix

UNSCALED = np.array([np.zeros(9), np.ones(9)], np.float32)


def dense(reservoir):
    """(input weights, recurrent weights)."""
    size = len(reservoir.biases)
    matrix = np.zeros((size, 9 + size))
    np.put_along_axis(matrix, reservoir.sources.astype(int), reservoir.weights, axis=1)
    return matrix[:, :9], matrix[:, 9:]


@pytest.mark.parametrize(("leak", "scale", "links"), [(0.3, 0.5, 5), (1.0, 6.0, 5), (0.3, 0.5, 8)])
def test_states_match_reservoirpys_in_both_directions(leak, scale, links):
    options = ReservoirOptions(120, leak=leak, radius=0.8, input_scale=scale, recurrent_links=links)
    ours = Reservoir.random(UNSCALED, False, options)
    inputs, (w_in, w) = np.random.default_rng(0).standard_normal((80, 9), np.float32), dense(ours)

    def theirs(frames):
        return PeerReservoir(60, lr=leak, W=w, Win=w_in, bias=ours.biases.astype(float)).run(frames)

    expected = np.hstack([theirs(inputs), theirs(inputs[::-1])[::-1], np.ones((80, 1))])
    np.testing.assert_allclose(ours.states(inputs), expected, atol=3e-5)
    assert ours.states(inputs[:0]).shape == (0, 121)


@pytest.mark.parametrize(("bidirectional", "step"), [(False, 1), (True, 3)])
def test_utterances_that_share_lanes_get_their_own_states(bidirectional, step, monkeypatch):
    monkeypatch.setattr("posteria.estimators.reservoir._HELD_BYTES", 40_000)
    ours = Reservoir.random(UNSCALED, False, ReservoirOptions(40, bidirectional))
    rng = np.random.default_rng(0)
    utterances = [
        rng.standard_normal((n, 9), np.float32) for n in (0, 900, *rng.integers(30, size=60))
    ]
    for inputs, states in zip(utterances, ours.states_of(utterances, step), strict=True):
        np.testing.assert_allclose(states, ours.states(inputs)[::step], atol=1e-6)
    assert not list(ours.states_of([]))


def test_a_stream_through_stacked_layers_gives_each_utterance_its_own(finished_run):
    def layer(width):
        scaling = np.array([np.zeros(width), np.ones(width)], np.float32)
        weights = np.random.default_rng(width).normal(0, 0.1, (41, 5)).astype(np.float32)
        readout = Readout(weights, np.full(5, 0.2, np.float32), np.ones(5, np.float32))
        return ReservoirLayer(Reservoir.random(scaling, False, ReservoirOptions(40)), readout)

    data, below = (
        DataDir.load(finished_run[0] / "data/dev"),
        System.load(finished_run[0] / "exp/hybrid"),
    )
    stack = below.pipeline.then(layer(below.scorer.dimension)).then(layer(5))
    streamed, alone = dict(stack.stream(data)), stack.reader(data)
    assert list(streamed) == data.utterances
    for utt, posteriors in streamed.items():
        np.testing.assert_allclose(posteriors, alone(utt), atol=1e-4)
    with pytest.raises(PosteriaError, match=f'key "{data.utterances[0]}".*reservoir takes 5'):
        list(Pipeline(stack.front_end, [layer(5)]).stream(data))


@pytest.mark.parametrize("seed", range(3))
def test_the_links_and_the_spectral_radius_are_as_set(seed):
    options = ReservoirOptions(300, False, radius=0.6, input_links=3, recurrent_links=4, seed=seed)
    w_in, w = dense(Reservoir.random(UNSCALED, False, options))
    assert (set((w_in != 0).sum(axis=1)), set((w != 0).sum(axis=1))) == ({3}, {4})
    assert np.abs(np.linalg.eigvals(w)).max() == pytest.approx(0.6, rel=0.01)


def test_groups_of_inputs_get_their_share_of_the_energy():
    frames = np.random.default_rng(0).normal(5, np.arange(1, 10), (500, 9))
    mean, factors = input_scaling(frames, [1, 0.7, 0.3])
    energies = (((frames - mean) * factors) ** 2).mean(axis=0)
    np.testing.assert_allclose(energies.reshape(3, 3).mean(axis=1), [1.5, 1.05, 0.45], rtol=1e-4)


def labelled_states(frames, seed):
    """(states; their classes, of which the last never occurs; their true posteriors)."""
    rng, priors = np.random.default_rng(seed), np.array([0.6, 0.2, 0.1, 0.05, 0.05])
    centres, classes = (
        np.random.default_rng(9).normal(0, 0.4, (5, 20)),
        rng.choice(5, frames, p=priors),
    )
    x = centres[classes] + rng.normal(size=(frames, 20))
    truth = softmax(x @ centres.T - (centres**2).sum(axis=1) / 2 + np.log(priors), axis=1)
    return np.column_stack([x, np.ones(frames)]).astype(np.float32), classes, truth


def test_blocks_and_jobs_give_scikit_learns_ridge_regression():
    states, classes, _ = labelled_states(7000, 0)
    runs = list(zip(np.array_split(states, 9), np.array_split(classes, 9), strict=True))
    gram = Gram.of(runs[:7], 21, 6)
    gram.add(Gram.of(runs[7:], 21, 6))
    peer = Ridge(0.3 * 7000).fit(states[:, :-1], np.eye(6)[classes])
    np.testing.assert_allclose(gram.weights(0.3), [*peer.coef_.T, peer.intercept_], atol=1e-5)
    assert list(gram.counts) == list(np.bincount(classes, minlength=6))
    assert Gram.of([(np.ones((4, 3), np.float32), np.zeros(4, int))], 3, 1).weights(1e-12) is None


def test_readouts_become_calibrated_probabilities():
    gram = Gram.of([labelled_states(5000, 0)[:2]], 21, 6)
    readout = Readout.calibrated(gram.weights(1e-3), gram.counts, [labelled_states(3000, 1)[:2]])
    states, classes, truth = labelled_states(5000, 2)
    posteriors, rows = readout.posteriors(states), np.arange(5000)
    clipped = np.maximum(states @ readout.weights, 1e-3)
    ideal, ours, naive = (
        -np.log(z[rows, classes] / z.sum(axis=1)).mean() for z in (truth, posteriors, clipped)
    )
    np.testing.assert_allclose(posteriors.sum(axis=1), 1, atol=1e-5)
    assert ours - ideal < (naive - ideal) / 2
    right = (posteriors.argmax(axis=1) == classes).mean()
    assert posteriors.max(axis=1).mean() == pytest.approx(right, abs=0.02)


def test_each_second_of_an_utterance_gets_one_warp_of_its_standardised_cepstra():
    rng = np.random.default_rng(0)
    frames = rng.normal(3, np.arange(1, 27), (300, 26)).astype(np.float32)
    warped = Warping(13, 0.1, 0).outputs(frames)
    before, after = ((x - frames.mean(axis=0)) / frames.std(axis=0) for x in (frames, warped))
    amounts = [
        level
        for old, new in zip(before.reshape(3, -1, 13), after.reshape(3, -1, 13), strict=True)
        for level in range(-20, 21)
        if np.allclose(old @ warp_matrix(level / 200, 13), new, atol=1e-4)
    ]
    assert len(amounts) == 3
    assert len(set(amounts)) > 1
    assert np.array_equal(Warping(13, 0.1, 0).outputs(frames), warped)
    assert not np.allclose(Warping(13, 0.1, 1).outputs(frames), warped)


def test_the_inputs_of_a_stacked_layer_are_half_whitened_components():
    posteriors = np.random.default_rng(0).dirichlet([5, 2, 0.1, 0.05], 500)
    features = Tandem.fit(np.split(posteriors, 5), 2, 0.01, 0.5).outputs(posteriors)
    peer = PCA(2).fit_transform(np.log(np.sqrt(posteriors) + 0.01))
    np.testing.assert_allclose(abs(features), abs(peer) / peer.std(axis=0) ** 0.5, atol=1e-4)


def test_inputs_of_another_width_are_refused():
    with pytest.raises(PosteriaError, match="1 columns, but the reservoir takes 9"):
        Reservoir.random(UNSCALED, False, ReservoirOptions(20)).states(np.ones((5, 1), np.float32))
