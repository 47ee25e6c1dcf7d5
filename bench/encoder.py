#!/usr/bin/env python3
"""Time a model's compact Whisper encoder beside CTranslate2's in 8 bits, and transformers' in 32.

Example: python3 bench/encoder.py model.work/data/test model

All get the same packs of utterances, which only transformers pads to 30 s. CTranslate2 gives the
last layer alone, so it has no errors to compare. Loading is not timed.
"""

import tempfile
import time
from collections.abc import Sequence

import ctranslate2
import numpy as np
import torch
import transformers

import posteria
from posteria import cli
from posteria.base.arrays import Floats
from posteria.data.datadir import DataDir
from posteria.data.partition import utterance_wave
from posteria.features.frontend import Speech
from posteria.features.pretrained import compact, runtime
from posteria.features.transforms import summed_cmvn_stats
from posteria.scoring import wer
from posteria.system.decoding.decoder import GRAPH_FILE, Decoder, tuned_options
from posteria.system.decoding.transcriber import Transcriber
from posteria.system.system import System

_THREADS = 2


class Original(compact.CompactEncoder):
    """Gives the same frames through transformers."""

    def load(self) -> None:
        name, revision = self.origin.model, self.origin.revision
        self.inputs = transformers.AutoFeatureExtractor.from_pretrained(name, revision=revision)
        whole = transformers.AutoModel.from_pretrained(name, revision=revision, dtype=torch.float32)
        self.model = whole.encoder

    def _open(self, threads: int) -> runtime.Run:
        return self._run

    def _run(self, samples: Floats) -> Floats:
        inputs = self.inputs(samples, sampling_rate=16000, return_tensors="pt")
        with torch.inference_mode():
            states = self.model(inputs["input_features"], output_hidden_states=True).hidden_states
            layers = torch.cat([states[number] for number in self.origin.layers])
            return torch.nn.functional.layer_norm(layers, layers.shape[2:]).mean(0).numpy()


class Converted(Original):
    """Gives the last layer through CTranslate2."""

    def load(self) -> None:
        name, revision = self.origin.model, self.origin.revision
        self.inputs = transformers.AutoFeatureExtractor.from_pretrained(name, revision=revision)
        with tempfile.TemporaryDirectory() as folder:
            converter = ctranslate2.converters.TransformersConverter(name, revision=revision)
            converter.convert(folder, quantization="int8", force=True)
            self.model = ctranslate2.models.Whisper(folder, intra_threads=_THREADS)

    def _run(self, samples: Floats) -> Floats:
        inputs = self.inputs(samples, sampling_rate=16000, padding="longest", return_tensors="np")
        given = ctranslate2.StorageView.from_array(np.ascontiguousarray(inputs["input_features"]))
        return np.array(self.model.encode(given))[0]


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("data", help="data dir with audio and text")
    parser.add_argument("model", help="exported, from posteria train")
    args = parser.parse()

    torch.set_num_threads(_THREADS)
    data, folder = DataDir.load(args.data), posteria.load(args.model).folder
    search = tuned_options(folder)
    assert search
    transcriber = Transcriber(System.load(folder), Decoder.load(folder / GRAPH_FILE), search)
    waves = [utterance_wave(data, utt) for utt in data.utterances]
    seconds, said = sum(wave.seconds for wave in waves), data.transcripts()
    (original := Original(folder / "encoder")).load()
    (converted := Converted(folder / "encoder")).load()

    def pairs(frames: dict[str, Floats], utts: Sequence[str]) -> list[tuple[list[str], list[str]]]:
        statistics = summed_cmvn_stats(frames[utt] for utt in utts)
        return [(said[utt], transcriber.words(Speech(frames[utt], statistics))) for utt in utts]

    print("| Encoder | Times real time | WER | CER |\n|---|---|---|---|")
    ours = compact.CompactEncoder(folder / "encoder")
    for name, encoder in {
        "compact": ours,
        "CTranslate2": converted,
        "transformers": original,
    }.items():
        next(encoder.each(waves[:1], _THREADS))
        start = time.perf_counter()
        frames = dict(zip(data.utterances, encoder.each(waves, _THREADS), strict=True))
        speed, rates = seconds / (time.perf_counter() - start), ["", ""]
        if encoder is not converted:
            found = [pair for utts in data.speakers().values() for pair in pairs(frames, utts)]
            rates = [f"{rate(found).wer:.2f}" for rate in (wer.total_errors, wer.character_errors)]
        print(f"| {name} | {speed:.1f} | {rates[0]} | {rates[1]} |", flush=True)


if __name__ == "__main__":
    cli.run(main)
