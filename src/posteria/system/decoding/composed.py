"""A lang dir's L o G, which a cache keeps for the graphs of further systems."""

from pathlib import Path

from posteria import fst
from posteria.base import storage
from posteria.base.digests import digest_of, file_digest
from posteria.errors import PosteriaError
from posteria.lang.langdir import Lang
from posteria.search.compose import lexicon_and_grammar

_LEXICON = "L_disambig.fst"


def composed(lang: Lang, cache: Path | None = None) -> fst.Fst:
    """The cache has one file for each lang dir, which is replaced when that has changed."""
    if cache:
        path = cache / f"LG.{digest_of(lang.path.resolve())}.npz"
        sources = lang.path / _LEXICON, lang.path / "G.fst"
        digests = [file_digest(each) for each in sources if each.is_file()]
        kept = storage.load_arrays(path, "lexicon and grammar") if path.is_file() else {}
        if kept.get("digests") == digests:
            return fst.Arcs(**kept["arcs"]).to_fst()
    grammar, lexicon = lang.grammar(), fst.read(lang.path / _LEXICON)
    if (phone_fst := lexicon_and_grammar(lexicon, grammar)) is None:
        raise PosteriaError(
            f"{lang.path}: the lexicon can say no sentence of G.fst. Run utils/add_lm.sh again."
        )
    if cache:
        cache.mkdir(parents=True, exist_ok=True)
        record = {"digests": digests, "arcs": vars(fst.Arcs.from_fst(phone_fst))}
        storage.save_arrays(path, "lexicon and grammar", record)
    return phone_fst
