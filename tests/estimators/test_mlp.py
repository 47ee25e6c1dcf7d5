import dataclasses
import itertools
import tracemalloc

import numpy as np
import pytest
import scipy.fft

from posteria.estimators.mlp import Mlp
from posteria.jobs.workers import Workers
from posteria.training.distortion import cepstra
from posteria.training.networks.averaging import train_mlp_over
from posteria.training.networks.descent import Descent, rate_factor
from posteria.training.networks.epochs import Checkpoint
from posteria.training.networks.mlp import MlpOptions, _buffers, batch_gradient, train_mlp

SMALL = MlpOptions(
    context=1,
    hidden_layers=2,
    hidden_units=32,
    epochs=6,
    batch_size=128,
    learning_rate=0.01,
    dropout=0,
    input_noise=0,
    held_out=0.1,
)


def examples(utt):
    """The class is whether the frames before and after agree in sign: context, and not linear."""
    features = np.random.default_rng(int(utt)).normal(size=(200, 2)).astype(np.float32)
    padded = np.pad(features[:, 0], 1, "edge")
    return 100 + 50 * features, (padded[:-2] * padded[2:] > 0).astype(np.int32)


def train(num_utts=40, threads=2, **changes):
    return train_mlp(
        examples,
        [str(i) for i in range(num_utts)],
        2,
        dataclasses.replace(SMALL, **changes),
        threads,
    )


@pytest.mark.parametrize("noise", [{}, {"dropout": 0.3}])
def test_the_gradient_agrees_with_finite_differences(noise):
    rng, options = np.random.default_rng(0), dataclasses.replace(SMALL, batch_size=7, **noise)
    mlp = Mlp.random(np.zeros(2), np.ones(2), [-1, 0], [5, 4, 3], rng)
    parameters, windows, classes = (
        rng.normal(size=len(mlp.parameters)) / 2,
        rng.normal(size=(7, 4)),
        rng.integers(3, size=7),
    )

    def loss(values, gradient):
        changed = dataclasses.replace(mlp, parameters=values)
        return (
            batch_gradient(
                changed, windows.copy(), classes, gradient, options, np.random.default_rng(1)
            )
            / 7
        )

    loss(parameters, gradient := np.zeros_like(parameters))
    spare, steps = gradient.copy(), 1e-6 * np.eye(len(parameters))
    numerical = [
        (loss(parameters + step, spare) - loss(parameters - step, spare)) / 2e-6 for step in steps
    ]
    np.testing.assert_allclose(gradient, numerical, atol=1e-6)


def test_adams_first_step_is_the_rate_against_the_summed_gradient():
    parameters = np.float32([1, 1, 1])
    shards = [[3, -1, 1], [1, -1, -4]]
    # The middle of this step is at 4% of the frames, where the rate peaks.
    with Descent(parameters, 100, peak_rate=0.1, weight_decay=0.5, threads=2) as descent:
        assert (
            descent.step(lambda shard, gradient: np.copyto(gradient, shards[shard]) or 1.5, 8) == 3
        )
    np.testing.assert_allclose(parameters, [0.95 - 0.1, 0.95 + 0.1, 0.95 + 0.1], rtol=1e-5)


def test_the_schedule_rises_then_falls_to_zero():
    assert [rate_factor(done) for done in (0, 0.02, 0.04, 0.52, 1)] == pytest.approx(
        [0, 0.5, 1, 0.5, 0]
    )


@pytest.mark.parametrize("buffer_mb", [256, 0.01])
def test_it_learns_from_context(buffer_mb):
    trained = train(buffer_mb=buffer_mb)
    features, classes = examples("999")
    posteriors = trained.mlp.outputs(features)
    np.testing.assert_allclose(posteriors.sum(axis=1), 1, atol=1e-5)
    assert np.mean(posteriors.argmax(axis=1) == classes) > 0.93
    assert trained.epochs[-1].held_out_loss < min(0.15, trained.epochs[0].held_out_loss)
    assert trained.counts.sum() == 36 * 200  # four utterances are held out


def test_the_seed_decides_the_result():
    first, again, other = (
        train(8, epochs=1, dropout=0.2, seed=seed).mlp.parameters for seed in (0, 0, 1)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_features_are_not_all_held_at_once():
    def wide(utt):
        return np.ones((100, 500), np.float32), np.zeros(100, np.int32)

    train(2, epochs=1)  # compiles
    options = dataclasses.replace(SMALL, context=0, epochs=1, buffer_mb=1)
    tracemalloc.start()
    train_mlp(wide, [str(i) for i in range(200)], 2, options, 1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 200 * wide("")[0].nbytes / 4


def test_long_input_is_the_same_in_blocks():
    mlp, features = train(4, epochs=1).mlp, np.vstack([examples(str(i))[0] for i in range(12)])
    np.testing.assert_allclose(
        mlp.outputs(features)[2001:2099], mlp.outputs(features[2000:2100])[1:-1], atol=1e-5
    )


def test_a_warp_keeps_the_variance_and_moves_a_spectral_peak():
    bins, sizes = np.arange(200), 1 / np.maximum(np.arange(13), 1)
    frame = scipy.fft.dct(np.exp(-(((bins - 99.5) / 25) ** 2)))[:13]
    for amount in (-0.05, 0.05):
        matrix = cepstra.warp_matrix(amount, 13)
        np.testing.assert_allclose(matrix @ matrix.T, np.eye(13), atol=1e-5)
        peak = scipy.fft.idct((frame / sizes) @ matrix * sizes, n=200).argmax()
        # In the middle of the axis, 2a sin(w) is 0.1 radians, or 6.4 of 200 bins.
        assert peak - 99.5 == pytest.approx(np.sign(amount) * 6.4, abs=2)


def test_an_offset_is_the_same_on_every_frame_of_a_window():
    windows = np.zeros((2000, 6), np.float32)
    cepstra.offset(windows, 2, 0.5, np.random.default_rng(0))
    assert np.array_equal(windows[:, :2], windows[:, 4:])
    assert windows.std() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("rows", [1, 9, 12, 100])
def test_buffers_of_any_size_hold_each_frame_once_with_its_class(rows):
    rng = np.random.default_rng(0)
    mlp = Mlp.random(np.zeros(1), np.ones(1), [-1, 0, 1], [2], rng)
    labels = dict(zip("abcde", np.split(np.arange(30), [3, 7, 20, 21]), strict=True))
    seen = []
    for frames, classes in _buffers(
        mlp, lambda utt: (labels[utt][:, None].astype("f"), labels[utt]), list(labels), rows
    ):
        centres = np.flatnonzero(classes >= 0)
        seen += np.column_stack([mlp.windows(frames, centres), classes[centres]]).tolist()
    assert seen == [
        [max(n - 1, own[0]), n, min(n + 1, own[-1]), n] for own in labels.values() for n in own
    ]


def test_averaged_jobs_learn_what_one_does_and_resume_alike(tmp_path):
    def averaged(read=examples, checkpoint=None):
        options = dataclasses.replace(SMALL, averaged_jobs=3)
        utts = [str(i) for i in range(120)]
        return train_mlp_over(Workers(2), read, utts, 2, options, checkpoint=checkpoint)

    whole, single, calls = averaged(), train(120), itertools.count()
    assert np.array_equal(whole.counts, single.counts)
    assert whole.epochs[-1].held_out_accuracy > single.epochs[-1].held_out_accuracy - 0.02 > 0.9

    def failing(utt):
        if next(calls) == 330:
            raise KeyboardInterrupt
        return examples(utt)

    with pytest.raises(KeyboardInterrupt):
        averaged(failing, Checkpoint(tmp_path))
    assert list(tmp_path.glob("checkpoint.npz"))
    assert np.array_equal(
        averaged(checkpoint=Checkpoint(tmp_path)).mlp.parameters, whole.mlp.parameters
    )
