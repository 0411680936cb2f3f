"""`certificate.json`: what a check has shown of the labels beside it, and on what assumptions."""

import contextlib
import hashlib
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ptn_jax.certify import statement
from ptn_jax.certify.shares import class_interval
from ptn_jax.errors import InputError, reading
from ptn_jax.labeling.decisions import delivery
from ptn_jax.labeling.decisions.delivery import Delivery
from ptn_jax.labeling.decisions.events import NONE_OF_THESE, Decisions
from ptn_jax.labeling.inputs.written import EARLIER
from ptn_jax.system import files, paths
from ptn_jax.system.digests import digest

VERSION = 2
NAME = "certificate.json"

is_ours = paths.starts_with(rb'\{\s*"version": \d+,\s*"claim": "At least')

_HASH = "SHA-256 of the JSON of [path, label] for each row in order, a line each, in ASCII"

Certificate = dict[str, Any]


def hash_of(rows: Iterable[Sequence[str]]) -> str:
    lines = (json.dumps([path, label]) + "\n" for path, label, *_ in rows)
    return hashlib.sha256("".join(lines).encode()).hexdigest()


def of(decisions: Decisions, delivered: Delivery, files_by_row: np.ndarray) -> Certificate | None:
    """Return the certificate of these labels, all but their hash, if a check proves anything."""
    if (evidence := delivered.evidence) is None:
        return None
    total, names = int(files_by_row.sum()), decisions.names | {NONE_OF_THESE: ""}
    check = evidence.check._replace(
        labels=delivery.resolved(decisions, evidence.check.labels),
        answers=delivery.resolved(decisions, evidence.check.answers),
    )
    is_split = np.isin(evidence.check.labels, evidence.recorded.split_classes(decisions.resolved))
    sizes = [
        statement.ClassSize(
            name=names[number],
            delivered=int(files_by_row[delivered.classes == number].sum()),
            interval=class_interval(check, evidence.present * ~is_split, total, number),
        )
        for number in np.unique(delivered.classes[files_by_row > 0]).tolist()
        if number in names
    ]
    return {
        "version": VERSION,
        **statement.fields(evidence.claim, total, check.error_rate, sizes),
        "target": decisions.target / 100,
        "reaches_target": delivered.reaches_target,
        "checks": len(decisions.checks),
    }


def write(out: Path, certificate: Certificate, rows: Iterable[Sequence[str]]) -> None:
    whole = certificate | {"labels_hash": hash_of(rows), "labels_hash_method": _HASH}
    files.write_text(out / NAME, json.dumps(whole, indent=1) + "\n")


def retire(out: Path, successor: Path) -> None:
    """Move the folder's certificate to the earlier versions, unless its successor is the same."""
    if not (out / NAME).exists():
        return
    text = (out / NAME).read_bytes()
    if not (successor.exists() and successor.read_bytes() == text):
        with files.writing(out / EARLIER):
            (out / EARLIER).mkdir(parents=True, exist_ok=True)
            (out / NAME).replace(out / EARLIER / f"{digest(text)}.{NAME}")


def claim_for(out: Path, rows: Iterable[Sequence[str]]) -> str:
    """Return the claim of the certificate in `out`, or "" unless it is about these very labels."""
    with contextlib.suppress(InputError), reading(out / NAME, "certificate"):
        stored = json.loads((out / NAME).read_bytes())
        if stored["version"] > VERSION or stored["labels_hash"] != hash_of(rows):
            return ""
        if stored["version"] == 1:
            return (
                f'An earlier release certified these labels: "{stored["claim"]}" Its check was not '
                "blind, so that may be too high. `ptn review` runs a blind one."
            )
        return stored["claim"]
    return ""
