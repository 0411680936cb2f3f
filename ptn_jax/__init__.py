"""Label images from a few examples: the Poisson Transfer Network in JAX.

The Python interface is the names in `__all__`, and those of `ptn_jax.functional` and
`ptn_jax.experiments`. Every other submodule is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ptn_jax.certify.accuracy_check import AccuracyCheck
    from ptn_jax.errors import InputError
    from ptn_jax.labeling.loaded_model import load_model
    from ptn_jax.labeling.model.classification import Classification, classify
    from ptn_jax.labeling.model.estimator import PoissonClassifier
    from ptn_jax.labeling.model.suggestions import suggest

__version__ = "0.3.0"
__all__ = [
    "AccuracyCheck",
    "Classification",
    "InputError",
    "PoissonClassifier",
    "classify",
    "load_model",
    "suggest",
]

# Importing JAX takes seconds, so each name is loaded when it is first used.
_HOMES = {
    "AccuracyCheck": "ptn_jax.certify.accuracy_check",
    "Classification": "ptn_jax.labeling.model.classification",
    "InputError": "ptn_jax.errors",
    "PoissonClassifier": "ptn_jax.labeling.model.estimator",
    "classify": "ptn_jax.labeling.model.classification",
    "load_model": "ptn_jax.labeling.loaded_model",
    "suggest": "ptn_jax.labeling.model.suggestions",
}
_PUBLIC_MODULES = ("experiments", "functional")


def __getattr__(name: str) -> Any:
    if name in _PUBLIC_MODULES:
        return importlib.import_module(f"ptn_jax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'ptn_jax' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, *_PUBLIC_MODULES, "__version__"]
