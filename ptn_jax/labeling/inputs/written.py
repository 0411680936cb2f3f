"""The labels that an output folder has had, which show what a person has changed in a copy."""

import contextlib
import gzip
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ptn_jax.errors import InputError, reading
from ptn_jax.system import files
from ptn_jax.system.digests import digest

VERSION = 2  # of labels.jsonl
JSONL, SUSPECTS, EARLIER = "labels.jsonl", "suspects.csv", Path("model", "earlier")

_EARLIER_VERSION = 1
_MOST_KEPT = 20
_BUFFER = 2**18  # bytes; the usual holds hardly two lines

Record = dict[str, Any]
Rows = dict[str, list]  # by path: the label, the confidence, and who decided


def records(out: Path) -> Iterator[Record]:
    """Of labels.jsonl, without their probabilities, which are most of the file."""
    with reading(out / JSONL, "file of labels"), (out / JSONL).open("rb", _BUFFER) as stream:
        for line in stream:
            start, end = line.index(b'"probabilities": {'), line.rindex(b'"none_of_these": ')
            record = json.loads(line[:start] + line[end:])
            if record["version"] > VERSION:
                raise InputError(
                    f"{out / JSONL} was written by a newer ptn-jax. Upgrade to open it."
                )
            yield {"decided_by": "model", **record}  # version 1 doesn't say


def _rows(found: Iterable[Record]) -> Rows:
    return {r["path"]: [r["label"], r["confidence"], r["decided_by"]] for r in found}


def _earlier(out: Path) -> list[Path]:
    """Those that were last of use come first."""
    return sorted((out / EARLIER).glob("*.json.gz"), key=os.path.getmtime, reverse=True)


def versions(out: Path) -> Iterator[tuple[Path | None, Rows]]:
    """The present labels, and then each earlier version with its file."""
    with contextlib.suppress(InputError):
        yield None, _rows(records(out))
    for path in _earlier(out):
        with contextlib.suppress(InputError), reading(path, "file"):
            yield path, json.loads(gzip.decompress(path.read_bytes()))["rows"]


def keep(out: Path) -> None:
    """The present labels, which are about to be replaced."""
    try:
        text = json.dumps({"version": _EARLIER_VERSION, "rows": _rows(records(out))}).encode()
    except InputError:  # there are none
        return
    with files.atomic(out / EARLIER / f"{digest(text)}.json.gz") as draft:
        draft.write_bytes(gzip.compress(text, compresslevel=1))
    for path in _earlier(out)[_MOST_KEPT:]:
        files.remove(path)
