"""This module translates the events of `review.sqlite` in versions 1 and 2 into today's.

Every decision is kept, under its own id. The checks of those versions were not blind, so they
become notes, which prove nothing and spend none of the error rate.
"""

import contextlib
import json
from pathlib import Path

from ptn_jax.certify.risks import Source
from ptn_jax.labeling.decisions.events import Event


def _translated(event: Event, last_check: Event | None) -> Event:
    common: Event = {"id": event["id"], "classes": event.get("classes", {})}
    match event["kind"]:
        case "given":
            return event | {"images": event.get("images", {})}
        case "label":
            kept: Event = {key: event[key] for key in ("labels", "corrections") if key in event}
            return common | {"kind": "label", **kept}
        case "page":
            outcomes = [[Source.MODEL, *outcome] for outcome in event["outcomes"]]
            decided = {"labels": event["labels"], "rejected": event["rejected"]}
            return common | {"kind": "label", **decided, "outcomes": outcomes}
        case "judge" if last_check and last_check["id"] == event["check"]:
            frozen = dict(zip(last_check["contents"], last_check["frozen"], strict=True))
            rejected = {c: frozen[c] for c in event["verdicts"] if c not in event["labels"]}
            return common | {"kind": "label", "labels": event["labels"], "rejected": rejected}
        case "check" | "judge" | "release":
            return common | {"kind": "note"}
    return event


def _has_proof(out: Path) -> bool:
    """Return whether the folder has a certificate that kept its check's labels in place."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return bool(json.loads((out / "certificate.json").read_bytes())["reaches_target"])
    return False


def migrated(events: list[Event], out: Path) -> list[Event]:
    """Return the events of the review in `out` in today's form."""
    translated, last_check = [], None
    for event in events:
        translated.append(_translated(event, last_check))
        last_check = event if event["kind"] == "check" else last_check
    if last_check and "confidence" in last_check and _has_proof(out):
        labels = {name: last_check[name] for name in ("contents", "frozen", "confidence")}
        translated.append({"id": events[-1]["id"] + 1, "kind": "kept", **labels})
    return translated
