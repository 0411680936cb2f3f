"""`ptn evaluate` scores several methods on the same episodes."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ptn_jax.config import Config, flatten, override, settings_of
from ptn_jax.data.collection import Collection
from ptn_jax.data.feature_files import Features
from ptn_jax.data.splits import split_called
from ptn_jax.errors import InputError
from ptn_jax.evaluation import episodes as episode_files
from ptn_jax.evaluation import results, runner, sampling
from ptn_jax.evaluation.candidates import Candidate, fields_used
from ptn_jax.evaluation.episodes import Episodes
from ptn_jax.evaluation.overlap import Overlap
from ptn_jax.evaluation.statistics import Score
from ptn_jax.methods import priors
from ptn_jax.methods.user_method import UserMethod
from ptn_jax.system import files, hosts
from ptn_jax.system.digests import digest
from ptn_jax.system.journal import Journal, journal_for
from ptn_jax.system.versions import versions

if TYPE_CHECKING:
    from ptn_jax.encoders.encoder import Encoder


@dataclass(frozen=True)
class Request:
    """A request says what to score, and on which episodes."""

    candidates: Sequence[Candidate]
    protocol: sampling.Protocol = field(default_factory=sampling.Protocol)
    episodes: int = 600
    seed: int = 0
    prior: Any = None
    fixed_episodes: Path | Episodes | None = None
    pool: int = 100  # `ptn_pooled` sets this many images of each class aside.
    allow_overlap: bool = False
    sources: dict[str, str] = field(default_factory=dict)  # the input flags, for the results

    @property
    def needs_pool(self) -> bool:
        """Return whether a method transfers on images that are set aside."""
        return any(candidate.method == "ptn_pooled" for candidate in self.candidates)


def _episodes(request: Request, overlap: Overlap) -> tuple[Episodes, np.ndarray]:
    """Return the episodes, and the rows of the pool, which holds none of their queries."""
    count, labels, source = len(overlap.exposure), overlap.labels, overlap.source
    pool, fixed = np.zeros(0, int), request.fixed_episodes
    if request.needs_pool and request.pool < 1:
        raise InputError(f"--pool must be 1 or more, not {request.pool}.")
    if fixed is not None:
        episodes = episode_files.read(fixed, count, labels) if isinstance(fixed, Path) else fixed
        overlap.refuse_in(
            episodes.rows, f"--episode_file={fixed}" if isinstance(fixed, Path) else ""
        )
        if request.needs_pool:
            classes = np.zeros(count, int) if labels is None else labels
            is_free = ~np.isin(np.arange(count), episodes.query)
            pool = sampling.set_aside(classes, is_free, request.pool, request.seed)
        return episodes, pool
    if labels is None:
        raise InputError(f"{source} has no labels to draw episodes by. Give --episode_file.")
    is_left_out = overlap.left_out()
    labels = np.where(is_left_out, -1, labels)
    if is_left_out.any():
        source += ", less the images of the encoder's transfer,"
    if request.needs_pool:
        pool = sampling.set_aside(labels, labels >= 0, request.pool, abs(request.seed))
        labels[pool], source = -1, f"{source.removesuffix(',')}, less the --pool,"
    drawn = request.protocol, source, labels, overlap.class_names, request.episodes, request.seed
    return sampling.sample(*drawn), pool


def _settings(request: Request, episodes: Episodes, overlap: Overlap) -> dict[str, Any]:
    """Return what the results say of the episodes."""
    protocol = dict(vars(request.protocol))
    protocol["protocol"] = protocol.pop("kind")
    if request.fixed_episodes is not None:
        protocol = episode_files.describe(episodes, overlap.labels)
        protocol["episodes_digest"] = digest(episodes.rows)
    if isinstance(request.fixed_episodes, Path):
        protocol["episode_file"] = str(request.fixed_episodes)
    if request.needs_pool:
        protocol["pool"] = request.pool
    return {
        **request.sources,
        **protocol,
        "episodes": len(episodes),
        "seed": None if isinstance(request.fixed_episodes, Episodes) else request.seed,
        "prior": request.prior,
        "overlap": overlap.record(episodes.rows),
        **versions(),
    }


def _config_used(request: Request, config: Config, *, has_images: bool) -> dict[str, Any]:
    """Return the settings that these scores depend on. A swept one is in its entry's name."""
    used = {
        name
        for candidate in request.candidates
        for name in fields_used(candidate.method, has_images=has_images)
        if name not in candidate.changes
    }
    return {name: value for name, value in flatten(config).items() if name in used}


def _users_programs(
    request: Request, episodes: Episodes, feature_count: int, prior: Any
) -> dict[str, str]:
    """Return a hash of each of the user's methods. A faulty one raises here, before any work."""
    return {
        candidate.name: runner.users_program(candidate.method, episodes, feature_count, prior)
        for candidate in request.candidates
        if isinstance(candidate.method, UserMethod)
    }


def evaluate_features(
    request: Request, features: Features, config: Config, out: Path | None
) -> dict[str, Score]:
    """Return each candidate's scores on the rows of a table, and write them to any `out`."""
    exposure = np.zeros(len(features.values)) if features.exposure is None else features.exposure
    overlap = Overlap(
        features.source, exposure, features.labels, features.class_names, request.allow_overlap
    )
    episodes, _ = _episodes(request, overlap)
    prior = priors.shares(request.prior, range(episodes.ways), "--prior")
    table = runner.EpisodeFeatures(features.values, episodes, digest(features.values))
    origin = {"features_digest": table.fingerprint, **features.made_by}
    if programs := _users_programs(request, episodes, features.values.shape[1], prior):
        origin["methods"] = programs
    unsaved = contextlib.nullcontext(Journal())
    with journal_for(out, results.is_results_file) if out else unsaved as journal:
        scores = {
            name: runner.score(method, table, override(config, changes), prior, journal)
            for name, method, changes in request.candidates
        }
        settings = _settings(request, episodes, overlap)
        settings |= {"config": _config_used(request, config, has_images=False), "origin": origin}
        if out:
            hosts.on_lead(lambda: results.write(out, results.Results(settings, scores)))
    return scores


def evaluate_images(
    request: Request, images: Collection, encoder: "Encoder", out: Path
) -> dict[str, Score]:
    """Return each candidate's scores on images, and write them to `out`."""
    # Flax is slow to import, and features don't need it.
    from ptn_jax.encoders.loading import configured
    from ptn_jax.evaluation import image_runs
    from ptn_jax.training.transfer import transfer

    is_validation = split_called(request.sources.get("split", "")) == "val"
    exposure = encoder.learnt.exposure(images, is_validation_split=is_validation)
    overlap = Overlap(
        images.source, exposure, images.labels, images.class_names, request.allow_overlap
    )
    episodes, pool = _episodes(request, overlap)
    prior = priors.shares(request.prior, range(episodes.ways), "--prior")
    origin = {"data_digest": images.fingerprint, "encoder": encoder.provenance}
    if programs := _users_programs(request, episodes, encoder.feature_count(), prior):
        origin["methods"] = programs
    transfers = files.companion(out, ".", ".transfer")  # A stopped `ptn_pooled` resumes from here.

    def score(method: str | UserMethod, encoder: "Encoder", journal: Journal) -> Score:
        if isinstance(method, str) and method in image_runs.FINE_TUNERS:
            return image_runs.fine_tuned(method, encoder, images, episodes, journal)
        if method == "ptn":
            table = image_runs.transferred(encoder, images, episodes, journal)
        elif method == "ptn_pooled":
            pooled = images.take(pool)
            settings = settings_of(encoder.config, "seed", "network", "transfer")
            stage = digest(encoder.fingerprint, pooled.fingerprint, settings)
            params, batch_stats = transfer(encoder, pooled, transfers / stage).weights
            adapted = encoder.with_weights(params, batch_stats)
            table = image_runs.embedded(adapted, images, episodes, journal)
        else:
            table = image_runs.embedded(encoder, images, episodes, journal)
        classifier = "dpn" if method in ("ptn", "ptn_pooled") else method
        return runner.score(classifier, table, encoder.config, prior, journal)

    with journal_for(out, results.is_results_file) as journal:
        scores = {
            name: score(method, configured(encoder, None, changes) if changes else encoder, journal)
            for name, method, changes in request.candidates
        }
        used = _config_used(request, encoder.config, has_images=True)
        settings = _settings(request, episodes, overlap) | {"config": used, "origin": origin}
        hosts.on_lead(lambda: results.write(out, results.Results(settings, scores)))
        hosts.on_lead(lambda: files.remove(transfers))
    return scores
