"""What every dataset's script writes, so that recipes need not know the corpus."""

import argparse
import logging
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path

from posteria import cli
from posteria.base import receipts, storage
from posteria.base.events import decide
from posteria.base.writing import atomic_file, write_lines
from posteria.data.datadir import DataDir
from posteria.data.overlap import warn_of_shared_audio
from posteria.data.wordlist import respelling
from posteria.errors import some
from posteria.lang.arpa import Ngram, uniform_model, write_arpa
from posteria.lang.dictdir import DictDir
from posteria.lang.lexicon import Pronunciation, read_lexicon

log = logging.getLogger(__name__)

DESCRIPTION, PHRASES = "dataset.json", "local/phrases.txt"
# A dataset may add a finished lang dir, and feature options that suit its audio.
GIVEN_LANG, AUDIO_OPTIONS = "local/given_lang", "local/audio.conf"
# Where no lexicon or language model is given, it may add the text to learn pieces of words from.
OPEN_TEXT = "local/open_text.txt"
# It may add its transcripts with their capitals and punctuation.
WRITTEN = "local/written_{}.txt"
CLOSED_TASK = "A closed task: the grammar lists every sentence, those of the test set included."
# Datasets of isolated words add all their clips, and any other speech to train an estimator on.
_EXTRA_SETS = ("clips", "background")


def parser(doc: str | None) -> cli.Parser:
    """Return the parser of the options that every dataset's prepare.sh takes."""
    parser = cli.Parser(doc)
    parser.add_argument("--corpus", metavar="DIR", default="", help="the unpacked corpus")
    parser.add_argument(
        "--downloads", type=Path, default=Path("downloads"), help="folder for what is fetched"
    )
    parser.add_argument(
        "--lexicon", metavar="FILE", default="", help="a lexicon to use instead of the dataset's"
    )
    parser.add_argument(
        "--lm", metavar="FILE", default="", help='an ARPA model, or "none" for a uniform one'
    )
    parser.add_argument("data", type=Path, help="folder for train, dev, test and local")
    return parser


def as_in_lexicon(texts: Iterable[str], known: Collection[str]) -> Callable[[str], str]:
    """Return a function that gives these texts' words the case and Unicode form of `known`."""
    words = {word for text in texts for word in text.split()}
    if respelled := respelling(words.difference(known), known):
        log.info("spelling %s as the lexicon does", some(sorted(respelled)))
    return lambda text: " ".join(respelled.get(word, word) for word in text.split())


def respell(sets: Mapping[str, DataDir], known: Collection[str]) -> None:
    texts = [data.tables["text"] for data in sets.values()]
    spelled = as_in_lexicon((line for text in texts for line in text.values()), known)
    for text in texts:
        text.update({utt: spelled(line) for utt, line in text.items()})


def write_dataset(
    args: argparse.Namespace,
    sets: Mapping[str, DataDir],
    own_lexicon: Callable[[], list[Pronunciation] | DictDir],
    own_lm: Callable[[], Path | Sequence[Ngram]] | Sequence[str],
    *,
    name: str,
    note: str = "",
    digests: Mapping[str, Mapping[str, str]] | None = None,
    unnamed: Mapping[str, Collection[str]] | None = None,
) -> None:
    """Write a dataset's data dirs, dict dir and language model.

    The dataset's own lexicon and model are asked for only if the command line names none. In place
    of its own model it may give a grammar: a list of all the sentences allowed.

    `note` goes with every result: say there if the speech is synthetic. `digests` are those of
    `warn_of_shared_audio`. `unnamed` has each set's speakers of whom the corpus does not say who
    they are.
    """
    folder: Path = args.data
    stale = (
        DESCRIPTION,
        PHRASES,
        AUDIO_OPTIONS,
        OPEN_TEXT,
        *map(WRITTEN.format, sets),
        *(f"{name}/utt2spk" for name in _EXTRA_SETS),
    )
    receipts.discard((folder / name for name in (*stale, GIVEN_LANG)), receipts.ANYONE)
    lexicon = read_lexicon(Path(args.lexicon)) if args.lexicon else own_lexicon()
    dictionary = lexicon if isinstance(lexicon, DictDir) else DictDir.from_lexicon(lexicon)
    known = {entry.word for entry in dictionary.lexicon}
    respell(sets, known)
    warn_of_shared_audio(sets, digests or {})
    for set_name, data in sets.items():
        data.save(folder / set_name)
        named = len(data.speakers().keys() - set((unnamed or {}).get(set_name, ())))
        speakers = [f"{named} speakers"] * bool(named)
        speakers += ["unknown speakers"] * (named < len(data.speakers()))
        seconds = sum(map(float, data.tables.get("utt2dur", {}).values()))
        size = f"{len(data.utterances)} utterances from {' and '.join(speakers)}"
        size += f", {seconds / 60:.1f} minutes" * bool(seconds)
        values = {"set": set_name, "utterances": len(data.utterances), "seconds": seconds}
        decide("set", "%s: %s", set_name, size, **values)
    dictionary.save(folder / "local/dict")
    model: Path | Sequence[Ngram]
    if args.lm == "none":
        model = uniform_model(sorted(set(" ".join(sets["train"].tables["text"].values()).split())))
    elif args.lm or callable(own_lm):
        model = own_lm() if callable(own_lm) and not args.lm else Path(args.lm)
    else:
        sentences = sorted(set(map(as_in_lexicon(own_lm, known), own_lm)))
        write_lines(folder / PHRASES, sentences)
        model = uniform_model(sorted({word for text in sentences for word in text.split()}))
        note = f"{note} {CLOSED_TASK}".strip()
    if isinstance(model, Path):
        with atomic_file(folder / "local/lm.arpa") as copy:
            copy.write(model.read_bytes())
    else:
        write_arpa(folder / "local/lm.arpa", model)
    speakers = sorted(sets["train"].speakers().keys() - set((unnamed or {}).get("train", ())))
    storage.save_json(
        folder / DESCRIPTION, "dataset", {"name": name, "note": note, "named": speakers}
    )
    if note:
        log.info("%s", note)


def read_note(folder: Path) -> str:
    path = folder / DESCRIPTION
    return storage.load_json(path, "dataset")["note"] if path.exists() else ""


def named_speakers(folder: Path) -> list[str]:
    """Return those of train of whom the corpus says who they are."""
    path = folder / DESCRIPTION
    return storage.load_json(path, "dataset").get("named", []) if path.exists() else []
