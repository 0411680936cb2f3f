"""Label images from a few examples: the Poisson Transfer Network in JAX.

The names in `__all__` are the whole Python interface; every submodule is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ptn_jax.errors import InputError
    from ptn_jax.labeling.classification import Classification, classify
    from ptn_jax.labeling.estimator import PoissonClassifier

__version__ = "0.1.0"
__all__ = ["Classification", "InputError", "PoissonClassifier", "classify"]

# Importing JAX takes seconds, so each name is loaded when it is first used.
_HOMES = {
    "Classification": "ptn_jax.labeling.classification",
    "InputError": "ptn_jax.errors",
    "PoissonClassifier": "ptn_jax.labeling.estimator",
    "classify": "ptn_jax.labeling.classification",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ptn_jax' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
