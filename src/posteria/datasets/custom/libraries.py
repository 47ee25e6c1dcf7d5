"""Sets that other libraries store: Lhotse's manifests, and Parquet files as on Hugging Face.

Audio that is no plain file is written into a folder of the work dir.
"""

import importlib
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import soundfile

from posteria.audio.segments import Segment
from posteria.base.digests import digest_of
from posteria.base.writing import atomic_file
from posteria.data import manifest
from posteria.datasets.custom.listed import Listed
from posteria.errors import PosteriaError, some

_LHOTSE = re.compile(r"(.*[\W_])?(cuts|supervisions)([\W_].*)?\.jsonl?(\.gz)?")
_SHARD = re.compile(r"-\d+-of-\d+(-[0-9a-f]+)?(?=\.parquet$)")
_ROWS_AT_ONCE = 64


def is_lhotse(path: Path) -> bool:
    return bool(_LHOTSE.fullmatch(path.name)) and path.is_file()


def parquet_files(path: Path) -> list[Path]:
    """Return those in a folder, or a file with the other shards of its set."""
    if path.is_dir():
        return sorted(path.glob("[!.]*.parquet"))
    nearby = parquet_files(path.parent) if path.suffix == ".parquet" else []
    return [each for each in nearby if _SHARD.sub("", each.name) == _SHARD.sub("", path.name)]


def find_set(corpus: Path, names: Sequence[str]) -> Path | None:
    """Return the file that has one of a set's names in its own. Cuts win over supervisions."""
    files = (
        path
        for part in (".", "data", "manifests")
        for path in sorted((corpus / part).glob("[!.]*"))
    )
    named = [path for path in files if {*names} & {*re.split(r"[\W_]", path.name.lower())}]
    cuts = [path for path in filter(is_lhotse, named) if "cuts" in path.name]
    shards = sorted({parquet_files(path)[0] for path in named if path.suffix == ".parquet"})
    if (found := cuts or list(filter(is_lhotse, named)) or shards)[1:]:
        raise PosteriaError(
            f"{corpus}: {some(path.name for path in found)} could each be the set {names[0]}. "
            f"Choose one with --{names[0]}-set."
        )
    return found[0] if found else None


@contextmanager
def _read_with(module: str, extra: str, path: Path) -> Iterator[ModuleType]:
    try:
        library = importlib.import_module(module)
    except ImportError:
        raise PosteriaError(
            f"{path}: reading it takes {module}. Install posteria with pip install '.[{extra}]'."
        ) from None
    try:
        yield library
    except (PosteriaError, MemoryError):
        raise
    except Exception as error:  # theirs have no common class
        cause = (str(error).strip() or repr(error)).splitlines()[0]
        raise PosteriaError(f"{path}: {module} cannot read it ({cause}). Make it again.") from None


def _stored(content: bytes, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    with atomic_file(path := folder / digest_of(content), None) as file:
        file.write(content)
    return path


def _found(listed: str, bases: Sequence[Path]) -> Path:
    return next(filter(Path.is_file, (base / listed for base in bases)), Path(listed))


def of_parquet(path: Path, folder: Path) -> Iterator[Listed]:
    """Yield each row. Its audio is a struct of bytes and a path, or only a path."""
    for shard in parquet_files(path):
        with _read_with("pyarrow.parquet", "parquet", shard) as parquet:
            file = parquet.ParquetFile(shard)
            fields = {field.name: str(field.type) for field in file.schema_arrow}
            columns = dict(zip(manifest.column_names([*fields]), fields, strict=True))
            held = (name for name, kind in fields.items() if "bytes: " in kind)
            columns["audio"] = next(held, columns.get("audio", ""))
            if not (columns["audio"] and "text" in columns):
                raise PosteriaError(
                    f"{shard}: it has the columns {some(fields, 9)}. Two must be audio and text."
                )
            wanted = [columns[name] for name in ("audio", "text", "speaker") if name in columns]
            batches = file.iter_batches(_ROWS_AT_ONCE, columns=wanted)
            rows = (row for batch in batches for row in batch.to_pylist())
            for number, row in enumerate(rows, 1):
                where, cell = f"{shard}: row {number}", row[columns["audio"]] or {}
                cell = cell if isinstance(cell, dict) else {"path": cell}
                listed, speaker = cell.get("path") or "", row.get(columns.get("speaker"))
                audio = _found(listed, shard.absolute().parents[:2])
                audio = _stored(cell["bytes"], folder) if cell.get("bytes") else audio
                said = row[columns["text"]] or "", "" if speaker is None else str(speaker)
                segment = Segment(
                    text=" ".join(said[0].split()), speaker=said[1], recording=str(audio)
                )
                yield Listed(segment, where, Path(listed).stem or audio.name)


def _place_of(cut: Any, supervision: Any, bases: Sequence[Path], folder: Path) -> Segment:
    """Return a supervision's file and times. Lhotse itself reads mixed or changed audio."""
    channels = (
        supervision.channel if isinstance(supervision.channel, list) else [supervision.channel]
    )
    recording = getattr(cut, "recording", None) if hasattr(cut, "channel") else None
    for source in recording.sources if recording and not recording.transforms else ():
        if source.type == "file" and {*channels} <= {*source.channels}:
            start = cut.start + supervision.start
            is_one = len(channels) == 1 < len(source.channels)
            channel = source.channels.index(channels[0]) if is_one else None
            audio = str(_found(source.source, bases))
            return Segment(
                max(0, start), start + supervision.duration, channel=channel, recording=audio
            )
    part = cut.truncate(offset=max(0, supervision.start), duration=supervision.duration)
    soundfile.write(
        file := io.BytesIO(), part.load_audio().T, cut.sampling_rate, "FLOAT", format="WAV"
    )
    return Segment(recording=str(_stored(file.getvalue(), folder)))


def of_lhotse(path: Path, bases: Sequence[Path], folder: Path) -> Iterator[Listed]:
    """Yield each supervision of some cuts, or of a manifest beside that of its recordings."""
    with _read_with("lhotse", "lhotse", path) as lhotse:
        cuts = lhotse.load_manifest(path)
        if isinstance(cuts, lhotse.SupervisionSet):
            beside = path.with_name(path.name.replace("supervisions", "recordings"))
            if not beside.is_file():
                raise PosteriaError(
                    f"{path}: its recordings should be in {beside}. Put them there."
                )
            cuts = lhotse.CutSet.from_manifests(lhotse.load_manifest(beside), cuts)
        seen = set()  # windows of one recording repeat a supervision that they cut through
        for cut in cuts:
            for own in (own for own in cut.supervisions if own.text and own.id not in seen):
                seen.add(own.id)
                place = _place_of(cut, own, [*bases, *path.absolute().parents[:3]], folder)
                place = replace(place, text=" ".join(own.text.split()), speaker=own.speaker or "")
                yield Listed(place, f"{path}: {own.id}", own.id)
