"""Finding a pretrained model's files, in a folder or on Hugging Face, and their revision."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path

from posteria.base.digests import file_digest
from posteria.base.events import decide
from posteria.errors import PosteriaError

RATE, HOP = 16000, 320  # of every encoder that we take: its hertz, and the samples in a frame
MODEL_FILES = ("config.json", "preprocessor_config.json", "*.safetensors", "*.bin")
# From the best to the worst. An index lists the parts of a large model.
_WEIGHTS = (
    *("model.safetensors", "model.safetensors.index.json"),
    *("pytorch_model.bin", "pytorch_model.bin.index.json"),
)
_WORTH_TELLING_BYTES = 5 * 10**6
_REMEDY = (
    "copy the encoder from another computer and give --estimator pretrained:FOLDER, or train "
    "without one by --estimator none"
)


def public_name(name: str) -> str:
    """Return an encoder's name on the hub, or that of its folder without the path to it."""
    return os.path.basename(name) if os.path.isabs(name) else name


def _announce(name: str, revision: str | None, size: int, kind: str) -> None:
    import huggingface_hub as hub

    licence = "not stated"
    with suppress(OSError, ValueError, hub.errors.EntryNotFoundError):
        card = hub.metadata_load(hub.hf_hub_download(name, "README.md", revision=revision))
        licence = (card or {}).get("license", licence)
    message = f"downloading the {kind} %s, of %.0f MB, to %s. Its licence is %s"
    where = hub.constants.HF_HUB_CACHE
    decide("download", message, name, size / 1e6, where, licence, bytes=size, licence=licence)


def _downloaded(
    name: str, filename: str, revision: str | None, kind: str, remedy: str
) -> Path | None:
    import huggingface_hub as hub

    try:
        if cached := hub.try_to_load_from_cache(name, filename, revision=revision):
            return Path(cached) if isinstance(cached, str) else None
        size = hub.get_hf_file_metadata(hub.hf_hub_url(name, filename, revision=revision)).size
        if size and size > _WORTH_TELLING_BYTES:
            _announce(name, revision, size, kind)
        return Path(hub.hf_hub_download(name, filename, revision=revision))
    except hub.errors.RemoteEntryNotFoundError:
        with suppress(OSError):  # this notes it in the cache, so that no network is needed again
            hub.hf_hub_download(name, filename, revision=revision)
        return None
    except MemoryError:
        raise
    except Exception as error:  # the hub, its HTTP client and the disk have no common class
        cause = (str(error).strip() or repr(error)).splitlines()[0]
        raise PosteriaError(
            f'cannot get the {kind} "{name}" from Hugging Face: {cause}\n  Check its name, the '
            f"network, and that HF_HOME is a folder that you can write in. Or {remedy}."
        ) from None


def find(
    name: str,
    filename: str,
    revision: str | None = None,
    kind: str = "encoder",
    remedy: str = _REMEDY,
) -> Path | None:
    """Return one file of a model, from its folder, the hub's cache or the hub, if it has it."""
    if os.path.isdir(name):
        return path if (path := Path(name, filename)).is_file() else None
    if os.path.isabs(name):
        raise PosteriaError(f"{name}: no such folder. Put the {kind} there again.")
    return _downloaded(name, filename, revision, kind, remedy)


def required(name: str, filename: str, revision: str | None = None) -> Path:
    if not (path := find(name, filename, revision)):
        raise PosteriaError(
            f'the encoder "{name}" has no {filename}. Give a folder as transformers saves it, or a '
            "name on Hugging Face such as openai/whisper-small."
        )
    return path


def weight_files(name: str, revision: str | None) -> list[Path]:
    found = filter(None, (find(name, filename, revision) for filename in _WEIGHTS))
    if (path := next(found, None) or required(name, _WEIGHTS[0], revision)).suffix != ".json":
        return [path]
    parts = set(map(os.path.basename, json.loads(path.read_bytes())["weight_map"].values()))
    return [required(name, part, revision) for part in sorted(parts)]


def revision_of(name: str) -> str:
    """Return the commit of an encoder on the hub, or the digest of one in a folder."""
    if not os.path.isdir(name):
        return required(name, "config.json").parent.name  # the cache has a folder for each commit
    digest = hashlib.sha256()
    for path in sorted(file for pattern in MODEL_FILES for file in Path(name).glob(pattern)):
        digest.update(bytes.fromhex(file_digest(path, digits=64)))
    return f"sha256:{digest.hexdigest()[:32]}"
