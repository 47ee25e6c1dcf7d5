"""Running the fieldwork recipe for `posteria train`, and exporting its best system."""

import itertools
import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from posteria import tools
from posteria.api.continuous import ContinuousModel
from posteria.api.exporting import check_replaceable
from posteria.api.vocabulary import Vocabulary, paths_in
from posteria.base import events, storage
from posteria.base.digests import digest_of, file_digest
from posteria.base.events import Event, EventReader
from posteria.base.progress import Progress
from posteria.base.receipts import TRAIN
from posteria.diarisation.voices import VOICES_FILE
from posteria.errors import PosteriaError
from posteria.jobs.runner import last_lines
from posteria.lang.headwords import read_headwords
from posteria.report.summary import expectation
from posteria.scoring.results import held_out, ranked, read_rows

OnEvent = Callable[[Event], None] | None

LOG_FILE, _SETTINGS_FILE = "log/recipe.log", "training.json"
_FREE_IN_UPDATE = "tier", "text", "nj", "cmd", "detector", "lm", "report", "update"
# The share of the whole time that each stage usually takes.
_SHARES = (0.01, 0.01, 0.07, 0.75, 0.08, 0.0, 0.07, 0.01)
_SHARES_WITH_ENCODER = (0.01, 0.02, 0.06, 0.5, 0.05, 0.0, 0.35, 0.01)
_NETWORK_STAGE, _SELF_TRAINING_STAGE = 4, 6
_ENCODING_SHARE = 0.35  # of a stage that trains a network
_SECONDS_BETWEEN_LOOKS = 0.25
_HINT = (
    "A pretrained encoder removed about half of the character errors in our two languages. "
    "To use one, leave out --estimator none and --from."
)


class TrainingDisplay:
    """Shows the recipe's events: its stages, decisions and warnings, and the time left."""

    def __init__(self, progress: Progress, self_trains: bool) -> None:
        self._progress, self._title, self._self_trains = progress, "", self_trains
        self._step: Mapping[str, object] = {}
        self._stage, self._encoded, self._done, self._is_resumed = 1, 0.0, 0.0, False
        self._shares = _SHARES

    @property
    def _starts(self) -> list[float]:
        shares = list(self._shares)
        shares[_SELF_TRAINING_STAGE - 1] = 2 * shares[_NETWORK_STAGE - 1] * self._self_trains
        return [total / sum(shares) for total in itertools.accumulate(shares, initial=0)]

    def _share_of_stage(self, done: float) -> float:
        """Return how much of the stage is done, given how much of its current step is."""
        if self._stage == _SELF_TRAINING_STAGE:  # it has several rounds
            return 0.0
        if self._step["program"] == "train_tdnn.sh":
            self._done = self._encoded + (1 - self._encoded) * done
        elif self._step["program"] == "make_compact_feats.sh":
            is_training = str(self._step["output"]).endswith("/train")
            self._done = self._encoded = max(self._encoded, _ENCODING_SHARE * done * is_training)
        return self._done

    def __call__(self, event: Event) -> None:
        share = 0.0
        if event.kind == events.STAGE:
            self._stage, self._title = min(event.values["stage"], len(_SHARES)), event.text
            self._encoded = self._done = 0.0
        elif event.kind == events.STEP:
            if event.values["program"] == "compact_encoder.sh":
                self._shares = _SHARES_WITH_ENCODER
            self._step = event.values
            self._is_resumed |= event.values["is_resumed"]
            if self._title and not event.values["is_resumed"]:  # a stage may have nothing to do
                self._progress.say(f"Stage {self._stage} of {len(_SHARES)}: {self._title}")
                self._title = ""
        elif event.kind == events.PROGRESS:
            share = self._share_of_stage(event.values["done"])
        elif event.kind != events.ERROR:
            self._progress.say(f"  {'warning: ' * (event.kind != events.DECISION)}{event.text}")
        start, end = self._starts[self._stage - 1 : self._stage + 1]
        self._progress.show(start + share * (end - start), self._is_resumed)
        # The network's first progress after an interruption is that of the earlier run.
        self._is_resumed &= not (event.kind == events.PROGRESS and self._stage >= _NETWORK_STAGE)


def _command(options: Mapping[str, object]) -> list[str]:
    command = ["bash", str(tools.recipe_root() / "egs/fieldwork/run.sh"), "--dataset=custom"]
    for name, given in options.items():
        values = given if isinstance(given, list | tuple) else [given]
        words = (str(v).lower() if isinstance(v, bool) else v for v in values if v is not None)
        command += [f"--{name}={word}" for word in words]
    return command


def _events_of(recipe: subprocess.Popen[bytes], reader: EventReader) -> Iterator[Event]:
    while recipe.returncode is None:
        with suppress(subprocess.TimeoutExpired):
            recipe.wait(_SECONDS_BETWEEN_LOOKS)
        yield from reader.new()


def _run_recipe(work: Path, options: Mapping[str, object], on_event: OnEvent) -> None:
    """Run it with its messages in a log, and hand on its events."""
    (log := work / LOG_FILE).parent.mkdir(parents=True, exist_ok=True)
    (reader := EventReader(work / events.RECIPE_FILE)).new()  # those of earlier runs
    command, causes = _command({"work-dir": work, **options}), []
    env = os.environ | {
        "PATH": os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()])
    }
    with (
        open(log, "ab") as output,
        subprocess.Popen(
            command, env=env, stdin=subprocess.DEVNULL, stdout=output, stderr=output
        ) as recipe,
        Progress("" if on_event else "Training", 1) as progress,
    ):
        handle = on_event or TrainingDisplay(progress, bool(options.get("untranscribed")))
        try:
            for event in _events_of(recipe, reader):
                causes += [event.text] * (event.kind == events.ERROR)
                handle(event)
        except BaseException:
            recipe.send_signal(signal.SIGTERM)  # its jobs stop when it has gone
            raise
    if recipe.returncode:
        cause = causes[0] if causes else "".join(last_lines(log)[-1:])
        raise PosteriaError(f"training stopped, and wrote no model: {cause}\n  Its log is {log}.")


def _summary(
    rows: Sequence[dict[str, str]], model: Path, work: Path, has_list: bool
) -> Iterator[str]:
    name, best = shlex.quote(str(model)), ranked(rows, "dev")[0]
    reason = "was best on dev" if best in ranked(held_out(rows), "dev") else "learnt from dev too"
    yield f"The model is {model}. It is the system {best}, which {reason}."
    yield from expectation(rows, work / "data", work / "exp")
    yield from filter(None, [rows[0].get("note")])
    if has_list:
        yield "These figures are without --words, which the model has. posteria evaluate counts it."
    if not best.endswith("_pretrained"):
        yield _HINT
    yield "\nNext:"
    if (report := work / "exp/report.html").is_file():
        yield f"- Listen to examples, and see what was left out, in {report}"
    yield "- Transcribe a recording for ELAN:"
    yield f"    posteria transcribe --format eaf --output-dir drafts {name} talk.wav"
    yield f"- The model works without {work}, which holds audio and names. You may delete that."
    names = ", and its speakers' names" * (model / VOICES_FILE).is_file()
    yield (
        f"- Anyone who has the model can read most sentences of its text{names}. "
        "To share it without:"
    )
    yield f"    posteria export --private {name} shared"


def _digest(options: Mapping[str, object]) -> str:
    """Return a digest of the options that shape a network, with the files that they name."""
    given = {
        n: str(v) for n, v in sorted(options.items()) if v is not None and n not in _FREE_IN_UPDATE
    }
    return digest_of(
        *(f"{n}={file_digest(v) if os.path.isfile(v) else v}" for n, v in given.items())
    )


def run(
    corpus: str | os.PathLike[str],
    model: str | os.PathLike[str],
    options: Mapping[str, object],
    on_event: OnEvent = None,
) -> list[str]:
    """Train and export a model, given the recipe's options. Return the lines that sum it up."""
    if os.name == "nt":
        raise PosteriaError(
            "training needs Linux, which Windows has as WSL. See docs/installing.md."
        )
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
    listed = Vocabulary(words=paths_in(options.pop("words", None)))  # type: ignore[arg-type]
    for path in listed.words:  # so that a fault in one shows at once
        read_headwords(path)
    settings, record = {"options": _digest(options)}, target / _SETTINGS_FILE
    if record.is_file() and storage.load_json(record, "training") == settings:
        options.setdefault("update", options.get("from") or target)
    _run_recipe(work, {"corpus": corpus, **options}, on_event)
    if not (results := work / "exp/results.tsv").is_file():
        raise PosteriaError(f"the recipe ended before it wrote {results}. Let it run all stages.")
    rows = read_rows(results)
    best = ContinuousModel(work / "exp" / ranked(rows, "dev")[0], listed)
    best._take_speakers_from(work / "exp")
    best._export(target, TRAIN)
    storage.save_json(record, "training", settings)
    return list(_summary(rows, target, work, listed.adds))
