"""Giving recognised words the capitals and punctuation that a corpus has.

A logistic regression chooses the mark after each word, from the pause there, the words around it
and an encoder's frames at its end. A word takes its usual form inside a sentence, or a capital at
the start of one.
"""

import collections
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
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
_ENDING = -0.04, 0.16  # seconds from a word's end
_ENDING_NORM = 4.0  # of its standardised frames, where a word or a pause has 1


@dataclass(frozen=True)
class WordWithEnding(Word):
    ending: Floats = field(kw_only=True, compare=False)  # the mean of the frames around its end


def with_ending(word: Word, frames: Floats, start: float, frame_shift: float) -> Word:
    """Add to a word how it ends, given the frames of its utterance, which begins at `start`."""
    first, stop = (round((word.end + edge - start) / frame_shift) for edge in _ENDING)
    first = min(max(0, first), len(frames) - 1)
    return WordWithEnding(**vars(word), ending=frames[first : max(first + 1, stop)].mean(axis=0))


def _endings(words: Sequence[Word]) -> Floats:
    return np.array([getattr(word, "ending", ()) for word in words], np.float32)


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


def _fitted(rows: Sequence[Sequence[int]], endings: Floats, classes: Ints) -> tuple[Floats, Floats]:
    """Return the weights of features x classes, and those of the endings' values x classes.

    Each row lists the features that it has, and all have the first.
    """
    from scipy import optimize, sparse  # slow to import

    columns, starts = np.concatenate(rows), np.cumsum([0, *map(len, rows)])
    design = sparse.csr_array((np.ones(len(columns)), columns, starts))
    mean, spread = endings.mean(axis=0), endings.std(axis=0) + np.float32(1e-6)
    gains = _ENDING_NORM / (spread * max(1, len(spread)) ** 0.5)
    dense, count = ((endings - mean) * gains).astype(float), design.shape[1]
    shape = count + len(mean), classes.max() + 1

    def loss(flat: Floats) -> tuple[float, Floats]:
        weights, right = flat.reshape(shape), (np.arange(len(rows)), classes)
        error = softmax(design @ weights[:count] + dense @ weights[count:])
        total = -np.log(error[right]).sum() + _RIDGE * flat @ flat / 2
        error[right] -= 1
        return total, np.vstack([design.T @ error, dense.T @ error]).ravel() + _RIDGE * flat

    best = optimize.minimize(loss, np.zeros(shape).ravel(), method="L-BFGS-B", jac=True)
    weights, of_endings = np.split(best.x.reshape(shape).astype(np.float32), [count])
    of_endings *= gains[:, None]
    weights[0] -= mean @ of_endings
    return weights, of_endings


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
    # The values of a frame x classes. Without an encoder it has no row.
    ending_weights: Floats = field(default_factory=lambda: np.zeros((0, 1)))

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
        endings = _endings([word for own in passages for word, *_ in own])
        weights, of_endings = _fitted(numbered, endings, np.array([*map(classes.index, labels)]))
        return cls(
            [mark for mark, _ in classes],
            [end for _, end in classes],
            list(ids),
            weights,
            dict(sorted(forms.items())),
            sorted(stem for stem in stems if stems[stem] and len(stem) == _STEM_LETTERS),
            dict(sorted(_commonest(capitals).items())),
            {m: sign for m, sign in _OPENERS.items() if 2 * text.count(sign) > text.count(m)},
            of_endings,
        )

    @cached_property
    def _by_feature(self) -> dict[str, Floats]:
        return dict(zip(self.features, self.weights, strict=True))

    def _class_of(self, features: Sequence[str], ending: Floats) -> int:
        """Decide first whether the sentence ends, since several marks share that chance."""
        known = self._by_feature
        logits = np.sum([known[name] for name in features if name in known], axis=0)
        chances = softmax(logits + ending @ self.ending_weights)
        return int((chances * np.equal(self.ends, chances @ self.ends > 0.5)).argmax())

    def _form(self, token: str, is_first: bool) -> str:
        form = self.forms.get(token, token)
        is_name = token not in self.forms and token[:_STEM_LETTERS] in self.stems
        if is_name or (is_first and self.capitals):
            return self.capitals.get(form[0], form[0].title()) + form[1:]
        return form

    def __call__(self, words: Sequence[Word]) -> list[Word]:
        """Return one voice's timed words as they would be written. It may need their endings."""
        texts, first = list[str](), 0
        classes = map(self._class_of, _features(words), _endings(words))
        for word, chosen in zip(words, classes, strict=True):
            texts.append(self._form(word.text, len(texts) == first) + self.marks[chosen])
            if self.ends[chosen]:
                texts[first] = self.openers.get(self.marks[chosen][-1:], "") + texts[first]
                first = len(texts)
        plain = ({own.name: getattr(word, own.name) for own in fields(Word)} for word in words)
        return [replace(Word(**word), text=text) for word, text in zip(plain, texts, strict=True)]

    def save(self, lang: Path) -> None:
        record = asdict(self) | {"forms": [*self.forms.items()]}  # a word may be "array"
        storage.save_arrays(lang / PUNCTUATION_FILE, "punctuation", record)

    @classmethod
    def load(cls, lang: Path) -> "Punctuator | None":
        def made(record: storage.Record) -> Punctuator:
            return cls(forms=dict(record.pop("forms")), **record)

        path = lang / PUNCTUATION_FILE
        return storage.load_arrays_as(made, path, "punctuation") if path.is_file() else None
