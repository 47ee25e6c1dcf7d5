"""Short stretches of a long recording, read without holding all of it."""

import base64
import io
from collections.abc import Iterator, Sequence

import numpy as np
import soundfile

from posteria.audio.decoders import AudioDecoder
from posteria.audio.segments import Segment
from posteria.audio.waves import FULL_SCALE, Wave, blocks_of, open_file, resample
from posteria.errors import located

_PAGE_RATE = 16000


def _decoded_up_to(decoder: AudioDecoder, segments: Sequence[Segment]) -> Iterator[Wave]:
    blocks = blocks_of(decoder)
    first = next(blocks)
    held, rate, offset = [first.samples], first.rate, 0
    for each in segments:
        start, stop = round(each.start * rate), round(each.end * rate)
        while offset + sum(map(len, held)) < stop and (block := next(blocks, None)):
            held.append(block.samples)
            while held[1:] and offset + len(held[0]) <= start:
                offset += len(held.pop(0))
        yield Wave(np.concatenate(held)[start - offset : stop - offset], rate)


def excerpts(path: str, segments: Sequence[Segment]) -> list[Wave]:
    """Return as much of each segment as the recording has. Their starts must rise."""
    with located(path), open_file(path) as file:
        decoder, waves = AudioDecoder(file), []
        if sound := decoder.seekable():
            with sound:
                for each in segments:
                    start, stop = (round(t * sound.samplerate) for t in (each.start, each.end))
                    sound.seek(min(start, sound.frames))
                    samples = sound.read(stop - start, "float32", always_2d=True)
                    waves.append(Wave(samples * FULL_SCALE, sound.samplerate))
        waves = waves or list(_decoded_up_to(decoder, segments))
        return [wave.only(each.channel) for wave, each in zip(waves, segments, strict=True)]


def for_page(wave: Wave) -> str:
    """Return a wave as Ogg Vorbis in base64, at a good level. That is empty if it has no sample."""
    rate, file = min(wave.rate, _PAGE_RATE), io.BytesIO()
    if not len(wave.samples):
        return ""
    samples = resample(wave.mono(), wave.rate, rate)
    soundfile.write(file, 0.9 * samples / max(abs(samples).max(), 100), rate, format="OGG")
    return base64.b64encode(file.getvalue()).decode()
