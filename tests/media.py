"""Audio in the containers and codings of phones, cameras and browsers, written by FFmpeg."""

import io

import av
import numpy as np
import soundfile

from support import noise


def encoded(samples, container, codec, rate=16000, options=None, picture_seconds=0, delay=0.0):
    """The bytes of a file with these mono samples in the 16-bit range."""
    with av.open(file := io.BytesIO(), "w", container, options=options or {}) as output:
        stream = output.add_stream(codec, rate, layout="mono")
        stream.codec_context.bit_rate = 48000
        if picture_seconds:
            video = output.add_stream("mpeg4", 5, width=16, height=16)
            for _ in range(5 * picture_seconds):
                black = np.zeros((16, 16, 3), np.uint8)
                output.mux(video.encode(av.VideoFrame.from_ndarray(black, "rgb24")))
            output.mux(video.encode())
        frame = av.AudioFrame.from_ndarray(samples.astype(np.int16)[None], "s16", "mono")
        frame.sample_rate, frame.pts = rate, round(delay * rate)
        output.mux([*stream.encode(frame), *stream.encode()])
    return file.getvalue()


def saved(samples, kind, subtype=None, rate=16000):
    """The same from libsndfile."""
    soundfile.write(file := io.BytesIO(), samples / 32768, rate, subtype, format=kind)
    return file.getvalue()


def bursts(seconds, spans, rate=16000, seed=0):
    """Quiet noise, with a loud sound that wavers in each span."""
    samples = noise(seconds, rate, seed) / 20
    for start, end in spans:
        t = np.arange(round(start * rate), round(end * rate))
        samples[t] *= 12 + 11 * np.sin(2 * np.pi * (4 + seed) * t / rate)
    return samples
