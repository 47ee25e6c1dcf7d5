"""Searching an index, by spelling or by spoken examples."""

import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from posteria.api import hits as writing
from posteria.api.examples import Example, spoken_query
from posteria.api.model import Model, OnError, pass_on
from posteria.api.vocabulary import File, Lexicon
from posteria.archive import finding, queries
from posteria.archive.finding import Hit
from posteria.archive.index import LANG, ArchiveIndex
from posteria.base.options import Options, option
from posteria.errors import PosteriaError, located, some
from posteria.lang.langdir import Lang

log = logging.getLogger(__name__)

_SHOWN_LETTERS = 60


@dataclass(frozen=True)
class HitOptions(Options):
    threshold: float = option(0.4, "list the hits with at least this score", low=0, high=1)
    num_threads: int = option(2, "threads to use", low=1, high=1 << 16)


_USUAL = HitOptions()


def _typed(
    index: ArchiveIndex, texts: Sequence[str], lexicon: File, on_error: OnError
) -> Iterator[finding.Query]:
    if (sets := index.source.phone_sets) is None:
        raise PosteriaError(
            f"{index.folder} was made with only a pretrained encoder, which knows no spelling. "
            "Search it with --example, or make an index with a trained model."
        )
    pronounced = Lexicon(Lang(index.folder / LANG), lexicon).pronounced
    for text in dict.fromkeys(text.strip() for text in texts):
        try:
            with located(f'the query "{text[:_SHOWN_LETTERS]}"'):
                patterns = queries.patterns_of(text, pronounced, sets)
        except PosteriaError as error:
            pass_on(error, on_error)
        else:
            yield finding.typed_query(index, text, patterns)


def search_index(
    index: str | os.PathLike[str],
    words: str | Sequence[str] = (),
    *,
    examples: Example | list[Example] | None = None,
    threshold: float = _USUAL.threshold,
    lexicon: File = None,
    model: Model | File = None,
    page: File = None,
    output_dir: File = None,
    num_threads: int = _USUAL.num_threads,
    on_error: OnError = None,
) -> list[Hit]:
    """Return where each query is said, best first.

    words: a query, or several. Each is a word, a phrase, or a part of a word with a hyphen where
        the word may go on.
    examples: instead, one spoken example of a word, or a list of several. Each is a clip, (samples,
        rate), or a stretch as (file, start, end).
    threshold: the least score, from 0 to 1.
    lexicon: pronunciations, for a model whose units are not letters.
    model: the index's own, if examples need it and it has moved.
    page: an HTML file to write, on which to hear and tick the hits.
    output_dir: a folder for an ELAN file of each recording with hits.
    on_error: is given the error of a typed query, which is then skipped.
    """
    HitOptions(threshold, num_threads)
    texts = [words] if isinstance(words, str) else words
    spoken = examples if isinstance(examples, list) else [] if examples is None else [examples]
    if bool(texts) == bool(spoken):
        raise PosteriaError("give either words to search for or examples of one, and not both.")
    finding.check_has_speech(opened := ArchiveIndex.load(Path(index)))
    if texts:
        asked = list(_typed(opened, texts, lexicon, on_error))
    else:
        asked = [spoken_query(opened, spoken, model, num_threads)]
    hits = finding.hits_of(opened, asked, threshold, num_threads)
    found = {hit.query for hit in hits}
    if lacking := [query.name for query in asked if query.name not in found]:
        hint = " For a part of a word, put a hyphen where it goes on: -ka, ka- or -ka-." * bool(
            texts
        )
        log.info("no hit for %s. A lower --threshold lists weaker ones.%s", some(lacking), hint)
    if page:
        writing.write_page(Path(page), hits, num_threads)
    if output_dir:
        writing.write_tiers(Path(output_dir), hits)
    return hits
