#!/usr/bin/env python3
"""Measure how models bear other levels, a telephone band, reverberation and noise.

Example: python3 bench/robustness.py work/data/test model work/exp/klhmm

The audio itself is changed, which the network's training never does. Each model gets the changed
files speaker by speaker, and then one at a time. The table gives WER / CER in percent.
"""

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

import posteria
from posteria import cli
from posteria.base.arrays import Floats
from posteria.data.datadir import DataDir
from posteria.data.partition import utterance_wave
from posteria.scoring import wer

Change = Callable[[Floats, int, np.random.Generator], Floats]
_ECHO_SECONDS, _NOISE_DECIBELS = 0.5, 10


def telephone(samples: Floats, rate: int, rng: np.random.Generator) -> Floats:
    """Keep 300 to 3,400 Hz, and pass the result through a rate of 8 kHz."""
    band = signal.butter(4, [300, 3400], "bandpass", fs=rate, output="sos")
    narrow = signal.resample_poly(signal.sosfilt(band, samples), 8000, rate)
    return signal.resample_poly(narrow, rate, 8000)


def reverberated(samples: Floats, rate: int, rng: np.random.Generator) -> Floats:
    """Add echoes that fall by 60 dB in half a second, with four times the direct sound's energy."""
    response = rng.standard_normal(count := round(_ECHO_SECONDS * rate))
    response *= 1e-3 ** (np.arange(count) / count)
    response *= 2 / np.linalg.norm(response)
    response[0] = 1
    return signal.fftconvolve(samples, response / np.linalg.norm(response))[: len(samples)]


def noisy(samples: Floats, rate: int, rng: np.random.Generator) -> Floats:
    """Add white noise, 10 dB below the power of the whole utterance."""
    return samples + rng.normal(0, samples.std() * 10 ** (-_NOISE_DECIBELS / 20), len(samples))


CHANGES: dict[str, Change] = {
    "clean": lambda samples, rate, rng: samples,
    "40 dB quieter": lambda samples, rate, rng: samples / 100,
    "telephone": telephone,
    "reverberation": reverberated,
    "noise": noisy,
}


def write_changed(data: DataDir, change: Change, folder: Path) -> Iterator[tuple[str, Path]]:
    """Write each utterance with 16 bits, in a folder for its speaker."""
    rng = np.random.default_rng(0)
    for number, utts in enumerate(data.speakers().values()):
        (folder / str(number)).mkdir(parents=True)
        for i, utt in enumerate(utts):
            wave, path = utterance_wave(data, utt), folder / f"{number}/{i}.wav"
            samples = change(wave.mono().astype(float), wave.rate, rng).round()
            soundfile.write(path, samples.clip(-32768, 32767).astype(np.int16), wave.rate)
            yield utt, path


def rates(
    model: posteria.Model, files: Mapping[str, Path], said: Mapping[str, Sequence[str]], by: str
) -> str:
    found = model.transcribe_all(
        list(files.values()), times=False, plain=True, speaker_by=by, num_threads=2
    )
    pairs = [(said[utt], each.text.split()) for utt, each in zip(files, found, strict=True)]
    return f"{wer.total_errors(pairs).wer:.1f} / {wer.character_errors(pairs).wer:.1f}"


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("data", help="data dir with audio and text")
    parser.add_argument("model", nargs="+", help="systems or exported models")
    args = parser.parse()

    data = DataDir.load(args.data)
    print(
        "| Model | Normalised by |", " | ".join(CHANGES), "|\n" + "|---" * (2 + len(CHANGES)) + "|"
    )
    with tempfile.TemporaryDirectory() as scratch:
        sets = [dict(write_changed(data, c, Path(scratch, name))) for name, c in CHANGES.items()]
        for name, model in zip(args.model, map(posteria.load, args.model), strict=True):
            for by, unit in (("folder", "speaker"), ("file", "file")):
                cells = (rates(model, files, data.transcripts(), by) for files in sets)
                print(f"| {Path(name).name} | {unit} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    cli.run(main)
