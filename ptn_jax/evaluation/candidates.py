"""This module turns `--method` and `--sweep` into the list of what is to be scored."""

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from ptn_jax.config import Config, flatten, override, parse_like
from ptn_jax.errors import InputError, unknown
from ptn_jax.methods.registry import METHODS
from ptn_jax.methods.user_method import UserMethod
from ptn_jax.system import user_code

IMAGE_METHODS = ("ptn", "ptn_pooled", "transmatch", "transductive_finetuning")
MOST_CANDIDATES = 1000

Sweep = Mapping[str, Sequence[Any]]  # It holds the values to try, by field.

_OF_IMAGES = ("seed", "augment.", "network.image_size", "network.precision")
_OF_EMBEDDING = ("inference.support_views", "inference.crops")
_OF_POISSON = ("inference.neighbours", "inference.poisson_steps")
_OF_TRANSFER = ("inference.", "transfer.")
_OF_METHOD = {
    "poisson": _OF_POISSON,
    "poisson_mbo": ("inference.",),
    "dpn": ("inference.",),
    "ptn": _OF_TRANSFER,
    "ptn_pooled": _OF_TRANSFER,
}


class Candidate(NamedTuple):
    """A candidate is one method under one setting of the sweep, with its name in the results."""

    name: str
    method: str | UserMethod
    changes: dict[str, Any]  # These are the swept fields of the config.


def fields_used(method: str | UserMethod, *, has_images: bool) -> list[str]:
    """Return the fields of the config that can change a method's scores."""
    prefixes = _OF_METHOD.get(method, (f"{method}.",)) if isinstance(method, str) else ()
    fields = [
        name
        for name in flatten(Config())
        if name not in _OF_EMBEDDING
        and name.startswith((*prefixes, *(_OF_IMAGES if has_images else ())))
    ]
    return [*fields, *_OF_EMBEDDING] if has_images else fields


def ours(name: str, *, has_images: bool) -> str:
    """Return the name of one of our methods, or raise if there is no such method for this input."""
    if name not in (*METHODS, *IMAGE_METHODS):
        raise unknown("method", name, [*METHODS, *IMAGE_METHODS, "or FILE.py:FUNCTION"])
    if name in IMAGE_METHODS and not has_images:
        raise InputError(
            f"--method={name} needs images: give --data and --encoder, not --features."
        )
    return name


def parse_methods(text: str, *, has_images: bool) -> dict[str, str | UserMethod]:
    """Return the methods of `--method` by the names that they were given under."""
    methods: dict[str, str | UserMethod] = {}
    for item in map(str.strip, text.split(",")):
        if ":" in item or item.endswith(".py"):
            methods[item] = UserMethod.checked(item, user_code.load("--method", item))
        else:
            methods |= {name: ours(name, has_images=has_images) for name in item.lower().split()}
    return methods or {"": ours("", has_images=has_images)}


def parse_sweep(texts: Sequence[str]) -> Sweep:
    """Return the values of each `--sweep=FIELD=A,B`."""
    sweep: dict[str, list[str]] = {}
    for text in texts:
        field, _, listed = text.partition("=")
        values = [value.strip() for value in listed.split(",") if value.strip()]
        if not values:
            raise InputError(
                f"--sweep={text} must be a field and its values, as inference.neighbours=10,30."
            )
        sweep.setdefault(field.strip().lstrip("-").removeprefix("config."), []).extend(values)
    return sweep


def _constant_fields(name: str, method: str | UserMethod) -> dict[str, Any]:
    """Return the defaults of a user's own constants, by the names FUNCTION.KEYWORD."""
    constants = {} if isinstance(method, str) else method.constants
    return {f"{name.rpartition(':')[2]}.{word}": value for word, value in constants.items()}


def _parsed(field: str, values: Sequence[Any], constants: dict[str, Any]) -> list[Any]:
    """Return a swept field's distinct values, parsed and checked as that field's own are."""
    if isinstance(values, str) or not isinstance(values, Collection) or len(values) == 0:
        raise InputError(f"The sweep of {field} must be a list of values, not {values!r}.")
    try:
        if field in constants:
            parsed = [parse_like(value, constants[field]) for value in values]
        else:
            parsed = [flatten(override(Config(), {field: value}))[field] for value in values]
    except InputError as error:
        raise InputError(str(error).replace("--config.", "--sweep=")) from None
    except (ValueError, KeyError):
        raise InputError(f"--sweep={field} takes values like {constants[field]!r}.") from None
    return list(dict.fromkeys(parsed))


def on_grid(
    methods: Mapping[str, str | UserMethod], sweep: Sweep, *, has_images: bool
) -> list[Candidate]:
    """Return each method under every combination of the swept fields that it depends on."""
    candidates: list[Candidate] = []
    sweepable: dict[str, None] = {}
    for name, method in methods.items():
        constants = _constant_fields(name, method)
        used = [*fields_used(method, has_images=has_images), *constants]
        sweepable |= dict.fromkeys(used)
        grid = {field: _parsed(field, sweep[field], constants) for field in sweep if field in used}
        for values in itertools.product(*grid.values()):
            setting = dict(zip(grid, values, strict=True))
            suffix = ", ".join(f"{field}={value}" for field, value in setting.items())
            keywords = {
                field.rpartition(".")[2]: value
                for field, value in setting.items()
                if field in constants
            }
            candidates.append(
                Candidate(
                    name=f"{name} ({suffix})" if suffix else name,
                    method=method if isinstance(method, str) else method.with_constants(keywords),
                    changes={
                        field: value for field, value in setting.items() if field not in constants
                    },
                )
            )
            if len(candidates) > MOST_CANDIDATES:
                raise InputError(f"--sweep gives over {MOST_CANDIDATES:,} settings. Give fewer.")
    if unused := [field for field in sweep if field not in sweepable]:
        raise InputError(
            f"--sweep={unused[0]} is no setting of {', '.join(methods)}. These can be swept: "
            f"{', '.join(sweepable) or 'none'}."
        )
    return candidates
