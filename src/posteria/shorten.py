"""SPHERE files compressed with shorten, which libsndfile does not read. Needs the sphere extra."""

import io
import re

import numpy as np
import soundfile

from posteria.arrays import Floats
from posteria.errors import PosteriaError


def is_shortened(content: bytes) -> bool:
    return content.startswith(b"NIST_1A") and b"shorten" in content[:4096].partition(b"end_head")[0]


def _field(header: bytes, name: bytes) -> int | None:
    match = re.search(rb"\n%s\s+-i\s+(\d+)" % name, header)
    return int(match[1]) if match else None


def decode(content: bytes) -> tuple[Floats, int]:
    """(samples x channels from -1 to 1, the rate). PyAV is fast, but only desphere has mu-law."""
    try:
        import av
        import desphere
    except ImportError:
        raise PosteriaError(
            'this SPHERE file is compressed with shorten. Run pip install ".[sphere]" in '
            "posteria's folder, or pipe it through sph2pipe in wav.scp."
        ) from None
    header = content[:4096].partition(b"end_head")[0]
    try:
        if b"ulaw" in header or b"mu-law" in header:
            wav = io.BytesIO(desphere.transcode_bytes(content))
            samples, rate = soundfile.read(wav, dtype="float32", always_2d=True)
        else:
            with av.open(io.BytesIO(content), "r", format="nistsphere") as container:
                frames = list(container.decode(audio=0))
            samples = np.concatenate([frame.to_ndarray().T for frame in frames]) / np.float32(32768)
            rate = frames[0].sample_rate
    except (av.FFmpegError, desphere.DesphereError, ValueError) as error:
        raise PosteriaError(
            f"the shorten data is damaged ({error}). Copy the file again."
        ) from None
    if (declared := _field(header, b"sample_count")) not in (None, len(samples)):
        raise PosteriaError(f"it holds {len(samples)} of {declared} samples. Copy the file again.")
    return samples, rate
