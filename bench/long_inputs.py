#!/usr/bin/env python3
"""Measure how time and memory grow with a recording to align, and with --text.

Example: python3 bench/long_inputs.py --corpus corpus model.work/data/train model

The utterances of DATA are joined, again and again if need be. The text is random: half a million
made-up words in the letters of DATA, with Zipf's frequencies, so it has more different n-grams than
a language would. Stage 1 of the fieldwork recipe reads it with the corpus.
"""

import itertools
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from posteria import cli
from posteria.audio.waves import FULL_SCALE, resample
from posteria.data.datadir import DataDir
from posteria.data.partition import UtteranceWaves

ROOT = Path(__file__).resolve().parents[1]
_RATE, _WORDS, _SENTENCE = 16000, 500_000, 11


def measure(what: str, *command: object) -> None:
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(list(map(str, command)), stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    cost = f"{usage.ru_utime + usage.ru_stime:.1f} s of processor, {usage.ru_maxrss / 1e6:.2f} GB"
    print(f"{what}: {'failed' if status else cost}", flush=True)


def write_recording(data: DataDir, minutes: int, audio: Path, text: Path) -> None:
    read, lines = UtteranceWaves(data), []
    with soundfile.SoundFile(audio, "w", _RATE, 1) as file:
        for utt in itertools.cycle(data.utterances):
            wave = read(utt)
            file.write((resample(wave.mono(), wave.rate, _RATE) / FULL_SCALE).clip(-1, 1))
            lines.append(data.tables["text"][utt])
            if file.frames >= 60 * minutes * _RATE:
                break
    text.write_text("\n".join(lines), "utf-8")


def write_text(data: DataDir, megabytes: int, path: Path) -> None:
    rng = np.random.default_rng(0)
    own = sorted(
        {word for words in data.transcripts().values() for word in words if word.isalpha()}
    )
    made = (
        own[a] + own[b][-3:] + own[c][:2] for a, b, c in rng.integers(len(own), size=(_WORDS, 3))
    )
    words = np.array([*own, *made], object)
    shares = 1 / np.arange(1, len(words) + 1)
    with open(path, "wb") as file:
        while file.tell() < 1e6 * megabytes:
            rows = rng.choice(words, (5000, _SENTENCE), p=shares / shares.sum())
            file.writelines(f"{' '.join(row).capitalize()}.\n".encode() for row in rows)


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("--corpus", metavar="DIR", help="that DATA is from; without it, no --text")
    parser.add_argument("data", help="data dir with audio and text")
    parser.add_argument("model", help="system or exported model")
    args = parser.parse()

    data = DataDir.load(args.data)
    with tempfile.TemporaryDirectory() as scratch:
        audio, text = Path(scratch, "talk.wav"), Path(scratch, "talk.txt")
        for minutes in (6, 60):
            write_recording(data, minutes, audio, text)
            measure(f"align {minutes} min", ROOT / "bin/align-audio", args.model, audio, text)
        for megabytes in (10, 100) if args.corpus else ():
            write_text(data, megabytes, text)
            options = "--corpus", args.corpus, "--text", text, "--stop-stage=1", "--work-dir"
            recipe = ROOT / "egs/fieldwork/run.sh"
            measure(f"--text of {megabytes} MB", recipe, *options, Path(scratch, str(megabytes)))


if __name__ == "__main__":
    cli.run(main)
