"""`ptn table` merges results files into a table of methods by sets of episodes."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptn_jax.data.tables.text_tables import as_csv
from ptn_jax.errors import InputError
from ptn_jax.evaluation import candidates, results
from ptn_jax.evaluation.statistics import Score
from ptn_jax.evaluation.text_tables import TextTable
from ptn_jax.system import published

_WORDING = {
    "features": "{}",
    "data": "{}",
    "split": "{} split",
    "encoder": "{}",
    "episode_file": "{}",
    "ways": "{}-way",
    "shots": "{}-shot",
    "queries": "{} queries a class",
    "unlabeled": "{} unlabeled a class",
    "support_rows": "{} examples",
    "query_rows": "{} queries",
    "unlabeled_rows": "{} unlabeled",
    "protocol": "{}",
    "concentration": "concentration {}",
    "distractor_classes": "{} distractor classes",
    "prior": "prior {}",
    "pool": "pool of {}",
    "episodes": "{} episodes",
    "seed": "seed {}",
}
_ONLY_UNDER = {"concentration": "skewed", "distractor_classes": "distractors"}
# An episode's total is given only where its count for each class is not known.
_ONLY_WITHOUT = {"support_rows": "shots", "query_rows": "queries", "unlabeled_rows": "unlabeled"}


class _Cell(NamedTuple):
    """A cell holds one method's score from one results file."""

    score: Score
    config: dict[str, Any]  # These are the settings that its method used.
    file: Path


def _conditions(settings: dict[str, Any]) -> dict[str, str]:
    """Return the phrases that describe a file's episodes, by setting."""
    phrases = {
        name: wording.format(settings[name])
        for name, wording in _WORDING.items()
        if settings.get(name) is not None
        and _ONLY_UNDER.get(name) in (None, settings.get("protocol"))
        and not (name in _ONLY_WITHOUT and settings.get(_ONLY_WITHOUT[name]) is not None)
    }
    overlap = settings.get("overlap") or {}
    if overlap.get("trained_classes") or overlap.get("transferred_images"):
        phrases["overlap"] = "overlaps the encoder's training"
    return phrases


def _content(settings: dict[str, Any]) -> str:
    """Return what tells two files' features or episodes apart, even under the same paths."""
    origin = settings.get("origin", {})
    digests = (origin.get(name) for name in ("features_digest", "data_digest"))
    fingerprint = origin.get("encoder", {}).get("fingerprint")
    return json.dumps([*digests, fingerprint, settings.get("episodes_digest")])


def _rows_of(name: str, cells: list[tuple[int, _Cell]]) -> dict[str, dict[int, Score]]:
    """Return one row for a method, or several where it has several scores in one column."""
    configs = [cell.config for _, cell in cells]
    varied = [
        field
        for field in configs[0]
        if any(config.get(field, configs[0][field]) != configs[0][field] for config in configs)
    ]
    rows: dict[str, dict[int, Score]] = {}
    for column, cell in cells:
        setting = ", ".join(f"{field}={cell.config.get(field)}" for field in varied)
        title = f"{name} ({setting})" if setting else name
        earlier = rows.get(title, {}).get(column)
        if earlier and not np.array_equal(earlier.per_episode, cell.score.per_episode):
            title = f"{title} in {cell.file}"
        rows.setdefault(title, {})[column] = cell.score
    return rows


def merge(paths: Sequence[Path]) -> tuple[str, list[str], dict[str, dict[int, Score]]]:
    """Return what all the results share, each column's heading, and each row's scores by column."""
    columns: dict[tuple, tuple[dict[str, str], Path]] = {}
    by_method: dict[str, list[tuple[int, _Cell]]] = {}
    for path in paths:
        settings, scores = results.read(path)
        conditions = _conditions(settings)
        key = (*conditions.items(), _content(settings))
        columns.setdefault(key, (conditions, path))
        for name, score in scores.items():
            used = candidates.fields_used(name.partition(" (")[0], has_images="data" in settings)
            # Results that don't name the crops were scored without any.
            recorded = {"inference.crops": 0} | settings.get("config", {})
            config = {
                field: value
                for field, value in recorded.items()
                if field in used and f"{field}=" not in name
            }
            by_method.setdefault(name, []).append(
                ([*columns].index(key), _Cell(score, config, path))
            )
    described = [conditions for conditions, _ in columns.values()]
    shared = [
        item
        for item in described[0].items()
        if all(item in phrases.items() for phrases in described)
    ]
    headings = [
        ", ".join(item[1] for item in phrases.items() if item not in shared)
        for phrases in described
    ]
    headings = [
        f"{heading} {path}".strip() if headings.count(heading) > 1 else heading or "Accuracy"
        for heading, (_, path) in zip(headings, columns.values(), strict=True)
    ]
    rows = {title: row for item in by_method.items() for title, row in _rows_of(*item).items()}
    return ", ".join(phrase for _, phrase in shared), headings, rows


def _figure(score: Score | None) -> str:
    """Return a cell's text: the accuracy and any interval, or a dash where there is no score."""
    if score is None:
        return "-"
    return f"{score.accuracy:.2f}" + (f" ± {score.ci95:.2f}" if len(score.per_episode) > 1 else "")


def _csv(headings: list[str], rows: dict[str, dict[int, Score]]) -> bytes:
    """Return the table with each accuracy and each interval in a column of its own."""
    lines = [["Method", *(heading + part for heading in headings for part in ("", " ci95"))]]
    for title, scores in rows.items():
        figures = (_figure(scores[c]) if c in scores else "" for c in range(len(headings)))
        lines.append([title, *(part for text in figures for part in text.partition(" ± ")[::2])])
    return as_csv(lines)


def write(paths: Sequence[Path], out: Path | None) -> str:
    """Write the table in the format that the suffix of `out` names, and return it as Markdown."""
    suffix = out.suffix.lower() if out else ".md"
    if suffix not in (".tex", ".md", ".csv"):
        raise InputError(f"--out={out} must end in .tex, .md or .csv, which decides the format.")
    shared, headings, rows = merge(paths)
    table = TextTable(
        title="Accuracy in percent, with 95% intervals" + (f": {shared}" if shared else ""),
        header=["Method", *headings],
        rows=[
            [name, *(_figure(row.get(c)) for c in range(len(headings)))]
            for name, row in rows.items()
        ],
    )
    if out:
        text = table.latex() if suffix == ".tex" else table.markdown()
        published.write(out, _csv(headings, rows) if suffix == ".csv" else text.encode())
    return table.markdown()
