"""These functions declare a config field together with the values that it accepts.

A rule for a float uses only operators, so that it also holds for a value that JAX is tracing.
"""

from collections.abc import Callable
from dataclasses import field
from typing import Any


def rule(default: Any, holds: Callable[[Any], Any], wanted: str, meaning: str = "") -> Any:
    """Return a field whose values must satisfy `holds`, which `wanted` puts into words."""
    return field(default=default, metadata={"holds": holds, "wanted": wanted, "meaning": meaning})


def at_least(default: Any, least: float, meaning: str = "") -> Any:
    """Return a field for a number, or a tuple of numbers, of `least` or more."""

    def holds(value: Any) -> Any:
        return all(item >= least for item in value) if isinstance(value, tuple) else value >= least

    return rule(default, holds, f"{least} or more", meaning)


def counts(default: tuple[int, ...], least: int) -> Any:
    """Return a field for one or more whole numbers, each of `least` or more."""
    return rule(default, lambda values: min(values, default=-1) >= least, f"numbers from {least}")


def positive(default: float, meaning: str = "") -> Any:
    """Return a field for a number above 0."""
    return rule(default, lambda value: value > 0, "above 0", meaning)


def fraction(default: float, meaning: str = "") -> Any:
    """Return a field for a number from 0 up to, but not including, 1."""
    return rule(default, lambda value: (value >= 0) & (value < 1), "from 0, below 1", meaning)


def one_of(*choices: str) -> Any:
    """Return a field for one of some words. The first is the default."""
    return rule(choices[0], choices.__contains__, "one of " + ", ".join(choices))
