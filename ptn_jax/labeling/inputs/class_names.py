"""`--classes`: the names of the classes, and how well each image matches each name."""

import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ptn_jax.data import trees
from ptn_jax.data.tables import text_tables
from ptn_jax.encoders import text
from ptn_jax.errors import InputError, reading
from ptn_jax.labeling.decisions.events import clean_name
from ptn_jax.labeling.inputs.feature_cache import Entry
from ptn_jax.labeling.inputs.loading import Loader
from ptn_jax.labeling.model import limits
from ptn_jax.system.digests import digest

_MOST_BYTES = 2**20
_SEPARATOR = re.compile(r"[\t:;,]| [-–—] ")
_QUOTED_NAME = re.compile(r'"([^"]*)"\s*[\t:;,]?(.*)')
_HEADERS = ("name", "names", "class", "classes", "class name", "class_name", "label", "labels")
_WORD_BREAK = re.compile(r"_+|(?<=[a-z])(?=[A-Z])")
_LEADING_NUMBER = re.compile(r"^\d+[ .)-]+(?=\w)")


def _of_line(line: str) -> tuple[str, str]:
    if quoted := _QUOTED_NAME.fullmatch(line):
        name, description = quoted.groups()
    else:
        name, description, *_ = *_SEPARATOR.split(line, maxsplit=1), ""
    return name, description.strip(' \t";,')


def _of_file(path: Path) -> list[tuple[str, str]]:
    with reading(path, "file of classes"), trees.open_file(path) as stream:
        raw = stream.read(_MOST_BYTES + 1)
    if len(raw) > _MOST_BYTES:
        raise InputError(f"--classes={path} is over 1 MiB. It should hold a name on each line.")
    lines = [line.strip() for line in text_tables.readings(str(path), raw)[0].text.splitlines()]
    pairs = [_of_line(line) for line in lines if line.strip(",;") and not line.startswith("#")]
    return pairs[1:] if pairs and pairs[0][0].strip().lower() in _HEADERS else pairs


def read(flag: str) -> dict[str, str]:
    """Return each class's description, or "", from a list of names or a file of them."""
    if "," in flag and not Path(flag[:255]).is_file():
        pairs = [
            (name, "") for name in next(csv.reader([flag], skipinitialspace=True)) if name.strip()
        ]
    elif Path(flag[:255]).is_file():
        pairs = _of_file(Path(flag))
    else:
        raise InputError(
            f"--classes={flag} is neither a file nor several names. Separate the names by commas, "
            "or give a text file with a name on each line."
        )
    descriptions: dict[str, str] = {}
    for name, description in pairs:
        try:
            name = clean_name(name)
        except InputError as error:
            raise InputError(f"In --classes, {name[:40]!r} can't be used. {error}") from None
        if name in descriptions:
            raise InputError(
                f"--classes has {name!r} twice. In a file, what follows a colon or a comma is the "
                "description, so put a name that has one in double quotes."
            )
        descriptions[name] = description
    limits.check_size(1, len(descriptions))
    return descriptions


def joined(descriptions: Mapping[str, str], example_classes: Sequence[str]) -> dict[str, str]:
    """Return the descriptions of all the classes, under the examples' spelling of their names."""

    def words(name: str) -> str:
        return " ".join(_WORD_BREAK.sub(" ", name).casefold().split())

    spelling = {words(name): name for name in example_classes}
    respelt = {
        name if name in example_classes else spelling.get(words(name), name): description
        for name, description in descriptions.items()
    }
    return dict.fromkeys(example_classes, "") | respelt


def prompt(name: str, description: str = "") -> str:
    """Return the text that stands for a class, with a name like `01_SolarFarm` as words."""
    words = _LEADING_NUMBER.sub("", " ".join(_WORD_BREAK.sub(" ", name).split()))
    return f"a photo of {', '.join(filter(None, [words, description.rstrip('.')]))}."


def text_vectors(descriptions: Mapping[str, str], loader: Loader) -> dict[str, np.ndarray]:
    """Return each class's vector from the encoder's text tower, through the cache."""
    if not descriptions:
        return {}
    encoder, cache = loader.encoder, loader.cache
    text.check_reads_text(encoder)
    prompts = {name: prompt(name, description) for name, description in descriptions.items()}
    keys = {name: digest("text", encoder.fingerprint, prompts[name]) for name in prompts}
    vectors = {name: entry.views for name, key in keys.items() if (entry := cache.find(key))}
    if missing := [name for name in prompts if name not in vectors]:
        embedded = text.embed_texts(encoder, [prompts[name] for name in missing])
        for name, vector in zip(missing, embedded, strict=True):
            vectors[name] = vector
            cache.store(keys[name], Entry(vector, b"", {}))
    return vectors
