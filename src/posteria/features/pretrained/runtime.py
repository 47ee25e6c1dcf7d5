"""Running the graph of an encoder, from samples to frames."""

from collections.abc import Callable, Mapping
from pathlib import Path

from posteria.base.arrays import Floats

Run = Callable[[Floats], Floats]


def opened(graph: Path | bytes, threads: int, arrays: Mapping[str, Floats] | None = None) -> Run:
    """Return a graph as a function. It may name these arrays. With 0 threads it takes all cores."""
    import onnxruntime  # slow to import

    onnxruntime.disable_telemetry_events()
    settings = onnxruntime.SessionOptions()
    settings.intra_op_num_threads, settings.log_severity_level = threads, 3
    settings.add_session_config_entry("session.intra_op.allow_spinning", "0")
    values = [onnxruntime.OrtValue.ortvalue_from_numpy(each) for each in (arrays or {}).values()]
    if arrays:
        settings.add_external_initializers(list(arrays), values)
    session = onnxruntime.InferenceSession(graph, settings, ["CPUExecutionProvider"])
    session.arrays = values  # which it may use without a copy
    name = session.get_inputs()[0].name
    return lambda samples: session.run(None, {name: samples[None]})[0]
