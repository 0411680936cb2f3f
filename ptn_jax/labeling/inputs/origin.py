"""`model/origin.json`: what the labels in an output folder were made from."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ptn_jax.errors import InputError, reading
from ptn_jax.system import files, paths

VERSION = 3
PLACE = Path("model", "origin.json")

is_ours = paths.starts_with(rb'\{"version": \d+, "pile": ')


class Origin(NamedTuple):
    pile: str | None = None
    decisions: int = 0  # how many of a review's events the labels take in
    parts: Sequence[str] = ()  # the piles inside `pile`, if there were several
    labeled: Sequence[str] = ()
    layout: Sequence[Any] = ()  # the flags that those were read with
    descriptions: Mapping[str, str] = {}  # of the classes, if --classes was given


def read(out: Path) -> Origin:
    if not (out / PLACE).exists():  # the first release wrote none
        return Origin()
    with reading(out / PLACE, "JSON file"):
        fields = json.loads((out / PLACE).read_bytes())
        if fields.pop("version") > VERSION:
            raise InputError(f"{out / PLACE} was written by a newer ptn-jax. Upgrade to open it.")
        return Origin(**fields)


def write(out: Path, origin: Origin) -> None:
    files.write_text(out / PLACE, json.dumps({"version": VERSION, **origin._asdict()}) + "\n")
