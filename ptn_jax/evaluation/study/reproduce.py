"""This module runs every stage of the study, and reuses any that has not changed."""

import functools
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ptn_jax.config import Config, Study, flatten, settings_of
from ptn_jax.data.collection import Collection
from ptn_jax.data.splits import Splits
from ptn_jax.encoders import checkpoints
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.encoders.learnt import Learnt
from ptn_jax.encoders.user_network import UserForward
from ptn_jax.errors import InputError
from ptn_jax.evaluation import image_runs, runner, sampling, text_tables
from ptn_jax.evaluation.episodes import Episodes
from ptn_jax.evaluation.overlap import Overlap
from ptn_jax.evaluation.results import VERSION
from ptn_jax.evaluation.sampling import Protocol
from ptn_jax.evaluation.statistics import Score
from ptn_jax.evaluation.study import cost, layout, plots, quoted
from ptn_jax.evaluation.study.layout import MethodVariant, Sheet
from ptn_jax.evaluation.validation import validator
from ptn_jax.methods import priors
from ptn_jax.system import buckets, files, hosts, paths
from ptn_jax.system.digests import digest
from ptn_jax.system.journal import Journal, is_journal
from ptn_jax.system.messages import say
from ptn_jax.training.pretraining import base_images, pretrain, untrained

StudyScores = dict[tuple[MethodVariant, Protocol], Score]

_PREFACE = (
    "# The study\n\nEach cell is a mean, its 95% interval, and its number of episodes. Cells with "
    "fewer episodes use the first of the others' episodes, so compare those by the paired rows. "
    "With `study.transfer_draws`, a transfer's figure is its mean over so many draws, and n counts "
    "transfers. Times leave out compiling, and the base encoder's embedding.\n"
)


def _measure(encoder: Encoder, images: Collection, journal: Journal) -> StudyScores:
    """Return the score of every cell. Work that the journal holds is not done again."""
    config, study = encoder.config, encoder.config.study

    def episodes(protocol: Protocol, count: int) -> Episodes:
        labels = images.require_labels()
        return sampling.sample(
            protocol, images.source, labels, images.class_names, count, config.seed
        )

    @functools.lru_cache(maxsize=2)
    def table(transfer: bool, protocol: Protocol, count: int) -> runner.EpisodeFeatures:
        if transfer:
            return image_runs.transferred(encoder, images, episodes(protocol, count), journal)
        return image_runs.embedded(encoder, images, episodes(protocol, count), journal)

    def score(variant: MethodVariant, protocol: Protocol) -> Score:
        count = layout.episode_count(study, variant, protocol)
        if variant.method in image_runs.FINE_TUNERS:
            return image_runs.fine_tuned(
                variant.method, encoder, images, episodes(protocol, count), journal
            )
        draws = layout.draws(study, variant)
        whole = table(variant.transfer, layout.drawn(study, variant, protocol), count)
        scored = whole.episodes.in_draws(draws).with_shots(protocol.shots)
        fewer = replace(whole, episodes=scored, seconds=0.0)
        # The paper's methods assume equal shares. Ours is told of them where they hold.
        prior = None if protocol.distractors else priors.shares("uniform", range(protocol.ways), "")
        by_draw = runner.score(variant.method, fewer, config, prior, journal)
        accuracy, seconds = (values.reshape(count, draws).mean(1) for values in by_draw)
        return Score(accuracy, seconds + whole.seconds)

    return {cell: score(*cell) for cell in layout.measurements(study)}


def _cells(study: Study, sheet: Sheet, scores: StudyScores) -> plots.Cells:
    """Return one table's scores by row and column, with its paired differences worked out."""

    def value(variant: MethodVariant, protocol: Protocol) -> Score:
        score = scores[variant._replace(minus=None), protocol]
        return score.lead_over(scores[variant.minus, protocol]) if variant.minus else score

    def row(variant: MethodVariant) -> dict[str, Score]:
        columns = sheet.columns.items()
        return {c: value(variant, p) for c, p in columns if layout.applies(study, variant, p)}

    return {name: cells for name, variant in sheet.rows.items() if (cells := row(variant))}


def _write_tables(workdir: Path, name: str, texts: list[text_tables.TextTable]) -> str:
    """Write tables as Markdown and as LaTeX, and return the Markdown for the report."""
    markdown = "\n".join(text.markdown() for text in texts)
    files.write_text(workdir / "tables" / f"{name}.md", markdown)
    files.write_text(workdir / "tables" / f"{name}.tex", "\n".join(text.latex() for text in texts))
    return markdown


def _check_replaceable(workdir: Path, config: Config) -> None:
    """Raise if the study would replace a file that it did not write.

    `study.json` is written first, so tables and plots without it are someone else's.
    """
    recognisers = {
        "study.json": paths.starts_with(rb'\{"version": \d+, "config": '),
        "report.md": paths.starts_with(b"# The study\n"),
        "journal.sqlite": is_journal,
    }
    has_study = bool(buckets.glob(workdir, "study.json"))
    for name in [*(sheet.name for sheet in layout.sheets(config.study)), "quoted"]:
        for place in (f"tables/{name}.md", f"tables/{name}.tex", f"plots/{name}.png"):
            recognisers[place] = lambda _: has_study
    for place, is_ours in recognisers.items():
        paths.check_replaceable(workdir / place, is_ours, "--workdir")


def _write(workdir: Path, config: Config, scores: StudyScores, origin: dict[str, Any]) -> None:
    """Write `study.json`, the tables, the plots, and the report that shows them."""
    records = [
        {"method": variant.method, "transfer": variant.transfer, **vars(protocol), **score.record()}
        | {"draws": layout.draws(config.study, variant)}
        for (variant, protocol), score in scores.items()
    ]
    results = {"version": VERSION, "config": flatten(config), **origin, "cells": records}
    files.write_text(workdir / "study.json", json.dumps(results) + "\n")
    parts = [_PREFACE]
    for sheet in layout.sheets(config.study):
        cells, rows = _cells(config.study, sheet, scores), []
        for name, by_column in cells.items():
            is_paired = bool(sheet.rows[name].minus)
            texts = [
                text_tables.cell(by_column.get(c), is_difference=is_paired, is_time=sheet.is_time)
                for c in sheet.columns
            ]
            rows.append([name, *texts])
        text = text_tables.TextTable(sheet.title, ["Method", *sheet.columns], rows)
        plots.write(workdir / "plots" / f"{sheet.name}.png", sheet, cells)
        parts += [
            _write_tables(workdir, sheet.name, [text]),
            f"![{sheet.title}](plots/{sheet.name}.png)\n",
        ]
    parts += ["# The paper's own figures\n", _write_tables(workdir, "quoted", quoted.TABLES)]
    files.write_text(workdir / "report.md", "\n".join(parts))


def _pretraining_folder(workdir: Path, start: Encoder, base: Collection) -> Path:
    """Return the folder whose checkpoint records this same pre-training, or else a new one."""
    sections = "seed", "network", "augment", "pretrain"
    wanted = settings_of(start.config, *sections), base.fingerprint
    code = start.code_inputs.get("--network")  # A user's is no part of the config, and may change.
    for folder in sorted(buckets.glob(workdir, "pretrain-*")):
        config, architecture, inputs = checkpoints.recorded(folder) or (Config(), {}, {})
        recorded = settings_of(config, *sections), inputs.get("--data")
        is_same = inputs.get("--network") == code if code else architecture == start.architecture
        if recorded == wanted and is_same:
            return folder
    program = [start.program] if code else []
    return workdir / f"pretrain-{digest(*wanted, *program)[:12]}"


def reproduce(
    config: Config,
    splits: Splits,
    workdir: Path,
    user_forward: UserForward | None = None,
    *,
    allow_overlap: bool = False,
) -> Journal:
    """Run the study, and return the journal, which knows how much was computed and not reused."""
    if not {"train", "test"} <= splits.keys():
        raise InputError(f"--data needs a train and a test split. It has: {', '.join(splits)}.")
    base, novel = base_images(splits, config.pretrain), splits["test"]
    for cell in layout.measurements(config.study):
        sampling.check(
            layout.drawn(config.study, *cell),
            novel.source,
            novel.require_labels(),
            novel.class_names,
            "--config.study.",
        )
    hosts.on_lead(lambda: _check_replaceable(workdir, config))
    exposure = Learnt.from_labels(base).exposure(novel)
    overlap = Overlap(novel.source, exposure, novel.labels, novel.class_names, allow_overlap)
    overlap.refuse_trained_classes()
    start = untrained(config, user_forward)
    say(cost.estimate(start, len(base), len(novel)))
    with hosts.occupy(workdir):
        folder = hosts.on_lead(lambda: _pretraining_folder(workdir, start, base))
        trained = pretrain(config, base, folder, validator(splits, config), user_forward)
        encoder = replace(trained.encoder(), user_forward=user_forward)
        journal = Journal(files.on_this_machine(workdir / "journal.sqlite"))
        scores = _measure(encoder, novel, journal)
        origin = {"network": encoder.architecture, "overlap": overlap.record(np.arange(len(novel)))}
        hosts.on_lead(lambda: _write(workdir, config, scores, origin))
    return journal
