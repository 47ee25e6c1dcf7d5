#!/usr/bin/env python3
"""Time Kaldi's programs beside our steps, on the same data and in two jobs each.

Example: python3 bench/kaldi.py --leaves 600 --gaussians 4000 egs/quickstart/work/an4 side_by_side

The work dir needs only stage 1. Kaldi's programs must be in --kaldi. Each row adds to the output's
kaldi.tsv, and the later ones take the models of the first two.
"""

import os
import re
import resource
import shutil
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import soundfile

from posteria import cli, tables
from posteria.base.reading import read_lines
from posteria.base.writing import write_lines
from posteria.data.datadir import DataDir
from posteria.data.partition import UtteranceWaves, take_utterances
from posteria.data.splitting import split
from posteria.errors import PosteriaError
from posteria.lang.dictdir import DictDir
from posteria.lang.langdir import Lang
from posteria.lang.prepare import LangOptions, prepare_lang
from posteria.scoring.significance import paired_p_value
from posteria.scoring.wer import count_errors

ROOT = Path(__file__).resolve().parents[1]
QUICKSTART = ROOT / "egs/quickstart/run.sh"
SETS, SIDES = ("train", "dev", "test"), ("kaldi", "posteria")
_FOR_MONOPHONES = 500
Line = tuple[str, str, float]
"""Whose work, what was measured, and its value."""


def prepare(work: Path, output: Path) -> None:
    """Lay out both sides' inputs, with the audio as WAV files, which Kaldi reads by itself."""
    (waves := output / "wav").mkdir(parents=True)
    folder, given = output / "kaldi", Lang(work / "data/lang")
    dictionary, unknown = DictDir.load(work / "data/local/dict"), given.words[given.unknown_word]
    prepare_lang(dictionary, unknown, folder / "data/lang", LangOptions(num_sil_states=5))
    shutil.copy(given.path / "G.fst", folder / "data/lang")
    sets = {name: DataDir.load(work / "data" / name) for name in SETS}
    for name, data in sets.items():
        read, paths = UtteranceWaves(data), {u: f"{waves}/{u}.wav" for u in data.utterances}
        for utt, path in paths.items():
            wave = read(utt)
            soundfile.write(path, (wave.mono() / 32768).clip(-1, 1), wave.rate, "PCM_16")
        kept = {table: data.tables[table] for table in ("text", "utt2spk")}
        sets[name] = DataDir(data.path, kept | {"wav.scp": paths})
    count = min(_FOR_MONOPHONES, len(sets["train"].utterances))
    for name, data in (
        sets | {"short": take_utterances(sets["train"], count, 0, "shortest")}
    ).items():
        data.save(folder / "data" / name)
        for job, part in enumerate(split(data, 2), 1):
            part.save(own := folder / f"data/{name}/split2/{job}")
            ids = {utt: map(given.id_of, words) for utt, words in part.transcripts().items()}
            write_lines(own / "text.int", (f"{u} {' '.join(map(str, ids[u]))}" for u in ids))
    write_lines(folder / "mfcc.conf", ["--use-energy=false"])
    shutil.copytree(folder, output / "posteria", ignore=shutil.ignore_patterns("split2"))


@dataclass(frozen=True)
class Bench:
    work: Path
    output: Path
    kaldi: Path
    sizes: tuple[str, str]

    def run(self, side: str, *words: object) -> tuple[float, float, str]:
        """Run a command in that side's folder. Return its seconds, those of CPU, and its output."""
        env = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        if side == "kaldi":
            env["PATH"] = f"{self.kaldi}{os.pathsep}{env['PATH']}"
        cpu, start = -sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
        with open(log := self.output / f"{side}.log", "a") as messages:
            done = subprocess.run(
                list(map(str, words)),
                cwd=self.output / side,
                env=env,
                stdout=subprocess.PIPE,
                stderr=messages,
                text=True,
            )
            messages.write(done.stdout)
        if done.returncode:
            raise PosteriaError(f"{words[0]} failed. See {log}.")
        cpu += sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        return time.perf_counter() - start, cpu, done.stdout

    def errors(self, side: str, name: str) -> tuple[list[int], int]:
        """Return the errors in each utterance of a set, and its number of words."""
        said = DataDir.load(self.output / side / "data" / name).transcripts()
        found = tables.lookup(f"ark:{self.output / side / name}/hyp.txt", tables.TOKENS)
        counts = [count_errors(words, found.get(utt, [])).total for utt, words in said.items()]
        return counts, sum(map(len, said.values()))

    def ladder(self, side: str) -> Iterator[Line]:
        seconds, cpu, _ = self.run(side, ROOT / f"bench/ladders/{side}.sh", *self.sizes)
        yield from ((side, "seconds", seconds), (side, "CPU seconds", cpu))
        for name in SETS[1:]:
            counts, words = self.errors(side, name)
            yield side, f"{name} WER", 100 * sum(counts) / words

    def paired(self) -> Iterator[Line]:
        for name in SETS[1:]:
            yield "both", f"{name} p", paired_p_value(*(self.errors(s, name)[0] for s in SIDES))

    def lattices(self, side: str, beam: str, lattice_beam: str) -> Iterator[Line]:
        """Decode dev's adapted features, and let Kaldi's programs judge the lattices."""
        script, title = ROOT / "bench/ladders/lattices.sh", f"{side} {beam} {lattice_beam}"
        seconds, cpu, _ = self.run(side, script, side, beam, lattice_beam)
        yield from ((title, "seconds", seconds), (title, "CPU seconds", cpu))
        scores = self.run("kaldi", script, "score", self.output / side)[2]
        for name, value in re.findall(r"(?m)^(\w[\w ]*): ([\d.]+)$", scores):
            yield title, name, float(value)

    def quickstart(self) -> Iterator[Line]:
        """Time that recipe on the same corpus, with all its systems."""
        lines = (line for _, line in read_lines(self.work / "recipe.conf"))
        given = [line for line in lines if line.startswith(("--dataset=", "--corpus="))]
        seconds, cpu, _ = self.run("posteria", QUICKSTART, *given, "--work-dir=quickstart")
        yield from (("quickstart", "seconds", seconds), ("quickstart", "CPU seconds", cpu))

    def row(self, name: str) -> Iterator[Line]:
        match name.split(":"):
            case ["paired"]:
                return self.paired()
            case ["quickstart"]:
                return self.quickstart()
            case [side] if side in SIDES:
                return self.ladder(side)
            case [side, beam, lattice_beam] if side in SIDES:
                return self.lattices(side, beam, lattice_beam)
        raise PosteriaError(f'--rows: there is no "{name}". See --help.')


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("--leaves", type=cli.positive, default=2500, help="of each tree")
    parser.add_argument("--gaussians", type=cli.positive, default=15000, help="of each model")
    parser.add_argument("--kaldi", type=Path, default=ROOT / ".kaldi/bin", help="its programs")
    parser.add_argument(
        "--rows",
        default="kaldi,posteria,paired",
        help="kaldi, posteria, paired, quickstart, or SIDE:BEAM:LATTICE_BEAM to decode dev",
    )
    parser.add_argument("work", type=Path, help="a recipe's work dir")
    parser.add_argument("output", type=Path, help="folder to work in")
    args = parser.parse()

    if not (args.kaldi / "gmm-est").is_file():
        raise PosteriaError(f"{args.kaldi} lacks Kaldi's programs. Install conda-forge's kaldi.")
    bench = Bench(
        args.work, args.output.resolve(), args.kaldi.resolve(), (args.leaves, args.gaussians)
    )
    if not bench.output.exists():
        prepare(args.work, bench.output)
    for name in filter(None, args.rows.split(",")):
        for who, what, value in bench.row(name):
            print(line := f"{who}\t{what}\t{value:.4g}", flush=True)
            with open(bench.output / "kaldi.tsv", "a") as table:
                print(line, file=table)


if __name__ == "__main__":
    cli.run(main)
