"""Finding the files of a corpus, and listing its utterances as data dirs."""

import logging
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from posteria.audio.segments import Segment, parse_segment
from posteria.data.datadir import DataDir
from posteria.data.manifest import Entry, beside_manifest
from posteria.errors import PosteriaError
from posteria.lang.graphemes import LETTER_UNITS, grapheme_lexicon
from posteria.lang.lexicon import Pronunciation, read_lexicon

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Utterance:
    id: str
    speaker: str
    audio: Path
    words: Sequence[str]
    sex: str = ""  # m or f, if it is known
    segment: Segment | None = None  # if it is only a part of that audio


class CorpusFiles:
    """Finds the files of a corpus by the ends of their paths, whatever their letter case."""

    def __init__(self, corpus: str, title: str, source: str) -> None:
        """List the files under `corpus`.

        `title` and `source` say in errors what to get, and where.
        """
        self._root, self._advice = Path(corpus), f"Give {title} with --corpus: {source}"
        if not corpus:
            raise PosteriaError(f"{title} is licensed, so it is not downloaded. {self._advice}.")
        self.paths: dict[str, Path] = {}
        for folder, _, names in os.walk(corpus, followlinks=True):
            for path in (Path(folder, name) for name in names):
                self.paths["/" + path.absolute().as_posix().lower()] = path

    def all(self, pattern: str) -> list[Path]:
        """Return the files whose path ends in this regular expression.

        It must match from the start of a name on.
        """
        ending = re.compile(f"/(?:{pattern})$")
        return [self.paths[name] for name in sorted(filter(ending.search, self.paths))]

    def one(self, name: str) -> Path:
        if not (found := self.all(re.escape(name))):
            raise self.missing(name)
        return found[0]

    def missing(self, name: str) -> PosteriaError:
        return PosteriaError(f"{self._root}: expected {name} somewhere inside. {self._advice}.")


def fits_script(path: Path) -> bool:
    """Return whether a script file takes a path for a file, and not a command, range or offset."""
    return not re.search(r"[\r\n\ud800-\udfff]|([|\]\s]|:\d+)$", str(path))


def data_dir(utterances: Iterable[Utterance], source: Path) -> DataDir:
    """Make a data dir of utterances. `source` is where they were listed, for messages."""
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
            parts[utt] = str(replace(segments.get(utt, Segment()), recording=recording))
        data.tables |= {
            "wav.scp": {name: entry for entry, name in names.items()},
            "segments": parts,
        }
    return data


def divide_utterance(data: DataDir, utt: str, parts: Mapping[str, Segment]) -> None:
    """Put parts, with their own keys, times and text, in an utterance's place. Changes `data`."""
    if "segments" not in data.tables:
        with_segments(data, {utt: Segment()})
    whole = parse_segment(data.tables["segments"][utt])
    for name in data.tables.keys() & {"utt2spk", "segments", "text", "utt2dur"}:
        before = data.tables[name].pop(utt)
        for key, part in parts.items():
            place = replace(whole, start=part.start, end=part.end)
            own = {
                "segments": str(place),
                "text": part.text,
                "utt2dur": f"{part.end - part.start:.7g}",
            }
            data.tables[name][key] = own.get(name, before)


def listed_data(entries: Iterable[Entry], corpus: str) -> DataDir:
    """Make a data dir from the lines of a manifest."""
    lines = (
        Utterance(e.id, e.speaker, e.audio, e.cells["text"].split(), "", e.segment) for e in entries
    )
    return data_dir(lines, Path(corpus))


def lexicon_beside_manifest(corpus: str, sentences: Iterable[str]) -> list[Pronunciation]:
    """Return the lexicon.txt beside a manifest, or else the spelling of these sentences' words."""
    if (path := beside_manifest(corpus, "lexicon.txt")).is_file():
        return read_lexicon(path)
    log.info("there is no %s, so the units are graphemes", path)
    return grapheme_lexicon((word for text in sentences for word in text.split()), LETTER_UNITS)
