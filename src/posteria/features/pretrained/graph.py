"""Writing an ONNX graph as arithmetic on its values, with the weights of a published model."""

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from posteria.base.arrays import Floats

_OPSET, _IR_VERSION = 20, 9
# With all 8 bits in the weights, the sums overflow on processors without VNNI.
_LARGEST_WEIGHT = 64
_SMALL_SIZE = 4096  # shapes and axes must be inside the graph


@dataclass(frozen=True)
class Value:
    """A tensor of a graph. Activations are 1 x frames x units."""

    graph: "GraphBuilder"
    name: str

    def then(self, op: str, *inputs: Any, **attributes: Any) -> "Value":
        return self.graph.node(op, self, *inputs, **attributes)

    def __add__(self, other: Any) -> "Value":
        return self.then("Add", other)

    def __sub__(self, other: Any) -> "Value":
        return self.then("Sub", other)

    def __mul__(self, other: Any) -> "Value":
        return self.then("Mul", other)

    def __truediv__(self, other: Any) -> "Value":
        return self.then("Div", other)

    def __matmul__(self, other: Any) -> "Value":
        return self.then("MatMul", other)

    def transposed(self, *order: int) -> "Value":
        return self.then("Transpose", perm=order or (0, 2, 1))

    def part(self, axis: int, start: int = 0, stop: Any = 2**31, step: int = 1) -> "Value":
        return self.then(
            "Slice", [start], [stop] if isinstance(stop, int) else stop, [axis], [step]
        )

    def length(self) -> "Value":
        """Return its number of frames, as a vector of one."""
        return self.then("Shape", start=1, end=2)

    def standardised(self, axis: int, floor: float) -> "Value":
        centred = self - self.then("ReduceMean", [axis])
        return centred / ((centred * centred).then("ReduceMean", [axis]) + floor).then("Sqrt")


class GraphBuilder:
    """Gathers the nodes of a graph. Layers are named as in the published weights."""

    def __init__(
        self, names: Collection[str], read: Callable[[str], Floats], is_quantised: bool
    ) -> None:
        """Take the names of the weights and their reader. Blocks may multiply in 8 bits."""
        self.names, self.unread, self._read = names, set(names), read
        self._is_quantised, self._quantised = is_quantised, functools.cache(self._quantise)
        self._nodes: list[Any] = []
        self._arrays: dict[str, Floats] = {}
        self.samples = Value(self, "samples")

    def weights(self, name: str) -> Floats:
        self.unread.discard(name)
        return self._read(name).astype(np.float32, copy=False)

    def _bias(self, layer: str) -> list[Floats]:
        return [self.weights(f"{layer}.bias")] if f"{layer}.bias" in self.names else []

    def _named(self, value: Any) -> str:
        if isinstance(value, Value) or value is None:
            return value.name if value else ""
        array, name = np.asarray(value, order="C"), f"constant{len(self._arrays)}"
        self._arrays[name] = array.astype(np.float32) if array.dtype == float else array
        return name

    def nodes(self, op: str, *inputs: Any, count: int, **attributes: Any) -> list[Value]:
        """Add an operator with that many outputs. Inputs that are no `Value` become constants."""
        outputs = [f"{op}{len(self._nodes)}.{n}" for n in range(count)]
        self._nodes.append(helper.make_node(op, [*map(self._named, inputs)], outputs, **attributes))
        return [Value(self, name) for name in outputs]

    def node(self, op: str, *inputs: Any, **attributes: Any) -> Value:
        return self.nodes(op, *inputs, count=1, **attributes)[0]

    def _quantise(self, x: Value) -> tuple[Value, Value, Value]:
        """Return 8-bit frames, their zero, and the step of each frame.

        ONNX has one step for all frames, and a few hold huge values. So each is scaled first.
        """
        peaks = x.then("Abs").then("ReduceMax", [-1]) + 1e-6
        small, step, zero = self.nodes("DynamicQuantizeLinear", x / peaks, count=3)
        return small, zero, peaks * step

    def linear(
        self, x: Value, layer: str, *, is_exact: bool = False, is_even: bool = False
    ) -> Value:
        """Multiply by a layer's weights. Frames of even size can share a step, which is quicker."""
        matrix = self.weights(f"{layer}.weight")
        matrix, bias = matrix.reshape(matrix.shape[:2]).T, self._bias(layer)
        if is_exact or not self._is_quantised:
            product = x @ matrix
        else:
            scale = np.abs(matrix).max(axis=0) / _LARGEST_WEIGHT + np.float32(1e-20)
            matrix, fused = np.round(matrix / scale).astype(np.int8), {"domain": "com.microsoft"}
            if is_even:
                return x.then("DynamicQuantizeMatMul", matrix, scale, None, *bias, **fused)
            small, zero, steps = self._quantised(x)
            product = small.then("MatMulIntegerToFloat", matrix, 1.0, scale, zero, **fused) * steps
        return product + bias[0] if bias else product

    def conv(self, x: Value, layer: str, kernel: Floats | None = None, **attributes: Any) -> Value:
        """Convolve 1 x channels x time, with the layer's own kernel unless one is given."""
        kernel = self.weights(f"{layer}.weight") if kernel is None else kernel
        return x.then("Conv", kernel, *self._bias(layer), **attributes)

    def norm(self, x: Value, layer: str, floor: float = 1e-5) -> Value:
        gains = self.weights(f"{layer}.weight")
        return x.then("LayerNormalization", gains, *self._bias(layer), epsilon=floor)

    def model(self, output: Value, *, is_whole: bool) -> tuple[bytes, dict[str, Floats]]:
        """Return the graph as a file holds it, and any large arrays that it only names.

        A whole one has all of them inside, and must be smaller than 2 GB.
        """
        kind = onnx.TensorProto.FLOAT
        given = helper.make_tensor_value_info(self.samples.name, kind, [1, "length"])
        made = helper.make_tensor_value_info(output.name, kind, None)
        model = helper.make_model(
            helper.make_graph(self._nodes, "encoder", [given], [made]),
            opset_imports=[
                helper.make_opsetid("", _OPSET),
                helper.make_opsetid("com.microsoft", 1),
            ],
            ir_version=_IR_VERSION,
        )
        outside = {}
        while self._arrays:
            name, array = self._arrays.popitem()
            if is_whole or array.size <= _SMALL_SIZE:
                model.graph.initializer.append(numpy_helper.from_array(array, name))
                continue
            outside[name], own = array, helper.np_dtype_to_tensor_dtype(array.dtype)
            named = model.graph.initializer.add(name=name, data_type=own, dims=array.shape)
            named.data_location = onnx.TensorProto.EXTERNAL
            named.external_data.add(key="location", value="memory")
        return model.SerializeToString(), outside
