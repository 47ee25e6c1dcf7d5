"""Finding the sets of a corpus: by their names, or in one table that lists them all."""

from collections.abc import Iterator
from pathlib import Path

from posteria.annotations import is_timed
from posteria.annotations.texts import text_files
from posteria.audio.listing import AUDIO_SUFFIXES
from posteria.base.paths import relative
from posteria.base.reading import visible_files
from posteria.data import manifest
from posteria.data.membership import SETS
from posteria.datasets.custom import libraries

NAMES = {
    "train": ("train", "training"),
    "dev": ("dev", "validation", "valid", "val"),
    "test": ("test",),
}
# The last are not read, but to try them gives advice that fits their kind.
_OTHER_ENDINGS = (
    *manifest.SUFFIXES[2:],
    *("_manifest.jsonl", "_manifest.json", ".txt", ".xls", ".ods", ".numbers"),
)
# Hugging Face's and LJSpeech's, NeMo's, and that of Common Voice's spontaneous speech.
_TABLE_PATTERNS = ("metadata.*", "manifest.*", "ss-corpus-*")


def is_data_dir(path: Path) -> bool:
    return (path / "wav.scp").is_file() or (path / "feats.scp").is_file()


def _has_transcripts(folder: Path) -> bool:
    """Return whether any audio file in a folder has a text file beside it."""
    for _, files in visible_files(folder):
        texts = text_files(files)
        audio = (file for file in files if file.suffix.lower() in AUDIO_SUFFIXES)
        if any(file.stem in texts or file.name in texts for file in audio):
            return True
    return False


def table_in(folder: Path) -> Path | None:
    """Return the table that lists a folder's speech, if it has one."""
    found = (path for pattern in _TABLE_PATTERNS for path in sorted(folder.glob(pattern)))
    tables = (path for path in found if path.suffix.lower() in (*manifest.SUFFIXES, ".txt"))
    return next(filter(manifest.lists_speech, tables), None)


def _named(place: Path, endings: tuple[str, ...]) -> Iterator[Path]:
    """Yield what has that name and one of the endings, in any letter case but its own first."""
    nearby = sorted(place.parent.glob("*"))
    for name in (place.name + ending for ending in endings):
        alike = (path for path in nearby if path.name.lower() == name.lower())
        yield from sorted(alike, key=lambda path: path.name != name)


def find(corpus: Path, name: str) -> Path | None:
    """Return the data dir, manifest or folder of that name."""
    place = corpus / name if name != "." else corpus
    plain = next(_named(place, ("",)), None)
    if plain and is_data_dir(plain):
        return plain
    # A manifest usually lists the folder beside it.
    if table := next(_named(place, manifest.SUFFIXES[:2]), None):
        return table
    if plain and (plain.is_file() or _has_transcripts(plain)):
        return plain
    return (plain and table_in(plain)) or next(_named(place, _OTHER_ENDINGS), plain)


def find_set(corpus: Path, name: str) -> Path | None:
    """Look for train, dev or test under its usual names, and below data/ as Hugging Face has it."""
    found = (find(corpus, f"{folder}{each}") for folder in ("", "data/") for each in NAMES[name])
    paths = (path for path in found if path and not (path.parent != corpus and is_data_dir(path)))
    own = next(paths, None)
    if own and (own.is_file() or is_data_dir(own) or _has_transcripts(own) or table_in(own)):
        return own
    return libraries.find_set(corpus, NAMES[name]) or own


def is_one_set(corpus: Path) -> bool:
    """Return whether a corpus is just a folder of transcribed recordings, with no named sets."""
    if any(find_set(corpus, name) for name in SETS):
        return False
    is_timed_here = (any(map(is_timed, files)) for _, files in visible_files(corpus))
    return any(is_timed_here) or _has_transcripts(corpus)


def table_of_all(corpus: Path) -> Path | None:
    """Return the one table that lists the corpus, unless its training set can be read by itself."""
    train = find_set(corpus, "train")
    if train and (train.is_file() or is_data_dir(train) or _has_transcripts(train)):
        return None
    return table_in(corpus)


def set_of(entry: manifest.Entry, corpus: Path) -> str:
    """Return the set that a line's split column or its audio's folder names, or else ""."""
    folders = Path(relative(entry.audio, corpus)).parts[:-1][:2]
    for word in map(str.lower, [entry.cells["split"]] if entry.cells["split"] else folders):
        for name, names in NAMES.items():
            if word in names:
                return name
    return ""
