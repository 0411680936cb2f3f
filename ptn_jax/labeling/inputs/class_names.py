"""This module reads `--classes`, and words the text that stands for each class."""

import collections
import csv
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from ptn_jax.data import signatures, text
from ptn_jax.data.trees.folders import DISK
from ptn_jax.errors import InputError, first_few
from ptn_jax.labeling.decisions.events import clean_name
from ptn_jax.labeling.model import limits
from ptn_jax.system.messages import say

_MOST_BYTES = 2**20
_SEPARATOR = re.compile(r"[\t:;,]| [-–—] ")
_QUOTED_NAME = re.compile(r'"([^"]*)"\s*[\t:;,]?(.*)')
_HEADER = re.compile(r"(class|category|label)?[ _]?names?|class(es)?|categor(y|ies)|labels?", re.I)
_INDEX_HEADER = re.compile(r"((class|category|label)[ _]?)?(id|index|number)", re.I)
_COMMENT = re.compile(r"#+(\s|$)")
_WORD_BREAK = re.compile(r"_+|(?<=[a-z])(?=[A-Z])")
_INDEX = re.compile(r"^(\d+[_.)]|0\d+[ -]) *(?=[^\W\d])")  # as in 01_forest, and not in 2 euro
_NAMES_SHOWN = 20


def _of_line(line: str) -> tuple[str, str]:
    if quoted := _QUOTED_NAME.fullmatch(line):
        name, description = quoted.groups()
    else:
        name, description, *_ = *_SEPARATOR.split(line, maxsplit=1), ""
    return name, description.strip(' \t";,')


def _of_file(path: Path, encoding: str | None) -> list[tuple[str, str]]:
    raw = DISK.read(str(path), _MOST_BYTES + 1)
    signatures.refuse_impostor(path, raw[: signatures.HEAD_BYTES])
    if len(raw) > _MOST_BYTES:
        raise InputError(f"--classes={path} is over 1 MiB. It should hold a name on each line.")
    lines = [line.strip() for line in text.decoded(str(path), raw, encoding).splitlines()]
    if lines and re.match(r'\[\s*("|$)|\{', lines[0]):
        raise InputError(f"--classes={path} looks like JSON. It should hold a name on each line.")
    pairs = [_of_line(line) for line in lines if line.strip(",;") and not _COMMENT.match(line)]
    if pairs and pairs[0][1] and _INDEX_HEADER.fullmatch(pairs[0][0].strip()):
        pairs = [_of_line(rest) for _, rest in pairs[1:]]
    elif pairs and _HEADER.fullmatch(pairs[0][0].strip()):
        pairs = pairs[1:]
    shown = first_few([repr(name.strip()[:40]) for name, _ in pairs], _NAMES_SHOWN, ", ")
    say(f"The classes in {path} are {shown or 'none'}.")
    return pairs


def read(flag: str, encoding: str | None = None) -> dict[str, str]:
    """Return each class's description, or "", from a list of names or a file of them."""
    if "," in flag and not Path(flag[:255]).is_file():
        pairs = [
            (name, "") for name in next(csv.reader([flag], skipinitialspace=True)) if name.strip()
        ]
    elif Path(flag[:255]).is_file():
        pairs = _of_file(Path(flag), encoding)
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


def _as_words(names: Collection[str]) -> dict[str, str]:
    """Return names like `01_SolarFarm` as words. Numbers stay where they tell two names apart."""
    bare = {name: " ".join(_WORD_BREAK.sub(" ", _INDEX.sub("", name)).split()) for name in names}
    counts = collections.Counter(bare.values())
    return {
        name: words if counts[words] == 1 else " ".join(_WORD_BREAK.sub(" ", name).split())
        for name, words in bare.items()
    }


def joined(descriptions: Mapping[str, str], example_classes: Sequence[str]) -> dict[str, str]:
    """Return the descriptions of all the classes, under the examples' spelling of their names."""

    def keys(names: Collection[str]) -> dict[str, str]:
        spaced = _as_words(names).items()
        return {name: words.replace("-", " ").casefold() for name, words in spaced}

    spelling = {key: name for name, key in keys(example_classes).items()}
    respelt = {
        name if name in example_classes else spelling.get(key, name): descriptions[name]
        for name, key in keys(descriptions).items()
    }
    return dict.fromkeys(example_classes, "") | respelt


def prompts(descriptions: Mapping[str, str]) -> dict[str, str]:
    """Return the text that stands for each class."""
    return {
        name: f"a photo of {', '.join(filter(None, [words, descriptions[name].rstrip('.')]))}."
        for name, words in _as_words(descriptions).items()
    }
