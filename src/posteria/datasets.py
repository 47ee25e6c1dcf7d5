"""What every local/<dataset> script writes, so that recipes need not know the corpus."""

import argparse
import logging
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from posteria import cli
from posteria.audio.segments import Segment
from posteria.base import receipts, storage
from posteria.base.writing import atomic_file, write_lines
from posteria.data.datadir import DataDir
from posteria.data.manifest import Entry, beside_manifest
from posteria.data.overlap import warn_of_shared_audio
from posteria.data.wordlist import respelling
from posteria.errors import PosteriaError, some
from posteria.lang.arpa import Ngram, uniform_model, write_arpa
from posteria.lang.dictdir import DictDir
from posteria.lang.graphemes import LETTER_UNITS, grapheme_lexicon
from posteria.lang.lexicon import Pronunciation, read_lexicon

log = logging.getLogger(__name__)

DESCRIPTION, PHRASES = "dataset.json", "local/phrases.txt"
# A dataset may add a finished lang dir, and feature options that suit its audio.
GIVEN_LANG, AUDIO_OPTIONS = "local/given_lang", "local/audio.conf"
CLOSED_TASK = "A closed task: the grammar lists every sentence, those of the test set included."
# Datasets of isolated words add all their clips, and any other speech to train an estimator on.
_EXTRA_SETS = ("clips", "background")


@dataclass(frozen=True)
class Utterance:
    id: str
    speaker: str
    audio: Path
    words: Sequence[str]
    sex: str = ""  # m or f, if it is known
    segment: Segment | None = None  # if it is only a part of that audio


def parser(doc: str | None) -> cli.Parser:
    """The command line of every dataset's prepare.sh."""
    parser = cli.Parser(doc)
    parser.add_argument("--corpus", metavar="DIR", default="", help="the unpacked corpus")
    parser.add_argument(
        "--downloads", type=Path, default=Path("downloads"), help="folder for what is fetched"
    )
    parser.add_argument("--lexicon", metavar="FILE", default="", help="instead of its own")
    parser.add_argument(
        "--lm", metavar="FILE", default="", help='instead of its own; "none" for a uniform one'
    )
    parser.add_argument("data", type=Path, help="folder for train, dev, test and local")
    return parser


class CorpusFiles:
    """Every file of a corpus, found by the end of its path and whatever its letter case."""

    def __init__(self, corpus: str, title: str, source: str) -> None:
        """`source` says where to get the corpus."""
        self._root, self._advice = Path(corpus), f"Give {title} with --corpus: {source}"
        if not corpus:
            raise PosteriaError(f"{title} is licensed, so it is not downloaded. {self._advice}.")
        self.paths: dict[str, Path] = {}
        for folder, _, names in os.walk(corpus, followlinks=True):
            for path in (Path(folder, name) for name in names):
                self.paths["/" + path.absolute().as_posix().lower()] = path

    def all(self, pattern: str) -> list[Path]:
        """Those whose path ends in this regular expression, from the start of a name on."""
        ending = re.compile(f"/(?:{pattern})$")
        return [self.paths[name] for name in sorted(filter(ending.search, self.paths))]

    def one(self, name: str) -> Path:
        if not (found := self.all(re.escape(name))):
            raise self.missing(name)
        return found[0]

    def missing(self, name: str) -> PosteriaError:
        return PosteriaError(f"{self._root}: expected {name} somewhere inside. {self._advice}.")


def fits_script(path: Path) -> bool:
    """Whether a script file would take it for a plain file, and not a command, range or offset."""
    return not re.search(r"[\r\n\ud800-\udfff]|([|\]\s]|:\d+)$", str(path))


def data_dir(utterances: Iterable[Utterance], source: Path) -> DataDir:
    """`source` is where they were listed, for messages."""
    tables: dict[str, dict[str, str]] = {"utt2spk": {}, "wav.scp": {}, "text": {}}
    sexes, segments = {}, {}
    for utt in utterances:
        if utt.id in tables["utt2spk"]:
            raise PosteriaError(f'{source}: utterance "{utt.id}" occurs twice. Keep one.')
        if not fits_script(utt.audio.absolute()):
            raise PosteriaError(f"wav.scp cannot hold the path {str(utt.audio)!r}. Rename it.")
        tables["utt2spk"][utt.id] = utt.speaker
        tables["wav.scp"][utt.id] = str(utt.audio.absolute())
        tables["text"][utt.id] = " ".join(utt.words)
        if utt.segment:
            segments[utt.id] = utt.segment
        if utt.sex in ("m", "f"):
            sexes[utt.speaker] = utt.sex
    if not tables["utt2spk"]:
        raise PosteriaError(f"{source}: no utterances were found. Check --corpus.")
    if set(sexes) == set(tables["utt2spk"].values()):
        tables["spk2gender"] = sexes
    return with_segments(DataDir(source, tables), segments)


def with_segments(data: DataDir, segments: Mapping[str, Segment]) -> DataDir:
    """Make some utterances parts of the audio that wav.scp lists for them. Changes `data`."""
    if segments:
        entries, names = data.tables["wav.scp"], dict[str, str]()
        parts = {}
        for utt, entry in entries.items():
            stem = re.sub(r"[^\w.-]", "_", Path(entry).stem)
            recording = names.setdefault(entry, f"{len(names) + 1:05}-{stem}")
            parts[utt] = str(replace(segments.get(utt, Segment("", 0, None)), recording=recording))
        data.tables |= {
            "wav.scp": {name: entry for entry, name in names.items()},
            "segments": parts,
        }
    return data


def listed_data(entries: Iterable[Entry], corpus: str) -> DataDir:
    """From the lines of a manifest."""
    lines = (
        Utterance(e.id, e.speaker, e.audio, e.cells["text"].split(), "", e.segment) for e in entries
    )
    return data_dir(lines, Path(corpus))


def lexicon_beside_manifest(corpus: str, sentences: Iterable[str]) -> list[Pronunciation]:
    """Its lexicon.txt, or else the spelling of these sentences' words."""
    if (path := beside_manifest(corpus, "lexicon.txt")).is_file():
        return read_lexicon(path)
    log.info("there is no %s, so the units are graphemes", path)
    return grapheme_lexicon((word for text in sentences for word in text.split()), LETTER_UNITS)


def as_in_lexicon(texts: Iterable[str], known: Collection[str]) -> Callable[[str], str]:
    """Gives the words of these texts the letter case and Unicode form that `known` has them in."""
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
) -> None:
    """The dataset's own lexicon and model are asked for only if the command line names none.
    In place of its own model it may give a grammar: a list of all the sentences allowed.

    `note` goes with every result: say there if the speech is synthetic. `digests` are those of
    `warn_of_shared_audio`.
    """
    folder: Path = args.data
    stale = DESCRIPTION, PHRASES, AUDIO_OPTIONS, *(f"{name}/utt2spk" for name in _EXTRA_SETS)
    receipts.discard((folder / name for name in stale), receipts.ANYONE)
    receipts.discard_folder(folder / GIVEN_LANG)
    lexicon = read_lexicon(Path(args.lexicon)) if args.lexicon else own_lexicon()
    dictionary = lexicon if isinstance(lexicon, DictDir) else DictDir.from_lexicon(lexicon)
    known = {entry.word for entry in dictionary.lexicon}
    respell(sets, known)
    warn_of_shared_audio(sets, digests or {})
    for set_name, data in sets.items():
        data.save(folder / set_name)
        log.info(
            "%s: %d utterances from %d speakers",
            set_name,
            len(data.utterances),
            len(data.speakers()),
        )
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
    storage.save_json(folder / DESCRIPTION, "dataset", {"name": name, "note": note})
    if note:
        log.info("%s", note)


def read_note(folder: Path) -> str:
    path = folder / DESCRIPTION
    return storage.load_json(path, "dataset")["note"] if path.exists() else ""
