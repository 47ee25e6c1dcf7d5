"""Typed queries: words, phrases and parts of words, as patterns of a model's phones."""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence

from posteria.errors import PosteriaError
from posteria.keywords.phones import MOST_PHONES, PhonePattern

# At either end of a query, these say that the word may go on: hyphens, dashes, = and *.
_OPEN = "-\u2010\u2011\u2012\u2013\u2212=*"
_MOST_VARIANTS = 8

Pronouncer = Callable[[str, bool], Sequence[Sequence[Sequence[str]]]]
"""From a text, and whether it is part of a word, to each word's pronunciations."""


def patterns_of(
    query: str, pronounced: Pronouncer, phone_sets: Mapping[str, int]
) -> list[PhonePattern]:
    """Return one for each way to say it."""
    if len(text := query.strip().strip('"\u201c\u201d')) > 10 * MOST_PHONES:
        raise PosteriaError("it is far longer than a phrase. Search for a few words of it.")
    is_open = bool(re.match(f"[{_OPEN}]", text)), bool(re.search(f"[{_OPEN}]$", text))
    if not (words := pronounced(text.strip(_OPEN), any(is_open))):
        raise PosteriaError("there is no word in it. Type a word, a phrase or a part of a word.")
    if sum(len(word[0]) for word in words) > MOST_PHONES:
        raise PosteriaError(f"it has over {MOST_PHONES} sounds. Search for a few words of it.")
    return [
        PhonePattern.of_words([[phone_sets[phone] for phone in word] for word in said], is_open)
        for said in itertools.islice(itertools.product(*words), _MOST_VARIANTS)
    ]
