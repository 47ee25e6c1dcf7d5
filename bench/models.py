"""How well an exported model transcribes and aligns, through the commands that users run.

Example: python3 bench/models.py --set test WORK/exp/klhmm WORK/data

The data dirs must name one audio file for each utterance, as AN4's do. Needs the test extra, and
sctk on PATH.
"""

import itertools
import json
import re
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import kaldialign
import numpy as np
import scipy.stats
import soundfile

from posteria import cli, tables
from posteria.data.datadir import DataDir
from posteria.scoring.wer import total_errors

_TOLERANCE = 3  # frames between two phone boundaries that count as the same


def output(*words: object) -> str:
    return subprocess.run(list(map(str, words)), check=True, text=True, stdout=-1).stdout


def by_speaker(data: DataDir, folder: Path) -> dict[str, Path]:
    """Links to the audio, in a folder for each speaker."""
    paths = {}
    for speaker, utts in data.speakers().items():
        (folder / speaker).mkdir(parents=True)
        for utt in utts:
            audio = Path(data.require("wav.scp")[utt]).resolve()
            paths[utt] = folder / speaker / f"{utt}{audio.suffix}"
            paths[utt].symlink_to(audio)
    return paths


def words_of(*command: object) -> dict[str, list[dict[str, Any]]]:
    found = json.loads(output("posteria", command[0], "--format=json", *command[1:]))
    return {Path(each["path"]).stem: each["words"] for each in found}


def error_rate(said: dict[str, list[str]], found: dict[str, list[dict[str, Any]]]) -> float:
    return total_errors((said[utt], [word["text"] for word in found[utt]]) for utt in said).wer


def confidence_auc(said: dict[str, list[str]], found: dict[str, list[dict[str, Any]]]) -> float:
    right, wrong = list[float](), list[float]()
    for utt, words in found.items():
        pairs = kaldialign.align(said[utt], [word["text"] for word in words], "")
        for word, (truth, text) in zip(words, (pair for pair in pairs if pair[1]), strict=True):
            (right if truth == text else wrong).append(word["confidence"])
    return scipy.stats.mannwhitneyu(right, wrong).statistic / (len(right) * len(wrong))


def sclite_rate(said: dict[str, list[str]], ctm: str, folder: Path) -> float:
    (folder / "ctm").write_text(ctm)
    lines = sorted(f"{utt} 1 all 0 999 {' '.join(words)}\n" for utt, words in said.items())
    (folder / "stm").write_text("".join(lines))
    files = "-r", folder / "stm", "stm", "-h", folder / "ctm", "ctm"
    report = output("sctk", "sclite", *files, "-o", "dtl", "stdout")
    errors, words = (
        int(re.findall(rf"{name}.*\( *(\d+)\)", report)[0])
        for name in ("Total Error", "Ref. words")
    )
    return 100 * errors / words


def transcription(model: Path, data: DataDir, folder: Path) -> None:
    paths, said = by_speaker(data, folder / "audio"), data.transcripts()
    adapted = "--speaker-by=folder", model, folder / "audio"
    found = words_of("transcribe", *adapted)
    print(f"WER by speaker: {error_rate(said, found):.2f}")
    print(f"AUC of its confidences: {confidence_auc(said, found):.3f}")
    ctm = output("posteria", "transcribe", "--format=ctm", *adapted)
    print(f"sclite's WER of its CTM: {sclite_rate(said, ctm, folder):.2f}")
    print(f"WER file by file: {error_rate(said, words_of('transcribe', *adapted[1:])):.2f}")

    waves = [soundfile.read(paths[utt], dtype="int16") for utt in said]
    soundfile.write(folder / "all.wav", np.concatenate([wave for wave, _ in waves]), waves[0][1])
    everything = {"all": [word for words in said.values() for word in words]}
    joined = words_of("transcribe", model, folder / "all.wav")
    print(f"WER as one recording: {error_rate(everything, joined):.2f}")

    seconds = []
    for path in list(paths.values())[:5]:
        start = time.perf_counter()
        output("posteria", "transcribe", model, path)
        seconds.append(time.perf_counter() - start)
    print(f"seconds for one file in a new process: {statistics.median(seconds):.2f}")


def kaldi_boundaries(path: Path) -> dict[str, list[int]]:
    """The frames at which the phone changes. Kaldi's phone ids tell word positions apart."""
    phones = tables.read(f"ark:{path}", tables.INT_VECTOR)
    return {utt: (np.flatnonzero(np.diff(ids)) + 1).tolist() for utt, ids in phones}


def alignment(model: Path, data: DataDir, reference: Path, folder: Path) -> None:
    """Each of our boundaries may stand for only one of Kaldi's, and pauses' edges count."""
    by_speaker(data, folder / "train")
    found = words_of("align", "--speaker-by=folder", model, folder / "train", data.path / "text")
    kaldi, near, theirs, ours = kaldi_boundaries(reference), 0, 0, 0
    for utt, words in found.items():
        phones = itertools.chain.from_iterable(word["phones"] for word in words)
        frames = sorted({round(100 * phone[edge]) for phone in phones for edge in ("start", "end")})
        theirs, ours = theirs + len(kaldi[utt]), ours + len(frames)
        for frame in kaldi[utt]:
            frames = [each for each in frames if each >= frame - _TOLERANCE]
            if frames and frames[0] <= frame + _TOLERANCE:
                near, frames = near + 1, frames[1:]
    print(f"boundaries within 30 ms: {near / theirs:.1%} of Kaldi's, {near / ours:.1%} of ours")


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("--set", default="dev", help="the data dir to transcribe")
    parser.add_argument("--phone-ali", type=Path, help="Kaldi's phones for each frame of train")
    parser.add_argument("system", type=Path, help="tuned system")
    parser.add_argument("data", type=Path, help="folder of data dirs")
    args = parser.parse()
    with tempfile.TemporaryDirectory() as name:
        folder, model = Path(name), Path(name) / "model"
        output("posteria", "export", args.system, model)
        transcription(model, DataDir.load(args.data / args.set), folder)
        if args.phone_ali:
            alignment(model, DataDir.load(args.data / "train"), args.phone_ali, folder)


if __name__ == "__main__":
    cli.run(main)
