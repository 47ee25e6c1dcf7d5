"""The calls behind the commands of `posteria`, from train to search."""

import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from posteria.annotations.transcript import Alignment as Alignment
from posteria.annotations.transcript import Phone as Phone
from posteria.annotations.transcript import Transcript as Transcript
from posteria.annotations.transcript import Word as Word
from posteria.api.arrays import TrainedSystem as TrainedSystem
from posteria.api.arrays import load_system as load_system
from posteria.api.evaluating import evaluate as evaluate
from posteria.api.indexing import make_index as make_index
from posteria.api.model import Model as Model
from posteria.api.searching import search_index as search_index
from posteria.api.segmenting import Segmentation as Segmentation
from posteria.api.segmenting import segment as segment
from posteria.api.vocabulary import File, Files, Vocabulary, paths_in
from posteria.archive.finding import Hit as Hit
from posteria.base.events import Event as Event
from posteria.errors import PosteriaError as PosteriaError
from posteria.jobs.workers import Workers
from posteria.report.evaluation import Evaluation as Evaluation
from posteria.system.system import MODEL_FILE

DEFAULT_ESTIMATOR = "pretrained:openai/whisper-base"


def load(
    model: str | os.PathLike[str],
    *,
    lexicon: File = None,
    lm: File = None,
    phrases: File = None,
    words: Files = (),
    text: Files = (),
    detector: File = None,
) -> Model:
    """Open a recipe's system or an exported model.

    `lexicon`, `lm` and `phrases` replace its vocabulary. `words` and `text` add to it.
    `detector` is the model that finds speech and speakers, in place of its own, or "none".
    """
    opened = _opened(Path(model), Vocabulary(lexicon, lm, phrases, paths_in(words), paths_in(text)))
    if detector:
        opened._use_detector(os.fspath(detector))
    return opened


def _opened(folder: Path, wanted: Vocabulary) -> Model:
    from posteria.api.continuous import ContinuousModel

    if (folder / MODEL_FILE).is_file():
        return ContinuousModel(folder, wanted)
    from posteria.api.isolated import IsolatedModel
    from posteria.words.recogniser import WORDS_FILE

    if (folder / WORDS_FILE).is_file():
        return IsolatedModel.load(folder, wanted)
    raise PosteriaError(
        f"{folder}: not a model, because it has no {MODEL_FILE} or {WORDS_FILE}. Name a system "
        "such as exp/klhmm, or a folder from posteria export or enroll."
    )


def enroll(
    examples: str | os.PathLike[str],
    model: str | os.PathLike[str],
    *,
    estimator: str | os.PathLike[str] = DEFAULT_ESTIMATOR,
    layer: int = -1,
    num_threads: int = 1,
    channel: int = -1,
) -> Model:
    """Make a model in that folder from EXAMPLES/WORD/CLIP, and open it."""
    from posteria.api import isolated

    isolated.enroll(Path(examples), Path(model), estimator, layer, Workers(num_threads), channel)
    return load(model)


def train(
    corpus: str | os.PathLike[str],
    model: str | os.PathLike[str],
    *,
    tier: str | Sequence[str] = (),
    text: Files = (),
    words: Files = (),
    lexicon: File = None,
    start_from: File = None,
    estimator: str | None = None,
    work_dir: File = None,
    nj: int | None = None,
    on_event: Callable[[Event], None] | None = None,
    **recipe_options: object,
) -> Model:
    """Make a model in that folder from transcribed recordings, and open it.

    The options are those of `posteria train`, with `start_from` for --from. Any other goes to
    egs/fieldwork/run.sh. Progress goes to `on_event`, or else to the standard error.
    """
    from posteria.api import training

    options = {"tier": tier, "text": text, "words": words, "lexicon": lexicon, "from": start_from}
    options |= {"estimator": estimator, "work_dir": work_dir}
    summary = training.run(corpus, model, {**options, "nj": nj, **recipe_options}, on_event)
    if not on_event:
        print(*summary, sep="\n", file=sys.stderr)
    return load(model)
