"""Features from a layer of a pretrained encoder, frame for frame beside Kaldi's MFCCs."""

import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from posteria.audio import pauses
from posteria.audio.waves import FULL_SCALE, Wave, resample
from posteria.base import storage
from posteria.base.arrays import Floats
from posteria.base.digests import digest_of, stamp_of
from posteria.base.options import Options, option
from posteria.errors import PosteriaError
from posteria.features import framing
from posteria.features.options import MfccOptions
from posteria.features.pretrained import hub, runtime
from posteria.features.pretrained.hub import HOP, RATE

if TYPE_CHECKING:
    from posteria.features.pretrained.network import Network

KIND, PREFIX = "encoder", "pretrained:"
_FRAMES = MfccOptions()
_AROUND_WORD = 30  # frames that the encoder is given, and that are then dropped
# Attention takes memory by the square of the length, and Whisper has positions for only 30 s.
_WINDOW_FRAMES, _OVERLAP_FRAMES = 1000, 100
# Samples of silence after the speech. Whisper's layers are poorer without any, and w2v-BERT needs
# two frames of 25 ms.
_TAILS = {"whisper": 5 * RATE, "wav2vec2-bert": HOP // 2}


@dataclass(frozen=True)
class EncoderOptions(Options):
    model: str = option("", "a speech encoder: its name on Hugging Face, or a folder")
    layer: int = option(-1, "0 is before the first block; -1 is one that suits most speech", low=-1)
    isolated: bool = option(False, "each clip is one word or phrase: drop the silence around it")
    revision: str = option(
        "", "the encoder's commit on the hub, or a folder's digest; by default the one at hand"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.model:
            raise PosteriaError("no encoder is named. Give --model, or pretrained:NAME.")


class Encoder:
    """Turns audio into the layers of a pretrained network.

    With a cache, a folder, the network is loaded only for new audio.
    """

    def __init__(self, options: EncoderOptions, cache: Path | None = None) -> None:
        self._options, self._cache, is_local = options, cache, os.path.isdir(options.model)
        self.name = os.path.abspath(options.model) if is_local else options.model
        self._is_local, self._graph = is_local, functools.cache(self._opened)

    @functools.cached_property
    def revision(self) -> str:
        return self._options.revision or hub.revision_of(self.name)

    @functools.cached_property
    def _identity(self) -> str:
        return f"{self.name} {stamp_of([self.name]) if self._is_local else self.revision}"

    @functools.cached_property
    def network(self) -> "Network":
        from posteria.features.pretrained.network import Network

        if self._is_local and self._options.revision not in ("", hub.revision_of(self.name)):
            raise PosteriaError(
                f"{self.name}: this is not the encoder that was trained on, whose digest was "
                f"{self.revision}. Put that one there again, or train again."
            )
        return Network(self.name, None if self._is_local else self.revision)

    @functools.cached_property
    def layer(self) -> int:
        """The layer to take.

        By default it is not wav2vec2's last, which has turned from sounds to its own task.
        """
        if self._options.layer >= 0:
            return self._options.layer
        depth = self.network.depth
        return depth if self.network.is_whisper else round(2 * depth / 3)

    @property
    def description(self) -> dict[str, Any]:
        own = {"model": self.name, "layer": self.layer, "isolated": self._options.isolated}
        return {"kind": KIND, **own, "revision": self.revision}

    def _opened(self, numbers: Sequence[int]) -> runtime.Run:
        first, *others = self.network.layers(numbers)
        graph, arrays = first.graph.model(first.then("Concat", *others, axis=0), is_whole=False)
        threads = os.environ.get("OMP_NUM_THREADS", "")  # as a job runner sets it
        return runtime.opened(graph, int(threads) if threads.isdecimal() else 0, arrays)

    def _frames(self, samples: Floats, numbers: Sequence[int]) -> Floats:
        """Return layers x frames x units, for at least 25 ms of samples between -1 and 1."""
        run, parts = self._graph(tuple(numbers)), []
        for frame in range(0, (len(samples) - 400) // HOP + 1, _WINDOW_FRAMES):
            first = max(0, frame - _OVERLAP_FRAMES)
            window = samples[first * HOP : (frame + _WINDOW_FRAMES + _OVERLAP_FRAMES) * HOP]
            found = run(np.pad(window, (0, _TAILS.get(str(self.network.family), 0))))
            parts.append(found[:, frame - first : len(window) // HOP][:, :_WINDOW_FRAMES])
        return np.concatenate(parts, axis=1)

    def _encoded(self, samples: Floats, numbers: Sequence[int]) -> list[tuple[Floats, int]]:
        """Return for each layer its frames of 20 ms, and the sample in the middle of the first."""
        key = digest_of(self._identity, samples)
        paths = [self._cache / key[:2] / f"{key}.{n}.npz" for n in numbers] if self._cache else []
        if paths and all(path.is_file() for path in paths):
            records = [storage.load_arrays(path, "encoding") for path in paths]
            return [(record["frames"], record["centre"]) for record in records]
        layers = self._frames((samples / FULL_SCALE).astype(np.float32), numbers)
        layers, centre = layers.clip(-65000, 65000).astype(np.float16), self.network.first_centre
        for path, frames in zip(paths, layers, strict=False):
            path.parent.mkdir(parents=True, exist_ok=True)
            storage.save_arrays(path, "encoding", {"frames": frames, "centre": centre})
        return [(frames, centre) for frames in layers]

    def layers(self, wave: Wave, numbers: Sequence[int]) -> list[Floats]:
        """Return frames x units of each layer, interpolated onto frames of 10 ms."""
        samples = resample(wave.mono(), wave.rate, RATE)
        first, stop = 0, framing.num_frames(len(samples), _FRAMES)
        if stop == 0:
            return [np.zeros((0, 0), np.float32) for _ in numbers]
        if self._options.isolated:
            # Every word then begins at the same place, so the position that frames carry is no cue.
            hop = _FRAMES.window_shift
            start, end = pauses.loudest_span(pauses.frame_powers(samples[:, None], hop)[:, 0])
            samples = np.pad(samples, _AROUND_WORD * hop)[
                start * hop : (end + 2 * _AROUND_WORD) * hop
            ]
            first, stop = _AROUND_WORD, _AROUND_WORD + end - start
        centres = np.arange(first, stop) * _FRAMES.window_shift + _FRAMES.window_size // 2
        features = []
        for frames, centre in self._encoded(np.ascontiguousarray(samples), numbers):
            places = ((centres - centre) / HOP).clip(0, len(frames) - 1)
            before, after = (frames[index.astype(int)] for index in (places, np.ceil(places)))
            share = (places % 1).astype(np.float32)[:, None]
            features.append((1 - share) * before + share * after)
        return features

    def __call__(self, wave: Wave) -> Floats:
        return self.layers(wave, [self.layer])[0]
