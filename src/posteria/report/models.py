"""Pictures of what models see and have learned. Their labels stay text, in any script."""

import base64
import io
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from matplotlib.image import imsave

from posteria.base.arrays import Floats
from posteria.data.datadir import DataDir
from posteria.lang.langdir import Lang
from posteria.lexical.klhmm import KlHmm
from posteria.sparse.coding import Coder, CodingOptions
from posteria.sparse.dictionary import Dictionary
from posteria.sparse.hmm import SparseHmm
from posteria.system.aligning.words import WordAligner
from posteria.system.links import Links
from posteria.system.pipeline import PosteriorOptions
from posteria.system.system import MODEL_FILE, System
from posteria.words import recogniser

_MAX_FRAMES, _MAX_LABELS = 600, 90

Label = tuple[str, float, float]
"""A text, and the rows or columns from and to which it holds."""


@dataclass(frozen=True)
class Picture:
    title: str
    values: Floats  # rows x columns, dark where they are large
    rows: Sequence[Label] = ()
    columns: Sequence[Label] = ()
    is_timed: bool = field(default=True, kw_only=True)

    @property
    def png(self) -> str:
        file, shown = io.BytesIO(), np.sqrt(np.abs(self.values))
        imsave(file, shown, vmin=0, vmax=max(shown.max(), 1e-6), cmap="Blues", format="png")
        return base64.b64encode(file.getvalue()).decode()


def _by_name(values: Floats, names: Sequence[str] | None) -> tuple[Floats, list[Label]]:
    """Add up the columns that share a name, and return them with their labels."""
    if not names:
        return values, []
    distinct = list(dict.fromkeys(names))
    members = np.array(names)[:, None] == np.array(distinct)
    labels = [(name, float(i), i + 1.0) for i, name in enumerate(distinct)]
    return values @ members.astype(np.float32), labels[:: 1 + len(labels) // _MAX_LABELS]


def lexical_map(name: str, system: System) -> Picture | None:
    """Draw, for each state of each phone, the mean of its tied states' distributions."""
    if not isinstance(model := system.scorer, KlHmm):
        return None
    tree, size = system.tree, system.tree.topology.states
    sums = np.zeros((tree.num_roots, model.dimension))
    np.add.at(sums, tree.state_roots, model.distributions * system.counts[:, None])
    by_phone = sums[tree.set_roots[:, :size]]
    seen = np.flatnonzero(by_phone.sum(axis=(1, 2)))
    rows = by_phone[seen].reshape(-1, model.dimension)
    shares = rows / np.maximum(rows.sum(axis=1, keepdims=True), 1e-9)
    values, columns = _by_name(shares, system.pipeline.classes)
    labels = [(tree.set_names[s], size * i, size * (i + 1.0)) for i, s in enumerate(seen)]
    return Picture(name, values, labels[:: 1 + len(labels) // _MAX_LABELS], columns, is_timed=False)


@dataclass(frozen=True)
class Illustration:
    """One dev utterance as a system sees it."""

    system: str
    utt: str
    observations: Floats
    words: Sequence[Label]
    posteriors: Floats
    classes: Sequence[str] | None
    dictionary: tuple[Dictionary, CodingOptions] | None = None

    @classmethod
    def of(cls, folder: Path) -> "Illustration | None":
        """Choose a dev utterance of about seven words, and run a system on it."""
        if (links := Links.load(folder)).data is None:
            return None
        text = (data := DataDir.load(links.data / "dev")).transcripts()
        utt = max(data.utterances[:200], key=lambda u: -abs(len(text[u]) - 7))
        if not (folder / MODEL_FILE).is_file():
            return cls._of_words(folder, data, utt)
        system, lang = System.load(folder), Lang(links.lang or "")
        if len(observations := system.pipeline.reader(data)(utt)) == 0:
            return None
        aligner = WordAligner(lang, system.tree, system.scorer.lm_weight)
        words = aligner.words(text[utt], system.scores(observations))
        shift = system.tree.topology.frame_shift
        labels = [
            (w.text, float(round(w.start / shift)), float(round(w.end / shift))) for w in words
        ]
        scorer, pipeline = system.scorer, system.pipeline
        if not isinstance(scorer, KlHmm | SparseHmm):
            pipeline = system.as_estimator(PosteriorOptions())
        atoms = (scorer.dictionary, scorer.coding) if isinstance(scorer, SparseHmm) else None
        posteriors = pipeline.reader(data)(utt)
        return cls(folder.name, utt, observations, labels, posteriors, pipeline.classes, atoms)

    @classmethod
    def _of_words(cls, folder: Path, data: DataDir, utt: str) -> "Illustration | None":
        if not isinstance(system := recogniser.load(folder), recogniser.WordSystem):
            return None
        if len(frames := system.pipeline.reader(data)(utt)) == 0:
            return None
        matcher = system.matchers[system.list_names.index(recogniser.word_lists(data)[utt])]
        atoms = (matcher.dictionary, matcher.coding) if hasattr(matcher, "dictionary") else None  # type: ignore[attr-defined]
        words = [(data.require("text")[utt], 0.0, float(len(frames)))]
        return cls(folder.name, utt, frames, words, frames, system.pipeline.classes, atoms)

    def posteriorgram(self) -> Picture:
        values, rows = _by_name(self.posteriors[:_MAX_FRAMES], self.classes)
        words = [word for word in self.words if word[2] <= _MAX_FRAMES]
        return Picture(f"{self.system} on {self.utt}", values.T, rows, words)

    def activations(self) -> Iterator[Picture]:
        """Draw a word coded over its own atoms, then a rival's (Dighe et al., 2016, figure 3)."""
        if self.dictionary is None:
            return
        dictionary, coding = self.dictionary
        if not (known := [word for word in self.words if word[0] in dictionary.labels]):
            return
        word, start, end = max(known, key=lambda label: label[2] - label[1])
        frames = dictionary.stacked(self.observations, coding)[int(start) : int(end)]
        coding = coding if coding.solver == "kl" else replace(coding, solver="lasso")
        fits = {}
        for label, atoms in dictionary.groups.items():
            codes = (coder := Coder(atoms, coding)).codes(frames)
            fits[label] = float(coder.errors(frames, codes).mean()), codes
        rivals = sorted(fits.keys() - {word}, key=lambda label: fits[label][0])
        for label in itertools.chain([word], rivals[:1]):
            error, codes = fits[label]
            # Learned atoms have no order, so each is put where it is most active.
            used = codes[:, np.abs(codes).sum(axis=0) > 0] if codes.any() else codes
            order = np.argsort(np.abs(used).argmax(axis=0), kind="stable")
            title = f"{self.system}: the atoms of “{label}” leave an error of {error:.3g}"
            yield Picture(title, used[:, order].T, columns=[(word, 0, len(frames))])
