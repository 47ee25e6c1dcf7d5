#!/usr/bin/env python3
"""Measure how a model aligns and checks imperfect text.

Example: python3 bench/alignment.py model.work/data/dev model

The utterances are joined into one file. A tenth are left out of its text, and as many as a
twentieth, which are not in the file, are put in. The truth is each utterance aligned alone with
all its words. For check, a tenth of the transcripts are swapped. Stretches of utterances are
aligned with their own text, and with that of as many others.
"""

import logging
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

import posteria
from posteria import cli
from posteria.audio.waves import FULL_SCALE, resample
from posteria.data.datadir import DataDir
from posteria.data.partition import UtteranceWaves

_RATE, _NEAR, _STRETCH_SECONDS = 16000, 0.1, (10, 120)


def write_clips(data: DataDir, folder: Path) -> dict[str, Path]:
    paths, read = {}, UtteranceWaves(data)
    for number, utt in enumerate(data.utterances):
        wave, paths[utt] = read(utt), folder / f"{number:06}.wav"
        samples = resample(wave.mono(), wave.rate, _RATE) / FULL_SCALE
        soundfile.write(paths[utt], samples.clip(-1, 1), _RATE)
    return paths


def show(what: str, hits: list[bool]) -> None:
    print(f"{100 * np.mean(hits):5.1f}% of {len(hits)} {what}", flush=True)


def joined(model: posteria.Model, alone: list[posteria.Alignment], path: Path) -> None:
    rng = np.random.default_rng(0)
    others = set(rng.choice(len(alone), max(1, len(alone) // 20), replace=False).tolist())
    kept = [each for n, each in enumerate(alone) if n not in others]
    unwritten = set(rng.choice(len(kept), max(1, len(kept) // 10), replace=False).tolist())
    inserted = dict(zip(rng.choice(len(kept), len(others)).tolist(), others, strict=True))
    text, truth, lost = list[str](), list[tuple[float, float] | None](), list[float]()
    with soundfile.SoundFile(path, "w", _RATE, 1) as file:
        for n, each in enumerate(kept):
            extra = alone[inserted[n]].text.split() if n in inserted else []
            times = [
                (w.start + file.frames / _RATE, w.end + file.frames / _RATE) for w in each.words
            ]
            text += extra + each.text.split() * (n not in unwritten)
            truth += [*[None] * len(extra), *times * (n not in unwritten)]
            lost += [(start + end) / 2 for start, end in times if n in unwritten]
            file.write(soundfile.read(each.path)[0])
    start = time.perf_counter()
    [found] = model.align_all([path], [" ".join(text)], num_threads=2)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(
        f"{found.duration / 60:.0f} min in {time.perf_counter() - start:.0f} s, {megabytes:.0f} MB"
    )
    missing, words = {word.index for word in found.missing}, iter(found.words)
    pairs = [(right, None if n in missing else next(words)) for n, right in enumerate(truth)]
    gaps = [max(abs(w.start - t[0]), abs(w.end - t[1])) if w else np.inf for t, w in pairs if t]
    show("spoken words are found", [gap < np.inf for gap in gaps])
    show(f"spoken words have both edges within {_NEAR} s", [gap <= _NEAR + 1e-6 for gap in gaps])
    show("words that nobody says are missing", [w is None for t, w in pairs if not t])
    covered = [any(x.start <= t <= x.end for x in found.unexplained) for t in lost]
    show("words without text lie in unexplained speech", covered)


def clips(model: posteria.Model, alone: list[posteria.Alignment], folder: Path) -> None:
    paths, texts = [each.path for each in alone], [each.text for each in alone]
    own = sum(len(x.words) for x in model.align_all(paths, texts, lambda _: None, num_threads=2))
    show("words of right texts are found", [n < own for n in range(len(" ".join(texts).split()))])
    shifted = texts[len(texts) // 2 :] + texts[: len(texts) // 2]
    taken = {x.path for x in model.align_all(paths, shifted, lambda _: None, num_threads=2)}
    show("wrong texts are refused", [path not in taken for path in paths])
    written = [shifted[n] if n % 10 == 0 else text for n, text in enumerate(texts)]
    lines = (
        f"{path}\t{n // 10}\t{text}\n"
        for n, (path, text) in enumerate(zip(paths, written, strict=True))
    )
    (folder / "set.tsv").write_text("path\tspeaker\ttext\n" + "".join(lines), "utf-8")
    flagged = {each.path for each in model.check(folder / "set.tsv", num_threads=2)}
    rows = [(a != b, path in flagged) for a, b, path in zip(texts, written, paths, strict=True)]
    show("swapped texts are suspect", [hit for is_wrong, hit in rows if is_wrong])
    show("right texts are suspect", [hit for is_wrong, hit in rows if not is_wrong])


def stretches(model: posteria.Model, alone: list[posteria.Alignment], trials: int) -> None:
    rng, count = np.random.default_rng(0), len(alone)
    passed: dict[str, list[bool]] = {"right": [], "wrong": []}
    for seconds in np.geomspace(*_STRETCH_SECONDS, trials):
        first, own = rng.integers(count), list[posteria.Alignment]()
        while sum(each.duration for each in own) < seconds:
            own.append(alone[(first + len(own)) % count])
        later = first + len(own) + rng.integers(max(1, count - 2 * len(own)))
        others = [alone[(later + n) % count] for n in range(len(own))]
        audio = np.concatenate([soundfile.read(each.path)[0] for each in own]), _RATE
        for kind, said in (("right", own), ("wrong", others)):
            text = "\n".join(each.text for each in said)
            passed[kind].append(bool([*model.align_all([audio], [text], lambda _: None)]))
    show("right texts of 10 s to 2 min pass", passed["right"])
    show("wrong texts of 10 s to 2 min are refused", [not each for each in passed["wrong"]])


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("data", help="data dir with audio and text")
    parser.add_argument("model", help="system or exported model")
    parser.add_argument("--clips", type=cli.boolean, default=True, help="also test them one by one")
    parser.add_argument("--trials", type=cli.natural, default=100, help="of longer stretches")
    args = parser.parse()

    logging.disable(logging.WARNING)
    data, model = DataDir.load(args.data), posteria.load(args.model)
    with tempfile.TemporaryDirectory() as scratch:
        paths = write_clips(data, Path(scratch))
        texts = [data.tables["text"][utt] for utt in paths]
        alone = list(
            model.align_all([*paths.values()], texts, lambda _: None, num_threads=2, forced=True)
        )
        joined(model, alone, Path(scratch, "joined.wav"))
        if args.clips:
            clips(model, alone, Path(scratch))
        if args.trials:
            stretches(model, alone, args.trials)


if __name__ == "__main__":
    cli.run(main)
