"""Finding a pretrained encoder's files, in a folder or on Hugging Face, and their revision."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from posteria.base.interruption import is_out_of_memory
from posteria.errors import PosteriaError

RATE, HOP = 16000, 320  # of every encoder that we take: its hertz, and the samples in a frame
NOT_INSTALLED = (
    "pretrained encoders need PyTorch and transformers 5.4 or later. Run: pip install --upgrade "
    "torch transformers onnx onnxruntime"
)
MODEL_FILES = ("config.json", "preprocessor_config.json", "*.safetensors", "*.bin")


def public_name(name: str) -> str:
    """Return an encoder's name on the hub, or that of its folder without the path to it."""
    return os.path.basename(name) if os.path.isabs(name) else name


def fetched(load: Callable[..., Any], name: str, **settings: Any) -> Any:
    """Call a loader on the folder, on the hub's cache, or else on the hub."""
    if os.path.isabs(name) and not os.path.isdir(name):
        raise PosteriaError(f"{name}: no such folder. Put the encoder there again.")
    for is_local in (True, False):
        try:
            return load(name, local_files_only=is_local, **settings)
        except Exception as error:  # each of the libraries below has classes of its own
            if is_out_of_memory(error):
                raise
            cause = (str(error).strip() or repr(error)).splitlines()[0]
            if isinstance(error, PermissionError) or "Read-only" in cause:
                cause += ". Set HF_HOME to a folder that you can write in"
    revision = f" at revision {settings['revision']}" if settings.get("revision") else ""
    raise PosteriaError(
        f'cannot load the encoder "{name}"{revision}: {cause}\n  Give a folder, or a name on '
        "Hugging Face such as facebook/wav2vec2-base-960h or openai/whisper-base."
    )


def revision_of(name: str) -> str:
    """Return the commit of an encoder on the hub, or the digest of one in a folder."""
    if os.path.isdir(name):
        digest = hashlib.sha256()
        for path in sorted(file for pattern in MODEL_FILES for file in Path(name).glob(pattern)):
            with open(path, "rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return f"sha256:{digest.hexdigest()[:32]}"
    try:
        from huggingface_hub import hf_hub_download
    except ModuleNotFoundError:
        raise PosteriaError(NOT_INSTALLED) from None
    # Its cache has a folder for each commit.
    return Path(fetched(hf_hub_download, name, filename="config.json")).parent.name
