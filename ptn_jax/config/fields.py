"""These functions read and change a config's fields by their dotted names."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from ptn_jax.config.sections import Config
from ptn_jax.errors import InputError, unknown

Section = TypeVar("Section")


def described(section: Any, prefix: str = "") -> Iterator[tuple[str, Any, dataclasses.Field]]:
    """Yield each setting's dotted name, its value as JSON holds it, and its declaration."""
    for spec in dataclasses.fields(section):
        value = getattr(section, spec.name)
        if dataclasses.is_dataclass(value):
            yield from described(value, f"{prefix}{spec.name}.")
        else:
            yield prefix + spec.name, list(value) if isinstance(value, tuple) else value, spec


def flatten(section: Any) -> dict[str, Any]:
    """Return the settings by dotted name, as JSON holds them."""
    return {name: value for name, value, _ in described(section)}


def settings_of(config: Config, *sections: str) -> dict[str, Any]:
    """Return the settings of some sections, such as those that one stage depends on."""
    return {name: v for name, v in flatten(config).items() if name.split(".")[0] in sections}


def override(config: Config, changes: Mapping[str, Any]) -> Config:
    """Return a checked copy of `config` with dotted fields set, from text or from JSON values."""
    known = flatten(config)
    for name, value in changes.items():
        if name not in known:
            raise unknown("config field", name, known)
        config = _replace(config, name.split("."), value, name)
    return config


def _replace(section: Section, path: list[str], value: Any, name: str) -> Section:
    """Return a section with the field at `path` set to a parsed and checked value."""
    spec = next(spec for spec in dataclasses.fields(section) if spec.name == path[0])  # type: ignore[arg-type]
    if len(path) > 1:
        new = _replace(getattr(section, path[0]), path[1:], value, name)
    else:
        try:
            new = parse_like(value, spec.default)
        except (ValueError, TypeError, KeyError):
            raise InputError(
                f"--config.{name} takes a value like {spec.default!r}, not {value!r}."
            ) from None
        if spec.metadata and not spec.metadata["holds"](new):
            raise InputError(f"--config.{name} must be {spec.metadata['wanted']}, not {value}.")
    return dataclasses.replace(section, **{path[0]: new})  # type: ignore[type-var]


def parse_like(value: Any, like: Any) -> Any:
    """Return text, or a JSON value, as a value of the type of `like`."""
    text = str(value).strip()
    if isinstance(like, tuple):
        return tuple(int(item) for item in text.strip("()[]").replace(",", " ").split())
    if isinstance(like, bool):
        return {"true": True, "1": True, "false": False, "0": False}[text.lower()]
    parsed = type(like)(text)
    if isinstance(parsed, float) and not math.isfinite(parsed):
        raise ValueError(text)
    return parsed
