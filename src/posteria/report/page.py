"""Gathering the parts of a report, and filling in its template."""

import base64
import logging
import shlex
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from posteria.base.events import EventReader
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.report import alignments, curves, summary
from posteria.report.errors import SetErrors
from posteria.report.models import Illustration, Picture, lexical_map
from posteria.report.templates import filled, shown
from posteria.scoring import plots
from posteria.scoring import results as scoring
from posteria.system.system import MODEL_FILE, System

log = logging.getLogger(__name__)

_LEXICAL_FAMILIES = ("klhmm", "sphmm", "tied")

# What the parts of a system's name mean.
_KINDS = {
    "gmm": "Gaussian mixtures score the features. This is the classic baseline.",
    "hybrid": "A neural network's posteriors, divided by their priors, are the scores.",
    "klhmm": "Each state learns a distribution of posteriors, and scores a frame by KL divergence.",
    "sphmm": "Each state learns a distribution of posteriors, and scores by a scalar product.",
    "tied": "Each state mixes the posteriors, divided by their priors.",
    "reservoir": "A random recurrent network with a trained linear readout gives the scores.",
    "combined": "The scores of two systems are added with weights.",
    "dtw": "A word is matched to stored examples by dynamic time warping.",
    "sparse": "Posteriors are explained by a few atoms of each word's dictionary.",
    "mono": "A phone has the same model whatever its neighbours are.",
    "ci": "The network's classes do not depend on a phone's neighbours.",
    "tri": "A phone's model depends on its two neighbours.",
    "tdnn": "The network is a time-delay one, trained on whole sequences of distorted speech.",
    "selftrained": "It also learnt from untranscribed speech, which an earlier network labelled.",
    "final": "It also learnt from dev, so only test can measure it.",
    "adapted": "The network is adapted to each speaker who has said enough, by a first pass.",
    "sat": "The features are adapted to each speaker, by a first pass over their speech.",
    "pretrained": "It uses an encoder that others trained on much more speech.",
}


def _kinds(systems: Sequence[str]) -> dict[str, str]:
    parts = {part for name in systems for part in name.split("_")}
    return {part: meaning for part, meaning in _KINDS.items() if part in parts}


@dataclass
class _Pictures:
    posteriorgram: Picture | None = None
    maps: dict[tuple[str, ...], Picture] = field(default_factory=dict)  # one for each kind of unit
    activations: list[Picture] = field(default_factory=list)

    def add(self, folder: Path) -> None:
        """Take from a system the pictures that are still missing. Systems come best first."""
        family, is_sparse = folder.name.partition("_")[0], "sparse" in folder.name
        if family in _LEXICAL_FAMILIES and (folder / MODEL_FILE).is_file():
            system = System.load(folder)
            if picture := lexical_map(folder.name, system):
                self.maps.setdefault(tuple(system.tree.phones), picture)
        is_wanted = not self.posteriorgram or (is_sparse and not self.activations)
        if not is_wanted or (example := Illustration.of(folder)) is None:
            return
        if is_sparse and family in _LEXICAL_FAMILIES:  # it observes the activations themselves
            self.activations = self.activations or [example.posteriorgram()]
        else:
            self.posteriorgram = self.posteriorgram or example.posteriorgram()
            self.activations = self.activations or list(example.activations())


def _charts(exp: Path, best: Path) -> Iterator[tuple[str, str]]:
    """Yield the title of each chart, and its PNG in base64."""
    for path in sorted(exp.glob("*.png")):
        yield path.name, base64.b64encode(path.read_bytes()).decode()
    charts = [(f"Training, by {x}", x, y, s) for (x, y), s in curves.training_curves(exp).items()]
    if grid := curves.search_grid(best):
        charts.append((f"Tuning {best.name}", "LM weight", "errors on dev", grid))
    with tempfile.TemporaryDirectory() as scratch:
        for title, x_label, y_label, series in charts:
            plots.plot_lines(series, x_label, y_label, path := Path(scratch, "chart.png"))
            yield title, base64.b64encode(path.read_bytes()).decode()


def render(data: Path, results: Path, stage_times: Path | None, events: Path | None) -> str:
    """Return the report as HTML.

    The systems are the folders beside `results`, and the sets those in `data`.
    """
    rows, exp = scoring.read_rows(results), results.parent
    names = list(dict.fromkeys(row["set"] for row in rows))
    by_set = {name: [r for r in scoring.held_out(rows) if r["set"] == name] for name in names}
    ranked, sets = [exp / name for name in scoring.ranked(rows, names[0])], {}
    for name in (name for name in names if (data / name).is_dir()):
        scored = [path for path in ranked if any(r["system"] == path.name for r in by_set[name])]
        own = DataDir.load(data / name)
        found = {path.name: scoring.read_hypotheses(path, own) for path in scored}
        sets[name] = SetErrors(own, found, scored[0].name)
    happened, pictures = EventReader(events).new() if events else [], _Pictures()
    for folder in ranked:
        try:
            pictures.add(folder)
        except PosteriaError as error:
            log.warning("no picture of %s: %s", folder, error)
    return filled(
        "page.html",
        title=shown(exp.resolve().parent.name),
        note=rows[0].get("note"),
        rows=by_set,
        best=ranked[0].name,
        expectation=list(summary.expectation(rows, data, exp)),
        decisions=[shown(each.text) for each in summary.decisions(happened)],
        folder=shown(shlex.quote(str(ranked[0].absolute()))),
        aligns=(ranked[0] / MODEL_FILE).is_file(),
        kinds=_kinds([folder.name for folder in ranked]),
        sets=sets,
        alignments=list(alignments.durations(data, exp)),
        misfits=alignments.misfits(data),
        pictures=pictures,
        charts=list(_charts(exp, ranked[0])),
        stages=curves.stage_times(stage_times) if stage_times else [],
    )
