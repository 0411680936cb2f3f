"""This module checks the arguments of all the public functions by one rule.

Shapes and static arguments are always checked. Values that are known are checked too, and raise.
Values that are traced can't raise, so an invalid one makes the whole result NaN, as JAX's own
functions do, or −1 where the result is labels.
"""

import dataclasses
import functools
import numbers
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ptn_jax.errors import InputError
from ptn_jax.numerics.arrays import namespace

_ORDINARY_SIZES = 1e-4, 1e8  # between these, squares are safe in float32


class Arguments:
    """This collects the conditions on one call's arguments, and applies them to its result."""

    def __init__(self) -> None:
        self._sizes: dict[str, tuple[int, str]] = {}
        self._is_valid: Any = True

    def require(self, holds: Callable[..., Any], message: str, *values: Any) -> None:
        """Raise unless `holds(*values)` everywhere, or remember the condition if it is traced."""
        with jax.ensure_compile_time_eval():
            verdict = jnp.all(holds(*values))
        if isinstance(verdict, jax.core.Tracer):
            self._is_valid = self._is_valid & verdict
        elif not verdict:
            raise InputError(message)

    def array(self, name: str, value: Any, *axes: str, dtype: type | None = float) -> Array:
        """Return a finite array, whose axes have the sizes of any earlier ones of those names."""
        with jax.ensure_compile_time_eval():
            try:
                array = jnp.asarray(value, dtype)
            except (TypeError, ValueError):
                raise InputError(f"{name} must be an array of numbers.") from None
        if array.ndim != len(axes):
            shape = " × ".join(axes) or "one number"
            raise InputError(f"{name} must be {shape}, not of the shape {array.shape}.")
        for axis, size in zip(axes, array.shape, strict=True):
            known, source = self._sizes.setdefault(axis, (size, name))
            if size != known:
                raise InputError(f"{name} has {size} {axis}, and {source} has {known}.")
        self.require(jnp.isfinite, f"{name} has values that are NaN, or too large.", array)
        return array

    def count(self, name: str, value: Any, least: int = 1) -> None:
        """Require a static whole number. Later arrays may have an axis of that name and size."""
        if not isinstance(value, numbers.Integral) or value < least:
            raise InputError(f"{name} must be a static whole number, {least} or more, not {value}.")
        self._sizes[name] = int(value), f"{name}={value}"

    def labels(self, name: str, value: Any, axis: str, classes: int, least: int = 0) -> Array:
        """Return whole numbers from `least` to classes − 1, of which at least one is a class."""
        labels = self.array(name, value, axis, dtype=None)
        message = (
            f"With classes={classes}, {name} must be whole numbers from {least} to {classes - 1}, "
            "and name at least one class."
        )
        self.require(lambda y: (y >= least) & (y < classes) & (y % 1 == 0), message, labels)
        self.require(lambda y: (y >= 0).any(), message, labels)
        return labels

    def weights(self, name: str, value: Any, *axes: str) -> Array:
        """Return an array of which no value is negative."""
        array = self.array(name, value, *axes)
        self.require(lambda x: x >= 0, f"{name} must not be negative.", array)
        return array

    def settings(self, section: Any) -> None:
        """Require valid fields of a config section that was made from a function's keywords.

        Its floats may be traced. Its other fields decide shapes and loops, and must be static.
        """
        for spec in dataclasses.fields(section):
            value, kind = getattr(section, spec.name), type(spec.default)
            holds, wanted = spec.metadata["holds"], spec.metadata["wanted"]
            if kind is float:
                message = f"{spec.name} must be one number, {wanted}, not {value}."
                is_numeric = isinstance(value, numbers.Real | np.ndarray | jax.Array)
                if not is_numeric or getattr(value, "ndim", 0) > 0:
                    raise InputError(message)
                self.require(jnp.isfinite, message, value)
                self.require(holds, message, value)
            elif not (
                isinstance(value, numbers.Integral if kind is int else kind) and holds(value)
            ):
                raise InputError(
                    f"{spec.name} must be a static {kind.__name__}, {wanted}, not {value}."
                )

    def guard(self, result: Array) -> Array:
        """Return the result, or NaN or −1 throughout if a traced condition fails."""
        if not jnp.issubdtype(result.dtype, jnp.floating):
            return jnp.where(self._is_valid, result, -1)
        # A product, so that the gradient is NaN too.
        return result * jnp.where(self._is_valid, 1, np.nan).astype(result.dtype)


def at_ordinary_size(values: Any, axis: int | None = -1) -> Any:
    """Return the values, scaled along an axis if they are huge or tiny. Zeros get no gradient."""
    xp, (least, most) = namespace(values), _ORDINARY_SIZES
    largest = (
        xp.abs(values)
        .max(axis, keepdims=True, initial=0)
        .astype(xp.result_type(values, xp.float32))
    )
    is_ordinary = (largest == 0) | ((least < largest) & (largest < most))
    if xp is np:
        return values if is_ordinary.all() else values / np.where(is_ordinary, 1, largest)
    return values / jax.lax.stop_gradient(xp.where(is_ordinary, 1, largest)) * (largest > 0)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def refusing_gradients(name: str, values: Any) -> Any:
    """Return the values, and raise if a gradient is taken through them."""
    return values


@refusing_gradients.defjvp
def _refuse(name: str, primals: tuple, tangents: tuple) -> Any:
    """Raise in place of the derivative, and say what to use instead."""
    raise InputError(
        f"{name} has no gradient, because MBO's labels are discrete. Train through `poisson`, or "
        "give it `jax.lax.stop_gradient` of the features."
    )
