"""`ptn label` goes from folders of images to files of labels."""

import functools
import math
from pathlib import Path

from ptn_jax.certify import forecast
from ptn_jax.data import left_out
from ptn_jax.errors import InputError, counted
from ptn_jax.labeling import reconciling
from ptn_jax.labeling.decisions import delivery
from ptn_jax.labeling.decisions.known import Known
from ptn_jax.labeling.decisions.ledger import Ledger, Unsaved
from ptn_jax.labeling.embedding import augmentations, identity, workload
from ptn_jax.labeling.embedding.workload import Workload
from ptn_jax.labeling.job import LabellingJob, ListedRun, started
from ptn_jax.labeling.model import diagnosis, naming
from ptn_jax.labeling.model.solver import Solution, Solver
from ptn_jax.labeling.run_folder import (
    certificate,
    earlier_labels,
    label_files,
    publishing,
    suspects,
    writer,
)
from ptn_jax.labeling.run_folder.record import RunRecord
from ptn_jax.methods import priors
from ptn_jax.system.messages import say


def check(listed: ListedRun) -> None:
    """Refuse inputs that give too few classes, or a prior of other classes, before any wait."""
    inputs, has_review = listed.inputs, bool(listed.record.events())
    if not (inputs.labeled or inputs.descriptions):
        raise InputError("--labeled must be given, or else --classes. --help lists the flags.")
    if inputs.descriptions and len(inputs.classes) < 2:
        raise InputError("--classes has one class. It needs two or more.")
    if len(inputs.classes) < 2 and not (inputs.corrections or (has_review and inputs.classes)):
        raise InputError(
            f"--labeled={' and '.join(map(str, inputs.labeled))} has too few classes: "
            f"{len(inputs.classes)}. It needs two or more, as a folder for each, or as a CSV of "
            "paths and labels."
        )
    if not (has_review or inputs.corrections):
        priors.shares(listed.settings.prior, inputs.classes, "--prior")


def _reconciled(work: Workload, record: RunRecord) -> Ledger:
    """Return the log, brought up to date with the files. Examples alone are not logged for good."""
    if has_review := bool(record.events()):
        say(f"The decisions of the review in {record.out} are kept, and count as examples.")
    ledger = Ledger(record if has_review or work.inputs.corrections else Unsaved())
    ledger.release_held()
    reconciling.with_examples(ledger, work)
    reconciling.with_pile(ledger, work)
    if unhashed := identity.unhashed(ledger, work.table):
        ledger.record(identity.as_event(work.table, unhashed))
    return ledger


def _news_of_the_check(
    pile: delivery.Pile, delivered: delivery.Delivery, out: Path, *, is_lost: bool
) -> list[str]:
    """Return what has lowered or ended the claim since its check, and what would restore it."""
    if is_lost:
        return [
            "The certificate was about other labels, and has moved to "
            f"{out / earlier_labels.FOLDER}. "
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


def class_sizes(record: RunRecord) -> str:
    """Return a sentence with the count of each class in a run's saved labels."""
    delivered = record.delivered()
    return label_files.class_sizes(record.items(), delivered.classes if delivered else ())


def label(job: LabellingJob) -> str:
    """Write the labels, the model and the report, and return a summary."""
    inputs, out = job.inputs, job.record.out
    with started(job) as cache:
        work = workload.embed(inputs, job.encoder, job.rendering, cache, job.ready)
        ledger = _reconciled(work, job.record)
        decisions, known = ledger.decisions, work.known(ledger.decisions)
        if len(known.classes) < 2:
            raise InputError(f"The review in {out} has left one class. Add one with `ptn review`.")
        shares = priors.shares(job.settings.prior, known.classes, "--prior")
        if job.settings.transfer:
            augmentations.adapt(work, known.labels)
        solver = Solver(work.augmented, len(known.classes))
        solution = naming.solve(solver, known.labels, shares, known.text_vectors)
        guesses = delivery.Labels(*known.guesses(solution.hedged))
        row_of = work.table.row_of
        rows_of = functools.cache(lambda frozen: frozen.rows_in(row_of))
        pile = delivery.Pile(decisions, known, work.files, guesses, rows_of)
        delivered = delivery.deliver(pile)
        if delivered.is_frozen:
            say("The labels that the review has checked are kept, in place of new guesses.")
        had_certificate = (out / certificate.NAME).exists()
        result = writer.result(ledger, pile, solution, delivered)
        claim = writer.write(job.record, job.settings, work, solver, result)
    names = [picture.name for picture in work.table.pictures]
    skipped = sum(remark.reason not in left_out.NO_FAULTS for remark in work.skipped)
    return "\n".join(
        [
            f"Labelled {counted(len(work.pile.pictures), inputs.noun)} with {len(known.classes)} "
            f"classes (embedded {work.table.computed:,} new, skipped {skipped:,}).",
            class_sizes(job.record),
            *diagnosis.of(solution).sentences(known.classes, names, claim),
            *filter(None, [work.note_on_corrections(decisions, delivered.classes)]),
            *_news_of_the_check(pile, delivered, out, is_lost=had_certificate and not claim),
            *([_about_suspects(work, known, solution, out)] if inputs.is_audit else []),
            f"The labels are in {out / label_files.CSV}. "
            f"Open {out / publishing.REPORT} to see them.",
        ]
    )
