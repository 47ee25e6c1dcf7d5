"""A data dir in memory: one small table per file, keyed by utterance, speaker or recording."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from posteria.audio.segments import parse_segment
from posteria.base.reading import read_lines, split_key
from posteria.base.receipts import ANYONE
from posteria.base.writing import write_together
from posteria.errors import PosteriaError, located

FEATURE_DESCRIPTION = "feats.json"
WORD_LISTS, CONDITIONS = "utt2list", "utt2condition"
TRANSFORMS, TRANSFORM_DESCRIPTION = "fmllr.scp", "fmllr.json"
WARP_DESCRIPTION, SCORING_MAP = "warps.json", "scoring_map"
_UNKEYED = (
    FEATURE_DESCRIPTION,
    TRANSFORM_DESCRIPTION,
    WARP_DESCRIPTION,
    SCORING_MAP,
    "frame_shift",
)
_KEYED_BY = {
    "text": "utterance",
    "segments": "utterance",
    "feats.scp": "utterance",
    "vad.scp": "utterance",
    "cmvn.scp": "speaker",
    TRANSFORMS: "speaker",
    "wav.scp": "recording",
}
_KEYED_BY_PREFIX = {"utt2": "utterance", "spk2": "speaker", "reco2": "recording"}
_REMEDIES = {
    "feats.scp": "Run steps/make_mfcc.sh.",
    "cmvn.scp": "Run steps/compute_cmvn_stats.sh.",
    TRANSFORMS: "This model takes speaker-adapted features. Run steps/adapt.sh.",
}


def keyed_by(name: str) -> str | None:
    """Return what a file's keys stand for, or None if it is not one of a data dir's tables."""
    prefix, two, rest = name.partition("2")
    return _KEYED_BY.get(name) or (
        _KEYED_BY_PREFIX.get(prefix + two) if rest.isidentifier() else None
    )


def read_table(path: Path, merge_repeats: bool) -> dict[str, str]:
    """Read one file of a data dir. A repeated line is merged if that is asked, or else refused."""
    table: dict[str, str] = {}
    for number, line in read_lines(path):
        key, value = split_key(line)
        with located(f"{path}:{number}"):
            if key in table and table[key] != value:
                raise PosteriaError(f'key "{key}" occurs twice with different values. Keep one.')
            if key in table and not merge_repeats:
                raise PosteriaError(f'key "{key}" occurs twice. Run utils/fix_data_dir.sh.')
            if min(key) < " ":
                raise PosteriaError(f"the key {key!r} holds a control character. Remove it.")
            if not value and path.name != "text":
                raise PosteriaError(
                    f'nothing follows the key "{key}". Complete or remove the line.'
                )
            if path.name == "utt2spk" and len(value.split()) > 1:
                raise PosteriaError(f'"{value}" is not one speaker id. Ids cannot hold spaces.')
            if path.name == "segments":
                parse_segment(value)
        table[key] = value
    return table


@dataclass
class DataDir:
    """A Kaldi data dir in memory.

    `tables[file name][key]` is the rest of that key's line. spk2utt is derived, not held.
    """

    path: Path
    tables: dict[str, dict[str, str]]
    unkeyed: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def load(cls, path: str | Path, *, merge_repeats: bool = False) -> "DataDir":
        path = Path(path)
        if not (path / "utt2spk").is_file():
            raise PosteriaError(
                f"{path}: not a data dir, because it has no utt2spk. "
                "Check the path, or run the stage that prepares the data."
            )
        names = sorted(file.name for file in path.iterdir() if file.is_file())
        tables = {
            name: read_table(path / name, merge_repeats)
            for name in names
            if keyed_by(name) and name != "spk2utt"
        }
        if not tables["utt2spk"]:
            raise PosteriaError(
                f"{path / 'utt2spk'}: the file is empty. List the utterances in it."
            )
        unkeyed = {
            name: (path / name).read_text("utf-8", "replace").splitlines()
            for name in names
            if name in _UNKEYED
        }
        return cls(path, tables, unkeyed)

    @property
    def utterances(self) -> list[str]:
        return sorted(self.tables["utt2spk"])

    def speakers(self) -> dict[str, list[str]]:
        """Return the utterances of each speaker, both in sorted order."""
        speakers: dict[str, list[str]] = {}
        for utt in self.utterances:
            speakers.setdefault(self.tables["utt2spk"][utt], []).append(utt)
        return dict(sorted(speakers.items()))

    def key_for(self, name: str, utt: str) -> str | None:
        """Return the key under which a file holds an utterance's line."""
        kind = keyed_by(name)
        if kind == "speaker":
            return self.tables["utt2spk"][utt]
        if kind == "recording" and "segments" in self.tables:
            segment = self.tables["segments"].get(utt)
            return segment and split_key(segment)[0]
        return utt

    def require(self, name: str) -> dict[str, str]:
        """Return a table that must exist and cover every utterance."""
        if name not in self.tables:
            remedy = _REMEDIES.get(name, "Add it to the data dir.")
            raise PosteriaError(f"{self.path / name}: no such file. {remedy}")
        for utt in self.tables["utt2spk"]:
            if (key := self.key_for(name, utt)) not in self.tables[name]:
                raise PosteriaError(
                    f'{self.path / name}: no line for {keyed_by(name)} "{key or utt}". '
                    "Add it, or drop such utterances with utils/fix_data_dir.sh."
                )
        return self.tables[name]

    def transcripts(self) -> dict[str, list[str]]:
        text = self.require("text")
        return {utt: text[utt].split() for utt in self.utterances}

    def as_scored(self) -> Callable[[Sequence[str]], list[str]]:
        """Return a function that rewrites words as the data dir's scoring_map says they count."""
        lines = (line.lstrip("\ufeff").split() for line in self.unkeyed.get(SCORING_MAP, []))
        mapped = {fields[0]: fields[1:] for fields in lines if fields}
        return lambda words: [new for word in words for new in mapped.get(word, [word])]

    def subset(self, utterances: Iterable[str]) -> "DataDir":
        """Return a copy with only these utterances, and their speakers and recordings."""
        utterances = list(utterances)
        tables = {}
        for name, table in self.tables.items():
            keys = (self.key_for(name, utt) for utt in utterances)
            tables[name] = {key: table[key] for key in keys if key and key in table}
        return DataDir(self.path, tables, self.unkeyed)

    def save(self, path: Path, *, is_scratch: bool = False) -> None:
        """Write sorted files, and clear away any other table of an earlier data dir there.

        Tables that are not our own unchanged output are backed up, unless `is_scratch` is set.
        """
        path.mkdir(parents=True, exist_ok=True)
        spk2utt = {speaker: " ".join(utts) for speaker, utts in self.speakers().items()}
        contents = self.unkeyed | {
            name: [f"{key} {value}".rstrip() for key, value in sorted(table.items())]
            for name, table in (self.tables | {"spk2utt": spk2utt}).items()
        }
        others = [
            file
            for file in path.iterdir()
            if (keyed_by(file.name) or file.name in _UNKEYED) and file.name not in contents
        ]
        files = {path / name: contents[name] for name in ("utt2spk", *contents)}
        write_together(files, None if is_scratch else ANYONE, stale=others)
