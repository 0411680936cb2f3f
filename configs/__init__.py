"""One file for each experiment. Each defines `get_config`, as a file of the user's own does."""

import importlib
import runpy
from pathlib import Path

from ptn_jax.config import Config, flatten, override
from ptn_jax.errors import InputError, brief, unknown

NAMES = ("mini_imagenet", "tiered_imagenet", "cifar_fs", "cifar_fs_small", "digits")


def load(name: str) -> Config:
    if name in NAMES:
        return importlib.import_module(f"ptn_jax.configs.{name}").get_config()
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
    if isinstance(made, Config):
        return override(Config(), flatten(made))  # checks every field
    if not isinstance(made, dict):
        raise InputError(
            f"get_config() in {name} must return a dict of fields; see docs/experiments.md."
        )
    return override(load(made.pop("base")) if made.get("base") in NAMES else Config(), made)
