"""This module saves and opens `model/model.npz`, which holds all that `ptn predict` needs."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptn_jax.config import Config, flatten, override
from ptn_jax.data.feature_files import has_arrays, load_arrays, save_arrays
from ptn_jax.data.images.perturbation import Perturbation
from ptn_jax.data.images.rendering import Rendering
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.encoders.weights import flat, nested
from ptn_jax.errors import InputError, reading
from ptn_jax.labeling.model.predictor import Predictor
from ptn_jax.labeling.run_folder.version_1_predictor import Version1Predictor
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.system.digests import digest

VERSION = 3
PLACE = Path("model", "model.npz")

is_ours = has_arrays("description", "landmarks")

# The recipe that models of version 2 were solved by, so that they predict as they did.
_RECIPE_OF_VERSION_2 = {
    "balance": 0.0,
    "without_held_out": (-1.81, 0, 0.14, 0, 0, -1.03, 1.96, 0.75),
    "with_held_out": (1.89, 0.57, 0.31, 1.91, -1.57, 0, 0, 0),
    "few_shots": 5.0,
    "shots_to_half_share": 1.0,
    "supervised_bias_deviation": 1e-6,
    "share_rounds": 0,
}


class SavedModel(NamedTuple):
    """A saved model holds an encoder, how it sees images, and a predictor for its features."""

    encoder: Encoder
    rendering: Rendering
    perturbations: tuple[Perturbation, ...]  # the transfer's
    classes: tuple[str, ...]
    predictor: Predictor | Version1Predictor
    recipe: Recipe | None  # to solve new images by; None where that would need the class names


def save(path: Path, model: SavedModel) -> None:
    """Write a model to one file, with its encoder's weights."""
    description = {
        "classes": model.classes,
        "architecture": model.encoder.architecture,
        "config": flatten(model.encoder.config),
        "revision": model.encoder.revision,
        "source": model.encoder.source,
        "recipe": model.recipe and model.recipe._asdict(),
        "rendering": model.rendering.record(),
        "perturbations": [perturbation._asdict() for perturbation in model.perturbations],
    }
    weights = flat({"encoder": model.encoder.variables})
    arrays = {"description": json.dumps(description), **model.predictor._asdict(), **weights}
    save_arrays(path, VERSION, **arrays)


def weights_hash(encoder: Encoder) -> str:
    """Return a hash that tells encoders apart, from the start of each array so that it is quick."""
    return digest({name: np.ravel(array)[:1024] for name, array in flat(encoder.variables).items()})


def load(place: Path) -> SavedModel:
    """Open the model in a run's `--out`, in its `model` folder, or in the file itself."""
    path = next((p for p in (place / PLACE, place / PLACE.name, place) if p.is_file()), None)
    arrays = load_arrays(path, VERSION) if path else {}
    if "description" not in arrays:
        raise InputError(f"--model={place} holds no saved model. Give the --out of `ptn label`.")
    with reading(path, "saved model"):
        description = json.loads(arrays["description"].item())
        variables = {"batch_stats": {}} | nested(arrays)["encoder"]
        config = override(Config(), description["config"])
        kind: Any = Predictor if "rendering" in description else Version1Predictor
        rendering = Rendering()
        if kind is Predictor:
            rendering = Rendering.from_record(description["rendering"])
        recipe = description.get("recipe", _RECIPE_OF_VERSION_2)
        return SavedModel(
            encoder=Encoder(
                description["architecture"],
                variables,
                config,
                description.get("revision"),
                description.get("source"),
            ),
            rendering=rendering,
            perturbations=tuple(Perturbation(**p) for p in description.get("perturbations", [])),
            classes=tuple(description["classes"]),
            predictor=kind(*(arrays[name] for name in kind._fields)),
            recipe=None if recipe is None else Recipe(**recipe),
        )
