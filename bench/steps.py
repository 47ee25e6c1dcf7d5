"""Time whole steps and recipes, as users run them. bench/run.sh calls this."""

import itertools
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from posteria import cli, tables
from posteria.base.reading import read_lines
from posteria.base.writing import write_lines
from posteria.data.datadir import DataDir, keyed_by
from posteria.errors import PosteriaError
from posteria.lang.langdir import Lang
from posteria.search.viterbi import SearchOptions
from posteria.system.aligning.forced import Aligner
from posteria.system.decoding.decoder import GRAPH_FILE, Decoder
from posteria.system.system import System

QUICKSTART = Path(__file__).resolve().parents[1] / "egs/quickstart/run.sh"
_TIMES = 10
Line = tuple[str, float, str]
"""What was measured, its value, and any goal."""


@dataclass(frozen=True)
class Bench:
    an4: Path
    corpus: str
    repeats: int
    scratch: Path

    def run(self, *words: object) -> tuple[float, float]:
        """(seconds; megabytes of the largest process)."""
        with open(log := self.scratch / "log", "wb") as output:
            start, command = time.perf_counter(), list(map(str, words))
            process = subprocess.Popen(command, cwd=self.scratch, stdout=output, stderr=output)
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = status
        if status:
            raise PosteriaError(f"{' '.join(command)} failed:\n{log.read_text()[-2000:]}")
        return time.perf_counter() - start, usage.ru_maxrss / 1024

    def median(self, work: Callable[[], object]) -> float:
        seconds = []
        for _ in range(self.repeats):
            start = time.perf_counter()
            work()
            seconds.append(time.perf_counter() - start)
        return statistics.median(seconds)

    def repeated(self, times: int) -> Path:
        """The training set that often, each time under other names."""
        data, folder = DataDir.load(self.an4 / "data/train"), self.scratch / f"train_{times}"
        copies = {
            name: {
                f"{n}-{key}": f"{n}-{value}" if name == "utt2spk" else value
                for n in range(times)
                for key, value in table.items()
            }
            for name, table in data.tables.items()
            if keyed_by(name) and name != "spk2utt"
        }
        DataDir(data.path, copies, data.unkeyed).save(folder)
        return folder


def start(bench: Bench) -> Iterator[Line]:
    with tables.write(f"ark:{bench.scratch}/one.ark", tables.MATRIX) as put:
        put("key", np.ones((1, 1), np.float32))
    seconds = bench.median(lambda: bench.run("copy-feats", "ark:one.ark", "ark:copy.ark"))
    yield "copy-feats of one entry, s", seconds, "at most 0.3"


def jobs(bench: Bench) -> Iterator[Line]:
    """Starting a step takes as long in two jobs as in one, so the amount of speech matters."""
    lang = bench.an4 / "data/lang"
    bench.run("cp", "-R", bench.an4 / "exp/klhmm", "system")
    for step, times, *arguments in (
        ("align.sh", 1, lang, "system", "alignments"),
        ("align.sh", _TIMES, lang, "system", "alignments"),
        ("decode.sh", 1, "system"),
        ("make_mfcc.sh", 1),
        ("make_mfcc.sh", _TIMES),
    ):
        data, title = bench.repeated(times), f"{step} on {times} times AN4"
        rounds = [
            [bench.run(step, f"--nj={count}", data, *arguments)[0] for count in (1, 2)]
            for _ in range(bench.repeats)
        ]
        one, two = map(statistics.median, zip(*rounds, strict=True))
        yield f"{title}, one job, s", one, ""
        yield f"{title}, speed of two jobs over one", one / two, "at least 1.7"


def quickstart(bench: Bench) -> Iterator[Line]:
    for name, adapt, goal in (("first KL-HMM", "false", 100), ("quickstart", "true", 200)):
        options = "--dataset=an4", f"--corpus={bench.corpus}", f"--work-dir={adapt}"
        seconds, _ = bench.run(QUICKSTART, *options, f"--adapt={adapt}")
        yield f"{name}, s", seconds, f"at most {goal}"
        lines = read_lines(bench.scratch / adapt / "log/stages.tsv")
        rows = [line.split("\t") for _, line in lines if not line.startswith("#")]
        for row, after in itertools.pairwise(rows):
            yield f"{name}, stage {row[2]}, s", int(after[1]) - int(row[1]), ""


def training_growth(bench: Bench) -> Iterator[Line]:
    """With the sizes and passes of the quickstart, however much speech there is."""
    lang = bench.an4 / "data/lang"

    def costs(data: Path) -> dict[str, tuple[float, float]]:
        steps: list[Sequence[object]] = [
            ("train_mono.sh", data, lang, "gmm"),
            ("align.sh", data, lang, "gmm", "ali"),
            ("train_mlp.sh", "--tied-states=350", data, lang, "ali", "hybrid"),
            ("train_klhmm.sh", "--tied-states=700", data, lang, "hybrid", "ali", "klhmm"),
        ]
        return {str(step): bench.run(step, "--nj=2", *rest) for step, *rest in steps}

    small, large = (costs(bench.repeated(times)) for times in (1, _TIMES))
    for step, (seconds, megabytes) in large.items():
        yield f"{step} on ten times AN4, s", seconds, ""
        yield f"{step} on ten times AN4, MB", megabytes, ""
        yield f"{step}, growth of time", seconds / small[step][0], "at most 11"
        yield f"{step}, growth of memory", megabytes / small[step][1], "at most 2"


def length_growth(bench: Bench) -> Iterator[Line]:
    """Dev's utterances one by one, and joined in tens."""
    folder, lang = bench.an4 / "exp/klhmm", Lang(bench.an4 / "data/lang")
    system, decoder = System.load(folder), Decoder.load(folder / GRAPH_FILE)
    data = DataDir.load(bench.an4 / "data/dev")
    frames, words = dict(system.pipeline.stream(data)), data.require("text")
    utts = data.utterances[: len(data.utterances) // _TIMES * _TIMES]

    def seconds(size: int) -> dict[str, float]:
        groups = {utts[i]: utts[i : i + size] for i in range(0, len(utts), size)}
        joined = {key: np.concatenate([frames[utt] for utt in groups[key]]) for key in groups}
        text = {key: " ".join(words[utt] for utt in groups[key]) for key in groups}
        said = DataDir(data.path, {"text": text, "utt2spk": {key: key for key in groups}})

        def align() -> object:
            aligner = Aligner.of_data(said, lang, system.tree)
            return [aligner.align(key, system.scorer, each) for key, each in joined.items()]

        def decode() -> object:
            options = SearchOptions(system.scorer.lm_weight)
            return [decoder.decode(system.scores(each), options) for each in joined.values()]

        return {work.__name__: bench.median(work) / len(groups) for work in (align, decode)}

    usual = seconds(1)
    for name, long in seconds(_TIMES).items():
        yield f"{name} ten times the length, growth of time", long / usual[name], "at most 11"


CHECKS = {f.__name__: f for f in (start, jobs, quickstart, training_growth, length_growth)}


def main() -> None:
    parser = cli.Parser(__doc__)
    parser.add_argument("--checks", default=",".join(CHECKS), help="separated by commas")
    parser.add_argument("--repeats", type=cli.positive, default=5, help="runs of the short ones")
    parser.add_argument("--corpus", default="", help="AN4, if it is not to be downloaded")
    parser.add_argument("an4_dir", type=Path, help="finished AN4 quickstart")
    parser.add_argument("output", type=Path, help="table to write")
    args = parser.parse()
    checks, lines = args.checks.split(","), ["check\tmeasure\tvalue\tgoal"]
    if unknown := set(checks) - set(CHECKS):
        parser.error(f"there is no check {min(unknown)}. Choose from {', '.join(CHECKS)}")
    corpus = args.corpus and os.path.abspath(args.corpus)
    for check in checks:
        with tempfile.TemporaryDirectory() as scratch:
            bench = Bench(args.an4_dir.absolute(), corpus, args.repeats, Path(scratch))
            for measure, value, goal in CHECKS[check](bench):
                lines.append(f"{check}\t{measure}\t{value:.2f}\t{goal}")
                print(lines[-1], flush=True)
    write_lines(args.output, lines)


if __name__ == "__main__":
    cli.run(main)
