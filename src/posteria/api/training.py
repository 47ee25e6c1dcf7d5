"""Running the fieldwork recipe for `posteria train`, and exporting its best system."""

import itertools
import os
import re
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from posteria import tools
from posteria.api.continuous import ContinuousModel
from posteria.api.exporting import check_replaceable
from posteria.api.vocabulary import Vocabulary
from posteria.base.progress import FINE_PROGRESS, Progress, percent_in
from posteria.base.receipts import TRAIN
from posteria.errors import PosteriaError
from posteria.scoring.results import ranked, read_rows

# The share of the whole time that each stage usually takes.
_SHARES = (0.01, 0.01, 0.07, 0.75, 0.08, 0.0, 0.07, 0.01)
_STAGE = re.compile(r"\[\d+:\d\d\] Stage (\d+):")
_NETWORK, _NETWORK_STAGE = re.compile(r"exp/hybrid_tdnn\w*: train"), 4
_ENCODING, _ENCODING_SHARE = "data/estimator/train: make_compact", 0.35  # of that stage
_SELF_TRAINING_STAGE = 6
_HINT = (
    "A pretrained encoder removed about half of the character errors in our two languages. "
    "To use one: pip install torch transformers onnx onnxruntime, and add --estimator "
    "pretrained:openai/whisper-small"
)


def _stage_starts(options: Mapping[str, object]) -> list[float]:
    """Return the share of the time that has passed as each stage begins, and at the end."""
    shares = list(_SHARES)
    if options.get("untranscribed"):
        shares[_SELF_TRAINING_STAGE - 1] = 2 * shares[_NETWORK_STAGE - 1]
    return [total / sum(shares) for total in itertools.accumulate(shares, initial=0)]


def _follow(lines: Iterable[str], starts: Sequence[float]) -> str:
    """Pass on the recipe's messages, with the progress of the whole in place of its steps'.

    Return the first error.
    """
    stage, share, encoded, is_resumed, cause = 1, 0.0, 0.0, False, ""
    with Progress("Training", 1) as progress:
        for line in map(str.rstrip, lines):
            if found := _STAGE.match(line):
                stage, share, encoded = min(int(found[1]), len(starts) - 1), 0.0, 0.0
            cause = cause or line.partition(": error: ")[2]
            is_resumed = is_resumed or line.startswith("Done before the interruption")
            if (percent := percent_in(line)) is None:
                progress.say(line)
            start, end = starts[stage - 1 : stage + 1]
            if line.startswith(_ENCODING):
                encoded = share = _ENCODING_SHARE * (percent or 0) / 100
            elif _NETWORK.match(line):
                share = encoded + (1 - encoded) * (percent or 0) / 100
            # What an earlier run has done says nothing about the speed of this one.
            progress.show(start + share * (end - start), is_earned=not is_resumed)
            is_resumed = is_resumed and not (percent and stage >= _NETWORK_STAGE)
    return cause or "see the messages above."


def _run_recipe(options: Mapping[str, object]) -> None:
    command = ["bash", str(tools.recipe_root() / "egs/fieldwork/run.sh"), "--dataset=custom"]
    for name, given in options.items():
        values = given if isinstance(given, list | tuple) else [given]
        words = (str(v).lower() if isinstance(v, bool) else v for v in values if v is not None)
        command += [f"--{name}={word}" for word in words]
    path = os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()])
    with subprocess.Popen(
        command,
        env=os.environ | {"PATH": path, FINE_PROGRESS: "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    ) as recipe:
        assert recipe.stdout
        try:
            cause = _follow(recipe.stdout, _stage_starts(options))
        except BaseException:
            recipe.send_signal(signal.SIGTERM)  # its jobs stop when it has gone
            raise
    if recipe.returncode:
        raise PosteriaError(f"training stopped, and wrote no model: {cause}")


def _summary(rows: list[dict[str, str]], best: str, model: Path, work: Path) -> Iterator[str]:
    test = next(row for row in rows if (row["system"], row["set"]) == (best, "test"))
    yield f"The model is {model}. It is the system {best}, which was best on dev."
    yield (
        f"On speech like the test set's, expect a WER of {float(test['wer']):.1f}% "
        f"({float(test['wer_low']):.0f} to {float(test['wer_high']):.0f}) and a CER of "
        f"{float(test['cer']):.1f}%."
    )
    yield from filter(None, [test.get("note")])
    if not best.endswith("_pretrained"):
        yield _HINT
    yield f"The model works without {work}, so you may delete that."
    yield (
        "Anyone who has the model can read most sentences of its text, and the work dir and its "
        "report hold audio too. To share a model without the sentences: posteria export --private"
    )
    yield "To transcribe a recording for ELAN:"
    name = shlex.quote(str(model))
    yield f"  posteria transcribe --format eaf --output-dir drafts {name} talk.wav"


def run(
    corpus: str | os.PathLike[str], model: str | os.PathLike[str], options: Mapping[str, object]
) -> list[str]:
    """Train and export a model, given the recipe's options. Return the lines that sum it up."""
    options = {name.replace("_", "-"): value for name, value in options.items()}
    target = Path(model)
    work = Path(str(options.pop("work-dir", None) or f"{os.path.abspath(target)}.work"))
    if not Path(corpus).is_dir():
        raise PosteriaError(f"{corpus}: no such folder. Name the one that holds your recordings.")
    if work.resolve().is_relative_to(target.resolve()):
        raise PosteriaError(f"{target}: the model needs a folder of its own. Name another.")
    for folder in (target, work):
        if folder.resolve().is_relative_to(Path(corpus).resolve()):
            raise PosteriaError(
                f"{folder} would lie inside the corpus, and be read as part of it. Name a folder "
                "outside it, such as ../model."
            )
    check_replaceable(target, TRAIN)
    _run_recipe({"corpus": corpus, "work-dir": work, **options})
    if not (results := work / "exp/results.tsv").is_file():
        raise PosteriaError(f"the recipe ended before it wrote {results}. Let it run all stages.")
    rows = read_rows(results)
    best = ranked(rows, "dev")[0]
    ContinuousModel(work / "exp" / best, Vocabulary())._export(target, TRAIN)
    return list(_summary(rows, best, target, work))
