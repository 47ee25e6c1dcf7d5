"""Synthetic speech: strings of 50 words, spoken by eSpeak NG with varied voices, rates and noise.

It needs no download, and shows that the pipeline works. It says little about real speech.
Like a recorded corpus it is always the same, whatever the recipe's --seed.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import posteria  # noqa: F401  # first, so that a Ctrl-C during the other imports leaves no trace

# isort: split
import numpy as np
import soundfile
from espeak import Espeak

from posteria import cli, datasets
from posteria.datasets import Floats, Pronunciation, atomic_file, resample, tracked, uniform_model

NOTE = "SYNTHETIC speech from eSpeak NG: these error rates say little about real speech."
RATE = 16000
WORDS = """
    zero one two three four five six seven eight nine thirteen thirty fifteen fifty hundred
    yes no stop go start left right up down on off open close light night red green blue yellow
    north south east west call play pause next back help music volume kitchen window water weather
""".split()  # noqa: SIM905
# eSpeak's voice variants. No voice is in two sets.
VOICES = {
    "train": "m1 m2 m4 m5 m6 m8 f1 f2 f4 f5 Alex Andy Annie Denis Gene Lee Mario adam aunty "
    "belinda benjamin david edward klatt linda max paul quincy steph victor",
    "dev": "m7 Michael anika caleb robert grandma",
    "test": "m3 f3 Andrea Hugo john travis shelby zac",
}
SIZES = {"train": 480, "dev": 96, "test": 128}
WORDS_PER_UTTERANCE = (3, 7)
WORDS_PER_MINUTE = (130, 200)
PITCH = (30, 70)
SIGNAL_TO_NOISE_DB = (10, 30)
PAUSE_SECONDS = (0.1, 0.35)


def with_noise(speech: Floats, rng: np.random.Generator) -> Floats:
    """Add a pause at each end, and noise of a random colour between white and pink."""
    before, after = (RATE * rng.uniform(*PAUSE_SECONDS, 2)).astype(int)
    level = np.sqrt(np.mean(speech**2)) * 10 ** (-rng.uniform(*SIGNAL_TO_NOISE_DB) / 20)
    speech = np.pad(speech, (before, after))
    size = 1 << len(speech).bit_length()
    slope = (1 + np.fft.rfftfreq(size, 1 / RATE) / 100) ** -rng.uniform(0, 0.5)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * slope)[: len(speech)]
    mixed = speech + level * noise / noise.std()
    return mixed * rng.uniform(0.4, 0.9) / np.abs(mixed).max()


def speak(
    espeak: Espeak, voices: Sequence[str], count: int, folder: Path, rng: np.random.Generator
) -> Iterator[datasets.Utterance]:
    folder.mkdir(parents=True, exist_ok=True)
    for number in tracked(range(count), f"speaking {folder.name}", count):
        voice = voices[number % len(voices)]
        words = [
            str(word)
            for word in rng.choice(WORDS, rng.integers(*WORDS_PER_UTTERANCE, endpoint=True))
        ]
        # A comma makes a pause.
        text = " ".join(word + "," * (rng.random() < 0.15) for word in words)
        rate, pitch, seed = (
            int(rng.integers(*span)) for span in (WORDS_PER_MINUTE, PITCH, (1, 2**31))
        )
        speech = resample(espeak.say(text, voice, rate, pitch, seed), espeak.rate, RATE)
        path = folder / f"{voice}-{number:05}.wav"
        with atomic_file(path) as file:
            soundfile.write(file, with_noise(speech, rng), RATE, "PCM_16", format="WAV")
        yield datasets.Utterance(path.stem, voice, path, words)


def main() -> None:
    parser = datasets.parser(__doc__)
    for name, size in SIZES.items():
        parser.add_argument(
            f"--{name}-utts", type=cli.positive, default=size, help=f"utterances in {name}"
        )
    args = parser.parse()
    if args.corpus:
        parser.error("the synthetic dataset has no --corpus. Name the corpus with --dataset")

    espeak, sets = Espeak(), {}
    for index, (name, voices) in enumerate(VOICES.items()):
        folder, count = args.data / "local/wav" / name, vars(args)[f"{name}_utts"]
        spoken = speak(espeak, voices.split(), count, folder, np.random.default_rng(index))
        sets[name] = datasets.data_dir(spoken, folder)
    lexicon = [Pronunciation(word, tuple(espeak.phones(word))) for word in sorted(WORDS)]
    datasets.write_dataset(
        args, sets, lambda: lexicon, lambda: uniform_model(WORDS), name="synthetic", note=NOTE
    )


if __name__ == "__main__":
    cli.run(main)
