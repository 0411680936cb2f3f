"""Fetching a model's files from Hugging Face."""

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
    """Whether this is `owner/name`, and not more likely a mistyped path."""
    if not _NAME.fullmatch(text) or _USUAL_FOLDERS.match(text) or text.endswith(_FILE_SUFFIXES):
        return False
    return not Path(text).parent.exists()


def fetch(name: str, file: str, required: bool = True) -> Path | None:
    """Once a file is cached, or known to be absent, the network isn't asked."""
    import huggingface_hub
    from huggingface_hub.errors import EntryNotFoundError, LocalEntryNotFoundError

    try:
        cached = huggingface_hub.try_to_load_from_cache(name, file)
        if cached is not None and not isinstance(cached, str) and not required:
            return None
        return Path(
            cached if isinstance(cached, str) else huggingface_hub.hf_hub_download(name, file)
        )
    except Exception as error:  # each HTTP library has errors of its own
        is_offline = isinstance(error, LocalEntryNotFoundError)
        if isinstance(error, EntryNotFoundError) and not is_offline and not required:
            return None
        raise InputError(
            f"--encoder={name} is no folder here, and its {file} can't be downloaded "
            f"({brief(error)}). Check the name, the connection, and the room in HF_HOME; or save "
            f"config.json and model.safetensors from huggingface.co/{name} in a folder, and give "
            "that as --encoder."
        ) from error
