"""Reading the text without audio that a user adds to the language model."""

import functools
import itertools
import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path

from posteria.annotations.conventions import Conventions
from posteria.base.events import decide
from posteria.base.reading import read_lines
from posteria.errors import PosteriaError
from posteria.lang.lexicon import RESERVED_WORDS
from posteria.lang.text import Text

log = logging.getLogger(__name__)

MOST_BYTES, MOST_WORDS = 200_000_000, 60_000
_SAMPLE_LINES = 1000


def _check_size(size: int, path: Path) -> None:
    if size > MOST_BYTES:
        raise PosteriaError(
            f"{path}: --text takes {MOST_BYTES / 1e6:g} MB in all, and this is more. Keep the part "
            "that is most like your recordings."
        )


def _lines(path: Path) -> Iterator[str]:
    """Yield its lines. If it is a transcript, they are without names, pauses and codes."""
    lines = (line for _, line in read_lines(path))
    sample = list(itertools.islice(lines, _SAMPLE_LINES))
    conventions, every = Conventions.of(sample), itertools.chain(sample, lines)
    return every if conventions == Conventions() else map(conventions.spoken, every)


def read_more_text(
    paths: Sequence[Path],
    tidied: Callable[[str], str],
    can_say: Callable[[str], bool],
    scored: Iterable[Sequence[str]],
    known: Collection[str],
) -> Text:
    """Read the sentences that can be said, but none that is scored.

    Of words that are not known, only the commonest stay.
    """
    sizes = itertools.accumulate(path.stat().st_size for path in paths)
    for size, path in zip(sizes, paths, strict=True):
        _check_size(size, path)
    can_say = functools.cache(can_say)

    def sentences() -> Iterator[list[str]]:
        size = 0
        for path in paths:
            kept = lost = 0
            for line in _lines(path):
                _check_size(size := size + len(line), path)  # the file may be compressed
                words = [word for word in tidied(line).split() if word not in RESERVED_WORDS]
                if not all(map(can_say, words)):
                    lost += 1
                elif words:
                    kept += 1
                    yield words
            if not kept:
                raise PosteriaError(
                    f"{path}: it has no sentence in the letters of the transcripts. Check --text."
                )
            decide(
                "more text",
                "adding %d sentences of %s to the language model",
                kept,
                path,
                path=path,
                sentences=kept,
            )
            if lost:
                log.warning("%s: passed over %d lines with letters that train lacks", path, lost)

    text = Text.of(sentences())
    if (is_scored := text.copies_of(scored)).any():
        decide(
            "scored text",
            "leaving out %d words of --text, where it has sentences of dev or test",
            is_scored.sum(),
            words=int(is_scored.sum()),
        )
        text = text.without(is_scored)
    if len(text.words) > MOST_WORDS:
        decide(
            "vocabulary", "keeping the %d commonest words of --text", MOST_WORDS, words=MOST_WORDS
        )
    return text.with_commonest(MOST_WORDS, known)
