"""Checking a data dir against Kaldi's rules, and repairing what can be repaired."""

import itertools
import logging
import shutil
from collections.abc import Iterable
from pathlib import Path

from posteria.base import receipts
from posteria.base.reading import read_fields
from posteria.data.datadir import DataDir, keyed_by
from posteria.errors import PosteriaError, some

log = logging.getLogger(__name__)

_FIX = "Run utils/fix_data_dir.sh."


def _check_sorted(path: Path, keys: Iterable[str]) -> None:
    # Code point order is the byte order of UTF-8, which is what LC_ALL=C sorts by.
    for earlier, later in itertools.pairwise(keys):
        if later < earlier:
            raise PosteriaError(f'{path}: not sorted: "{later}" follows "{earlier}". {_FIX}')


def validate(path: Path, required: Iterable[str]) -> DataDir:
    """Raise on the first broken rule."""
    data = DataDir.load(path)
    for name in (*required, *data.tables):
        table = data.require(name)
        _check_sorted(path / name, table)
        if spare := set(table) - {data.key_for(name, utt) for utt in data.tables["utt2spk"]}:
            raise PosteriaError(
                f"{path / name}: no utterance in utt2spk uses {keyed_by(name)} "
                f"{some(sorted(spare))}. {_FIX}"
            )
    speakers = data.speakers()
    expected = [[speaker, *utts] for speaker, utts in speakers.items()]
    if not (path / "spk2utt").is_file() or read_fields(path / "spk2utt") != expected:
        raise PosteriaError(f"{path / 'spk2utt'}: missing, or not the inverse of utt2spk. {_FIX}")
    if list(itertools.chain(*speakers.values())) != data.utterances:
        log.warning(
            "%s: sorting by speaker changes the order of the utterances. We do not mind, but Kaldi "
            "does: start each utterance id with its speaker id.",
            path / "utt2spk",
        )
    return data


def fix(path: Path) -> None:
    """Sort, merge repeated lines, drop utterances that some file lacks, and rebuild spk2utt."""
    data = DataDir.load(path, merge_repeats=True)
    kept = data.utterances
    for name, table in data.tables.items():
        if missing := {utt for utt in kept if data.key_for(name, utt) not in table}:
            kept = [utt for utt in kept if utt not in missing]
            if not kept:
                raise PosteriaError(
                    f"{path / name}: no utterance would be left, so nothing was changed. "
                    "Check that its keys are those of utt2spk, or remove the file."
                )
            log.warning("dropping %s: not in %s", some(sorted(missing)), name)
    old = [file for file in sorted(path.iterdir()) if keyed_by(file.name) and file.is_file()]
    (backup := receipts.backup_folder(path, old)).mkdir(exist_ok=True)
    for file in old:
        shutil.copy2(file, backup)
    data.subset(kept).save(path, is_scratch=True)
    log.info(
        "kept %d of %d utterances; the old files are in %s", len(kept), len(data.utterances), backup
    )
