"""What every local/<dataset> script writes, so that recipes need not know the corpus."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from posteria import cli, storage
from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError
from posteria.files import atomic_file
from posteria.lang.arpa import Ngram, write_arpa
from posteria.lang.dictdir import DictDir, Pronunciation

log = logging.getLogger(__name__)

DESCRIPTION = "dataset.json"


@dataclass(frozen=True)
class Utterance:
    id: str
    speaker: str
    audio: Path
    words: Sequence[str]


def parser(doc: str | None) -> cli.Parser:
    """The command line of every dataset's prepare.sh."""
    parser = cli.Parser(doc)
    parser.add_argument("--corpus", metavar="DIR", default="", help="the unpacked corpus")
    parser.add_argument(
        "--downloads", type=Path, default=Path("downloads"), help="folder for what is fetched"
    )
    parser.add_argument("data", type=Path, help="folder for train, dev, test and local")
    return parser


def data_dir(utterances: Iterable[Utterance], source: Path) -> DataDir:
    """`source` is where they were listed, for messages."""
    tables: dict[str, dict[str, str]] = {"utt2spk": {}, "wav.scp": {}, "text": {}}
    for utt in utterances:
        if utt.id in tables["utt2spk"]:
            raise PosteriaError(f'{source}: utterance "{utt.id}" occurs twice. Keep one.')
        tables["utt2spk"][utt.id] = utt.speaker
        tables["wav.scp"][utt.id] = str(utt.audio.absolute())
        tables["text"][utt.id] = " ".join(utt.words)
    if not tables["utt2spk"]:
        raise PosteriaError(f"{source}: no utterances were found. Check --corpus.")
    return DataDir(source, tables)


def write_dataset(
    folder: Path,
    sets: Mapping[str, DataDir],
    lexicon: list[Pronunciation],
    language_model: Path | Sequence[Ngram],
    *,
    name: str,
    note: str = "",
) -> None:
    """`note` goes with every result: say there if the speech is synthetic or the task closed."""
    (folder / DESCRIPTION).unlink(missing_ok=True)
    for set_name, data in sets.items():
        data.save(folder / set_name)
        log.info(
            "%s: %d utterances from %d speakers",
            set_name,
            len(data.utterances),
            len(data.speakers()),
        )
    DictDir.from_lexicon(lexicon).save(folder / "local/dict")
    if isinstance(language_model, Path):
        with atomic_file(folder / "local/lm.arpa") as copy:
            copy.write(language_model.read_bytes())
    else:
        write_arpa(folder / "local/lm.arpa", language_model)
    storage.save_json(folder / DESCRIPTION, "dataset", {"name": name, "note": note})
    if note:
        log.info("%s", note)


def read_note(folder: Path) -> str:
    path = folder / DESCRIPTION
    return storage.load_json(path, "dataset")["note"] if path.exists() else ""
