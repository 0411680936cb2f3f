"""Choose a method's settings on validation features, one setting at a time.

    python -m benchmarks.tune METHOD,METHOD FEATURES.npz [FEATURES.npz …]

The score is the mean accuracy over the files and over five protocols. Never give it test classes.
"""

import dataclasses
import functools
import sys
from collections.abc import Callable
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from ptn_jax.config import Config, flatten
from ptn_jax.data import feature_files
from ptn_jax.evaluation.runner import ProgramSpec, predict
from ptn_jax.evaluation.sampling import Protocol, sample
from ptn_jax.methods.adaptive.recipe import Recipe
from ptn_jax.methods.registry import METHODS, settings_for
from ptn_jax.system import runtime

# Each with its episodes a file, and whether its equal shares are told.
PROTOCOLS = [
    (Protocol(), 100, True),
    (Protocol(unlabeled=50), 30, True),
    (Protocol(unlabeled=50, shots=5), 15, True),
    (Protocol("skewed", unlabeled=50), 30, False),
    (Protocol("distractors", unlabeled=25), 30, False),
]
# Where the shares are unequal these fail whatever their settings, so that is left out for them.
NEED_EQUAL_SHARES = ("pt_map", "protolp")
UNTUNED = ("steps", "sinkhorn_steps", "power")  # these keep their values for any features
FRACTIONS = {"alpha": "label_propagation", "smoothness": "protolp"}  # these must stay below 1


def episodes(files: list[str], protocols: list[tuple] = PROTOCOLS) -> list[tuple]:
    """Return each protocol's features, support labels and query labels, and if shares are told."""
    tables = [feature_files.read(Path(file)) for file in files]
    width = max(table.values.shape[1] for table in tables)  # one width, so one compilation
    cases = []
    for protocol, count, told in protocols:
        parts = []
        for seed, table in enumerate(tables):
            drawn = sample(protocol, table.source, table.labels, table.class_names, count, seed)
            rows = np.pad(table.values, ((0, 0), (0, width - table.values.shape[1])))[drawn.rows]
            parts.append((rows, drawn.support_labels, drawn.query_labels))
        cases.append((*(jnp.concatenate(part) for part in zip(*parts, strict=True)), told))
    return cases


def scorer(name: str, cases: list[tuple]) -> Callable[[dict], np.ndarray]:
    """Return a function from a method's settings to its accuracy under each protocol."""

    @functools.partial(jax.jit, static_argnums=0)
    def accuracy(
        counts: tuple,
        settings: dict,
        features: jax.Array,
        labels: jax.Array,
        truth: jax.Array,
        prior: jax.Array | None,
    ) -> jax.Array:
        method, section, changes = (
            METHODS[name],
            settings_for(name, Config()),
            settings | dict(counts),
        )
        if name == "adaptive":
            method = functools.partial(method, **changes)
        else:
            section = dataclasses.replace(section, **changes)
        spec = ProgramSpec(method, section, ways=5, queries=75, on_prototypes=False)
        predicted = jax.lax.map(lambda episode: predict(spec, *episode, prior), (features, labels))
        return 100 * (predicted == truth).mean()

    def score(settings: dict) -> np.ndarray:
        uniform = (
            np.full(5, 0.2, np.float32) if name == "adaptive" else None
        )  # the others assume it
        counts = tuple((key, value) for key, value in settings.items() if key == "metric_rounds")
        return np.array(
            [accuracy(counts, settings, *case, uniform if told else None) for *case, told in cases]
        )

    return score


def moves(name: str, setting: str, value: float) -> list[Callable[[float], float]]:
    """Return the two functions that move a setting a step up and a step down."""
    if isinstance(value, int):
        return [lambda v: 2 * v, lambda v: max(v // 2, 1)]
    if FRACTIONS.get(setting) == name:
        return [lambda v: (1 + v) / 2, lambda v: max(2 * v - 1, v / 2)]
    factor = 1.15 if setting in ("reach", "threshold") else 1.6
    return [lambda v: round(v * factor, 5), lambda v: round(v / factor, 5)]


def tune(name: str, cases: list[tuple]) -> None:
    """Move one setting at a time for as long as that helps, and print the best settings."""
    settings = flatten(settings_for(name, Config()))
    settings = {field: value for field, value in settings.items() if field not in UNTUNED}
    if name == "adaptive":  # the steps from the eighth on change no label of an episode
        fields = Recipe._fields[: Recipe._fields.index("without_held_out")]
        settings = {field: getattr(Recipe(), field) for field in fields if field != "balance"}
    score = scorer(name, [case for case in cases if case[-1] or name not in NEED_EQUAL_SHARES])
    best = score(settings)
    print(name, "from", best.round(1), settings, flush=True)
    for setting in [*settings] * 2:
        for move in moves(name, setting, settings[setting]):
            start = settings
            # A gain of under 0.05 points is noise.
            while (
                scores := score(trial := settings | {setting: move(settings[setting])})
            ).mean() > best.mean() + 0.05:
                settings, best = trial, scores
            if settings is not start:
                break
    print(name, "to  ", best.round(1), settings, flush=True)


if __name__ == "__main__":
    runtime.keep_compiled_programs()
    validation = episodes(sys.argv[2:])
    for method in sys.argv[1].split(","):
        tune(method, validation)
