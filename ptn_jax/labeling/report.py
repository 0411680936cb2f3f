"""`report.html`: one self-contained page, whose size doesn't grow with the pile."""

import base64
import io
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from sklearn.manifold import TSNE

from ptn_jax.data import pixels
from ptn_jax.errors import InputError
from ptn_jax.labeling.inputs import Picture, Skipped
from ptn_jax.labeling.suggestions import worth_labelling
from ptn_jax.labeling.transduction import Transduction
from ptn_jax.system import files
from ptn_jax.system.prefetch import ahead

_THUMBNAIL = 128
_PER_SECTION = 16
_IN_CLASSES = 480  # thumbnails over all classes
_ON_MAP = 1000
_SUSPECT = 0.3  # worth a look, though not yet likely


class Findings(NamedTuple):
    """One row for each distinct image."""

    classes: tuple[str, ...]
    pictures: list[Picture]
    labels: np.ndarray  # −1, except for the examples
    found: Transduction
    pile_rows: np.ndarray  # the row of each file in the pile


def _thumbnail(picture: Picture) -> str:
    try:
        image = pixels.open_image(picture.read(), _THUMBNAIL)
    except (OSError, InputError):  # removed since it was embedded
        return ""
    image.thumbnail((_THUMBNAIL, _THUMBNAIL))
    image.info.clear()
    image.save(jpeg := io.BytesIO(), "JPEG", quality=80)
    return "data:image/jpeg;base64," + base64.b64encode(jpeg.getvalue()).decode()


def _positions(points: np.ndarray) -> np.ndarray:
    """Two coordinates from 0 to 1 for each point."""
    if len(points) > 10 and points.std(0).max() > 1e-4:
        points = TSNE(
            perplexity=min(30, len(points) // 3), max_iter=400, random_state=0
        ).fit_transform(points)
    flat = np.pad(points, ((0, 0), (0, 1)))[:, :2]
    return (flat - flat.min(0)) / np.ptp(flat, axis=0).clip(1e-9)


def _map(findings: Findings) -> list[dict[str, Any]]:
    shuffled = np.random.default_rng(0).permutation(len(findings.labels))
    # The examples come last, so that they are drawn on top.
    rows = shuffled[np.argsort(findings.labels[shuffled] >= 0, kind="stable")][-_ON_MAP:]
    best = findings.found.probabilities.argmax(1)
    return [
        {"x": x, "y": y, "label": best[row], "name": findings.pictures[row].name,
         "is_example": findings.labels[row] >= 0}
        for row, (x, y) in zip(rows, _positions(findings.found.points[rows]), strict=True)
    ]  # fmt: skip


def _sections(findings: Findings) -> dict[str, Any]:
    found, free = findings.found, np.flatnonzero(findings.labels < 0)
    best, confidence = found.probabilities.argmax(1), found.probabilities.max(1)
    surest = free[np.argsort(-confidence[free], kind="stable")]
    strangest = free[np.argsort(-found.none_of_these[free], kind="stable")]
    each = min(max(_IN_CLASSES // len(findings.classes), 1), 24)
    by_class = []
    for label in range(len(findings.classes)):
        members = surest[best[surest] == label]
        by_class.append(
            members[np.linspace(0, len(members) - 1, min(each, len(members))).astype(int)]
        )
    return {
        "suggested": free[worth_labelling(found.points[free], found.sureness[free], _PER_SECTION)],
        "doubtful": surest[::-1][:_PER_SECTION],
        "strange": strangest[found.none_of_these[strangest] > _SUSPECT][:_PER_SECTION],
        "by_class": by_class,
    }


def write(path: Path, findings: Findings, examples: list[Picture], skipped: list[Skipped]) -> None:
    sections, found = _sections(findings), findings.found
    listed = [
        sections["suggested"],
        sections["doubtful"],
        sections["strange"],
        *sections["by_class"],
    ]
    shown = np.unique(np.concatenate(listed)).tolist()
    best, confidence = found.probabilities.argmax(1), found.probabilities.max(1)
    thumbnails = ahead(_thumbnail, [findings.pictures[row] for row in shown])
    cards = {
        row: {
            "name": findings.pictures[row].name, "path": findings.pictures[row].location,
            "label": int(best[row]), "confidence": float(confidence[row]), "thumbnail": thumbnail,
        }
        for row, thumbnail in zip(shown, thumbnails, strict=True)
    }  # fmt: skip
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("ptn_jax.labeling", "page"), autoescape=True
    )
    page = pages.get_template("report.html").render(
        **sections,
        classes=findings.classes,
        counts=np.bincount(best[findings.pile_rows], minlength=len(findings.classes)).tolist(),
        mean_confidence=confidence[findings.pile_rows].mean(),
        strange_count=int((found.none_of_these[findings.pile_rows] > _SUSPECT).sum()),
        points=_map(findings),
        skipped=skipped,
        data={
            "classes": findings.classes,
            "cards": cards,
            "examples": [[picture.location, picture.label] for picture in examples],
        },
    )
    files.write_text(path, page)
