"""This module fetches a model's files from Hugging Face."""

import os
import re
from pathlib import Path

from ptn_jax.errors import InputError, brief

_NAME = re.compile(r"[A-Za-z0-9][\w-]*/[A-Za-z0-9][\w.-]*", re.ASCII)
# Folders that people keep models in. A path through one of them is not sent out as a name.
_USUAL_FOLDERS = re.compile(
    r"(runs?|models?|checkpoints?|ckpts?|weights|encoders?|out(puts?)?|results?|work(dirs?)?|data|"
    r"exp(eriments?)?|logs?|tmp|home|pretrained|saved(_models)?)/",
    re.IGNORECASE,
)
_FILE_SUFFIXES = (".safetensors", ".json", ".pt", ".pth", ".ckpt", ".bin", ".npz", ".onnx", ".zip")


def is_name(text: str) -> bool:
    """Return whether text is a model's `owner/name`, and not more likely a mistyped path."""
    if not _NAME.fullmatch(text) or _USUAL_FOLDERS.match(text) or text.endswith(_FILE_SUFFIXES):
        return False
    return not Path(text).parent.exists()


def cached_revision(name: str, file: str) -> str | None:
    """Return a commit whose copy of this file is in the cache, preferring the branch's last."""
    import huggingface_hub

    if isinstance(cached := huggingface_hub.try_to_load_from_cache(name, file), str):
        return revision_of(Path(cached))
    folder = Path(huggingface_hub.constants.HF_HUB_CACHE, f"models--{name.replace('/', '--')}")
    copies = [path for path in folder.glob(f"snapshots/*/{file}") if path.exists()]
    return revision_of(max(copies, key=os.path.getmtime)) if copies else None


def revision_of(file: Path) -> str | None:
    """Return the commit that a file in Hugging Face's cache belongs to, or None for other files."""
    return file.parent.name if file.parent.parent.name == "snapshots" else None


def fetch(name: str, file: str, revision: str | None, required: bool = True) -> Path | None:
    """Return the path of a model's file, or None if it is absent and not required.

    With no revision, the newest is fetched. A revision's file is downloaded only once.
    """
    import huggingface_hub
    from huggingface_hub.errors import EntryNotFoundError, LocalEntryNotFoundError

    try:
        cached = revision and huggingface_hub.try_to_load_from_cache(name, file, revision=revision)
        if isinstance(cached, str):
            return Path(cached)
        if cached is not None and not required:  # The cache knows that the file is absent.
            return None
        return Path(huggingface_hub.hf_hub_download(name, file, revision=revision))
    except Exception as error:  # Each HTTP library has its own errors.
        is_offline = isinstance(error, LocalEntryNotFoundError)
        if isinstance(error, EntryNotFoundError) and not is_offline and not required:
            return None
        raise InputError(
            f"--encoder={name} is no folder here, and its {file} can't be downloaded "
            f"({brief(error)}). Check the name, the connection, and the room in HF_HOME; or save "
            f"config.json and model.safetensors from huggingface.co/{name} in a folder, and give "
            "that as --encoder."
        ) from error
