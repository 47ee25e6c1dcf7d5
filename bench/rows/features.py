"""MFCCs of audio that is in memory, without dither."""

from collections.abc import Callable
from dataclasses import replace

import kaldi_native_fbank
import numpy as np
import python_speech_features

from contest import Contest
from inputs import Inputs, largest_difference
from posteria.base.arrays import Floats
from posteria.data.partition import utterance_wave
from posteria.features.extractor import Extractor
from posteria.features.options import MfccOptions


def _ours(inputs: Inputs) -> tuple[list[Floats], Callable[[], list[Floats]]]:
    """Return the signals, and what makes their MFCCs."""
    data, options = inputs.data("train", 2), replace(MfccOptions(), dither=0.0)
    signals = [utterance_wave(data, utt).samples[:, 0] for utt in data.utterances]
    extract, rng = Extractor(options), np.random.default_rng(0)
    return signals, lambda: [extract(signal, rng) for signal in signals]


def mfcc(inputs: Inputs) -> Contest:
    signals, ours = _ours(inputs)
    settings, lists = kaldi_native_fbank.MfccOptions(), [signal.tolist() for signal in signals]
    settings.frame_opts.dither = 0

    def native(samples: list[float]) -> Floats:
        computer = kaldi_native_fbank.OnlineMfcc(settings)
        computer.accept_waveform(16000, samples)
        computer.input_finished()
        return np.array([computer.get_frame(t) for t in range(computer.num_frames_ready)])

    peers = {"kaldi-native-fbank": lambda: list(map(native, lists))}
    return Contest(ours, peers, lambda _, a, b: largest_difference(a, b), 0.02)


def mfcc_unlike(inputs: Inputs) -> Contest:
    """This peer's filters and window are not Kaldi's, so the cepstra can only be correlated."""
    signals, ours = _ours(inputs)

    def plain(signal: Floats) -> Floats:
        return python_speech_features.mfcc(signal, nfilt=23, lowfreq=20, winfunc=np.hanning)

    def difference(_: str, ours: list[Floats], theirs: list[Floats]) -> float:
        a, b = (
            np.concatenate([m[: len(own), 1:] for m, own in zip(side, ours, strict=True)]).T
            for side in (ours, theirs)
        )
        return max(1 - np.corrcoef(x, y)[0, 1] for x, y in zip(a, b, strict=True))

    peers = {"python_speech_features": lambda: list(map(plain, signals))}
    return Contest(ours, peers, difference, 0.1)
