"""`ptn label` and `ptn predict`: from folders of images to files of labels."""

import contextlib
import functools
import math
from pathlib import Path
from typing import Any

import numpy as np

from ptn_jax.certify import forecast
from ptn_jax.data.images.rendering import Rendering
from ptn_jax.encoders.encoder import Encoder
from ptn_jax.errors import InputError
from ptn_jax.labeling import reconciling
from ptn_jax.labeling.decisions import delivery
from ptn_jax.labeling.decisions.known import Known
from ptn_jax.labeling.decisions.ledger import Ledger, Unsaved
from ptn_jax.labeling.embedding import augmentations, encoder_choice, identity, workload
from ptn_jax.labeling.embedding.feature_cache import FeatureCache
from ptn_jax.labeling.embedding.loading import Loader
from ptn_jax.labeling.embedding.view_table import ViewTable
from ptn_jax.labeling.embedding.workload import Workload
from ptn_jax.labeling.inputs import geometry_cache, pictures, written
from ptn_jax.labeling.inputs.listing import Inputs
from ptn_jax.labeling.inputs.pictures import Remark
from ptn_jax.labeling.model import diagnosis, naming
from ptn_jax.labeling.model.predictor import Extension
from ptn_jax.labeling.model.solver import Solution, hedge
from ptn_jax.labeling.run_folder import certificate, label_files, saved_model, suspects, writer
from ptn_jax.labeling.run_folder.store import Store
from ptn_jax.methods import priors
from ptn_jax.system import files, paths
from ptn_jax.system.messages import say


def check(inputs: Inputs, out: Path, prior: Any) -> None:
    """Refuse what can be refused before an encoder is opened."""
    has_review = bool(Store(out).events())
    if inputs.descriptions and len(inputs.classes) < 2:
        raise InputError("--classes has one class. It needs two or more.")
    if len(inputs.classes) < 2 and not (inputs.corrections or (has_review and inputs.classes)):
        raise InputError(
            f"--labeled={' and '.join(map(str, inputs.labeled))} has too few classes: "
            f"{len(inputs.classes)}. It needs two or more, as a folder for each, or as a CSV of "
            "paths and labels."
        )
    if not (has_review or inputs.corrections):
        priors.shares(prior, inputs.classes, "--prior")
    writer.check_replaceable(out, inputs.labeled)


def _reconciled(work: Workload, out: Path) -> Ledger:
    """Examples alone leave no log."""
    store = Store(out)
    if has_review := bool(store.events()):
        say(f"The decisions of the review in {out} are kept, and count as examples.")
    store.migrate()
    ledger = Ledger(store if has_review or work.inputs.corrections else Unsaved())
    ledger.release_held()
    reconciling.with_examples(ledger, work, out)
    reconciling.with_pile(ledger, work, out)
    if unhashed := identity.unhashed(ledger, work.table):
        ledger.record(identity.as_event(work.table, unhashed))
    return ledger


def _news_of_the_check(
    pile: delivery.Pile, delivered: delivery.Delivery, out: Path, *, is_lost: bool
) -> list[str]:
    """Return what has lowered or ended the claim since its check, and what would restore it."""
    if is_lost:
        return [
            f"The certificate was about other labels, and has moved to {out / written.EARLIER}. "
            "`ptn review` checks these."
        ]
    evidence = delivered.evidence
    if not evidence or not (changes := delivery.changes_since(evidence, int(pile.files.sum()))):
        return []
    if delivered.reaches_target:
        return [changes]
    answers = math.inf
    if evidence.recorded is pile.decisions.check:
        hidden = forecast.hidden_errors(evidence.check, expected=0)
        answers = forecast.with_this_check(evidence.check, evidence.unchanged, pile.wanted, hidden)
    work = "a new check" if math.isinf(answers) else f"about {answers:,} more blind answers"
    return [f"{changes} To prove {pile.decisions.target:g}% takes {work} in `ptn review`."]


def _about_suspects(work: Workload, known: Known, solution: Solution, out: Path) -> str:
    count = len(suspects.rows(work, known, solution))
    return (
        f"Labels that look wrong: {count:,}. They are ranked in {out / suspects.NAME}, "
        "and `ptn review` with the same flags shows them first."
    )


def label(
    inputs: Inputs,
    encoder: Encoder,
    out: Path,
    *,
    rendering: Rendering,
    prior: Any = None,
    with_transfer: bool = False,
) -> str:
    """Write the labels, the model and the report, and return a summary."""
    with files.exclusive(out, out / ".lock"), contextlib.closing(FeatureCache()) as cache:
        encoder_choice.record(out, encoder)
        work = workload.embed(inputs, encoder, rendering, cache, out / writer.REPORT)
        ledger = _reconciled(work, out)
        decisions, known = ledger.decisions, work.known(ledger.decisions)
        if len(known.classes) < 2:
            raise InputError(f"The review in {out} has left one class. Add one with `ptn review`.")
        shares = priors.shares(prior, known.classes, "--prior")
        if with_transfer:
            augmentations.adapt(work, known.labels)
        solver = geometry_cache.solver(work, len(known.classes))
        solution = naming.solve(solver, known.labels, shares, known.text_vectors)
        guesses = delivery.Labels(*known.guesses(solution.hedged))
        row_of = work.table.row_of
        rows_of = functools.cache(lambda frozen: frozen.rows_in(row_of))
        pile = delivery.Pile(decisions, known, work.files, guesses, rows_of)
        delivered = delivery.deliver(pile)
        if delivered.is_frozen:
            say("The labels that the review has checked are kept, in place of new guesses.")
        had_certificate = (out / certificate.NAME).exists()
        claim = writer.write(out, work, solver, writer.result(ledger, pile, solution, delivered))
    names = [picture.name for picture in work.table.pictures]
    return "\n".join(
        [
            f"Labelled {len(work.pile.pictures):,} images with {len(known.classes)} classes "
            f"(embedded {work.table.computed:,} new, skipped {len(work.skipped):,}).",
            *diagnosis.of(solution).sentences(known.classes, names, claim),
            *filter(None, [work.note_on_corrections(decisions, delivered.classes)]),
            *_news_of_the_check(pile, delivered, out, is_lost=had_certificate and not claim),
            *([_about_suspects(work, known, solution, out)] if inputs.is_audit else []),
            f"The labels are in {out / label_files.CSV}. Open {out / writer.REPORT} to see them.",
        ]
    )


def predict(model_folder: Path, images: Path, out: Path) -> str:
    as_jsonl = out.suffix.lower() == ".jsonl"
    paths.check_replaceable(out, label_files.is_jsonl if as_jsonl else label_files.is_csv)
    if out.name == label_files.CSV and out.with_name(label_files.JSONL).exists():
        paths.check_replaceable(out, label_files.is_unedited)
    listed, model = pictures.pile("--images", images), saved_model.load(model_folder)
    rendering = workload.surveying(model.rendering, listed.pictures, [])
    with contextlib.closing(FeatureCache()) as cache:
        table = ViewTable(Loader(model.encoder, rendering, cache), len(listed.pictures))
        pile = table.add(listed.pictures)
        workload.require_pictures("--images", pile)
        augmented = [table.views, *augmentations.perturbed_views(table, model.perturbations)]
    if isinstance(model.predictor, Extension):
        probabilities = model.predictor.predict(table.views[:, 0])
        none_of_these = np.zeros(len(probabilities))
    else:
        probabilities, none_of_these = model.predictor.predict_together(augmented, model.recipe)
    contents = list(table.row_of)
    labelled = label_files.Labelled(
        names=[picture.name for picture in pile.pictures],
        contents=[contents[row] for row in pile.rows],
        classes=model.classes,
        probabilities=hedge(probabilities, none_of_these)[pile.rows],
        none_of_these=none_of_these[pile.rows],
        by_person=np.zeros(len(pile.rows), bool),
    )
    if as_jsonl:
        label_files.write_jsonl(out, labelled)
    else:
        label_files.write_table(out, label_files.HEADER, labelled.rows())
    outliers = [
        Remark(labelled.names[row], "it may fit no class, so its confidence is low")
        for row in np.flatnonzero(labelled.none_of_these > diagnosis.LIKELY_NONE).tolist()
    ]
    workload.warn_of_skipped(listed.skipped + pile.skipped)
    workload.warn_of_notes(pile.notes + outliers)
    flagged = f", of which {len(outliers):,} may fit no class" * bool(outliers)
    return f"Labelled {len(labelled.names):,} images{flagged}. The labels are in {out}."
