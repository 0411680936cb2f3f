"""`certificate.json`: what a check has shown of the labels beside it, and on what assumptions."""

import contextlib
import hashlib
import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ptn_jax.errors import InputError, reading
from ptn_jax.labeling.decisions.delivery import USUAL_TARGET, Delivery
from ptn_jax.labeling.decisions.events import NONE_OF_THESE, Decisions
from ptn_jax.labeling.model.bounds import ERROR_RATE
from ptn_jax.system import files, paths

VERSION = 1
NAME = "certificate.json"

is_ours = paths.starts_with(rb'\{\s*"version": \d+,\s*"claim": "At least')

_ASSUMPTIONS = [
    "The examples are right, and so is each image that the reviewer corrected by itself.",
    "The reviewer's answers are right in each run of pages whose planted errors were all caught. "
    "One who overlooks half of the wrong labels completes any such run with a chance of under 4%.",
    "The classes meant the same throughout the review.",
    "Each class's interval holds on its own, and not jointly with the others.",
]
_METHOD = (
    "The labels were frozen and put in a random order, with a place for each file. The verdicts on "
    "the start of that order bound the wrong labels, by a confidence sequence for sampling without "
    "replacement. Those that were corrected come off the bound. Any row that neither the check nor "
    "a tested answer covers counts as wrong. All the checks of a review share one error rate."
)
_HASH = "SHA-256 of the JSON of [path, label] for each row in order, a line each, in ASCII"

Certificate = dict[str, Any]


def hash_of(rows: Iterable[Sequence[str]]) -> str:
    lines = (json.dumps([path, label]) + "\n" for path, label, *_ in rows)
    return hashlib.sha256("".join(lines).encode()).hexdigest()


def _shares(decisions: Decisions, delivered: Delivery) -> list[dict[str, Any]]:
    audit, names = delivered.audit, decisions.names | {NONE_OF_THESE: ""}
    total, found = int(audit.files.sum()), []
    for number in np.unique(audit.labels[audit.files > 0]).tolist():
        if number in names:
            count, (low, high) = (
                int(audit.files[audit.labels == number].sum()),
                audit.class_interval(number),
            )
            interval = [math.floor(1e4 * low / total) / 1e4, math.ceil(1e4 * high / total) / 1e4]
            share = round(count / total, 4)
            found.append(
                {"label": names[number], "rows": count, "share": share, "interval": interval}
            )
    return found


def of(decisions: Decisions, delivered: Delivery) -> Certificate | None:
    """All but the hash of the labels."""
    if not delivered.is_certified:
        return None
    audit, plants = delivered.audit, decisions.plants
    rows = int(audit.files.sum())
    percent = 1000 * (rows - audit.most_wrong_files) // rows / 10
    return {
        "version": VERSION,
        "claim": f"At least {percent:g}% of the {rows:,} labels are right, "
        f"with {1 - ERROR_RATE:.0%} confidence.",
        "accuracy": round(percent / 100, 3),
        "confidence": 1 - ERROR_RATE,
        "target": (decisions.target or USUAL_TARGET) / 100,
        "reaches_target": delivered.reaches_target,
        "assumptions": _ASSUMPTIONS,
        "method": _METHOD,
        "counts": {
            "rows": rows,
            "most_wrong": audit.most_wrong_files,
            "trusted": int(audit.files[audit.truth == audit.labels].sum()),
            "covered_by_the_sample": int(audit.covered.sum()),
            "counted_as_wrong": int(audit.unproven.sum()),
            "frozen": audit.sample.population,
            "sampled": audit.sample.judged,
            "wrong_in_the_sample": audit.sample.wrong,
            "found_wrong": audit.found_wrong,
            "checks": decisions.checks,
            "plants": plants.shown,
            "plants_missed": plants.missed,
        },
        "error_rate_of_the_check": audit.frozen.error_rate if audit.sample.population else None,
        "classes": _shares(decisions, delivered),
    }


def write(out: Path, certificate: Certificate, rows: Iterable[Sequence[str]]) -> None:
    whole = certificate | {"labels_hash": hash_of(rows), "labels_hash_method": _HASH}
    files.write_text(out / NAME, json.dumps(whole, indent=1) + "\n")


def claim_for(out: Path, rows: Iterable[Sequence[str]]) -> str:
    """Empty, unless these are the very labels that the certificate in `out` is about."""
    with contextlib.suppress(InputError), reading(out / NAME, "certificate"):
        found = json.loads((out / NAME).read_bytes())
        if found["version"] <= VERSION and found["labels_hash"] == hash_of(rows):
            return found["claim"]
    return ""
