"""The architectures of pretrained encoders, from samples to the output of each block.

Each family is a generator, which first yields the input of the first block. `config` has the
settings of its config.json and its preprocessor_config.json.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from posteria.base.arrays import Floats
from posteria.features.pretrained.graph import GraphBuilder, Value
from posteria.features.pretrained.hub import RATE

Config = Mapping[str, Any]

_WINDOW, _SHIFT = 400, 160


def _activated(x: Value, name: str) -> Value:
    if name in ("swish", "silu"):
        return x * x.then("Sigmoid")
    return x.then({"gelu": "Gelu", "relu": "Relu"}[name])


def _attention(q: Value, k: Value, v: Value, heads: int, bias: Value | None = None) -> Value:
    """Return scaled dot-product attention. A bias of its scores is 1 x heads x frames x frames."""
    more = (None, None, bias) if bias else ()
    return q.then("MultiHeadAttention", k, v, *more, num_heads=heads, domain="com.microsoft")


def _self_attention(
    x: Value, layer: str, heads: int, bias: Value | None = None, is_even: bool = False
) -> Value:
    q, k, v = (x.graph.linear(x, f"{layer}.{name}_proj", is_even=is_even) for name in "qkv")
    return x.graph.linear(_attention(q, k, v, heads, bias), f"{layer}.out_proj", is_even=is_even)


def _feed_forward(x: Value, layer: str, activation: str) -> Value:
    hidden = _activated(x.graph.linear(x, f"{layer}.intermediate_dense"), activation)
    return x.graph.linear(hidden, f"{layer}.output_dense")


def _by_head(x: Value, heads: int) -> Value:
    """Return 1 x heads x frames x each head's units."""
    return x.then("Reshape", [0, 0, heads, -1]).transposed(0, 2, 1, 3)


def _distances(x: Value, left: int, right: int) -> Value:
    """Return for frames x frames how far the second lies after the first, clipped, plus `left`."""
    times = x.graph.node("Range", 0, x.length().then("Squeeze"), 1)
    return (times - times.then("Unsqueeze", [1])).then("Clip", -left, right) + left


def _triangles(corners: Floats, places: Floats) -> Floats:
    """Return filters x places, each of which rises from one corner and falls to the third."""
    edges = zip(corners, corners[1:], corners[2:], strict=False)
    return np.array([np.interp(places, three, (0, 1, 0)) for three in edges])


def _mel_powers(samples: Value, shaping: Floats, size: int, filters: Floats) -> Value:
    """Return 1 x filters x frames. `shaping` windows a frame, and `size` is the transform's."""
    spectra = np.fft.rfft(shaping, size).T
    waves = np.vstack([spectra.real, spectra.imag])[:, None]
    parts = samples.then("Unsqueeze", [1]).then("Conv", waves, strides=[_SHIFT])
    return (parts * parts).then("Conv", np.hstack([filters, filters])[..., None])


def _whisper_features(samples: Value, count: int) -> Value:
    # Slaney's scale has 15 mels up to 1 kHz, and then 27 for each factor of 6.4.
    mels = np.linspace(0, 15 + 27 * np.log(RATE / 2000) / np.log(6.4), count + 2)
    corners = np.where(mels < 15, mels * 1000 / 15, 1000 * 6.4 ** ((mels - 15) / 27))
    filters = _triangles(corners, np.fft.rfftfreq(_WINDOW, 1 / RATE))
    filters *= 2 / (corners[2:] - corners[:-2])[:, None]
    centred = samples.then("Pad", [0, _WINDOW // 2] * 2, mode="reflect")
    powers = _mel_powers(centred, np.diag(np.hanning(_WINDOW + 1)[:-1]), _WINDOW, filters)
    logs = powers.part(2, stop=-1).then("Max", 1e-10).then("Log") / np.log(10)
    return logs.then("Max", logs.then("ReduceMax") - 8.0) / 4.0 + 1.0


def whisper(g: GraphBuilder, config: Config) -> Iterator[Value]:
    """Whisper's own code takes only 30 s. Here its table of positions is cut to the audio."""
    x, depth = _whisper_features(g.samples, config["num_mel_bins"]), config["encoder_layers"]
    for number in (1, 2):
        x = g.conv(x, f"encoder.conv{number}", strides=[number], pads=[1, 1]).then("Gelu")
    x, positions = x.transposed(), g.weights("encoder.embed_positions.weight")
    yield (x := x + g.node("Slice", positions, [0], x.length()))
    for number in range(depth):
        own, heads = f"encoder.layers.{number}", config["encoder_attention_heads"]
        normalised = g.norm(x, f"{own}.self_attn_layer_norm")
        x += _self_attention(normalised, f"{own}.self_attn", heads, is_even=True)
        hidden = g.linear(g.norm(x, f"{own}.final_layer_norm"), f"{own}.fc1", is_even=True)
        x += g.linear(_activated(hidden, config.get("activation_function", "gelu")), f"{own}.fc2")
        yield g.norm(x, "encoder.layer_norm") if number == depth - 1 else x


def _wav2vec2_input(g: GraphBuilder, config: Config) -> Value:
    x = g.samples.standardised(1, 1e-7) if config.get("do_normalize", True) else g.samples
    x, activation = x.then("Unsqueeze", [1]), config.get("feat_extract_activation", "gelu")
    for number, stride in enumerate(config["conv_stride"]):
        x = g.conv(
            x, f"{(own := f'feature_extractor.conv_layers.{number}')}.conv", strides=[stride]
        )
        if config["feat_extract_norm"] == "layer":
            x = g.norm(x.transposed(), f"{own}.layer_norm").transposed()
        elif number == 0:
            gains = (g.weights(f"{own}.layer_norm.{name}") for name in ("weight", "bias"))
            x = x.then("InstanceNormalization", *gains)
        x = _activated(x, activation)
    x = x.transposed()
    if config.get("feat_proj_layer_norm", True):
        x = g.norm(x, "feature_projection.layer_norm", config["layer_norm_eps"])
    x, own = (
        g.linear(x, "feature_projection.projection", is_exact=True),
        "encoder.pos_conv_embed.conv",
    )
    # The kernel of positions is stored as lengths and directions, under old or new names.
    names = [f"{own}.weight_g", f"{own}.weight_v"]
    if names[0] not in g.names:
        names = [f"{own}.parametrizations.weight.original{n}" for n in (0, 1)]
    lengths, kernel = map(g.weights, names)
    kernel, width = kernel * lengths / np.linalg.norm(kernel, axis=(0, 1)), kernel.shape[2]
    groups, pads = config["num_conv_pos_embedding_groups"], [width // 2, (width - 1) // 2]
    positions = g.conv(x.transposed(), own, kernel, group=groups, pads=pads)
    return x + _activated(positions, activation).transposed()


def _wavlm_positions(x: Value, config: Config) -> Value:
    """Return WavLM's bias for heads x frames x frames. Far distances share their buckets."""
    half, reach = config["num_buckets"] // 2, config["max_bucket_distance"]
    sizes, exact = np.abs(distances := np.arange(-reach, reach + 1)), half // 2
    far = exact + np.log(np.maximum(sizes, 1) / exact) / np.log(reach / exact) * (half - exact)
    buckets = np.where(sizes < exact, sizes, np.minimum(far.astype(int), half - 1))
    table = x.graph.weights("encoder.layers.0.attention.rel_attn_embed.weight")
    table = table[buckets + half * (distances > 0)].T
    return x.graph.node("Gather", table, _distances(x, reach, reach), axis=1)


def _wavlm_gate(x: Value, layer: str, heads: int) -> Value:
    sums = x.graph.linear(_by_head(x, heads), f"{layer}.gru_rel_pos_linear", is_exact=True)
    gates = (sums @ np.eye(2).repeat(4, axis=0)).then("Sigmoid")
    gains = x.graph.weights(f"{layer}.gru_rel_pos_const")
    return gates.part(3, 0, 1) * (gates.part(3, 1, 2) * gains - 1.0) + 2.0


def wav2vec2(g: GraphBuilder, config: Config) -> Iterator[Value]:
    """HuBERT, XLS-R, MMS and WavLM have this form too. Large ones normalise before each part."""
    heads, floor = config["num_attention_heads"], config["layer_norm_eps"]
    x, is_before = _wav2vec2_input(g, config), config["do_stable_layer_norm"]
    yield (x := x if is_before else g.norm(x, "encoder.layer_norm", floor))
    positions = _wavlm_positions(x, config) if config["model_type"] == "wavlm" else None

    def attended(x: Value) -> Value:
        bias = positions and _wavlm_gate(x, f"{own}.attention", heads) * positions
        return _self_attention(x, f"{own}.attention", heads, bias)

    def transformed(x: Value) -> Value:
        return _feed_forward(x, f"{own}.feed_forward", config["hidden_act"])

    for own in (f"encoder.layers.{number}" for number in itertools.count()):
        for part, norm in (
            (attended, f"{own}.layer_norm"),
            (transformed, f"{own}.final_layer_norm"),
        ):
            x = x + part(g.norm(x, norm, floor)) if is_before else g.norm(x + part(x), norm, floor)
        if config.get("adapter_attn_dim"):
            hidden = g.linear(
                g.norm(x, f"{own}.adapter_layer.norm"), f"{own}.adapter_layer.linear_1"
            )
            x += g.linear(hidden.then("Relu"), f"{own}.adapter_layer.linear_2")
        yield x


def _bert_features(samples: Value, count: int) -> Value:
    """Return Kaldi's filter banks, standardised, with each two frames side by side."""
    emphasis = np.eye(_WINDOW) - 0.97 * np.eye(_WINDOW, k=1)
    emphasis[0, 0] -= 0.97
    shaping = 2**15 * (np.eye(_WINDOW) - 1 / _WINDOW) @ emphasis * np.hanning(_WINDOW) ** 0.85
    mels = np.log1p(np.fft.rfftfreq(512, 1 / RATE) / 700)
    filters = _triangles(np.linspace(np.log1p(20 / 700), mels[-1], count + 2), mels)
    logs = (
        _mel_powers(samples, shaping, 512, filters).then("Max", 2.0**-23).then("Log").transposed()
    )
    frames = logs.length().then("Cast", to=1)  # its variance divides by one frame fewer
    logs = logs.standardised(1, 1e-7) * ((frames - 1.0) / frames).then("Sqrt")
    return logs.part(1, 0, -1, 2).then("Concat", logs.part(1, 1, step=2), axis=2)


def _bert_attention(x: Value, layer: str, config: Config) -> Value:
    g, heads = x.graph, config["num_attention_heads"]
    q, k, v = (g.linear(x, f"{layer}.linear_{name}") for name in "qkv")
    table = g.weights(f"{layer}.distance_embedding.weight")
    by_distance = _by_head(q, heads) @ (table.T / table.shape[1] ** 0.5)
    reach = (config[f"{side}_max_position_embeddings"] for side in ("left", "right"))
    places = _distances(x, *reach).then("Expand", [1, heads, 1, 1])
    bias = by_distance.then("GatherElements", places, axis=3)
    return g.linear(_attention(q, k, v, heads, bias), f"{layer}.linear_out")


def _bert_convolution(x: Value, layer: str, config: Config) -> Value:
    g, units, floor = x.graph, config["hidden_size"], config["layer_norm_eps"]
    both = g.linear(g.norm(x, f"{layer}.layer_norm", floor), f"{layer}.pointwise_conv1")
    x = (both.part(2, 0, units) * both.part(2, units).then("Sigmoid")).transposed()
    past = [config["conv_depthwise_kernel_size"] - 1, 0]
    x = g.conv(x, f"{layer}.depthwise_conv", group=units, pads=past).transposed()
    x = _activated(g.norm(x, f"{layer}.depthwise_layer_norm", floor), config["hidden_act"])
    return g.linear(x, f"{layer}.pointwise_conv2")


def w2v_bert(g: GraphBuilder, config: Config) -> Iterator[Value]:
    """Its blocks are Conformers, whose convolutions see only the past."""
    x, floor = _bert_features(g.samples, config.get("num_mel_bins", 80)), config["layer_norm_eps"]
    x = g.norm(x, "feature_projection.layer_norm", floor)
    yield (x := g.linear(x, "feature_projection.projection", is_exact=True))

    def half_step(x: Value, layer: str) -> Value:
        return (
            _feed_forward(g.norm(x, f"{layer}_layer_norm", floor), layer, config["hidden_act"])
            * 0.5
        )

    for own in (f"encoder.layers.{number}" for number in itertools.count()):
        x += half_step(x, f"{own}.ffn1")
        normalised = g.norm(x, f"{own}.self_attn_layer_norm", floor)
        x += _bert_attention(normalised, f"{own}.self_attn", config)
        x += _bert_convolution(x, f"{own}.conv_module", config)
        yield (x := g.norm(x + half_step(x, f"{own}.ffn2"), f"{own}.final_layer_norm", floor))


FAMILIES: dict[str, Callable[[GraphBuilder, Config], Iterator[Value]]] = {
    "whisper": whisper,
    **dict.fromkeys(("wav2vec2", "hubert", "wavlm"), wav2vec2),
    "wav2vec2-bert": w2v_bert,
}
"""By the `model_type` of a config.json."""
