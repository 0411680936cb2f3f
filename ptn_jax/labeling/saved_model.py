"""`model/model.npz`: all that `ptn predict` needs, the encoder's weights included."""

import json
from pathlib import Path
from typing import NamedTuple

from flax.traverse_util import flatten_dict, unflatten_dict

from ptn_jax.config import Config, flatten, override
from ptn_jax.data.feature_files import load_arrays, save_arrays
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.errors import InputError, reading
from ptn_jax.labeling.extension import Extension

VERSION = 1
PLACE = Path("model", "model.npz")


class Model(NamedTuple):
    encoder: Encoder
    classes: tuple[str, ...]
    extension: Extension


def save(out: Path, model: Model) -> None:
    description = {
        "classes": model.classes,
        "architecture": model.encoder.architecture,
        "config": flatten(model.encoder.config),
    }
    weights = flatten_dict({"encoder": model.encoder.variables}, sep="/")
    arrays = {"description": json.dumps(description), **model.extension._asdict(), **weights}
    save_arrays(out / PLACE, VERSION, **arrays)


def load(place: Path) -> Model:
    """From the --out of `ptn label`, its `model` folder, or the file itself."""
    path = next((p for p in (place / PLACE, place / PLACE.name, place) if p.is_file()), None)
    arrays = load_arrays(path, VERSION) if path else {}
    if "description" not in arrays:
        raise InputError(f"--model={place} holds no saved model. Give the --out of `ptn label`.")
    with reading(path, "saved model"):
        description = json.loads(arrays["description"].item())
        variables = {"batch_stats": {}} | unflatten_dict(arrays, sep="/")["encoder"]
        config = override(Config(), description["config"])
        return Model(
            Encoder(description["architecture"], variables, config),
            tuple(description["classes"]),
            Extension(*(arrays[name] for name in Extension._fields)),
        )
