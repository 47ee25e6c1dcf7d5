"""Pieces of words as tokens, so that a recogniser can write words that it has never seen.

A piece has MARK on each side at which its word goes on: un‿ ‿heard‿ ‿of. So its phones' places
in the word are known, and silence can be kept out of words (Smit et al., 2017).
"""

from collections.abc import Iterator, Sequence

MARK = "\u203f"  # which normalising drops from text. Kaldi's + and the usual @@ can be spelling


def is_open(token: str) -> tuple[bool, bool]:
    """Return whether its word begins before a piece, and whether it goes on after it."""
    return token.startswith(MARK), token.endswith(MARK)


def bare(token: str) -> str:
    return token.removeprefix(MARK).removesuffix(MARK)


def marked(parts: Sequence[str]) -> list[str]:
    """Return the tokens of a word that is divided like this."""
    last = len(parts) - 1
    return [MARK * (i > 0) + part + MARK * (i < last) for i, part in enumerate(parts)]


def words_in(tokens: Sequence[str]) -> Iterator[tuple[str, slice]]:
    """Yield each word with the place of its tokens. One that is cut off ends where it is."""
    start = 0
    for end, token in enumerate(tokens, 1):
        if end == len(tokens) or not token.endswith(MARK):
            yield "".join(map(bare, tokens[start:end])), slice(start, end)
            start = end
