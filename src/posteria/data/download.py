"""Fetching and unpacking the files of a dataset."""

import logging
import re
import sys
import tarfile
import zlib
from collections.abc import Sequence
from pathlib import Path

from posteria.base.writing import scratch_dir
from posteria.errors import PosteriaError

log = logging.getLogger(__name__)

_TIMEOUT_SECONDS = 60


def download(urls: Sequence[str], path: Path, sha256: str | None = None) -> Path:
    """Fetch `path` from the first address that works, unless it is there already.

    `sha256` is its published checksum. One of 32 digits is taken for MD5, which OpenSLR publishes.
    """
    if path.exists():
        return path
    import pooch  # slow to import

    pooch.get_logger().setLevel(logging.WARNING)
    checksum, problems = f"md5:{sha256}" if sha256 and len(sha256) == 32 else sha256, ""
    client = pooch.HTTPDownloader(sys.stderr.isatty(), 1 << 16, timeout=_TIMEOUT_SECONDS)
    for url in urls:
        log.info("downloading %s", url)
        try:
            pooch.retrieve(url, checksum or None, path.name, path.parent, downloader=client)
        except (OSError, ValueError) as error:
            problems += f"\n  {url}: {error}"
        else:
            log.info("it has the published checksum" if sha256 else "we know no checksum for it")
            return path
    raise PosteriaError(
        f"could not download {path.name}:{problems}\n"
        "  Run again, or fetch and unpack it yourself and pass --corpus."
    )


def published_md5(url: str) -> str | None:
    """Return a file's checksum from the md5sum.txt beside it, if the server has that."""
    import requests

    folder, _, name = url.rpartition("/")
    try:
        listed = requests.get(f"{folder}/md5sum.txt", timeout=_TIMEOUT_SECONDS).text
    except OSError:
        return None
    found = re.search(rf"(?m)^([0-9a-f]{{32}}) [ *]?(\S*/)?{re.escape(name)}\s*$", listed)
    return found and found[1]


def unpack(archive: Path, target: Path) -> Path:
    """Unpack a tar archive's plain files into `target`, unless that is done already."""
    if target.exists():
        return target
    try:
        with scratch_dir(target) as folder, tarfile.open(archive) as tar:
            # Debian 12's Python has no extraction filters, so nothing else may be trusted to them.
            members = [member for member in tar if member.isfile()]
            for member in members:
                if not (folder / member.name).resolve().is_relative_to(folder.resolve()):
                    raise tarfile.TarError(f"{member.name} would land outside the folder")
            for member in members:
                tar.extract(member, folder, set_attrs=False)
            folder.rename(target)
    except (tarfile.TarError, EOFError, zlib.error, OSError) as error:
        raise PosteriaError(
            f"{archive}: cannot unpack it ({error}). Delete it and run again."
        ) from None
    return target
