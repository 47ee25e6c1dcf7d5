"""Keeping an encoder's frames, so that a corpus which has grown costs only its new speech."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from posteria.base import storage
from posteria.base.arrays import Floats

T = TypeVar("T")


def cached_frames(
    items: Iterable[tuple[str, T]],
    encode: Callable[[Iterator[T]], Iterator[Floats]],
    folders: Sequence[Path],
) -> Iterator[Floats]:
    """Yield the frames of each keyed item, in half precision. `encode` may read ahead.

    It is given only those that no folder has. The first folder gets a copy of all.
    """
    due = deque[tuple[str, Path | None]]()

    def lacking() -> Iterator[T]:
        for key, item in items:
            name = f"{key[:2]}/{key}.npz"
            due.append((name, next((f / name for f in folders if (f / name).is_file()), None)))
            if not due[-1][1]:
                yield item

    def taken(new: Floats | None = None) -> Floats:
        name, path = due.popleft()
        found = storage.load_arrays(path, "encoding")["frames"] if path else new
        frames = np.asarray(found, np.float16)
        if folders and path != (own := folders[0] / name):
            own.parent.mkdir(parents=True, exist_ok=True)
            storage.save_arrays(own, "encoding", {"frames": frames})
        return frames.astype(np.float32)

    for new in encode(lacking()):
        while due[0][1]:
            yield taken()
        yield taken(new)
    while due:
        yield taken()
