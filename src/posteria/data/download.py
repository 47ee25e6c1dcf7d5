"""The downloader that all datasets share: mirrors, resuming, checksums and safe unpacking."""

import gzip
import hashlib
import http.client
import logging
import re
import tarfile
import urllib.error
import urllib.request
import zlib
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from posteria.base.progress import Progress
from posteria.base.writing import new_dir
from posteria.errors import PosteriaError

log = logging.getLogger(__name__)

_ATTEMPTS = 3
_TIMEOUT_SECONDS = 60
_BLOCK_BYTES = 1 << 16


def _transfer(url: str, partial: Path) -> None:
    """Add to `partial` until it is the whole file."""
    have = partial.stat().st_size if partial.exists() else 0
    request = urllib.request.Request(url, headers={"Range": f"bytes={have}-"} if have else {})
    with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as response:
        if response.status != http.HTTPStatus.PARTIAL_CONTENT:
            have = 0
        length = response.headers.get("Content-Length", "")
        total = have + int(length) if length.isdecimal() else None
        with open(partial, "ab" if have else "wb") as file, Progress("download", total) as progress:
            while block := response.read1(_BLOCK_BYTES):
                have += file.write(block)
                progress.show(have)
    if total is not None and have < total:
        raise http.client.HTTPException(f"the transfer was cut off after {have} of {total} bytes")


def _damage(path: Path, checksum: str | None) -> str | None:
    """Say what is wrong with a finished transfer.

    A server that states no length can end one early.
    """
    with open(path, "rb") as file:
        if checksum:
            method = hashlib.new("md5" if len(checksum) == 32 else "sha256", usedforsecurity=False)
            found = hashlib.file_digest(file, lambda: method).hexdigest()
            return None if found == checksum else f"its checksum is {found}, not {checksum}"
        if ".gz" in path.suffixes or ".tgz" in path.suffixes:
            try:
                with gzip.GzipFile(fileobj=file) as content:
                    while content.read(1 << 20):
                        pass
            except (EOFError, zlib.error, gzip.BadGzipFile):
                return "it is cut off or is not a gzip file"
    return None if path.stat().st_size else "it is empty"


def _fetch(url: str, partial: Path, checksum: str | None) -> str | None:
    """Try one address a few times. Returns the last problem, or None on success."""
    problem = None
    for _ in range(_ATTEMPTS):
        try:
            _transfer(url, partial)
        except urllib.error.HTTPError as error:
            problem = f"HTTP {error.code} {error.reason}"
            if error.code == http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                partial.unlink(missing_ok=True)
            elif error.code < http.HTTPStatus.INTERNAL_SERVER_ERROR:
                break
        except (
            urllib.error.URLError,
            http.client.HTTPException,
            ConnectionError,
            TimeoutError,
        ) as error:
            problem = str(getattr(error, "reason", error))
        except ValueError as error:
            return str(error)
        else:
            if (problem := _damage(partial, checksum)) is None:
                return None
            partial.unlink()
        log.warning("%s: %s", url, problem)
    return problem


def download(urls: Sequence[str], path: Path, sha256: str | None = None) -> Path:
    """Fetch `path` from the first address that works, unless it is there already.

    `sha256` is its published checksum. One of 32 digits is taken for MD5, which OpenSLR publishes.
    """
    if path.exists():
        return path
    path.parent.mkdir(parents=True, exist_ok=True)
    problems = []
    for url in urls:
        log.info("downloading %s", url)
        # One partial file per address, because mirrors need not serve the same bytes.
        partial = path.with_name(f"{path.name}.{zlib.crc32(url.encode()):08x}.partial")
        if (problem := _fetch(url, partial, sha256)) is None:
            log.info("it has the published checksum" if sha256 else "we know no checksum for it")
            return partial.replace(path)
        problems.append(f"\n  {url}: {problem}")
    raise PosteriaError(
        f"could not download {path.name}:{''.join(problems)}\n"
        "  Run again to resume, or fetch and unpack it yourself and pass --corpus."
    )


def published_md5(url: str) -> str | None:
    """Return a file's checksum from the md5sum.txt beside it, if the server has that."""
    folder, _, name = url.rpartition("/")
    try:
        with urllib.request.urlopen(f"{folder}/md5sum.txt", timeout=_TIMEOUT_SECONDS) as response:
            listed = response.read(1 << 20).decode(errors="replace")
    except (OSError, ValueError, http.client.HTTPException):
        return None
    found = re.search(rf"(?m)^([0-9a-f]{{32}}) [ *]?(\S*/)?{re.escape(name)}\s*$", listed)
    return found and found[1]


def unpack(archive: Path, target: Path) -> Path:
    """Unpack a tar archive's plain files into `target`, unless that is done already."""
    if target.exists():
        return target
    try:
        with new_dir(target) as folder, tarfile.open(archive) as tar:
            for member in tar:
                name = PurePosixPath(member.name)
                if name.is_absolute() or ".." in name.parts:
                    raise tarfile.TarError(f"{member.name} would land outside the folder")
                if member.isfile() and (content := tar.extractfile(member)):
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    (folder / name).write_bytes(content.read())
    except (tarfile.TarError, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise PosteriaError(
            f"{archive}: cannot unpack it ({error}). Delete it and run again."
        ) from None
    return target
