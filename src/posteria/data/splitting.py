"""Dividing a data dir among jobs. Most steps start with this, so it does without NumPy."""

from posteria.data.datadir import DataDir
from posteria.errors import PosteriaError


def split(data: DataDir, num_parts: int, *, per_utterance: bool = False) -> list[DataDir]:
    """Divide a data dir into parts of about equal size, keeping speakers whole if it can."""
    total = len(data.tables["utt2spk"])
    if num_parts > total:
        raise PosteriaError(
            f"{data.path}: {total} utterances cannot make {num_parts} parts. Use fewer jobs."
        )
    groups = list(data.speakers().values())
    if per_utterance or len(groups) < num_parts:
        groups = [[utt] for utt in data.utterances]
    parts: list[list[str]] = [[]]
    placed = 0
    for index, group in enumerate(groups):
        parts_to_come = num_parts - len(parts)
        is_full = placed + len(group) / 2 > total * len(parts) / num_parts
        if parts[-1] and parts_to_come and (is_full or len(groups) - index == parts_to_come):
            parts.append([])
        parts[-1] += group
        placed += len(group)
    return [data.subset(part) for part in parts]
