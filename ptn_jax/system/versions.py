"""This module names the versions of the software that a result came from."""

import importlib.metadata

import ptn_jax


def versions() -> dict[str, str]:
    """Return the versions of this package and of JAX."""
    return {"ptn_jax": ptn_jax.__version__, "jax": importlib.metadata.version("jax")}
