"""This module words `certificate.json`: what a check has shown of the labels, and on what terms."""

import contextlib
import hashlib
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ptn_jax.certify import statement
from ptn_jax.certify.shares import class_interval
from ptn_jax.labeling.decisions import delivery
from ptn_jax.labeling.decisions.delivery import Delivery
from ptn_jax.labeling.decisions.events import NONE_OF_THESE, Decisions
from ptn_jax.labeling.run_folder import earlier_labels
from ptn_jax.labeling.run_folder.contents import LabelledItem
from ptn_jax.system import files, paths
from ptn_jax.system.digests import digest

VERSION = 2
NAME = "certificate.json"

is_ours = paths.starts_with(rb'\{\s*"version": \d+,\s*"claim": "At least')

_HASH = "SHA-256 of the JSON of [path, label{}] for each row in order, a line each, in ASCII"

Certificate = dict[str, Any]


def hash_of(items: Iterable[LabelledItem]) -> str:
    """Return the hash by which a certificate names the labels that it is about."""
    rows = ([item.path, item.label, *(item.box.corners if item.box else ())] for item in items)
    lines = (json.dumps(row) + "\n" for row in rows)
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


def as_text(certificate: Certificate, items: Sequence[LabelledItem]) -> str:
    """Return the content of the file, which ties the certificate to these labels."""
    method = _HASH.format(", xmin, ymin, xmax, ymax" if items[0].box else "")
    whole = certificate | {"labels_hash": hash_of(items), "labels_hash_method": method}
    return json.dumps(whole, indent=1) + "\n"


def retire(out: Path, successor: str | None) -> None:
    """Move the folder's certificate to the earlier versions, unless its successor is the same."""
    if (out / NAME).exists() and (text := (out / NAME).read_bytes()) != (successor or "").encode():
        with files.writing(folder := out / earlier_labels.FOLDER):
            folder.mkdir(parents=True, exist_ok=True)
            (out / NAME).replace(folder / f"{digest(text)}.{NAME}")


def claim_for(text: str | None, items: Iterable[LabelledItem]) -> str:
    """Return the claim in a certificate's text, or "" unless it is about these very labels."""
    with contextlib.suppress(ValueError, KeyError, TypeError):
        stored = json.loads(text or "")
        if stored["version"] > VERSION or stored["labels_hash"] != hash_of(items):
            return ""
        if stored["version"] == 1:
            return (
                f'An earlier release certified these labels: "{stored["claim"]}" Its check was not '
                "blind, so that may be too high. `ptn review` runs a blind one."
            )
        return stored["claim"]
    return ""
