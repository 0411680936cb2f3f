"""This package has a file for each experiment. Each defines `get_config`, as a user's file does."""

import importlib
import runpy
from pathlib import Path
from typing import Any

from ptn_jax.config import Config, flatten, override
from ptn_jax.errors import InputError, brief, unknown

NAMES = (
    "mini_imagenet",
    "mini_imagenet_small",
    "mini_imagenet_medium",
    "tiered_imagenet",
    "cifar_fs",
    "cifar_fs_small",
    "digits",
)


def _from_file(name: str) -> Config | dict[str, Any]:
    """Run a user's config file, and return what its `get_config` returns."""
    if not Path(name).is_file():
        raise unknown("--config", name, [*NAMES, "or the path of a Python file"])
    try:
        made = runpy.run_path(name)["get_config"]()
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"--config={name} must be a Python file whose get_config() returns a config: "
            f"{type(error).__name__}: {brief(error)}"
        ) from error
    if not isinstance(made, Config | dict):
        raise InputError(
            f"get_config() in {name} must return a dict of fields; see docs/experiments.md."
        )
    return made


def load_stating(name: str) -> tuple[Config | None, dict[str, Any]]:
    """Return the named config that this one starts from, if any, and the fields that it sets."""
    if name in NAMES:
        return importlib.import_module(f"ptn_jax.configs.{name}").get_config(), {}
    made = _from_file(name)
    if isinstance(made, Config):
        defaults = flatten(Config())
        made = {field: value for field, value in flatten(made).items() if value != defaults[field]}
    if "base" not in made:
        return None, made
    if (base := made.pop("base")) not in NAMES:
        raise unknown(f"base in {name}", str(base), NAMES)
    return load(base), made


def load(name: str) -> Config:
    """Return a config, with the paper's value for each field that it leaves open."""
    base, stated = load_stating(name)
    return override(base or Config(), stated)
