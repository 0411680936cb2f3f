"""This module writes and reads the results file of `ptn evaluate`, and summarises its scores."""

import itertools
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptn_jax.errors import InputError, reading
from ptn_jax.evaluation.statistics import Score
from ptn_jax.system import files, paths
from ptn_jax.system.messages import say

VERSION = 1

is_results_file = paths.starts_with(rb'\{"version": \d+, "settings": \{')


class Results(NamedTuple):
    """A results file holds the settings of a run, and each method's scores."""

    settings: dict[str, Any]
    scores: dict[str, Score]


def check_name(out: Path) -> None:
    """Raise if a name promises a table, since results are JSON."""
    if out.suffix.lower() in (".tex", ".md", ".csv", ".tsv", ".xlsx", ".html", ".pdf"):
        raise InputError(
            f"--out={out} would hold JSON. Give --out={out.with_suffix('.json')}, and make a "
            ".tex, .md or .csv table of that with `ptn table`."
        )


def read(path: Path) -> Results:
    """Return the content of a results file of any version."""
    with reading(path, "results file"):
        content = json.loads(path.read_bytes()) if path.stat().st_size else {}
        if not (isinstance(content, dict) and {"settings", "methods"} <= content.keys()):
            raise InputError(f"{path} is not a results file. Give the --out of `ptn evaluate`.")
        if content.get("version", VERSION) > VERSION:
            raise InputError(f"{path} was written by a newer ptn-jax. Upgrade to open it.")
        scores = {
            name: Score(np.array(one["per_episode"], float), np.array([one["seconds_per_episode"]]))
            for name, one in content["methods"].items()
        }
        return Results(dict(content["settings"]), scores)


def _is_part_of(part: Any, whole: Any) -> bool:
    """Return whether nested dicts hold every key of `part`, with the same value."""
    if isinstance(part, dict) and isinstance(whole, dict):
        return all(key in whole and _is_part_of(part[key], whole[key]) for key in part)
    return part == whole


def _is_repeated_in(path: Path, new: Results) -> bool:
    """Return whether the new results hold all that the file does."""
    try:
        earlier = read(path)
    except InputError:
        return False
    then, now = earlier.settings, json.loads(json.dumps(new.settings))
    return _is_part_of(then, now) and all(
        name in new.scores and np.array_equal(score.per_episode, new.scores[name].per_episode)
        for name, score in earlier.scores.items()
    )


def write(out: Path, results: Results) -> None:
    """Write the results. Other results that the file holds are kept under a numbered name."""
    methods = {name: score.record() for name, score in results.scores.items()}
    text = json.dumps({"version": VERSION, "settings": results.settings, "methods": methods})
    if out.exists() and out.stat().st_size and not _is_repeated_in(out, results):
        names = (out.with_stem(f"{out.stem[:200]}.{number}") for number in itertools.count(1))
        kept = next(name for name in names if not name.exists())
        with files.atomic(kept) as draft:
            draft.write_bytes(out.read_bytes())
        say(f"{out} held other results. They are kept as {kept}.")
    files.write_text(out, text + "\n")


def summary(scores: dict[str, Score]) -> str:
    """Return each method's accuracy, its paired difference from the first, and its time."""
    first_name, first = next(iter(scores.items()))
    width, versus = max(map(len, ["method", *scores])), f"minus {first_name}"
    lines = [f"{'method':{width}}  {'accuracy':>14}  {versus:>16}  ms/episode"]
    episodes = len(first.per_episode)

    def interval(score: Score) -> str:
        return f" ± {score.ci95:.2f}" if episodes > 1 else ""

    for name, score in scores.items():
        lead = score.lead_over(first)
        gap = "" if score is first else f"{lead.accuracy:+.2f}{interval(lead)}"
        accuracy = f"{score.accuracy:.2f}{interval(score)}"
        lines.append(
            f"{name:{width}}  {accuracy:>14}  {gap:>{max(16, len(versus))}}  "
            f"{1000 * score.seconds.mean():10.2f}"
        )
    note = f"with 95% intervals over {episodes} episodes" if episodes > 1 else "of one episode only"
    return "\n".join([*lines, f"In percent, {note}."])
