"""The transcripts as they were written, token by token, which punctuation is learnt from."""

import functools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from posteria.annotations.tokens import written_forms
from posteria.base import versions
from posteria.base.reading import read_lines
from posteria.data.datadir import DataDir

# As in French, a space may stand before a mark.
_SPACE_BEFORE_MARK = re.compile(r" +(?=[?!:;])")


def forms_of(written: str, tokens: str) -> list[str]:
    text = _SPACE_BEFORE_MARK.sub("\u00a0", written)
    return written_forms(text, text, tokens.split())


def written_lines(texts: Mapping[str, tuple[str, str]], data: DataDir) -> Iterator[str]:
    """Yield each utterance's key and the form of each token, with tabs between them.

    `texts` has each utterance as written and as tokens, from before any was divided.
    """
    yield versions.heading("written text")
    forms = functools.cache(lambda utt: forms_of(*texts[utt]))
    for utt, said in sorted(data.tables["text"].items()):
        if (whole := utt if utt in texts else utt.rpartition("-")[0]) in texts:
            before, found, _ = f" {texts[whole][1]} ".lower().partition(f" {said} ".lower())
            own = forms(whole)[len(before.split()) :][: len(said.split())]
            yield from ["\t".join([utt, *own])] * bool(found)


def read_written(path: Path) -> dict[str, list[str]]:
    lines = [line for _, line in read_lines(path)]
    versions.check_heading("".join(lines[:1]), path)
    return {utt: forms for utt, *forms in (line.split("\t") for line in lines[1:])}
