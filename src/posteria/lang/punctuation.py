"""Giving recognised words the capitals and punctuation that a corpus has.

A logistic regression chooses the mark after each word, from the pause there and the words around
it. A word takes its usual form inside a sentence, or a capital at the start of one.
"""

import collections
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from posteria.annotations.transcript import Word
from posteria.base import storage
from posteria.base.arrays import Floats, Ints
from posteria.base.numerics import softmax
from posteria.lang.langdir import PUNCTUATION_FILE

T = TypeVar("T")

Passage = Sequence[tuple[Word, str, bool]]
"""One voice's tokens in order of time, each with its written form and whether it ends a line."""

SENTENCE_END = re.compile(r"[.!?\u2026\u061f\u06d4\u0964\u1362\u3002\uff01\uff1f]")
_OPENERS = {"?": "\u00bf", "!": "\u00a1"}
_PAUSES = (0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.1, 1.5)  # seconds
_PHRASE_PAUSE, _PHRASE_WORDS = 0.45, 8
_STEM_LETTERS = 5
_LEAST_COUNT, _LEAST_SHARE = 5, 0.002  # of a mark, and of all words
_RIDGE = 3.0


def _features(words: Sequence[Word]) -> Iterator[list[str]]:
    """Yield the names of what is true after each word. None holds two words, so none a sentence."""
    phrase: list[str] = []
    for word, after in zip(words, [*words[1:], None], strict=False):
        pause, text = after.start - word.end if after else _PAUSES[-1], word.text
        found = ["", f"word {text}", *(f"ends {text[-n:]}" for n in (2, 3, 4))]
        found += (f"pause {least}" for least in _PAUSES if pause >= least)
        found += [f"next {after.text}", f"next begins {after.text[:3]}"] if after else []
        found += [f"last ends {phrase[-1][-3:]}"] if phrase else ["alone"]
        phrase = [*phrase[1 - _PHRASE_WORDS :], text]
        if pause >= _PHRASE_PAUSE:  # a question may show anywhere in its phrase
            found += {f"has {part}" for own in phrase for part in (f"{own[:3]}-", f"-{own[-3:]}")}
            phrase = []
        yield sorted(found)


def _split(written: str, token: str) -> tuple[str, str]:
    """Return a written word without the punctuation around it, and the marks that follow it."""
    found = re.search(re.escape(token).replace("i", "[i\u0130]"), written, re.IGNORECASE)
    ending = written[found.end() :] if found else re.split(r"\w", written)[-1]
    kept = (
        c for c in ending if c == "\u00a0" or (unicodedata.category(c) == "Po" and c not in "\"'")
    )
    return found[0] if found else token, "".join(kept).rstrip("\u00a0")


def _commonest(pairs: Iterable[tuple[str, T]]) -> dict[str, T]:
    """Return the value that each key has most often."""
    return dict(pair for pair, _ in reversed(collections.Counter(pairs).most_common()))


def _fitted(rows: Sequence[Sequence[int]], classes: Ints, shape: tuple[int, int]) -> Floats:
    """Return the weights of features x classes, given the features that each row has."""
    from scipy import optimize, sparse  # slow to import

    columns, starts = np.concatenate(rows), np.cumsum([0, *map(len, rows)])
    design = sparse.csr_array((np.ones(len(columns)), columns, starts), (len(rows), shape[0]))

    def loss(flat: Floats) -> tuple[float, Floats]:
        error, right = softmax(design @ flat.reshape(shape)), (np.arange(len(rows)), classes)
        total = -np.log(error[right]).sum() + _RIDGE * flat @ flat / 2
        error[right] -= 1
        return total, (design.T @ error).ravel() + _RIDGE * flat

    best = optimize.minimize(loss, np.zeros(shape).ravel(), method="L-BFGS-B", jac=True)
    return best.x.reshape(shape).astype(np.float32)


@dataclass(frozen=True)
class Punctuator:
    marks: list[str]  # of each class
    ends: list[bool]  # whether each class ends a sentence
    features: list[str]
    weights: Floats  # features x classes
    forms: dict[str, str]  # by token, inside a sentence
    stems: list[str]  # that mostly have a capital, as names with any ending do
    capitals: dict[str, str]  # by letter. It is empty if sentences begin without one
    openers: dict[str, str]  # by the mark that ends their sentence

    @classmethod
    def trained(cls, passages: Sequence[Passage]) -> "Punctuator | None":
        """Learn from a corpus. None means that it has next to no capitals or punctuation."""
        rows = [(w.text, *_split(form, w.text), last) for own in passages for w, form, last in own]
        least = max(_LEAST_COUNT, _LEAST_SHARE * len(rows))
        counts = collections.Counter(mark for _, _, mark, _ in rows)
        marks = [mark * (counts[mark] >= least) for _, _, mark, _ in rows]
        is_end = [bool(SENTENCE_END.search(mark)) for mark in marks]
        if 2 * sum(is_end) < sum(last for *_, last in rows):  # so its lines are its sentences
            is_end = [end or last for end, (*_, last) in zip(is_end, rows, strict=True)]
        # A line that follows no mark may begin a sentence or not.
        begins = [
            True,
            *(end or (None if row[3] else False) for end, row in zip(is_end, rows, strict=True)),
        ]
        first, inner = (
            [(row[0], row[1]) for row, own in zip(rows, begins, strict=False) if own is wanted]
            for wanted in (True, False)
        )
        capitals = [(token[0], form[0]) for token, form in first if form[0].isupper()]
        capitals *= 2 * len(capitals) > len(first)
        forms = _commonest(inner)
        if not (any(marks) or capitals or sum(t != form for t, form in forms.items()) >= least):
            return None
        stems = _commonest((t[:_STEM_LETTERS], form[0].isupper()) for t, form in forms.items())
        text = "".join(form for own in passages for _, form, _ in own)
        found = [row for own in passages for row in _features([word for word, *_ in own])]
        uses = collections.Counter(itertools.chain(*found))
        ids = {name: n for n, name in enumerate(sorted(name for name in uses if uses[name] > 1))}
        classes = sorted(set(labels := list(zip(marks, is_end, strict=True))))
        numbered = [[ids[name] for name in row if name in ids] for row in found]
        return cls(
            [mark for mark, _ in classes],
            [end for _, end in classes],
            list(ids),
            _fitted(numbered, np.array([*map(classes.index, labels)]), (len(ids), len(classes))),
            dict(sorted(forms.items())),
            sorted(stem for stem in stems if stems[stem] and len(stem) == _STEM_LETTERS),
            dict(sorted(_commonest(capitals).items())),
            {m: sign for m, sign in _OPENERS.items() if 2 * text.count(sign) > text.count(m)},
        )

    @cached_property
    def _by_feature(self) -> dict[str, Floats]:
        return dict(zip(self.features, self.weights, strict=True))

    def _class_of(self, features: Sequence[str]) -> int:
        """Decide first whether the sentence ends, since several marks share that chance."""
        known = self._by_feature
        chances = softmax(np.sum([known[name] for name in features if name in known], axis=0))
        return int((chances * np.equal(self.ends, chances @ self.ends > 0.5)).argmax())

    def _form(self, token: str, is_first: bool) -> str:
        form = self.forms.get(token, token)
        is_name = token not in self.forms and token[:_STEM_LETTERS] in self.stems
        if is_name or (is_first and self.capitals):
            return self.capitals.get(form[0], form[0].title()) + form[1:]
        return form

    def __call__(self, words: Sequence[Word]) -> list[Word]:
        """Return one voice's timed words as they would be written."""
        texts, first = list[str](), 0
        for word, chosen in zip(words, map(self._class_of, _features(words)), strict=True):
            texts.append(self._form(word.text, len(texts) == first) + self.marks[chosen])
            if self.ends[chosen]:
                texts[first] = self.openers.get(self.marks[chosen][-1:], "") + texts[first]
                first = len(texts)
        return [replace(word, text=text) for word, text in zip(words, texts, strict=True)]

    def save(self, lang: Path) -> None:
        record = asdict(self) | {"forms": [*self.forms.items()]}  # a word may be "array"
        storage.save_arrays(lang / PUNCTUATION_FILE, "punctuation", record)

    @classmethod
    def load(cls, lang: Path) -> "Punctuator | None":
        def made(record: storage.Record) -> Punctuator:
            return cls(forms=dict(record.pop("forms")), **record)

        path = lang / PUNCTUATION_FILE
        return storage.load_arrays_as(made, path, "punctuation") if path.is_file() else None
