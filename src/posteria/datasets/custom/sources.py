"""The forms that a set can have: a Kaldi data dir, a folder of recordings, or a manifest."""

import logging
import os
import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from posteria.annotations import is_timed
from posteria.annotations.conventions import Conventions
from posteria.audio.listing import AUDIO_SUFFIXES
from posteria.audio.segments import Segment, parse_segment
from posteria.base.events import decide
from posteria.base.reading import read_lines
from posteria.data.datadir import (
    CONDITIONS,
    FEATURE_DESCRIPTION,
    SCORING_MAP,
    WORD_LISTS,
    DataDir,
    read_table,
)
from posteria.data.manifest import SEGMENT_COLUMNS, Entry, read_entries
from posteria.datasets import reading
from posteria.datasets.custom import layout, libraries
from posteria.datasets.custom.folders import of_folder, of_timed_file
from posteria.datasets.custom.listed import Listed
from posteria.errors import PosteriaError, some
from posteria.tables.streams import split_location

log = logging.getLogger(__name__)

_COLUMNS = ("speaker", *SEGMENT_COLUMNS)
_OPTIONAL_TABLES = ("spk2gender", "spk2warp", "utt2warp", WORD_LISTS, CONDITIONS)
_TABLES = ("utt2spk", "text", "wav.scp", "segments", "feats.scp", *_OPTIONAL_TABLES)


@dataclass
class CorpusSet:
    """A set as it was found. Its tables may lack some of its utterances."""

    data: DataDir
    is_written: bool  # as people write, so its text is to be normalised
    origins: dict[str, str] = field(default_factory=dict)  # by utterance, for messages
    timed: dict[str, Listed] = field(default_factory=dict)  # by utterance, for those of timed files
    unnamed: set[str] = field(default_factory=set)  # speakers who may be any of the others

    def drop_conventions(self) -> None:
        """Take pauses, codes and the like out of plain texts. Timed ones come without."""
        text = self.data.tables["text"] if self.is_written else {}
        plain = {utt: line for utt, line in text.items() if utt not in self.timed}
        conventions = Conventions.of(plain.values())
        text.update({utt: conventions.spoken(line) for utt, line in plain.items()})


def read(path: Path, bases: Sequence[Path], links: Path, tiers: Sequence[str] = ()) -> CorpusSet:
    """Read a set in any of its forms. `bases` are where a data dir's relative paths may start."""
    if layout.is_data_dir(path):
        kind, source = "a Kaldi data dir", _data_dir(path, bases)
    elif libraries.is_lhotse(path):
        listed = libraries.of_lhotse(path, bases, links)
        kind, source = "a Lhotse manifest", _listed(listed, path, links)
    elif libraries.parquet_files(path):
        kind, source = "Parquet files", _listed(libraries.of_parquet(path, links), path, links)
    elif path.is_dir():
        kind, source = "a folder of recordings", _listed(of_folder(path, tiers), path, links)
    elif is_timed(path):
        kind, source = "a timed file", _listed(of_timed_file(path, tiers), path, links)
    else:
        entries = read_entries(path, ("audio", "text"), _COLUMNS)
        kind, source = "a manifest", _listed(_manifest(entries), path, links)
    files = sorted({*source.data.tables.get("wav.scp", {}).values()})
    named = f": {some(map(os.path.basename, files), 3)}" * bool(files)
    decide(
        "source", "reading %s as %s%s", path, kind, named, path=path, form=kind, files=len(files)
    )
    return source


def read_all(table: Path, links: Path) -> dict[str, CorpusSet]:
    """Read the sets that one table lists. If it names none, all its lines are train."""
    decide(
        "source",
        "reading %s as a manifest of the whole corpus",
        table,
        path=table,
        form="a manifest",
    )
    sets: dict[str, list[Entry]] = {}
    entries = list(read_entries(table, ("audio", "text"), (*_COLUMNS, "split")))
    for entry in (entry for entry in entries if entry.cells["text"]):
        sets.setdefault(layout.set_of(entry, table.parent), []).append(entry)
    if blank := len(entries) - sum(map(len, sets.values())):
        log.warning("%s: passed over %d of %d lines without text", table, blank, len(entries))
    if "train" not in sets:
        sets["train"] = sets.pop("", [])
    if others := sets.pop("", []):
        message = "%s: passed over %d lines that are in none of train, dev and test, such as %s"
        log.warning(message, table, len(others), others[0].where)
    return {name: _listed(_manifest(lines), table, links / name) for name, lines in sets.items()}


def take_channel(source: CorpusSet, channel: int) -> None:
    """Note the channel in the segments of all utterances that have none of their own."""
    tables = source.data.tables
    if "segments" not in tables:
        tables["segments"] = {utt: str(Segment(recording=utt)) for utt in tables["wav.scp"]}
    for utt, line in tables["segments"].items():
        if (segment := parse_segment(line)).channel is None:
            tables["segments"][utt] = str(replace(segment, channel=channel))


def _anchored(entry: str, bases: Sequence[Path]) -> str:
    """Return a script file's entry, in a form that works from any directory."""
    if entry.endswith("|"):
        words = [w for w in re.findall(r"""[^\s'"|<>;=]+""", entry) if not w.startswith("/")]
        words += re.findall(r"""['"]([^/'"][^'"]*)['"]""", entry)
        base = next((b for b in bases if any(os.path.isfile(b / word) for word in words)), None)
        return f"cd {shlex.quote(str(base))} && {entry}" if base else entry
    name, ending = split_location(entry)
    path = next(filter(os.path.isfile, (base / name for base in bases)), bases[0] / name)
    return f"{path}{ending}"


def _data_dir(path: Path, bases: Sequence[Path]) -> CorpusSet:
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
    unnamed = {speaker for utt, speaker in tables["utt2spk"].items() if utt == speaker}
    return CorpusSet(data, is_written=False, unnamed=unnamed)


def _manifest(entries: Iterable[Entry]) -> Iterator[Listed]:
    texts: dict[tuple[Path, Segment | None], str] = {}
    for entry in entries:
        text, place = entry.cells["text"], (entry.audio, entry.segment)
        if place not in texts or not entry.audio.is_file():
            texts[place], name = text, entry.audio.stem + entry.part_name
            segment = replace(entry.segment or Segment(), text=text, recording=str(entry.audio))
            yield Listed(replace(segment, speaker=entry.cells["speaker"]), entry.where, name)
        elif texts[place] != text:
            raise PosteriaError(
                f"{entry.where}: {entry.audio} already has another text. Keep one, or give each "
                "its own times in the columns start and end."
            )


def _new_id(name: str, taken: set[str]) -> str:
    name = first = "".join(c if c.isprintable() and not c.isspace() else "_" for c in name)
    number = 1
    while name in taken:
        name = f"{first}_{(number := number + 1)}"
    taken.add(name)
    return name


def gathered(listed: Iterable[Listed], path: Path, links: Path) -> CorpusSet:
    """Give each an id. Audio whose name does not fit into wav.scp gets a link in `links`."""
    tables: dict[str, dict[str, str]] = {"utt2spk": {}, "wav.scp": {}, "text": {}}
    source = CorpusSet(DataDir(path, tables), is_written=True)
    speakers: dict[str, str] = {}
    taken: set[str] = set()
    segments: dict[str, Segment] = {}
    linked: dict[Path, Path] = {}
    for each in listed:
        segment = each.segment
        if (owner := segment.speaker or each.origin) not in speakers:
            # With no sign that sorts before the hyphen, utterances sort as their speakers do.
            plain = re.sub(r"[!-\-]", "_", segment.speaker or each.name or "_")
            speakers[owner] = _new_id(plain, taken)
        speaker, audio = speakers[owner], Path(segment.recording).absolute()
        utt = _new_id(f"{speaker}-{each.name}", taken) if segment.speaker else speaker
        if not reading.fits_script(audio):
            links.mkdir(parents=True, exist_ok=True)
            link = linked.setdefault(audio, links.absolute() / str(len(taken)))
            if link.is_symlink():
                link.unlink()
            link.symlink_to(audio)
            audio = link
        tables["utt2spk"][utt], tables["wav.scp"][utt] = speaker, str(audio)
        source.origins[utt] = each.origin
        if each.has_text:
            tables["text"][utt] = segment.text
        if each.is_timed:
            source.timed[utt] = each
        if not (each.is_named and segment.speaker):
            source.unnamed.add(speaker)
        if segment.start or segment.has_end or segment.channel is not None:
            segments[utt] = segment
    reading.with_segments(source.data, segments)
    return source


def _listed(listed: Iterable[Listed], path: Path, links: Path) -> CorpusSet:
    tables = (source := gathered(listed, path, links)).data.tables
    if not tables["utt2spk"] and path.is_file():
        raise PosteriaError(
            f"{path}: it lists nothing to train on. Add audio files and their text."
        )
    if not tables["utt2spk"]:
        raise PosteriaError(
            f"{path}: found no wav.scp, feats.scp or audio in it. We read "
            f"{', '.join(AUDIO_SUFFIXES)}: convert any other kind."
        )
    if not tables["text"]:
        raise PosteriaError(
            f"{path}: none of its audio has a .txt or .lab file of the same name beside it, nor "
            "an ELAN, TextGrid, CHAT, SRT or VTT file with words in it. Add "
            f"those, or list the audio in {path.name}.tsv, with the columns path and text, and for "
            "parts of long recordings also start and end."
        )
    return source
