"""The three forms that a set can have: a Kaldi data dir, a folder of recordings, or a manifest."""

import logging
import os
import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from posteria import datasets
from posteria.data.datadir import (
    CONDITIONS,
    FEATURE_DESCRIPTION,
    SCORING_MAP,
    WORD_LISTS,
    DataDir,
    read_table,
)
from posteria.data.manifest import AUDIO_SUFFIXES, read_entries
from posteria.data.texts import read_transcript, text_files
from posteria.errors import PosteriaError, some
from posteria.files import read_lines, visible_files
from posteria.tables.streams import split_location

log = logging.getLogger("posteria")

_OPTIONAL_TABLES = ("spk2gender", "spk2warp", "utt2warp", WORD_LISTS, CONDITIONS)
_TABLES = ("utt2spk", "text", "wav.scp", "segments", "feats.scp", *_OPTIONAL_TABLES)


@dataclass
class Source:
    """A set as it was found. Its tables may lack some of its utterances."""

    data: DataDir
    is_written: bool  # as people write, so its text is to be normalised
    origins: dict[str, str] = field(default_factory=dict)  # by utterance, for messages


def find(corpus: Path, name: str) -> Path | None:
    """The folder or manifest of that name, in any letter case."""
    place = corpus / name if name != "." else corpus
    names = [place.name + suffix for suffix in (".tsv", ".csv", "")]
    nearby = sorted(place.parent.glob("*"), key=lambda path: path.name not in names)
    existing = [path for name in names for path in nearby if path.name.lower() == name.lower()]
    # A manifest usually lists the folder beside it, unless that is a data dir of its own.
    return next(filter(_is_data_dir, existing), existing[0] if existing else None)


def read(path: Path, bases: Sequence[Path], links: Path) -> Source:
    """`bases` are where a data dir's relative paths may start."""
    if _is_data_dir(path):
        kind, source = "a Kaldi data dir", _data_dir(path, bases)
    elif path.is_dir():
        kind, source = "a folder of recordings", _listed(_folder(path), path, links)
    else:
        kind, source = "a manifest", _listed(_manifest(path), path, links)
    log.info("reading %s as %s", path, kind)
    return source


def _is_data_dir(path: Path) -> bool:
    return (path / "wav.scp").is_file() or (path / "feats.scp").is_file()


def _anchored(entry: str, bases: Sequence[Path]) -> str:
    """A script file's entry, in a form that works from any directory."""
    if entry.endswith("|"):
        words = [w for w in re.findall(r"""[^\s'"|<>;=]+""", entry) if not w.startswith("/")]
        words += re.findall(r"""['"]([^/'"][^'"]*)['"]""", entry)
        base = next((b for b in bases if any(os.path.isfile(b / word) for word in words)), None)
        return f"cd {shlex.quote(str(base))} && {entry}" if base else entry
    name, ending = split_location(entry)
    path = next(filter(os.path.isfile, (base / name for base in bases)), bases[0] / name)
    return f"{path}{ending}"


def _data_dir(path: Path, bases: Sequence[Path]) -> Source:
    tables = {name: read_table(path / name, True) for name in _TABLES if (path / name).is_file()}
    if "text" not in tables:
        raise PosteriaError(f"{path}: it has no file named text. Add each utterance's words there.")
    if "utt2spk" not in tables and (path / "spk2utt").is_file():
        spoken = read_table(path / "spk2utt", True).items()
        tables["utt2spk"] = {utt: speaker for speaker, utts in spoken for utt in utts.split()}
    elif "utt2spk" not in tables:
        log.info("%s has no utt2spk, so each utterance is a speaker of its own", path)
        tables["utt2spk"] = {utt: utt for utt in tables["text"]}
    if unowned := sorted(set(tables["text"]) - set(tables["utt2spk"])):
        log.warning(
            "%s: utt2spk lacks %d utterances of text: %s", path, len(unowned), some(unowned)
        )
    if not tables["utt2spk"]:
        raise PosteriaError(f"{path}: it lists no utterance. Fill in text and utt2spk.")
    for name in {"wav.scp", "feats.scp"} & set(tables):
        tables[name] = {key: _anchored(entry, bases) for key, entry in tables[name].items()}
    unkeyed = {
        name: [line for _, line in read_lines(path / name)]
        for name in (FEATURE_DESCRIPTION, SCORING_MAP, "frame_shift")
        if (path / name).is_file()
    }
    data = DataDir(path, tables, unkeyed)
    for name in set(_OPTIONAL_TABLES) & set(tables):
        if any(data.key_for(name, utt) not in tables[name] for utt in tables["utt2spk"]):
            log.warning("%s is incomplete, so it is not used", path / name)
            del tables[name]
    return Source(data, is_written=False)


@dataclass(frozen=True)
class _Recording:
    origin: str
    audio: Path
    speaker: str  # empty if it is not known
    name: str
    text: str | None


def _folder(root: Path) -> Iterator[_Recording]:
    for folder, files in visible_files(root):
        texts = text_files(files)
        used = set()
        for audio in (path for path in files if path.suffix.lower() in AUDIO_SUFFIXES):
            *folders, _ = audio.relative_to(root).parts
            text = texts.get(audio.stem) or texts.get(audio.name)
            used.add(text and text.stem)
            name = "-".join([*folders[1:], audio.stem])
            yield _Recording(
                str(audio),
                audio,
                "".join(folders[:1]),
                name,
                read_transcript(text) if text else None,
            )
        if alone := [texts[stem].name for stem in sorted(set(texts) - used)]:
            log.warning("%s: found no audio that we read for %s", folder, some(alone))


def _manifest(path: Path) -> Iterator[_Recording]:
    texts: dict[Path, str] = {}
    for entry in read_entries(path, ("audio", "text"), ("speaker",)):
        text = entry.cells["text"]
        if entry.audio not in texts or not entry.audio.is_file():
            texts[entry.audio] = text
            yield _Recording(
                entry.where, entry.audio, entry.cells["speaker"], entry.audio.stem, text
            )
        elif texts[entry.audio] != text:
            raise PosteriaError(f"{entry.where}: {entry.audio} already has another text. Keep one.")


def _new_id(name: str, taken: set[str]) -> str:
    name = first = "".join(c if c.isprintable() and not c.isspace() else "_" for c in name)
    number = 1
    while name in taken:
        name = f"{first}_{(number := number + 1)}"
    taken.add(name)
    return name


def _listed(recordings: Iterable[_Recording], path: Path, links: Path) -> Source:
    tables: dict[str, dict[str, str]] = {"utt2spk": {}, "wav.scp": {}, "text": {}}
    source = Source(DataDir(path, tables), is_written=True)
    speakers: dict[str, str] = {}
    taken: set[str] = set()
    for recording in recordings:
        if (owner := recording.speaker or recording.origin) not in speakers:
            # With no sign that sorts before the hyphen, utterances sort as their speakers do.
            plain = re.sub(r"[!-\-]", "_", recording.speaker or recording.name or "_")
            speakers[owner] = _new_id(plain, taken)
        speaker, audio = speakers[owner], recording.audio.absolute()
        utt = _new_id(f"{speaker}-{recording.name}", taken) if recording.speaker else speaker
        if not datasets.fits_script(audio):
            links.mkdir(parents=True, exist_ok=True)
            (link := links.absolute() / str(len(taken))).unlink(missing_ok=True)
            link.symlink_to(audio)
            audio = link
        tables["utt2spk"][utt], tables["wav.scp"][utt] = speaker, str(audio)
        source.origins[utt] = recording.origin
        if recording.text is not None:
            tables["text"][utt] = recording.text
    if not tables["utt2spk"]:
        raise PosteriaError(
            f"{path}: found no wav.scp, feats.scp or audio in it. We read "
            f"{', '.join(AUDIO_SUFFIXES)}: convert any other kind."
        )
    return source
