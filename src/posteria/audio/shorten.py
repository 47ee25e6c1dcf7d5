"""SPHERE files compressed with shorten, which libsndfile does not read."""

import io
import re

import numpy as np
import soundfile

from posteria.base.arrays import Floats
from posteria.errors import PosteriaError


def is_shortened(content: bytes) -> bool:
    return content.startswith(b"NIST_1A") and b"shorten" in content[:4096].partition(b"end_head")[0]


def header_number(header: bytes, name: bytes) -> int | None:
    """Return an integer field of a SPHERE header."""
    match = re.search(rb"\n%s\s+-i\s+(\d+)" % name, header)
    return int(match[1]) if match else None


def _mu_law_wav(content: bytes) -> io.BytesIO:
    try:
        import desphere
    except ImportError:
        raise PosteriaError(
            "this SPHERE file is mu-law compressed with shorten. Run pip install desphere, or pipe "
            "it through sph2pipe in wav.scp."
        ) from None
    try:
        return io.BytesIO(desphere.transcode_bytes(content))
    except desphere.DesphereError as error:
        raise ValueError(error) from None


def decode(content: bytes) -> tuple[Floats, int]:
    """Decode shortened SPHERE to samples x channels, from -1 to 1, and their rate.

    PyAV is fast, but only desphere has mu-law.
    """
    import av

    header = content[:4096].partition(b"end_head")[0]
    try:
        if b"ulaw" in header or b"mu-law" in header:
            samples, rate = soundfile.read(_mu_law_wav(content), dtype="float32", always_2d=True)
        else:
            with av.open(io.BytesIO(content), "r", format="nistsphere") as container:
                frames = list(container.decode(audio=0))
            samples = np.concatenate([frame.to_ndarray().T for frame in frames]) / np.float32(32768)
            rate = frames[0].sample_rate
    except (av.FFmpegError, ValueError) as error:
        raise PosteriaError(
            f"the shorten data is damaged ({error}). Copy the file again."
        ) from None
    if (declared := header_number(header, b"sample_count")) not in (None, len(samples)):
        raise PosteriaError(f"it holds {len(samples)} of {declared} samples. Copy the file again.")
    return samples, rate
