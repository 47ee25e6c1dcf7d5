#!/usr/bin/env python3
"""Measure the edges of aligned words against those that TIMIT's linguists marked.

Example: python3 bench/edges.py timit_sample cmudict.dict work

TIMIT has a folder for each speaker, with audio and .wrd files. Each aligner trains on the audio
and the words alone, and aligns them. Settings were chosen on the speakers of dr1 and dr3.
"""

import json
import shutil
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import soundfile

from posteria import cli
from posteria.annotations import read_timed
from posteria.annotations.choice import speech_tiers
from posteria.base.reading import read_fields
from posteria.base.writing import write_lines
from posteria.lang.lexicon import read_lexicon

_RATE, _NEAR, _TUNED_ON = 16000, 0.02, ("dr1", "dr3")

Times = Mapping[str, Sequence[tuple[float, float]]]
"""The start and end of each word, by speaker/sentence."""


def write_corpus(timit: Path, corpus: Path) -> Times:
    truth = {}
    for marks in sorted(timit.glob("*/*.wrd")):
        name, rows = f"{marks.parent.name}/{marks.stem}", list(read_fields(marks))
        audio = next(filter(Path.is_file, map(marks.with_suffix, (".flac", ".wav"))))
        (corpus / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(corpus / f"{name}.wav", *soundfile.read(audio))
        write_lines(corpus / f"{name}.txt", [" ".join(row[2] for row in rows)])
        truth[name] = [(int(start) / _RATE, int(end) / _RATE) for start, end, _ in rows]
    return truth


def run(title: str, *command: str | Path) -> str:
    start = time.perf_counter()
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    print(f"{title}: {time.perf_counter() - start:.0f} s", flush=True)
    return output


def ours(corpus: Path, lexicon: Path, model: Path) -> Times:
    if not model.exists():
        options = "--estimator=none", "--lexicon", lexicon
        run("posteria train", "posteria", "train", *options, corpus, model)
    found = json.loads(run("posteria align", "posteria", "align", model, corpus, corpus))
    names = (str(Path(each["path"]).relative_to(corpus).with_suffix("")) for each in found)
    times = ([(word["start"], word["end"]) for word in each["words"]] for each in found)
    return dict(zip(names, times, strict=True))


def montreal(corpus: Path, lexicon: Path, work: Path) -> Times:
    entries = (f"{entry.word}\t{' '.join(entry.phones)}" for entry in read_lexicon(lexicon))
    write_lines(work / "mfa.dict", entries)
    options = "--num_jobs=2", "--clean", f"--temporary_directory={work / 'mfa_scratch'}"
    files = corpus, work / "mfa.dict", work / "mfa.zip"
    run(
        "mfa train, with aligning",
        "mfa",
        "train",
        *options,
        f"--output_directory={work / 'mfa'}",
        *files,
    )
    found = {}
    for path in work.glob("mfa/*/*.TextGrid"):
        [tier] = speech_tiers(read_timed(path), ["words"])
        found[f"{path.parent.name}/{path.stem}"] = [
            (a.start, a.end) for a in tier.annotations if a.text
        ]
    return found


def show(aligner: str, found: Times, truth: Times) -> None:
    for part, is_tuned in (("dr1 and dr3", True), ("the others", False)):
        names = [name for name in truth if name.startswith(_TUNED_ON) == is_tuned]
        whole = [name for name in names if len(found.get(name, ())) == len(truth[name])]
        errors = np.concatenate([np.subtract(found[name], truth[name]).ravel() for name in whole])
        print(
            f"{aligner}, {part}: mean error {1000 * abs(errors).mean():.1f} ms, "
            f"{np.mean(abs(errors) <= _NEAR + 1e-9):.1%} within {1000 * _NEAR:g} ms, median "
            f"{1000 * np.median(errors):+.1f} ms; {len(whole)} of {len(names)} sentences are whole"
        )


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("timit", type=Path, help="folder of speakers")
    parser.add_argument("lexicon", type=Path, help="pronunciations")
    parser.add_argument("work", type=Path, help="folder to write. A model in it is used again")
    args = parser.parse()

    work = args.work.absolute()
    truth = write_corpus(args.timit, corpus := work / "corpus")
    show("posteria", ours(corpus, args.lexicon, work / "model"), truth)
    if shutil.which("mfa"):
        show("MFA", montreal(corpus, args.lexicon, work), truth)
    else:
        print("To compare: micromamba install -c conda-forge montreal-forced-aligner")


if __name__ == "__main__":
    cli.run(main)
