"""`ptn evaluate`: several methods on the same episodes."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ptn_jax.config import Config, flatten, settings_of
from ptn_jax.data.collection import Collection
from ptn_jax.data.feature_files import Features
from ptn_jax.errors import InputError, unknown
from ptn_jax.evaluation import episodes as episode_files
from ptn_jax.evaluation import runner, sampling
from ptn_jax.evaluation.episodes import Episodes
from ptn_jax.evaluation.statistics import Score
from ptn_jax.methods import priors
from ptn_jax.methods.registry import METHODS
from ptn_jax.system import files, hosts, paths
from ptn_jax.system.digests import digest
from ptn_jax.system.journal import Journal, journal_for
from ptn_jax.system.versions import versions

if TYPE_CHECKING:
    from ptn_jax.encoders.encoder import Encoder

VERSION = 1

IMAGE_METHODS = ("ptn", "ptn_pooled", "transmatch", "transductive_finetuning")

is_results_file = paths.starts_with(rb'\{"version": \d+, "settings": \{')


@dataclass(frozen=True)
class Request:
    methods: Sequence[str]
    protocol: sampling.Protocol = field(default_factory=sampling.Protocol)
    episodes: int = 600
    seed: int = 0
    prior: Any = None
    episode_file: Path | None = None
    pool: int = 100  # images a class that `ptn_pooled` sets aside
    sources: dict[str, str] = field(default_factory=dict)  # for the record


def check_methods(names: Sequence[str], has_images: bool) -> None:
    for name in names or [""]:
        if name not in (*METHODS, *IMAGE_METHODS):
            raise unknown("method", name, [*METHODS, *IMAGE_METHODS])
        if name in IMAGE_METHODS and not has_images:
            raise InputError(
                f"--method={name} needs images: give --data and --encoder, not --features."
            )


def _episodes(request: Request, data: Features | Collection) -> tuple[Episodes, np.ndarray]:
    """The episodes, and the rows of the pool, which holds none of their queries."""
    count = len(data.values if isinstance(data, Features) else data)
    pooled, pool = "ptn_pooled" in request.methods, np.zeros(0, int)
    if pooled and request.pool < 1:
        raise InputError(f"--pool must be 1 or more, not {request.pool}.")
    if request.episode_file:
        episodes = episode_files.read(request.episode_file, count, data.labels)
        if pooled:
            labels = np.zeros(count, int) if data.labels is None else data.labels
            free = ~np.isin(np.arange(count), episodes.query)
            pool = sampling.set_aside(labels, free, request.pool, request.seed)
        return episodes, pool
    if data.labels is None:
        raise InputError(f"{data.source} has no labels to draw episodes by. Give --episode_file.")
    labels, source = data.labels.copy(), data.source
    if pooled:
        pool = sampling.set_aside(labels, labels >= 0, request.pool, abs(request.seed))
        labels[pool], source = -1, f"{source}, less the --pool,"
    drawn = request.protocol, source, labels, data.class_names, request.episodes, request.seed
    return sampling.sample(*drawn), pool


def _settings(
    request: Request,
    episodes: Episodes,
    labels: np.ndarray | None,
    config: dict[str, Any],
    origin: dict[str, Any],
) -> dict[str, Any]:
    protocol = dict(vars(request.protocol))
    protocol["protocol"] = protocol.pop("kind")
    if request.episode_file:
        protocol = episode_files.describe(episodes, labels) | {
            "episode_file": str(request.episode_file)
        }
    if "ptn_pooled" in request.methods:
        protocol["pool"] = request.pool
    return {
        **request.sources,
        **protocol,
        "episodes": len(episodes),
        "seed": request.seed,
        "prior": request.prior,
        "config": config,
        "origin": origin,
        **versions(),
    }


def _config_used(config: Config, methods: Sequence[str], *, has_images: bool) -> dict[str, Any]:
    """Return the settings that these scores depend on, and none that played no part."""
    used = ["inference.", *(f"{name}." for name in methods)]
    if has_images:
        used += ["seed", "augment.", "network.image_size", "network.precision"]
    if {"ptn", "ptn_pooled"} & set(methods):
        used.append("transfer.")
    settings = {
        name: value for name, value in flatten(config).items() if name.startswith(tuple(used))
    }
    if not has_images:
        del settings["inference.support_views"]
    return settings


def _write(out: Path, settings: dict[str, Any], scores: dict[str, Score]) -> None:
    methods = {name: score.record() for name, score in scores.items()}
    text = json.dumps({"version": VERSION, "settings": settings, "methods": methods})
    hosts.on_lead(lambda: files.write_text(out, text + "\n"))


def evaluate_features(
    request: Request, features: Features, config: Config, out: Path
) -> dict[str, Score]:
    check_methods(request.methods, has_images=False)
    episodes, _ = _episodes(request, features)
    prior = priors.shares(request.prior, range(episodes.ways), "--prior")
    table = runner.Table(features.values, episodes, digest(features.values))
    with journal_for(out, is_results_file) as journal:
        scores = {
            name: runner.score(name, table, config.inference, prior, journal)
            for name in request.methods
        }
        used = _config_used(config, request.methods, has_images=False)
        origin = {"features_digest": table.fingerprint, **features.made_by}
        _write(out, _settings(request, episodes, features.labels, used, origin), scores)
    return scores


def evaluate_images(
    request: Request, images: Collection, encoder: "Encoder", out: Path
) -> dict[str, Score]:
    # Flax is slow to import, and features don't need it.
    from ptn_jax.evaluation import image_runs
    from ptn_jax.training.transfer import transfer

    check_methods(request.methods, has_images=True)
    episodes, pool = _episodes(request, images)
    prior = priors.shares(request.prior, range(episodes.ways), "--prior")

    transfers = files.companion(out, ".", ".transfer")  # so that a stopped run resumes its own

    def score(name: str, journal: Journal) -> Score:
        if name in image_runs.FINE_TUNERS:
            return image_runs.fine_tuned(name, encoder, images, episodes, journal)
        if name == "ptn":
            table = image_runs.transferred(encoder, images, episodes, journal)
        elif name == "ptn_pooled":
            pooled = images.take(pool)
            settings = settings_of(encoder.config, "seed", "network", "augment", "transfer")
            stage = digest(encoder.fingerprint, pooled.fingerprint, settings)
            adapted = transfer(encoder, pooled, transfers / stage).encoder()
            table = image_runs.embedded(adapted, images, episodes, journal)
        else:
            table = image_runs.embedded(encoder, images, episodes, journal)
        classifier = name if name in METHODS else "dpn"
        return runner.score(classifier, table, encoder.config.inference, prior, journal)

    with journal_for(out, is_results_file) as journal:
        scores = {name: score(name, journal) for name in request.methods}
        used = _config_used(encoder.config, request.methods, has_images=True)
        origin = {"data_digest": images.fingerprint, "encoder": encoder.provenance}
        _write(out, _settings(request, episodes, images.labels, used, origin), scores)
        hosts.on_lead(lambda: files.remove(transfers))
    return scores


def summary(scores: dict[str, Score]) -> str:
    """Each method's accuracy, its paired difference from the first, and its time."""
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
