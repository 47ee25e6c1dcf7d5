import dataclasses

import numpy as np
import pytest
from scipy.signal import correlate2d
from scipy.special import log_softmax, softmax

from posteria.estimators import tdnn as module
from posteria.estimators.input_transform import fitted_transform
from posteria.estimators.tdnn import Layer, Tdnn
from posteria.features.linear import transformed

LAYERS = [
    Layer(3, 5, 1, 2, bands=5, band_stride=2),
    Layer(3, 3, bands=3),
    Layer(4, 3, bands=3, band_stride=2),
    Layer(6),
    Layer(6, 3, 2),
    Layer(5),
]


def network(layers=LAYERS, kind=float, scale=0.4):
    rng = np.random.default_rng(0)
    tdnn = Tdnn.random(7, layers, rng)
    return dataclasses.replace(
        tdnn, parameters=rng.normal(0, scale, len(tdnn.parameters)).astype(kind)
    )


def test_a_layer_along_frequency_is_scipys_correlation():
    tdnn = network([Layer(1, 5, 1, 3, bands=3, band_stride=2), Layer(2)])
    features = np.random.default_rng(1).normal(size=(12, 7))
    kernel, bias = tdnn.parameters[:15].reshape(5, 3), tdnn.parameters[15]
    hidden = np.maximum(correlate2d(features, kernel, "same")[1::3, ::2] + bias, 0)
    hidden = (hidden - hidden.mean(1, keepdims=True)) / np.sqrt(hidden.var(1, keepdims=True) + 1e-5)
    expected = hidden @ tdnn.parameters[16:24].reshape(4, 2) + tdnn.parameters[24:]
    np.testing.assert_allclose(tdnn.forward(features[None])[0][0], expected, atol=1e-4)


@pytest.mark.parametrize("dropout", [0, 0.3])
def test_gradients_are_the_finite_differences(dropout):
    tdnn, rng = network(), np.random.default_rng(2)
    features, weights = rng.normal(size=(2, 11, 7)), rng.normal(size=(2, 6, 5))

    def forward():
        return tdnn.forward(features, dropout, np.random.default_rng(3))

    gradient = np.empty_like(tdnn.parameters)
    tdnn.backward(forward()[1], weights, gradient)
    by_features = tdnn.backward(forward()[1], weights, None)
    for values, expected in ((tdnn.parameters, gradient), (features, by_features)):
        for _ in range(10):
            step = 1e-6 * rng.normal(size=values.shape)
            values += step
            ahead = (forward()[0] * weights).sum()
            values -= 2 * step
            behind = (forward()[0] * weights).sum()
            values += step
            assert (ahead - behind) / 2 == pytest.approx(
                (step * expected).sum(), rel=0.01, abs=2e-7
            )


@pytest.mark.parametrize("frames", [0, 1, 2, 3, 101])
def test_blocks_of_a_long_utterance_join_without_a_seam(monkeypatch, frames):
    tdnn = network(kind=np.float32)
    features = np.random.default_rng(4).normal(size=(frames, 7)).astype(np.float32)
    monkeypatch.setattr(module, "_BLOCK_FRAMES", 9)
    posteriors = tdnn.outputs(features)
    assert posteriors.shape == (-(-frames // 2), 5)
    if frames:
        whole = softmax(tdnn.forward(features[None])[0][0], axis=1)
        np.testing.assert_allclose(posteriors, whole, atol=1e-5)


def test_new_classes_keep_the_hidden_layers():
    tdnn = network(kind=np.float32)
    features = np.random.default_rng(5).normal(size=(1, 8, 7)).astype(np.float32)
    logits, kept = tdnn.with_classes(np.array([2, 0, *[-1] * 7])).forward(features)
    assert logits.shape == (1, 4, 9)
    assert not logits[..., 2:].any()
    np.testing.assert_allclose(logits[..., :2], tdnn.forward(features)[0][..., [2, 0]], atol=1e-5)
    np.testing.assert_array_equal(kept[-1].scaled, tdnn.forward(features)[1][-1].scaled)


def test_a_transform_undoes_some_of_a_new_speakers_difference():
    tdnn, rng = network([Layer(16, 3), Layer(5)], np.float32), np.random.default_rng(6)
    clean = rng.normal(size=(2000, 7)).astype(np.float32)
    states, heard = tdnn.outputs(clean).argmax(axis=1), clean + np.float32(0.7)
    transform = fitted_transform(tdnn, [(heard[:1000], states[:1000])])
    before, after = (
        (tdnn.outputs(x[1000:]).argmax(axis=1) != states[1000:]).mean()
        for x in (heard, transformed(heard, transform))
    )
    assert after < before / 2


@pytest.mark.parametrize("scale", [0.4, 3, 10])
def test_a_transform_never_fits_worse_than_none_however_steep_the_network(scale):
    tdnn, rng = network([Layer(16, 3), Layer(5)], np.float32, scale), np.random.default_rng(6)
    clean = rng.normal(size=(1000, 7)).astype(np.float32)
    states = tdnn.forward(clean[None])[0][0].argmax(axis=1)
    heard = clean + rng.normal(0.03, 0.03, clean.shape).astype(np.float32)
    before, after = (
        -log_softmax(tdnn.forward(x[None])[0][0], axis=1)[np.arange(1000), states].mean()
        for x in (heard, transformed(heard, fitted_transform(tdnn, [(heard, states)])))
    )
    assert after <= before + 1e-6
