"""What a system needs besides its own files to take audio, and where those things are.

In a work dir they are shared: data/lang, the GMM that speakers adapt to, and so on. An exported
model has copies inside it. Either way its links.json names them, from its own folder.
"""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from posteria.base import storage
from posteria.base.paths import relative
from posteria.data.datadir import TRANSFORM_DESCRIPTION, WARP_DESCRIPTION, DataDir

LINKS_FILE = "links.json"


@dataclass(frozen=True)
class Links:
    lang: Path | None = None
    vtln: Path | None = None  # the models that choose warps
    adapted_gmm: Path | None = None  # the target of fMLLR
    first_pass: Path | None = None  # the system whose words fMLLR takes
    timing: Path | None = None  # the GMM that finds the exact edges of words and phones
    source: Path | None = None  # the estimator that made its stored posteriors
    encoder: Path | None = None  # a copy of a pretrained encoder
    data: Path | None = None  # the folder of the sets that it takes, for reports

    @classmethod
    def of(cls, data: DataDir) -> "Links":
        """Gather the links from what the steps have noted in a data dir about its features."""
        links = cls(data=data.path.parent)
        if (data.path / "source").is_dir():
            links = replace(links, source=data.path / "source")
        if "spk2warp" in data.tables and WARP_DESCRIPTION in data.unkeyed:
            models = storage.load_json(data.path / WARP_DESCRIPTION, "warps")["models"]
            links = replace(links, vtln=Path(models))
        if TRANSFORM_DESCRIPTION in data.unkeyed:
            noted = storage.load_json(data.path / TRANSFORM_DESCRIPTION, "fmllr")
            gmm, first = (noted.get(name) for name in ("gmm", "first_pass"))
            links = replace(links, adapted_gmm=gmm and Path(gmm), first_pass=first and Path(first))
        return links

    def save(self, system: Path) -> None:
        paths = {name: path.resolve() for name, path in vars(self).items() if path}
        stored = {name: relative(path, system.resolve()) for name, path in paths.items()}
        storage.save_json(system / LINKS_FILE, "links", stored)

    @classmethod
    def load(cls, system: Path) -> "Links":
        """Read a system's links.json.

        A system that was never tuned has no file, and is taken to use its work dir's lang.
        """
        if not (system / LINKS_FILE).is_file():
            return cls(lang=system.resolve().parent.parent / "data/lang")

        def resolved(**paths: str) -> Links:
            return cls(**{name: Path(os.path.realpath(system / p)) for name, p in paths.items()})

        return storage.load_json_as(resolved, system / LINKS_FILE, "links")
